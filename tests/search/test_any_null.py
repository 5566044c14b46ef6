"""The search answers for every kind of null, and the families that it builds are distributions."""

import re

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lpstat
from lpstat.nulls.masses import log_mass, log_tail
from lpstat.nulls.wrappers.odd_values import OddValue, OddValues
from lpstat.nulls.wrappers.warped import CENTRE, SPREAD, NormalScores, Shape, Warped
from lpstat.search.departures.mixture import TwoNormals
from lpstat.search.departures.skewness import SinhArcsinh
from lpstat.search.departures.tails import TailPower
from lpstat.search.fitting import null_fit
from lpstat.search.problem import table_problem

seeded = settings(max_examples=20, derandomize=True, deadline=None)

WIDE = np.random.default_rng(0).negative_binomial(2, 0.25, 400)
GROUPED = {0: 120, 1: 40, 2: 35, "3-5": 70, "6-10": 60, "11+": 45}
X = np.linspace(0.2, 6, 150)
CURVED = {"x": X, "y": np.random.default_rng(0).poisson(np.exp(0.2 * (X - 3) ** 2))}


def arrays(**values):
    return {name: np.array([float(value)]) for name, value in values.items()}


@pytest.mark.filterwarnings("ignore:size of the binomial null was not given")
@pytest.mark.parametrize(
    ("x", "options"),
    [
        (WIDE, {"null": stats.poisson(4)}),
        (WIDE, {"params": {"mu": 3}}),
        (WIDE, {"null": "zip", "params": {"mu": 3}}),
        (WIDE.clip(0, 10), {"null": "binomial", "params": {"size": 12, "prob": 0.4}}),
        (WIDE + 3, {"support": "observed"}),
        ({0: 20, 1: 80}, {}),
        (WIDE.clip(0, 10), {"null": stats.binom(10, 0.4)}),
        ([0, 9], {"null": "binomial"}),
        ("y ~ log(x)", {"data": CURVED}),
    ],
)
def test_a_remedy_gains_what_its_sentence_says(x, options):
    res = lpstat.fit(x, **options)
    mended = res.causes[res.causes.remedy != ""]
    assert len(mended)
    for cause in mended.itertuples():
        changes = eval(f"dict({cause.remedy})", {"lpstat": lpstat, "res": res})
        said = float(re.search(r"AIC by ([\d.]*\d)", cause.detail)[1])
        gain = res.aic - lpstat.fit(**{"x": x, **options, **changes}).aic
        assert said == pytest.approx(gain, rel=0.006)  # it is written with three digits


@pytest.mark.parametrize("x", [GROUPED, {"<=2": 100, 3: 20, 4: 25, 5: 30, 6: 30, "7+": 40}])
def test_the_outer_values_split_no_class(x):
    res = lpstat.fit(x)
    cause = res.causes.set_index("cause").loc["overdispersion"]
    low, high = map(int, re.search(r"at (\d+)(?: or less)? and (\d+)", cause.detail).groups())
    assert not {low, high - 1} & ({3, 4, 6, 7, 8, 9} if x is GROUPED else {0, 1})
    null = stats.poisson(res.params["mu"])
    assert cause.expected == pytest.approx(res.nobs * (null.cdf(low) + null.sf(high - 1)))


def test_a_null_without_a_variance_is_shown_by_counts():
    causes = lpstat.fit(WIDE + 1, null=stats.yulesimon(1.2)).causes
    assert len(causes)
    assert np.isfinite(causes.expected).all()


def test_unordered_categories_form_no_stretch():
    freq = np.random.default_rng(0).negative_binomial(3, 0.2, 200)
    causes = lpstat.fit({f"k{i}": int(n) for i, n in enumerate(freq)}, null="uniform").causes
    cause = causes.set_index("cause").loc["shape"]
    assert " to k" not in cause.detail
    assert cause.expected == pytest.approx(freq.mean())


def test_rows_without_a_variance_are_shown_by_ranks():
    res = lpstat.fit("y ~ x", data={"x": X, "y": WIDE[:150] + 1}, null=stats.yulesimon)
    assert "underdispersion" in set(res.causes.cause)
    assert "nan" not in " ".join(res.causes.detail)


@pytest.mark.parametrize("high", [5000, 10**15])
def test_a_wide_table_has_its_whole_variance(high):
    res = lpstat.fit(WIDE, null=stats.randint(0, high + 1))
    mean, variance = null_fit(table_problem(res._analysis)).moments
    assert (mean[0], variance[0]) == pytest.approx((high / 2, high**2 / 12), rel=0.002)


@pytest.mark.parametrize("y", [[1, 2, 300], [0] * 99 + [1]])
def test_no_curve_passes_through_every_count(y):
    data = {"y": y, "x": np.random.default_rng(0).normal(size=len(y))}
    res = lpstat.fit("y ~ x", data=data)
    assert "mean_form" not in set(res.causes.cause)
    assert eval(res.recommend().call, {"lpstat": lpstat, "data": data}).nobs == len(y)


@pytest.mark.parametrize("certain", [60, 150])
def test_predictions_of_zero_are_repaired_from_all_their_rows(certain):
    rng = np.random.default_rng(0)
    y, mean = rng.poisson(1, 150), np.where(np.arange(150) < certain, 0, 1.0)
    found = lpstat.check(y, mean=mean).recommend()
    assert found.model.pmf(0)[0] == pytest.approx(np.mean(y[:certain] == 0), abs=0.1)
    assert "raised from 0" in found.description


def test_a_recommendation_for_huge_counts_can_be_saved(tmp_path):
    found = lpstat.recommend(np.random.default_rng(3).binomial(2 * 10**9, 0.5, 60))
    found.save(tmp_path / "model.json")
    loaded = lpstat.load_model(tmp_path / "model.json")
    assert loaded.cdf(10**9) == pytest.approx(found.model.cdf(10**9))


def test_the_gain_on_many_distinct_values_holds_on_new_ones():
    x, new = np.random.default_rng(0).lognormal(13, 1, (2, 5000)).astype(np.int64)
    res = lpstat.fit(x, null="nb")
    found = res.recommend()
    gains = 100 * (found.model.logpmf(new) - res.null.logpmf(new))
    assert found.gain == pytest.approx(gains.mean(), abs=4 * stats.sem(gains))


@pytest.mark.parametrize(
    ("x", "null"),
    [
        ({1: 403, "2-8": 477, "9+": 20}, "geometric"),
        ({0: 19, "1-2": 23, "3-5": 20, "6-7": 5, "8-18": 19, "19-531": 29, "532+": 5}, "nb"),
    ],
)
def test_a_class_is_no_outlier(x, null):
    res = lpstat.fit(x, null=null)
    assert "outlier" not in set(res.causes.cause)
    assert np.isfinite(res.recommend().gain)


def test_the_only_counts_above_zero_are_no_outliers():
    data = {"y": [0] * 107 + [5] * 10 + [10] * 3, "x": np.random.default_rng(0).normal(size=120)}
    assert "outlier" not in set(lpstat.fit("y ~ x", data=data, null="geometric").causes.cause)


def test_wide_ranges_are_summed_with_a_parameter_that_all_rows_share():
    family = lpstat.family("nb").configure()
    family.logsf = family.logcdf = lambda x, params: None
    params = {"mu": np.array([300.0, 500.0]), "size": np.array([2.0])}
    found = log_mass(family, np.array([100.0]), np.array([900.0]), params)[:, 0]
    peer = stats.nbinom(2, 2 / (2 + params["mu"]))
    np.testing.assert_allclose(np.exp(found), peer.cdf(900) - peer.cdf(99))


def test_rows_that_pile_up_on_a_high_ceiling_add_up_to_one():
    rng = np.random.default_rng(0)
    data = {"y": rng.negative_binomial(0.5, 1 / 601, 120).clip(0, 301), "x": rng.normal(size=120)}
    model = lpstat.recommend("y ~ x", data=data).model
    totals = model.pmf(np.arange(401)[:, None]).sum(axis=0) + model.sf(400)
    np.testing.assert_allclose(totals, 1, atol=1e-4)


def test_no_class_is_offered_that_a_truncation_would_cut_short():
    causes = lpstat.fit(WIDE.clip(0, 10), null="nb", truncate=(0, 11)).causes
    assert "ceiling" in set(causes.cause)
    assert "10+" not in " ".join(causes.remedy)


def power_cdf(u, power, both):
    def change(u):
        beyond = np.logaddexp(0, 3 * u - 1.5) / 3
        return ((1 + beyond) ** power - 1) / power - beyond

    return stats.norm.cdf(u + change(u) - both * change(-u))


def two_normals_cdf(u, upper, gap, ratio):
    shares, widths = np.array([1 - upper, upper]), np.array([ratio**-0.5, ratio**0.5])
    centres = np.array([0, gap]) - upper * gap
    deviation = np.sqrt(shares @ (centres**2 + widths**2))
    return stats.norm.cdf(u[:, None] * deviation, centres, widths) @ shares


def skewed_cdf(u, skew):
    return stats.norm.cdf(np.sinh(np.arcsinh(u) - np.log(skew)) + (skew - 1 / skew) / 2)


@pytest.mark.parametrize(
    ("shape", "cdf", "ranges"),
    [
        (Shape(), stats.norm.cdf, []),
        (TailPower(False), lambda u, power: power_cdf(u, power, False), [(0.5, 2.5)]),
        (TailPower(True), lambda u, power: power_cdf(u, power, True), [(0.5, 2.5)]),
        (SinhArcsinh(), skewed_cdf, [(0.6, 1.6)]),
        (TwoNormals(), two_normals_cdf, [(0.05, 0.95), (0.1, 6), (0.3, 3)]),
    ],
)
@seeded
@given(st.floats(0.2, 30), st.floats(1, 50), st.floats(-1, 1), st.floats(0.4, 1.5), st.data())
def test_a_warped_family_is_its_shape_on_scipys_scores(
    shape, cdf, ranges, mu, size, centre, spread, data
):
    own = [data.draw(st.floats(*ends)) for ends in ranges]
    names = [p.name for p in (CENTRE, SPREAD, *shape.parameters)]
    values = dict(zip(names, [np.exp(centre), spread, *own], strict=True))
    params = arrays(mu=mu, size=size, **values)
    family, base = (
        Warped(NormalScores(lpstat.family("nb")), shape),
        stats.nbinom(size, size / (size + mu)),
    )
    x = np.arange(base.isf(1e-12))
    scores = np.where(base.cdf(x) < 0.5, stats.norm.ppf(base.cdf(x)), stats.norm.isf(base.sf(x)))
    below = cdf((scores - centre) / spread, *own)
    p, above = np.exp(family.logpmf(x, params)), np.exp(family.logsf(x, params))
    # Where scores lie closer than 0.01, a value has the average density of that width.
    np.testing.assert_allclose(p, np.diff(below, prepend=0), rtol=0.01, atol=1e-7)
    assert p.sum() + above[-1] == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(np.exp(family.logcdf(x, params)), below, atol=1e-3)
    np.testing.assert_allclose(above, 1 - below, atol=1e-3)


@settings(seeded, max_examples=60)
@given(
    st.floats(2, 15),
    st.sampled_from([0, 2]),
    st.sampled_from([12, np.inf]),
    st.booleans(),
    st.booleans(),
    st.floats(0.05, 5),
    st.floats(0.01, 1),
)
def test_odd_values_are_scipys_probabilities_changed_by_hand(
    mu, low, high, floor_gathers, ceiling_gathers, factor, extra
):
    base, x = stats.nbinom(3, 3 / (3 + mu)), np.arange(low, min(high, 400) + 1.0)
    p, odd = base.pmf(x), [OddValue(5), OddValue(7, multiplied=False, added=True)]
    p[x == 5] *= factor
    p[x == 7] += extra
    if floor_gathers:
        odd.append(OddValue(low, multiplied=False, gathers=-1))
        p[0] = base.cdf(low)
    if ceiling_gathers and high < np.inf:
        odd.append(OddValue(high, multiplied=False, gathers=1))
        p[-1] = base.sf(high - 1)
    p /= p.sum()
    family = OddValues(lpstat.family("nb"), low, high, odd, np.ones(len(odd)))
    params = arrays(mu=mu, size=3, **{"weight at 5": factor, "extra at 7": extra})
    np.testing.assert_allclose(np.exp(family.logpmf(x, params)), p, rtol=1e-8)
    for upper, tail in ((False, p.cumsum()), (True, 1 - p.cumsum())):
        np.testing.assert_allclose(np.exp(log_tail(family, x, params, upper)), tail, atol=1e-9)


@pytest.mark.parametrize("upper", [True, False])
@pytest.mark.parametrize(
    ("name", "values", "peer"),
    [
        ("poisson", {"mu": 40}, stats.poisson(40)),
        ("nb", {"mu": 9, "size": 0.5}, stats.nbinom(0.5, 0.5 / 9.5)),
        ("nb1", {"mu": 9, "alpha": 2}, stats.nbinom(4.5, 1 / 3)),
        ("binomial", {"size": 90, "prob": 0.3}, stats.binom(90, 0.3)),
        ("geometric", {"prob": 0.2}, stats.geom(0.2, loc=-1)),
        (None, {"size": 90, "prob": 0.4, "rho": 1 / 6}, stats.betabinom(90, 2, 3)),
    ],
)
def test_log_tails_agree_with_scipy(name, values, peer, upper):
    family, x = lpstat.family(name) if name else lpstat.BetaBinomial(), np.arange(-1.0, 130)
    found = log_tail(family, x, arrays(**values), upper)
    np.testing.assert_allclose(np.exp(found), peer.sf(x) if upper else peer.cdf(x), rtol=1e-6)


def poisson_term(k, mu):
    return k * mpmath.log(mu) - mu - mpmath.loggamma(k + 1)


def nb_term(k, mu, size):
    ways = mpmath.loggamma(k + size) - mpmath.loggamma(size) - mpmath.loggamma(k + 1)
    return ways + k * mpmath.log(mu / (mu + size)) + size * mpmath.log(size / (mu + size))


@pytest.mark.parametrize(
    ("name", "term", "values", "x", "upper"),
    [
        ("poisson", poisson_term, {"mu": 3}, 150, True),
        ("poisson", poisson_term, {"mu": 3}, 10**6, True),
        ("poisson", poisson_term, {"mu": 5000}, 9000, True),
        ("poisson", poisson_term, {"mu": 5000}, 2000, False),
        ("nb", nb_term, {"mu": 4, "size": 2}, 5000, True),
        ("nb", nb_term, {"mu": 5000, "size": 900}, 600, False),
    ],
)
def test_log_tails_agree_with_mpmath_far_out(name, term, values, x, upper):
    own = [mpmath.mpf(value) for value in values.values()]
    places = range(x + 1, x + 100) if upper else range(x - 99, x + 1)
    exact = float(mpmath.log(mpmath.fsum(mpmath.exp(term(k, *own)) for k in places)))
    found = log_tail(lpstat.family(name), np.array([float(x)]), arrays(**values), upper)
    assert found[0] == pytest.approx(exact, abs=1e-3)
