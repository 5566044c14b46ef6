"""Any family in a formula: estimates against R (peers.R), and against the plain fit."""

import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import lpstat

TIMED = {"exposure": "years"}


@pytest.fixture(scope="module")
def people(nmes):
    first = nmes.head(600)
    return first.assign(years=1 + first.school / 10, some=first.visits.clip(upper=12))


# Each dispersion is converted from the peer's own scale. pscl models the odds of a positive count.
@pytest.mark.parametrize(
    ("formula", "null", "options", "llf", "params", "se"),
    [
        (
            "visits ~ chronic",
            "nb1",
            TIMED,
            -1689.2388144,
            [0.6804403, 0.2535925, math.exp(1.8037953)],
            0.0242076,
        ),
        (
            "visits ~ chronic",
            "generalized_poisson",
            TIMED,
            -1682.5642988,
            [0.6647908, 0.2614740, math.expm1(2.1097001 / 2)],
            0.0236468,
        ),
        (
            "some ~ chronic",
            "com_poisson",
            {},
            -1559.2491397,
            [1.2083951, 0.2231084, math.exp(-1.9560963)],
            0.0243778,
        ),
        (
            "some + I(12 - some) ~ chronic",
            "beta_binomial",
            {},
            -1429.3130235,
            [-0.9209083, 0.4455508, special.expit(-0.2898234), 12],
            0.0455772,
        ),
        (
            "visits ~ chronic",
            "nb",
            {"params": {"size": "~ chronic"}},
            -1693.0461427,
            [1.4695783, 0.2086532, -0.5505710, 0.3301689],
            0.0277844,
        ),
        (
            "visits ~ chronic | chronic",
            "zero_inflated_generalized_poisson",
            {},
            -1686.1311018,
            [1.4852868, 0.2156194, math.expm1(2.0750966 / 2), -1.8214341, -2.2202971],
            0.0279909,
        ),
        (
            "visits ~ chronic | school",
            "hurdle_nb1",
            {},
            -1709.2506224,
            [1.3230250, 0.2556041, math.exp(1.9285688), -0.8281429, -0.0848545],
            0.0354266,
        ),
        (
            "visits ~ chronic | school",
            "hurdle_poisson",
            {},
            -2597.4577021,
            [1.7175631, 0.1548193, -0.8281409, -0.0848548],
            None,
        ),
        (
            "visits ~ chronic | school",
            "hurdle_nb",
            {},
            -1719.7720834,
            [1.4864756, 0.1802635, 0.8502636, -0.8281409, -0.0848548],
            None,
        ),
        (
            "visits ~ chronic | school",
            "hurdle_geometric",
            {},
            -1720.6207854,
            [1.5283445, 0.1774015, -0.8281409, -0.0848548],
            None,
        ),
        ("visits ~ chronic", "geometric", TIMED, -1705.4334790, [0.6678507, 0.2673773], None),
    ],
)
def test_estimates_match_r(people, formula, null, options, llf, params, se):
    res = lpstat.fit(formula, null, data=people, **options)
    assert res.llf == pytest.approx(llf, abs=1e-5)
    assert_allclose(res.params, params, rtol=2e-4)
    assert se is None or res.bse["chronic"] == pytest.approx(se, rel=1e-3)
    assert res.null.logpmf(people[formula.split()[0]]).sum() == pytest.approx(res.llf)


def test_truncation_matches_r(people):
    seen = people[people.visits > 0]
    res = lpstat.fit("visits ~ chronic", "nb", data=seen, truncate=(1, None), **TIMED)
    assert res.llf == pytest.approx(-1459.7125932, abs=1e-5)
    assert_allclose(res.params, [0.7182679, 0.2181523, math.exp(-0.1587868)], rtol=1e-4)
    mu, size = (
        seen.years * np.exp(res.params.iloc[0] + res.params.iloc[1] * seen.chronic),
        res.params["size"],
    )
    assert_allclose(res.null.mean(), mu / stats.nbinom.sf(0, size, size / (size + mu)))
    assert not res.null.pmf(0).any()


@pytest.mark.parametrize("kind", ["text", "mixed"])
def test_an_open_class_matches_r(people, kind):
    y = people.visits.astype(str if kind == "text" else object).where(people.visits < 10, "10+")
    res = lpstat.fit("y ~ chronic", data=people.assign(y=y))
    assert res.llf == pytest.approx(-1677.8124802, abs=1e-5)
    assert_allclose(res.params, [1.1773112, 0.2233417], atol=1e-6)
    mu, table = np.exp(res.params.iloc[0] + res.params.iloc[1] * people.chronic), res.augment()
    assert table["label"].iloc[-1] == "10+"
    assert table["expected"].iloc[-1] == pytest.approx(stats.poisson.sf(9, mu).sum())
    assert_allclose(res.null.pmf(14), stats.poisson.pmf(14, mu))
    assert "values 0 to 10+" in res.summary()


def test_profile_intervals_match_r(people):
    found = lpstat.fit("visits ~ chronic", data=people).conf_int(method="profile")
    assert_allclose(found, [[1.4015576, 1.50509384], [0.1953211, 0.23722593]], atol=2e-6)
    res, plain = (
        lpstat.fit("visits ~ 1", "nb", data=people, **more) for more in ({"offset": 0}, {})
    )
    ours, theirs = (fit.conf_int(method="profile").to_numpy() for fit in (res, plain))
    assert_allclose([np.exp(ours[0]), ours[1]], theirs, rtol=1e-6)


class Bare(lpstat.Family):
    """The negative binomial, with nothing optional."""

    name = "bare"
    parameters = (lpstat.Parameter("mu", 0), lpstat.Parameter("size", 0))

    def support(self, params):
        return 0, math.inf

    def logpmf(self, x, params):
        assert (x == np.floor(x)).all()
        return stats.nbinom.logpmf(
            x, params["size"], params["size"] / (params["size"] + params["mu"])
        )


@pytest.mark.parametrize("scale", [1, 3000])
def test_a_bare_family_gives_the_built_in_answers(rows, scale):
    rng = np.random.default_rng(1)
    rows["z"] = rng.negative_binomial(2, 2 / (2 + scale * rows.t * np.exp(1 + 0.5 * rows.x)))
    ours, theirs = (
        lpstat.fit("z ~ x", null, data=rows.head(120), exposure="t", select=[3])
        for null in (Bare, "nb")
    )
    for name in ("params", "bse", "coef", "coef_se", "pvalue", "theta"):
        assert_allclose(
            getattr(ours, name), getattr(theirs, name), rtol=1e-3, atol=1e-6, err_msg=name
        )
    assert_allclose(ours.null.var(), theirs.null.var(), rtol=1e-5)
    assert ours.test("dispersion", n_resamples=1).ratio == pytest.approx(
        theirs.test("dispersion", n_resamples=1).ratio, rel=1e-5
    )
    assert pickle.loads(pickle.dumps(lpstat.fit("z ~ x", "nb1", data=rows))).testable


def test_a_subclass_of_a_built_in_works(rows):
    class Mine(type(lpstat.family("poisson"))):
        pass

    assert (
        lpstat.fit("y ~ x", Mine, data=rows).to_dict() == lpstat.fit("y ~ x", data=rows).to_dict()
    )


def test_more_exposure_means_more_counts_whatever_the_parameter(people):
    class Successes(lpstat.Family):
        name, parameters = "successes", (lpstat.Parameter("p", 0, 1),)

        def support(self, params):
            return 0, math.inf

        def logpmf(self, x, params):
            return np.log(params["p"]) + x * np.log1p(-params["p"])

    res = lpstat.fit("visits ~ chronic", Successes, data=people, **TIMED)
    assert_allclose(res.params, [-0.6678507, -0.2673773], atol=1e-6)
    doubled = res.predict(
        people.head(3), "mean", sharpened=False, exposure=2 * people.years.head(3)
    )
    assert_allclose(doubled, 2 * res.null.mean()[:3])


def test_a_heavy_tail_has_its_true_moments():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat([0, 1, 2], 200)})
    data["y"] = rng.zipf(np.array([1.6, 2.5, 3.6])[data.g])
    res = lpstat.fit("y ~ C(g)", "zipf", data=data)
    exponent = 1 + np.exp(res.params.iloc[0] + np.append(0, res.params.iloc[1:]))
    rows = res.predict({"g": [0, 1, 2]}, "distribution", sharpened=False)
    assert_allclose(rows.mean(), stats.zipf.mean(exponent), rtol=1e-4)
    assert_allclose(rows.var()[1:], [np.inf, stats.zipf.var(exponent[2])], rtol=1e-4)
    assert_allclose(rows.sf(30), stats.zipf.sf(30, exponent), rtol=1e-5)
    assert res.pvalue > 0.01


def test_a_parameter_may_be_known_row_by_row(rows):
    res = lpstat.fit("z ~ x", "nb", data=rows, params={"size": "t"})

    def loss(beta):
        return -stats.nbinom.logpmf(
            rows.z, rows.t, 1 / (1 + np.exp(beta[0] + beta[1] * rows.x) / rows.t)
        ).sum()

    assert res.llf == pytest.approx(-optimize.minimize(loss, [0, 0]).fun, abs=1e-6)
    assert_allclose(res.predict(rows.head(), "var"), res.model.var()[:5])


@pytest.mark.parametrize(
    ("null", "make", "options"),
    [
        ("poisson", lambda r: 2 * np.round(r.poisson(200, 1000) / 2), {}),
        ("poisson", lambda r: np.append(r.poisson(4, 300), 16), {}),
        ("poisson", lambda r: r.poisson(30, 400), {}),
        ("nb", lambda r: r.negative_binomial(2, 0.3, 500), {}),
        ("geometric", lambda r: r.geometric(0.2, 300) - 1, {}),
        ("com_poisson", lambda r: r.binomial(20, 0.3, 300), {}),
        ("binomial", lambda r: r.binomial(9, 0.4, 300), {"params": {"size": 9}}),
        ("poisson", lambda r: np.maximum(r.poisson(5, 300), 2), {"truncate": (2, 40)}),
        ("nb", lambda r: [str(v) if v < 9 else "9+" for v in r.negative_binomial(2, 0.3, 500)], {}),
    ],
)
def test_an_intercept_gives_the_plain_p_value(null, make, options):
    y = make(np.random.default_rng(0))
    plain = lpstat.fit(y, null, **options)
    res = lpstat.fit("y ~ 1", null, data={"y": y}, offset=0.0, **options)
    assert res.test().calibration == plain.test().calibration == "asymptotic"
    assert np.log(res.pvalue) == pytest.approx(np.log(plain.pvalue), rel=1e-3)
    assert res.to_dict()["effect_size"] == pytest.approx(plain.to_dict()["effect_size"], rel=1e-4)


@pytest.mark.parametrize("method", ["lp", "pearson", "ad", "zeros"])
def test_an_intercept_gives_the_plain_p_value_by_simulation(method):
    y = lpstat.datasets.load("sparrow").expand()
    ours, theirs = (
        fit.test(method, n_resamples=3999, rng=1).pvalue
        for fit in (lpstat.fit("y ~ 1", data={"y": y}, offset=0.0), lpstat.fit(y))
    )
    assert ours == pytest.approx(theirs, abs=4 * np.sqrt(4 * theirs / 3999))


def test_heaping_is_found_among_covariates(rows):
    rows["y"] = 5 * np.round(np.random.default_rng(2).poisson(60 * np.exp(0.2 * rows.x)) / 5)
    res = lpstat.fit("y ~ x", data=rows)
    assert res.pvalue < 1e-10
    assert "heap at fives" in res.summary()


def test_a_regression_has_what_a_plain_fit_has(people):
    res, plain = (
        lpstat.fit("visits ~ 1", "nb", data=people, select=[2, 3], **more)
        for more in ({"offset": 0}, {})
    )
    assert res.counts == plain.counts
    assert_allclose(res.shrunk_model.pmf(3), plain.shrunk_model.pmf(3), rtol=1e-6)
    x = plain.null.ppf([[0.1], [0.5]])
    ratio = (res.model.pmf(x) / res.null.pmf(x))[:, 0]
    assert_allclose(res.comparison_density([0.1, 0.5]), ratio, rtol=0.02)
    ours, theirs = (fit.relative_entropy([2, 3, 4]) for fit in (res, plain))
    assert ours.estimate == pytest.approx(theirs.estimate, rel=1e-5)
    assert ours.se == pytest.approx(theirs.se, rel=0.15)
    assert res.test("kl", n_resamples=9, rng=0).statistic == pytest.approx(plain.kl, rel=1e-5)
    for around in ("null", "estimate"):
        ours, theirs = (fit.bands(around=around).table for fit in (res, plain))
        widths = [
            (t.pointwise_high - t.pointwise_low)[t.u_high > 0.5].iloc[0] for t in (ours, theirs)
        ]
        assert widths[0] == pytest.approx(widths[1], rel=0.15)
    assert res.test(n_resamples=4, n_inner=4, rng=0).calibration == "double bootstrap"


def test_a_bump_is_found_among_covariates(rows):
    rows["y"] = np.random.default_rng(3).poisson(30 * np.exp(0.2 * rows.x))
    rows.loc[:24, "y"] = 44
    assert lpstat.fit("y ~ x", data=rows).bumps().table["peak"].tolist() == [44]


@pytest.mark.parametrize(
    ("formula", "null", "params", "message"),
    [
        ("z ~ x", "nb", {"sise": "~ x"}, "Did you mean 'size'"),
        ("z ~ x", "nb", {"mu": "~ t"}, "formula sets mu"),
        ("z ~ x | t", "zip", {"zero": "~ x"}, "two formulas"),
        ("s ~ x", "binomial", {"size": "~ x"}, "whole number"),
        ("z ~ x", "nb", {"size": "x"}, "not allowed"),
        ("z ~ x", stats.poisson(3), None, "frozen"),
        ("g ~ x", "nb", None, "'a' in row"),
    ],
)
def test_refusals(rows, formula, null, params, message):
    with pytest.raises(ValueError, match=message):
        lpstat.fit(formula, null, data=rows, params=params)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_ridge_towards_the_log_series_harms_neither_the_fit_nor_the_test(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=60_000)
    y = rng.negative_binomial(0.05, 0.05 / (0.05 + 0.2 * np.exp(0.2 * x)))
    data = pd.DataFrame({"x": x, "y": y})[y > 0].head(500)
    limit = lpstat.fit("y ~ x", "log_series", data=data)
    with warnings.catch_warnings(action="ignore", category=lpstat.LPStatWarning):
        res = lpstat.fit("y ~ x", "nb", data=data, truncate=(1, None))
    assert res.llf >= limit.llf - 1e-6
    assert np.isinf(res.bse["size"]) == (res.llf < limit.llf + 1e-6)
    assert res.pvalue > 0.05
