"""The causes and the recommendation, with sampling weights, frequencies and allowed dependence."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import robust_size
import statsmodels.api as sm
import statsmodels.formula.api as smf
from causes_weighted import survey
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lpstat

quick = settings(max_examples=2, deadline=None, derandomize=True)


def drawn(cause="none", design="in proportion to 1 + y", n=800, seed=0):
    return survey(cause, design, n, np.random.default_rng(seed))


def population(total, family=stats.poisson):
    """The frequencies of a sample of `total` at each of three values of x."""
    rng, y, parts = np.random.default_rng(3), np.arange(80), []
    for x in (-1.0, 0.0, 1.0):
        p = family(2 * np.exp(0.4 * x)).pmf(y[::-1])
        parts.append(pd.DataFrame({"x": x, "y": y, "f": rng.multinomial(total, p / p.sum())[::-1]}))
    return pd.concat(parts, ignore_index=True)


def effective(weights):
    return weights.sum() ** 2 / (weights**2).sum()


def words(result):
    return " ".join(str(result.summary()).split())


def assert_same_answers(one, other, nulls=None):
    assert len(one.causes)
    pd.testing.assert_frame_equal(one.causes, other.causes, atol=1e-3)
    one, other = one.recommend(nulls), other.recommend(nulls)
    assert (one.description, one.nobs) == (other.description, other.nobs)
    assert one.gain == pytest.approx(other.gain, abs=0.02)
    assert_allclose(one.params, other.params, atol=2e-3)
    assert_allclose(one.side_by_side, other.side_by_side, rtol=1e-3)


def test_informative_sampling_of_a_poisson_is_no_reason_to_change():
    data = drawn(design="zeros four times as rarely")
    rec = lpstat.recommend("y ~ x", data=data, weights="w")
    theirs = smf.glm("y ~ x", data, family=sm.families.Poisson(), var_weights=data.w).fit()
    assert rec.is_null
    assert_allclose(rec.params, theirs.params, rtol=1e-6)
    assert (rec.nobs, rec.counts) == (len(data), lpstat.Counts(data.y))
    assert not lpstat.recommend("y ~ x", data=data).is_null


@pytest.mark.parametrize("cause", ["overdispersion", "extra_zeros", "spike", "mean_form"])
def test_the_first_cause_is_the_populations(cause):
    data = drawn(cause, "zeros four times as rarely")
    assert lpstat.fit("y ~ x", data=data, weights="w").causes.cause[0] == cause


@pytest.mark.parametrize("formula", ["y ~ x", "y"])
def test_tallies_are_weighted_and_add_up_to_the_effective_size(formula):
    data = drawn("extra_zeros")
    zeros = effective(data.w) * np.average(data.y == 0, weights=data.w)
    first = lpstat.fit(formula, data=data, weights="w").causes.iloc[0]
    assert f"too many zeros: {zeros:.0f} seen" in first.detail


def test_a_remedy_gains_what_the_weighted_fit_does():
    data = drawn("overdispersion")
    res, mended = (lpstat.fit("y ~ x", null, data=data, weights="w") for null in ("poisson", "nb"))
    assert f'null="nb" lowers the AIC by {res.aic - mended.aic:.0f}' in res.causes.detail[0]


def test_the_recommended_probabilities_are_the_populations():
    data = drawn("spike", n=3000)
    rec = lpstat.recommend("y ~ x", data=data, weights="w")
    truth = 0.9 * stats.poisson.pmf(np.arange(9), np.e) + 0.1 * (np.arange(9) == 5)
    assert_allclose(rec.predict({"x": [0]}, values=range(9)).iloc[0], truth, atol=0.025)
    assert_allclose(rec.side_by_side.loc["mean"], np.average(data.y, weights=data.w), rtol=0.01)


def test_one_sample_is_recommended_for_by_weight():
    data = drawn("extra_zeros")
    rec = lpstat.recommend(data.y, weights=data.w)
    zeros = np.average(data.y == 0, weights=data.w)
    assert rec.model.pmf(0)[0] == pytest.approx(zeros, abs=0.01)
    again = eval(rec.call, {"lpstat": lpstat, "counts": data.y, "weights": data.w})
    assert again.augment().observed[0] == pytest.approx(zeros * effective(data.w))


@quick
@given(st.integers(0, 1000), st.floats(1e-6, 1e6))
def test_only_the_ratios_of_weights_matter(seed, factor):
    data = drawn("extra_zeros", n=300, seed=seed)
    one, other = (lpstat.fit("y ~ x", data=data, weights=data.w * k) for k in (1, factor))
    assert_same_answers(one, other, ["nb", "zip"])


def test_equal_weights_are_no_weights():
    data = drawn("overdispersion", n=400).assign(w=7.0)
    assert_same_answers(lpstat.fit("y ~ x", data=data, weights="w"), lpstat.fit("y ~ x", data=data))
    pd.testing.assert_frame_equal(
        lpstat.fit(data.y, weights=data.w).causes, lpstat.fit(data.y).causes
    )


def test_a_few_huge_weights_make_the_evidence_weak():
    data = drawn("overdispersion", "simple random", n=300)
    assert not lpstat.recommend("y ~ x", data=data).is_null
    data.loc[:3, "w"] *= 1000
    assert "size is 4.6" in words(lpstat.fit("y ~ x", "nb", data=data, weights="w"))
    data.loc[:3, "w"] /= 10
    res = lpstat.fit("y ~ x", data=data, weights="w")
    assert {*res.causes.cause} <= {"overdispersion", "shape"}
    assert res.recommend().gain * effective(data.w) / 100 < 2


@pytest.mark.parametrize("formula", ["y ~ x", "y"])
@pytest.mark.parametrize("weight", [1e-4, 30])
def test_a_wild_count_is_named_whatever_its_weight(formula, weight):
    data = drawn(n=400)
    data.loc[3, ["y", "w"]] = 9999, weight * data.w.mean()
    res = lpstat.fit(formula, data=data, weights="w")
    assert "9999 in row 3" in " ".join(res.causes.detail)
    assert "the outlier in row 3" in words(res.recommend(["nb"]))


@pytest.mark.parametrize(("seed", "weights"), [(0, None), (1, "w")])
def test_frequencies_are_repeated_rows(seed, weights):
    data = drawn("extra_zeros", n=150, seed=seed)
    data["f"] = np.random.default_rng(seed).geometric(0.6 - 0.4 * (data.x > 0))
    repeated = lpstat.fit("y ~ x", data=data.loc[data.index.repeat(data.f)], weights=weights)
    assert_same_answers(lpstat.fit("y ~ x", data=data, freq="f", weights=weights), repeated)


def test_a_huge_table_gets_every_answer():
    data = population(10**12, lambda mean: stats.nbinom(3, 3 / (3 + mean)))
    res = lpstat.fit("y ~ x", data=data, freq="f")
    assert res.causes.cause.tolist() == ["overdispersion"]
    rec = res.recommend()
    assert (rec.family, rec.is_plain, rec.nobs) == ("nb", True, 3 * 10**12)
    assert_allclose(rec.params, [np.log(2), 0.4, 3], rtol=1e-4)
    assert 'freq="f"' in words(res)
    for kind in ("residuals", "qq", "pit"):
        assert "a sample of" in res.plot(kind).get_xlabel()
    rec.plot()
    plt.close("all")


def test_one_wild_count_in_a_huge_table_is_named():
    data = population(10**7)
    data.loc[79, ["y", "f"]] = 9999, 1
    causes = lpstat.fit("y ~ x", data=data, freq="f").causes
    assert causes.cause.tolist() == ["outlier"]
    assert "9999 in row 79" in causes.detail[0]


@pytest.mark.parametrize(
    "options",
    [
        {"groups": "g", "cov_type": "cluster"},
        {"time": "t", "cov_type": "HAC", "maxlags": 12},
        {"groups": "g", "weights": "w"},
    ],
)
def test_dependence_that_is_allowed_for_is_kept_and_is_no_cause(options):
    setting = robust_size.Setting("poisson", 600, "in proportion to 1 + y", 60, 0.5)
    data = robust_size.drawn(setting, np.random.default_rng(0), 1.5)
    data = data.sort_values("g").assign(t=np.arange(len(data)))
    res = lpstat.fit("y ~ x", data=data, **options)
    assert res.causes.cause.tolist() == ["overdispersion"]
    assert "model of their dependence" not in words(res)
    rec = res.recommend()
    again = eval(rec.call, {"lpstat": lpstat, "data": data})
    assert_allclose(again.bse, lpstat.fit("y ~ x", rec.family, data=data, **options).bse)


def test_copies_within_clusters_are_no_further_evidence():
    data = drawn("overdispersion", "simple random", n=300).rename_axis("g").reset_index()
    copies = data.loc[data.index.repeat(10)]
    res = lpstat.fit("y ~ x", data=copies, groups="g", cov_type="cluster")
    once = lpstat.fit("y ~ x", data=data)
    assert res.causes.cause.tolist() == [once.causes.cause[0]] == ["overdispersion"]
    assert_allclose(res.recommend().table.plain_gain.nb, once.recommend().table.plain_gain.nb, 0.01)
    assert "multiple of 10" in words(lpstat.fit("y ~ x", data=copies))


def test_the_call_keeps_the_covariance_of_statsmodels():
    data = drawn("overdispersion", n=300).assign(g=np.arange(300) // 5)
    theirs = smf.poisson("y ~ x", data).fit(disp=0, cov_type="cluster", cov_kwds={"groups": data.g})
    call = lpstat.diagnose(theirs).recommend(["nb"]).call
    again = eval(call, {"lpstat": lpstat, "data": data, "groups": data.g})
    assert_allclose(
        again.bse, lpstat.fit("y ~ x", "nb", data=data, groups="g", cov_type="cluster").bse
    )


def test_compare_with_frequencies_names_what_repeated_rows_do():
    data = drawn("extra_zeros", n=100).assign(f=np.arange(100) % 4 + 1)
    repeated = data.loc[data.index.repeat(data.f)]
    one, other = (
        lpstat.compare("y ~ x", ["poisson", "nb"], **options).table
        for options in ({"data": data, "freq": "f"}, {"data": repeated})
    )
    pd.testing.assert_frame_equal(one, other, rtol=1e-3, atol=1e-3)
