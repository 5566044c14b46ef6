"""The kernel against sums written out with scipy, and the shortcuts against the exact path."""

import numpy as np
import pytest
import statsmodels.api as sm
import tilt_by_hand
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from regression_size import Setting, group_study, simulate, study, truth
from scipy import optimize, stats

import lpstat
from lpstat.model.rows.strata import EXACT, FINE, _ranked
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.row_nulls import RowDesign

VALUES = np.arange(400)


def polynomials(p, m):
    root, middle = np.sqrt(p), np.cumsum(p) - p / 2
    legendre = np.polynomial.legendre.legvander(2 * middle - 1, m)
    triangle = np.linalg.qr(legendre * root[:, None], mode="r")
    return (legendre @ np.linalg.inv(triangle) * np.sign(np.diag(triangle)))[:, 1:]


def probabilities(null, params, rows):
    eta = (params[0] + params[1] * rows.x.to_numpy())[:, None]
    if null == "binomial":
        return stats.binom.pmf(VALUES, rows.k.to_numpy()[:, None], 1 / (1 + np.exp(-eta)))
    p = stats.poisson.pmf(VALUES, np.exp(eta))
    if null.endswith("nb"):
        p = stats.nbinom.pmf(VALUES, params[2], params[2] / (params[2] + np.exp(eta)))
    return (1 - params[-1]) * p + params[-1] * (VALUES == 0) if null[0] == "z" else p


@pytest.mark.parametrize("null", ["poisson", "nb", "zip", "zinb", "binomial"])
def test_coefficients_errors_and_model_from_the_definition(rows, null):
    name, params = ("s", {"size": "k"}) if null == "binomial" else ("z", None)
    res = lpstat.fit(f"{name} ~ x", data=rows, null=null, params=params, m=3, select=[1, 2, 3])
    n, estimates = len(rows), res.params.to_numpy()
    p = probabilities(null, estimates, rows)
    basis = np.array([polynomials(row, 3) for row in p])
    assert_allclose(res.scores(), basis[np.arange(n), rows[name]], atol=1e-7)
    assert_allclose(res.coef, res.scores().mean())

    slopes = np.array(
        [
            (probabilities(null, estimates + h, rows) - probabilities(null, estimates - h, rows))
            / 2e-5
            for h in 1e-5 * np.eye(len(estimates))
        ]
    )
    inverse = np.linalg.inv(np.einsum("aik,bik->ab", slopes / np.maximum(p, 1e-200), slopes))

    def errors(part):
        cross = np.einsum("ikj,aik->ja", basis[part], slopes[:, part])
        return np.sqrt(part.sum() - np.diag(cross @ inverse @ cross.T)) / part.sum()

    assert_allclose(res.coef_se, errors(np.ones(n, bool)), rtol=1e-6)
    group, part = res.by(rows.g).query("group == 'b'"), (rows.g == "b").to_numpy()
    assert_allclose(group["std_error"], errors(part), rtol=1e-6)
    assert_allclose(group["estimate"], res.scores()[part].mean())

    terms, theta = basis.swapaxes(1, 2), res.theta.to_numpy()
    model = np.exp(tilt_by_hand.log_model(p, terms, theta))
    assert_allclose(res.predict(values=VALUES), model, atol=1e-9)

    def lost(theta):  # with the means left free
        return np.log((p * np.exp(theta @ terms)).sum(axis=1)).mean() - theta @ res.coef

    assert -optimize.minimize(lost, np.zeros(3)).fun == pytest.approx(res.kl, abs=1e-8)
    table = res.augment()
    assert_allclose(table["expected"], p.sum(axis=0)[table["value"]], atol=1e-8)
    assert_allclose(table["sharpened"], model.sum(axis=0)[table["value"]], atol=1e-7)


@pytest.mark.parametrize("family", ["poisson", "nb", "binomial", "zip"])
def test_refits_match_statsmodels(family):
    model, coef, matrix, rng = truth(Setting(family, 3, 200))
    fits = simulate(model, np.tile(coef, (3, 1)), rng)
    for y, found, llf in zip(fits.y, fits.top.coef, fits.top.llf, strict=True):
        if family == "binomial":
            theirs = sm.GLM(np.c_[y, 10 - y], matrix, family=sm.families.Binomial()).fit()
        else:
            kind = {"poisson": sm.Poisson, "nb": sm.NegativeBinomial, "zip": sm.ZeroInflatedPoisson}
            theirs = kind[family](y, matrix).fit(method="bfgs", gtol=1e-7, maxiter=200, disp=0)
        assert llf == pytest.approx(theirs.llf, abs=1e-7)
        beta = theirs.params[family == "zip" :][:3]
        assert_allclose(model.predictors[0].transform @ found[:3], beta, atol=1e-5)


@pytest.mark.parametrize(
    "setting",
    [Setting("poisson", 0.5, 4000), Setting("zip", 300, 1000), Setting("hurdle_poisson", 3, 4000)],
)
def test_shared_strata_change_little(setting):
    model, coef, _, rng = truth(setting)
    own = simulate(model, coef[None], rng, EXACT, m=4)
    shared = RowFits(RowDesign(model, 4, resolution=FINE._replace(budget=0)), own.y, own.top)
    assert len(shared.nulls.strata) < len(own.nulls.strata)
    assert_allclose(shared.nulls.variances, own.nulls.variances, rtol=0.02)
    assert (
        np.abs(shared.coef - own.coef) < 0.1 * np.sqrt(own.nulls.variances / setting.nobs)
    ).all()


def test_huge_counts_have_legendre_scores(rows):
    mu = 1e9 * np.exp(rows.x.head(60))
    rows = rows.head(60).assign(y=np.random.default_rng(2).poisson(mu))
    res = lpstat.fit("y ~ x", data=rows)
    mean = res.null.mean()
    u = stats.norm.cdf((rows.y - mean) / np.sqrt(mean))
    assert_allclose(res.scores()[1], np.sqrt(12) * (u - 0.5), atol=0.01)

    assert res.coef_se[2] ** 2 * 60 == pytest.approx(1, abs=1e-3)
    assert_allclose(res.null.cdf(rows.y), u, atol=1e-4)
    assert res.augment()["observed"].sum() == 60


def test_a_few_tiny_means_cost_the_other_rows_no_terms(rows):
    rows.loc[:4, ["t", "y"]] = 1e-6, 0
    res = lpstat.fit("y ~ x", data=rows, exposure="t")
    assert res.m >= 6
    assert (res.scores().iloc[:5] == 0).all(axis=None)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(-6, 6), st.sampled_from(["poisson", "nb", "zip"]))
def test_units_and_row_order_do_not_matter(seed, log_scale, null):
    rng = np.random.default_rng(seed)
    x, order = rng.normal(size=40), rng.permutation(40)
    y = rng.poisson(np.exp(1 + 0.4 * x) * rng.gamma(2, 0.5, 40))
    res = lpstat.fit("y ~ x", data={"x": x, "y": y}, null=null)
    other = lpstat.fit(
        "y ~ x", data={"x": (x[order] + 50) * 10**log_scale, "y": y[order]}, null=null
    )
    assert_allclose(other.coef, res.coef, atol=1e-6)
    assert_allclose(other.coef_se, res.coef_se, atol=1e-6)


@pytest.mark.parametrize(
    ("setting", "runs"),
    [
        (Setting("poisson", 2, 100), 2000),
        (Setting("poisson", 5, 150, 12), 1000),
        (Setting("nb", 20, 100), 1000),
        (Setting("poisson", 2, 15), 1000),
    ],
)
def test_size(setting, runs):
    at_five, at_one, _ = study(setting, runs)
    assert at_five == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / runs))
    assert at_one < 0.01 + 3 * np.sqrt(0.01 / runs)


def test_groups_pay_for_their_number():
    assert group_study(Setting("poisson", 3, 100), 300) <= 0.05


@pytest.mark.parametrize(
    "key",
    [
        [3.0, -2.0, 3.0, 0.0, -2.0, 1.0],
        [7, 5, 7, 5],
        [0.5, 0.25, 0.5],
        [1.0, np.inf, -np.inf],
        [2**60, 2**60 + 1, 2**60],
        [0.0, 1e15],
        [],
    ],
)
def test_keys_are_ranked_as_numpy_ranks_them(key):
    expected = np.unique(key, return_inverse=True)
    for own, wanted in zip(_ranked(np.array(key)), expected, strict=True):
        np.testing.assert_array_equal(own, wanted)
