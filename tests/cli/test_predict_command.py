import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from saved_examples import DATA, NEW
from scipy import stats

import lpstat

MODELS = Path(__file__).parents[1] / "regression" / "models"
ONE_SAMPLE = Path(__file__).parents[1] / "recommendation" / "models"


@pytest.fixture
def table(run):
    """Run a command that must succeed, and read its CSV."""
    DATA.to_csv("data.csv", index=False)
    NEW.to_csv("new.csv", index=False)

    def table(line, stdin=""):
        status, out, err = run(line, stdin)
        assert (status, err) == (0, "")
        return pd.read_csv(io.StringIO(out), dtype={"g": str})

    return table


def test_a_fit_is_saved_and_predicts_as_statsmodels(run, table):
    flags = "--exposure t --groups site --cov-type cluster --select 2 --save model.json --json"
    assert run(f"fit data.csv --formula 'y ~ x + C(g)' {flags}").status == 0
    model = smf.glm("y ~ x + g", DATA, family=sm.families.Poisson(), exposure=DATA["t"])
    peer = model.fit(cov_type="cluster", cov_kwds={"groups": DATA["site"]}, tol=1e-12)
    expected = peer.get_prediction(NEW, exposure=NEW["t"]).summary_frame(alpha=0.1)
    found = table("predict model.json new.csv --interval 0.9")
    assert list(found) == ["row", "mean", "conf_low", "conf_high"]
    assert found["row"].tolist() == [2, 3, 4, 5]
    np.testing.assert_allclose(found.iloc[:, 1:], expected.drop(columns="mean_se"), rtol=1e-6)
    flags = "--no-sharpened --exposure 2 --values 0:1,4 --quantiles 0.1,0.9"
    null = stats.poisson(np.asarray(peer.predict(NEW, exposure=2))[:, None])
    found = table(f"predict model.json - {flags}", Path("new.csv").read_text())
    assert list(found) == ["row", "p_0", "p_1", "p_4", "q_0.1", "q_0.9"]
    expected = np.hstack([null.pmf([0, 1, 4]), null.ppf([0.1, 0.9])])
    np.testing.assert_allclose(found.iloc[:, 1:], expected, rtol=1e-6)


def test_a_weighted_recommendation_is_saved(run, table):
    out = run("recommend data.csv --formula 'y ~ x' --weights t --nulls nb --save model.json").out
    assert "--weights t" in out
    own = lpstat.recommend("y ~ x", data=DATA, weights="t", nulls=["nb"]).predict(NEW, "var")
    np.testing.assert_allclose(table("predict model.json new.csv --which var")["var"], own)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--weights t", {"weights": "t"}),
        ("--cov-type hc1", {"cov_type": "HC1"}),
        ("--cov-type HAC --time t --maxlags 0", {"cov_type": "HAC", "time": "t", "maxlags": 0}),
    ],
)
def test_the_flags_for_errors_are_the_arguments(run, table, flags, options):
    found = json.loads(run(f"fit data.csv --formula 'y ~ x' --null nb {flags} --json").out)
    expected = lpstat.fit("y ~ x", "nb", data=DATA, **options).bse
    assert found["bse"] == pytest.approx(expected.to_dict())


@pytest.mark.parametrize("suffix", ["csv", "txt", "xlsx", "parquet", "dta"])
def test_columns_are_read_as_the_model_knows_them(table, suffix):
    days = pd.date_range("2020-01-25", periods=len(DATA))
    data = DATA.assign(g=DATA["g"].replace("=b", "10"), day=days, big=DATA["t"] > 2)
    data["dose"] = DATA["k"] % 3 / 2
    res = lpstat.fit("y ~ x + g + big + day.dt.month + C(dose) + factor(site)", "nb", data=data)
    res.save("model.json")
    new, path = data[:9].drop(columns="y"), f"rows.{suffix}"
    if suffix == "csv":
        new.to_csv(path, index=False)
    elif suffix == "txt":
        new.to_csv(path, index=False, sep=";", decimal=",")
    elif suffix == "xlsx":  # a spreadsheet makes numbers of the codes
        new.astype({"g": int}).to_excel(path, index=False)
    elif suffix == "parquet":
        pytest.importorskip("pyarrow")
        new.to_parquet(path)
    else:
        new.to_stata(path, write_index=False)
    found = table(f"predict model.json {path}")["mean"]
    np.testing.assert_allclose(found, res.predict(None, "mean")[:9])


def test_codes_that_are_one_number_stay_apart(table):
    data = DATA.assign(g=DATA["g"].map({"01": "01", "02": "1", "=b": "1.0"}))
    lpstat.fit("y ~ g", "nb", data=data).save("model.json")
    found = table("predict model.json - --keep g", "g,x\n1,0\n01,0\n1.0,0\n")
    assert found["g"].tolist() == ["1", "01", "1.0"]
    np.testing.assert_allclose(found["mean"], data.groupby("g")["y"].mean()[found["g"]], rtol=1e-6)


@pytest.mark.parametrize("source", ["shell", "python"])
def test_the_codes_in_an_interaction_are_matched(run, table, source):
    data = DATA.assign(g=DATA["g"].replace("=b", "10"), big=DATA["t"] > 2)
    data.to_csv("data.csv", index=False)
    if source == "shell":
        run("fit data.csv --formula 'y ~ interaction(g, big)' --null nb --save model.json --json")
    else:
        lpstat.fit("y ~ interaction(g, big)", "nb", data=data).save("model.json")
    expected = data.groupby(["g", "big"])["y"].transform("mean")
    np.testing.assert_allclose(table("predict model.json data.csv")["mean"], expected, rtol=1e-6)


def test_text_stays_text(run):
    names = ["=1+1", "@a", "-2+3", "-1.5", 'a "b", c', "a;=b", "007", ""]
    pd.DataFrame({"=name": names, "x": 0, "k": 5}).to_csv("named.csv", index=False)
    out = run(f"predict {MODELS}/trials.json named.csv --keep =name").out
    found = pd.read_csv(io.StringIO(out), dtype=str, keep_default_na=False)["'=name"]
    assert found.tolist() == ["'=1+1", "'@a", "'-2+3", *names[3:]]
    assert '"a;=b"' in out


def test_trials_come_from_the_file_or_a_flag(table):
    own = table(f"predict {MODELS}/trials.json new.csv")["mean"]
    each = table(f"predict {MODELS}/trials.json new.csv --param size=1")["mean"]
    np.testing.assert_allclose(own, each * NEW["k"].to_numpy())


def test_rows_with_gaps_are_left_out_only_on_request(run):
    line, rows = f"predict {MODELS}/trials.json -", "x,k\n0.5,3\nNA,3\n1.5,4\n"
    assert "x has a missing value in row 3. Pass --missing drop" in run(line, rows).err
    _, out, err = run(f"{line} --missing drop", rows)
    assert [row.partition(",")[0] for row in out.split()] == ["row", "2", "4"]
    assert "Left out 1 row" in err


def test_a_model_of_one_sample(run, table):
    assert run("fit visits.csv --column visits --save model.json").status == 0
    null = stats.poisson(22 / 12)
    assert table("predict model.json").to_dict("list") == {"mean": [pytest.approx(null.mean())]}
    found = table("predict model.json new.csv --values 0,2 --quantiles 0.9")
    np.testing.assert_allclose(found.iloc[:, 1:], [[*null.pmf([0, 2]), null.ppf(0.9)]] * 4)
    for name in ("labels", "bins", "recommended"):
        found = table(f"predict {ONE_SAMPLE}/{name}.json --which prob")
        assert found.sum(axis=1)[0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "Give a MODEL"),
        (f"new.csv {MODELS}/exposure.json", 1, "'new.csv' is not an lpstat model"),
        (f"{MODELS}/exposure.json", 2, "Give a FILE"),
        (f"{MODELS}/exposure.json visits.csv", 1, "Unknown column 'x'"),
        (f"{MODELS}/exposure.json new.csv --offset x", 1, "leave --offset out"),
        (f"{MODELS}/exposure.json new.csv --exposure -1", 1, "pass it as --offset"),
        (f"{MODELS}/exposure.json new.csv --values 1 --which var", 2, "--values is for"),
        (f"{MODELS}/exposure.json new.csv --values 1 --interval 0.9", 2, "use --quantiles"),
        (f"{MODELS}/exposure.json new.csv --interval 95", 2, "--interval"),
        (f"{MODELS}/exposure.json new.csv --values 3:", 2, "not a list of counts"),
        (f"{MODELS}/trials.json data.csv --param size=t", 1, "size"),
        (f"{MODELS}/recommended.json new.csv --interval 0.9", 1, "--interval is for a saved fit"),
        (f"{ONE_SAMPLE}/poisson.json --exposure 2", 2, "--exposure is for a regression"),
        (f"{ONE_SAMPLE}/labels.json --which mean", 2, "model of categories"),
    ],
)
def test_a_refusal(run, table, line, status, message):
    outcome = run(f"predict {line}")
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err
