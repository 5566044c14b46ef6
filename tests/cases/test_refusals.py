"""A refusal names its cause, and its remedy works and keeps the user's model."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import lpstat
from lpstat import DataError, classical

rng = np.random.default_rng(0)
N = 80
ROWS = pd.DataFrame({"x": rng.uniform(0, 1, N), "t": rng.uniform(1, 3, N), "k": 12})
ROWS = ROWS.assign(
    a=[*"abcd"] * 20, b=[*"uuvv"] * 10 + [*"vuvu"] * 10, y=rng.poisson(2 + 3 * ROWS["x"])
)
Y, X = ROWS["y"].to_numpy(), sm.add_constant(ROWS["x"].to_numpy())
MATRIX = rng.poisson(3, (N, 3))
F, LINKS = sm.families, sm.families.links


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize(
    "fitted",
    [
        lambda: sm.GLM(Y, X, F.Poisson(LINKS.Identity())).fit(),
        lambda: sm.GLM(Y, X, F.Poisson(LINKS.Sqrt())).fit(),
        lambda: sm.GLM(Y, X, F.NegativeBinomial(LINKS.Identity(), alpha=0.25)).fit(),
        lambda: sm.GLM(np.c_[Y, 12 - Y], X, F.Binomial(LINKS.Cauchy())).fit(),
        lambda: sm.Poisson(Y, X, exposure=ROWS["t"]).fit_regularized(alpha=5, disp=0),
    ],
)
def test_diagnose_points_to_a_check_of_the_same_model(fitted):
    results = fitted()
    with pytest.raises(ValueError, match="cannot be diagnosed") as caught:
        lpstat.diagnose(results)
    assert "Refit" not in str(caught.value)
    call = re.search(r"(lpstat\.check\(.*\)), and", str(caught.value))[1]
    res = eval(call, {"lpstat": lpstat, "y": Y, "results": results, "trials": ROWS["k"]})
    assert res.llf == pytest.approx(results.llf)


def test_the_remedy_for_another_power_of_the_negative_binomial():
    model, params = sm.NegativeBinomialP(Y, X, p=1.5), np.array([0.8, 0.9, 0.2])
    results = SimpleNamespace(model=model, params=params)
    with pytest.raises(ValueError, match=r"p=1\.5") as caught:
        lpstat.diagnose(results)
    call = re.search(r"(lpstat\.check\(.*\)), with", str(caught.value))[1]
    res = eval(call, {"lpstat": lpstat, "y": Y, "mu": model.predict(params), "alpha": 0.2})
    assert res.llf == pytest.approx(model.loglike(params))


IDLE = ROWS.assign(t=ROWS["t"].mask(ROWS.index < 3, 0), y=ROWS["y"].mask(ROWS.index < 3, 0))


@pytest.mark.parametrize(
    "call",
    [
        lambda d: lpstat.fit("y ~ x", data=d, exposure="t"),
        lambda d: lpstat.fit("y ~ a", data=d, exposure=d["t"].to_numpy()),
        lambda d: lpstat.recommend("y ~ x", data=d, exposure="t", nulls=["poisson"]),
        lambda d: lpstat.compare("y ~ x", ["poisson"], data=d, exposure="t"),
        lambda d: lpstat.fit_many(d[["y", "t"]], exposure="t"),
        lambda d: lpstat.fit_many("y", by="a", data=d, exposure="t"),
    ],
)
def test_rows_with_no_exposure_and_no_count_are_left_out_with_a_note(call):
    whole, rest = (" ".join(str(call(d).summary()).split()) for d in (IDLE, IDLE[3:]))
    note = r"\.? Left out: \d+ \w+ with an exposure of 0( and a count of 0)?\."
    assert whole != rest
    assert re.sub(note, "", whole) == rest


@pytest.mark.parametrize("null", ["poisson", "nb", "zip", "discrete_weibull"])
def test_a_new_row_with_no_exposure_is_predicted_to_have_no_count(null):
    res = lpstat.fit("y ~ x", null, data=IDLE, exposure="t", select=[2])
    assert res.predict(IDLE[:3], values=[0]).to_numpy() == pytest.approx(1)
    assert res.predict(IDLE, "mean").to_numpy() == pytest.approx(
        [0, 0, 0, *res.predict(which="mean")]
    )


def test_a_count_with_no_exposure_is_refused():
    data = IDLE.assign(z=IDLE["y"] + 1)
    with pytest.raises(
        DataError, match="exposure is 0 in row 0, but must be above 0 for its count"
    ):
        lpstat.fit("z ~ x", data=data, exposure="t")
    with pytest.raises(DataError, match="exposure is 0 in row 0"):
        lpstat.fit_many(data[["y", "z", "t"]], exposure="t")
    table = lpstat.fit_many(data[["y", "t"]], exposure="t").table
    assert table.loc["y", ["nobs", "dropped"]].tolist() == [N - 3, 0]
    assert table["mu"]["y"] == pytest.approx(data["y"].sum() / data["t"].sum())


@pytest.mark.parametrize(
    "call",
    [
        lambda groups: lpstat.fit("y ~ x", data=ROWS, groups=groups),
        lambda groups: lpstat.check("y", mean=3, data=ROWS, groups=groups),
        lambda groups: lpstat.diagnose(
            sm.Poisson.from_formula("y ~ x", ROWS).fit(disp=0), groups=groups
        ),
    ],
)
def test_a_list_of_columns_as_groups(call):
    with pytest.raises(DataError, match="list of columns") as caught:
        call(["a", "b"])
    groups = eval(re.search(r"data\.groupby.*\)", str(caught.value))[0], {"data": ROWS})
    assert 0 < call(groups).test("cluster").pvalue <= 1


@pytest.mark.parametrize(
    "call",
    [lpstat.fit_many, lpstat.fit, lpstat.separate_sources, lambda x: lpstat.fit("y ~ x", data=x)],
)
def test_an_anndata_is_named(call):
    with pytest.raises(DataError, match=r"adata\.X"):
        call(type("AnnData", (), {"X": MATRIX, "obs": ROWS, "var_names": [], "layers": {}})())


class Bare(lpstat.Family):
    name, parameters = "bare", (lpstat.Parameter("mu", lower=0),)
    factor = 1

    def support(self, params):
        return 0, np.inf

    def logpmf(self, x, params):
        return stats.poisson.logpmf(x, self.factor * params["mu"])


@pytest.mark.parametrize(
    "null, twin",
    [(Bare(), "poisson"), (stats.poisson, "poisson"), (lpstat.ZeroInflated(Bare()), "zip")],
)
def test_a_family_with_no_formula_for_its_mean(null, twin):
    y = Y * (np.arange(N) % 5 > 0)
    found, wanted = (lpstat.check(y, mean=2 + ROWS["x"], null=n).llf for n in (null, twin))
    assert found == pytest.approx(wanted)


def test_one_whose_parameter_is_not_its_mean_is_told_what_it_lacks():
    with pytest.raises(ValueError, match="defines no mean_and_variance"):
        lpstat.check(Y, mean=3, null=type("Doubled", (Bare,), {"factor": 2})())


FIT, REGRESSION = lpstat.fit(Y), lpstat.fit("y ~ x", data=ROWS)
LISTS, TRUTH = [[1, 2], [3]] * (N // 2), stats.nbinom(1, 0.2)
BAD = {
    "m=array": lambda: lpstat.fit(Y, m=np.array([2, 3])),
    "selection rule": lambda: lpstat.fit(Y, select=np.array(2)),
    "bins has": lambda: lpstat.fit(Y, bins=LISTS),
    r"groups has \[1, 2\]": lambda: lpstat.fit(Y, groups=LISTS),
    r"'v' has \[1, 2\]": lambda: lpstat.fit("y ~ v", data=ROWS.assign(v=LISTS)),
    r"exposure=\['t', 'x'\]": lambda: lpstat.fit("y ~ x", data=ROWS, exposure=["t", "x"]),
    "nulls=3": lambda: lpstat.compare(Y, 3),
    "exposure has 2 values": lambda: lpstat.fit_many(MATRIX, exposure=[1, 2]),
    "exposure has 3 values": lambda: lpstat.fit_many({"y": Y}, exposure=[1, 2, 3]),
    "matrix without names": lambda: lpstat.fit_many(MATRIX, by="a"),
    "give column names": lambda: lpstat.fit_many({"y"}, by="a", data=ROWS),
    "one at a time": lambda: lpstat.fit_many(MATRIX)[[0, 1]],
    "^alternative": lambda: lpstat.power("poisson", ["a", "b"]),
    "methods.'lp'.=1": lambda: lpstat.power("poisson", TRUTH, methods={"lp": 1}),
    "test method": lambda: FIT.test(["lp", "ks"]),
    "limit of": lambda: FIT.test(n_resamples=10**30),
    "one matplotlib Axes": lambda: FIT.plot("density", ax=np.array([1, 2])),
    "rng='a'": lambda: FIT.null.rvs(3, rng="a"),
    "not numeric": lambda: FIT.null.pmf(np.array([1j])),
    "size=2.5": lambda: REGRESSION.null.rvs(2.5),
    "q='a'": lambda: FIT.null.ppf("a"),
    "GroupBy": lambda: lpstat.fit_many(ROWS.groupby("a")["y"]),
    r"draws\[\.\.\., 0\]": lambda: lpstat.check(Y, draws=MATRIX.T[:, :, None]),
    "params='b'": lambda: lpstat.fit("y ~ x", data=ROWS, params="b"),
    "pass the exposure itself": lambda: lpstat.fit("y ~ x", data=ROWS, offset=[-np.inf] * N),
    r"Pass dict\(params\)": lambda: REGRESSION.predict(ROWS, params=pd.Series({"a": 1, "b": 2})),
    r"by has \[1, 2\]": lambda: lpstat.fit_many(MATRIX, by=LISTS),
    "sharpened=array": lambda: REGRESSION.predict(ROWS, sharpened=np.ones(2)),
    "as_frame=array": lambda: lpstat.datasets.load("nmes", as_frame=np.ones(2)),
    "None is not a file": lambda: lpstat.load_model(None),
    "explain=array": lambda: FIT.summary(np.ones(2)),
    "labels=array": lambda: lpstat.read_counts("any.csv", labels=np.ones(2)),
    "Pass fewer values": lambda: REGRESSION.predict(ROWS, values=range(10**12)),
    "params=3": lambda: REGRESSION.predict(ROWS, params=3),
    "params='a'": lambda: lpstat.check(Y, mean=3).sharpen(mean=3, params="a"),
    "count has": lambda: classical.proportions_ztest([[1], [1, 2]], [5, 5]),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_arguments_are_named(message):
    with pytest.raises(ValueError, match=message):
        BAD[message]()
