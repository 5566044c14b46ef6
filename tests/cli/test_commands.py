import json
import types
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lpstat
from lpstat.nulls import registry
from lpstat.nulls.builtin import catalogue as builtin


def strict(outcome):
    assert (outcome.status, outcome.err) == (0, "")
    return json.loads(outcome.out, parse_constant=pytest.fail)


@pytest.mark.parametrize("explain", [False, True])
def test_the_main_job(run, explain):
    summary = lpstat.fit(lpstat.datasets.load("polonium"), "poisson").summary(explain)
    line = "fit --dataset polonium --null poisson" + " --explain" * explain
    assert run(line) == (0, f"{summary}\n", "")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--null nb -m 4 --select aic", {"null": "nb", "m": 4, "select": "aic"}),
        ("--select 2,3 --form fourier", {"select": [2, 3], "form": "fourier"}),
        ("--support observed --alpha 0.1", {"support": "observed", "alpha": 0.1}),
        ("--truncate :5", {"truncate": (None, 5)}),
        (
            "--null binomial --param size=5 --param prob=1/2",
            {"null": "binomial", "params": {"size": 5, "prob": 0.5}},
        ),
        ("--null 1,5,10,10,5,1", {"null": [1, 5, 10, 10, 5, 1]}),
        ("--null 5=1,1=5,2=10,3=10,4=5,0=1", {"null": dict(enumerate([1, 5, 10, 10, 5, 1]))}),
    ],
)
def test_flags_reach_fit(run, flags, options):
    expected = lpstat.fit(lpstat.datasets.load("spiegel"), **options).to_dict()
    assert strict(run(f"fit --dataset spiegel --json {flags}")) == expected


def test_json_is_strict_at_infinity(run):
    result = strict(run("fit - --null nb --json", "2\n3\n3\n3\n4\n"))
    assert (result["nobs"], result["params"]) == (5, {"mu": 3, "size": "inf"})
    assert {"coef", "pvalue"} <= set(result)


def test_tables_labels_and_bins(run):
    table = "k;n\n0;10\n1;26\n2;35\n3;24\n4+;5\n"
    result = strict(run("fit - --column K --freq n --json", table))
    assert result["params"]["mu"] == pytest.approx(1.904715, abs=1e-6)
    result = strict(run("fit - --freq 2 --null red=3/4,blue=1/4 --json", "red,30\nblue,10\n"))
    assert result["statistic"] == pytest.approx(0, abs=1e-12)
    x = np.random.default_rng(0).exponential(2, 500)
    flags = "--bins 0:20:10 --null discretized --param dist=expon"
    expected = lpstat.fit(x, "discretized", params={"dist": "expon"}, bins=np.arange(0, 21, 2))
    result = strict(run(f"fit - {flags} --json", "\n".join(map(str, x))))
    assert result["params"] == expected.params.to_dict()


def test_file_flags(run):
    text = "x\nA:B\n1.000:2\nNA:3\n7:4\nTotal:9\nThe end\n"
    flags = "--delimiter : --thousands . --header 2 --rows :6 --totals drop --encoding ascii"
    result = strict(run(f"fit - --column a --missing drop {flags} --json", text))
    assert (result["nobs"], result["params"]["mu"]) == (2, 503.5)


def test_a_column_of_a_dataset(run):
    mean = lpstat.datasets.load("nmes", as_frame=True)["hospital"].mean()
    result = strict(run("fit --dataset nmes --column hospital --json"))
    assert result["params"]["mu"] == pytest.approx(mean)


def test_a_warning_is_one_line_that_names_the_flag(run):
    status, out, err = run("fit --dataset spiegel --null binomial --json")
    assert (status, json.loads(out)["nobs"], err.count("\n")) == (0, 320, 1)
    assert err.startswith("lpstat: warning: ")
    assert "--param size=..." in err


@pytest.mark.parametrize(
    ("line", "stdin", "status", "words"),
    [
        ("", "", 2, "COMMAND"),
        ("fit", "", 2, "--dataset"),
        ("fit visits.csv --dataset nmes", "", 2, "one source"),
        ("fit visits.csv --colum visits", "", 2, "--colum"),
        ("fit absent.csv", "", 1, "absent.csv: No such file"),
        ("fit .", "", 1, "."),
        ("fit visits.csv", "", 1, "--column visits"),
        ("fit visits.csv --column vists", "", 1, "Did you mean 'visits'"),
        ("fit visits.csv --column name", "", 1, "--null uniform"),
        ("fit --dataset plonium", "", 1, "Did you mean 'polonium'"),
        ("fit --dataset nmes --null poison", "", 1, "Did you mean 'poisson'"),
        ("fit --dataset nmes --param lambda=2", "", 1, "'mu'"),
        ("fit --dataset nmes --param mu", "", 2, "NAME=VALUE"),
        ("fit --dataset nmes --param mu=1 --param mu=2", "", 2, "twice"),
        ("fit --dataset nmes --param mu=1/0", "", 1, "mu='1/0'"),
        ("fit --dataset nmes --alpha 2", "", 2, "--alpha 2 must"),
        ("fit --dataset nmes --m 999", "", 1, "limit"),
        ("fit --dataset nmes --truncate 1:", "", 1, "--truncate 1: says"),
        ("fit --dataset nmes --truncate 1", "", 2, "1:20"),
        ("fit --dataset nmes --bins 0:1:99999999999", "", 2, "number of bins"),
        ("fit --dataset nmes --no-header", "", 2, "--no-header is for files"),
        ("fit visits.csv --time age", "", 2, "needs --column or --formula"),
        ("fit --dataset nmes --kind rootogram", "", 2, "--plot"),
        ("fit --dataset nmes --json --explain", "", 2, "--explain"),
        ("fit visits.csv --formula 'visits ~ agee'", "", 1, "Did you mean 'age'"),
        ("fit visits.csv --formula 'visits ~ log(agee)'", "", 1, "Did you mean 'age'"),
        ("fit visits.csv --formula 'visits ~ .'", "", 2, "Name each"),
        ("fit visits.csv --formula 'visits ~ age +'", "", 1, "formula"),
        ("fit visits.csv --formula 'visits ~ 1' --column age", "", 2, "--column"),
        ("compare visits.csv --column visits --nulls poison", "", 1, "poisson"),
        ("fit visits.csv --formula 'visits ~ age' --exponentiate --json", "", 2, "Leave one out"),
        ("fit -", "", 1, "empty"),
        ("fit -", "n\n1\nNA\n", 1, "--missing drop"),
        ("fit -", "n\n1\n1,234\n", 1, "--thousands , for the first, or --decimal , for"),
        ("fit -", "a,n\nx,1\nTotal,1\n", 1, "--totals drop"),
        ("fit -", "2020\n1\n2\n", 1, "--header 1 or --no-header"),
        ("fit -", "page views,b\n1,2\n", 1, "--column 'page views'"),
        ("fit -", "n\n1\n2\nalpha=3\n", 1, "'alpha=3'"),
        ("fit - --column x", "\x1b[2Jn\n1\n", 1, r"\x1b[2Jn"),
    ],
)
def test_a_mistake_is_one_line(run, line, stdin, status, words):
    outcome = run(line, stdin)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1)
    assert outcome.err.startswith("lpstat: error: ")
    assert words in outcome.err
    assert "Unexpected" not in outcome.err


def test_formula(run):
    frame = pd.read_csv("visits.csv").assign(years=np.arange(1, 13) / 2)
    expected = lpstat.fit("visits ~ I(age ** 2)", data=frame, exposure="years")
    text = "Survey\n" + frame.rename(columns=str.title).to_csv(sep=";", decimal=",")
    result = strict(run("fit - --formula 'visits ~ I(age ** 2)' --exposure years --json", text))
    assert result["params"] == pytest.approx(expected.params.to_dict())


def test_formula_never_runs_a_header(run, tmp_path):
    name = "open('made'*1+''+'.txt'*1,'w')"
    text = pd.read_csv("visits.csv").rename(columns={"age": name}).to_csv(index=False)
    assert strict(run("fit - --formula 'visits ~ 1' --json", text))["nobs"] == 12
    assert strict(run(f'fit - --column "{name}" --json', text))["nobs"] == 12
    assert strict(run(f'fit - --formula "visits ~ `{name}`" --json', text))["nobs"] == 12
    assert [path.name for path in tmp_path.iterdir()] == ["visits.csv"]


def test_compare(run, tmp_path):
    expected = lpstat.compare(lpstat.read_counts("visits.csv", "visits"), ["poisson", "geometric"])
    line = "compare visits.csv --column visits --nulls poisson,geometric"
    assert run(line) == (0, f"{expected.summary()}\n", "")
    assert strict(run(f"{line} --json --report r.html")) == expected.to_dict()
    assert "poisson has the lowest AIC" in (tmp_path / "r.html").read_text("utf-8")


def test_families_shows_origins_and_failures(run, monkeypatch):
    class Extra(type(lpstat.family("geometric"))):
        name, aliases = "extra", ()

    plugin = types.ModuleType("extra")
    plugin.lpstat_families = lpstat.hookimpl(lambda: [Extra])
    found = registry.Registry()
    found.load("lpstat", lambda: builtin)
    found.load("lpstat-extra", lambda: plugin)
    with pytest.warns(lpstat.LPStatWarning):
        found.load("lpstat-broken", lambda: 1 / 0)
    monkeypatch.setattr("lpstat.cli.commands.registry", lambda: found)
    rows = [line.split() for line in run("families").out.splitlines()]
    assert ["poisson", "mu", "lpstat"] in rows
    assert ["extra", "prob", "lpstat-extra"] in rows
    assert rows[-1][:3] == ["-", "lpstat-broken:", "ZeroDivisionError:"]
    listing = strict(run("families --json"))
    assert listing["families"]["extra"]["origin"] == "lpstat-extra"
    assert list(listing["failures"]) == ["lpstat-broken"]


def test_datasets_and_version(run):
    assert "Rutherford" in run("datasets").out
    assert strict(run("datasets --json"))["polonium"]["nobs"] == 2608
    assert run("--version") == (0, f"lpstat {lpstat.__version__}\n", "")
    assert "--thousands" in run("fit --help").out


@pytest.mark.parametrize(
    "flags",
    ["--alpha 5", "--alpha nan", "--m 0", "--select best", "--truncate 5:2", "--bins 3,1",
     "--null 0,0", "--decimal x", "--encoding klingon", "--delimiter ab", "--header 0",
     "--rows 0:3", "--labels --bins 0,1", "--kind pie --plot p.png", "--report data.csv"],
)  # fmt: skip
def test_a_usage_error_exits_with_2(run, flags):
    status, out, err = run(f"fit visits.csv --column visits {flags}")
    assert (status, out, err.count("\n")) == (2, "", 1)


def test_a_family_by_its_title(run):
    line = "fit visits.csv --column visits --json --null "
    assert strict(run(line + "'negative binomial'")) == strict(run(line + "nb"))


@pytest.mark.parametrize(
    ("name", "column", "cell"),
    [("age_topcoded.csv", "age", "'90+' in row 8"), ("price.csv", "price", "'$5' in row 2")],
)
def test_one_cell_does_not_make_a_factor_of_a_number(run, name, column, cell):
    text = (Path(__file__).parents[1] / "files" / "samples" / name).read_text()
    status, _, err = run(f"fit - --formula 'visits ~ {column}'", text)
    assert status == 1 and cell in err and f"write C({column})" in err
    assert len(strict(run(f"fit - --formula 'visits ~ C({column})' --json", text))["params"]) == 4


def test_a_column_of_classes_or_signs_is_a_factor(run):
    text = "y,age,dose\n1,0-17,-\n2,18+,+\n4,0-17,+\n3,18+,-\n1,0-17,-\n5,18+,+\n"
    assert len(strict(run("fit - --formula 'y ~ age + dose' --json", text))["params"]) == 3


def test_probabilities_for_labels_that_look_like_numbers(run):
    line = "fit - --column 1 --freq 2 --labels --null 205=1,101=3 --json"
    assert strict(run(line, "101,30\n205,10\n"))["statistic"] == pytest.approx(0, abs=1e-12)


@pytest.mark.filterwarnings("default:from a plugin")
def test_a_plugins_warning_is_one_line_too(run, monkeypatch):
    fit = lpstat.fit
    monkeypatch.setattr(
        "lpstat.fit", lambda x: warnings.warn("from a plugin", stacklevel=1) or fit(x)
    )
    assert run("fit visits.csv --column visits").err == "lpstat: warning: from a plugin\n"


@pytest.fixture
def series():
    rng = np.random.default_rng(0)
    days = pd.date_range("2020-01-25", periods=60).strftime("%Y-%m-%d")
    ids = 10**17 + np.arange(60) // 6  # too long to be told apart as floats
    frame = pd.DataFrame({"day": days, "id": ids, "x": rng.normal(size=60).round(2), "trials": 20})
    frame["y"] = rng.binomial(20, rng.uniform(0.1, 0.5, 10).repeat(6))
    return frame.assign(kind=["1", "2", "3+"] * 20).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("flags", "formula", "options"),
    [
        ("--column y --time day", "y ~ 1", {"time": "day"}),
        ("--formula 'y ~ x' --groups id", "y ~ x", {"groups": "id"}),
        ("--column y --exposure trials", "y ~ 1", {"exposure": "trials"}),
        ("--formula 'y ~ x %in% factor(kind)'", "y ~ x %in% factor(kind)", {}),
        (
            "--formula 'y ~ x' --null binomial --param size=trials",
            "y ~ x",
            {"null": "binomial", "params": {"size": "trials"}},
        ),
        (
            "--formula 'y ~ 1' --null nb --param 'size=~ x' -m 2",
            "y ~ 1",
            {"null": "nb", "params": {"size": "~ x"}, "m": 2},
        ),
    ],
)
def test_other_columns_reach_fit(run, series, flags, formula, options):
    expected = lpstat.fit(formula, data=series, **options).to_dict()
    assert strict(run(f"fit - {flags} --json", series.to_csv(index=False))) == expected


@pytest.mark.parametrize("command", ["recommend", "compare"])
def test_a_regression_reaches_the_other_commands(run, series, command):
    expected = getattr(lpstat, command)("y ~ x", nulls=["nb"], data=series, exposure="trials")
    line = f"{command} - --formula 'y ~ x' --exposure trials --nulls nb --json"
    assert strict(run(line, series.to_csv(index=False))) == expected.to_dict()


def test_a_column_with_time_is_looked_up_and_never_run(run, series, tmp_path):
    name = "open('made.txt', 'w') + y"
    text = series.rename(columns={"y": name}).to_csv(index=False)
    assert strict(run(f'fit - --column "{name}" --time day --json', text))["nobs"] == 60
    assert [path.name for path in tmp_path.iterdir()] == ["visits.csv"]
