"""The test for smooth trends."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from trends import FAULTS, drawn

import lpstat
from lpstat.regression.row_result import analysis_of_rows
from lpstat.regression.trends import TrendTest, find_trends


def fitted(fault, n, seed=0, formula="y ~ x + z"):
    frame = drawn(fault, n, np.random.default_rng(seed))
    return lpstat.fit(formula, data=frame, null=FAULTS.get(fault, fault))


@pytest.mark.parametrize("null", ["poisson", "nb"])
def test_the_sums_have_the_law_that_refitted_samples_show(null):
    analysis = analysis_of_rows(fitted(null, 200))
    test = TrendTest.of(analysis, analysis.fits)
    replicates = analysis.fits.bootstrap(0, 0).draw(2000, np.random.default_rng(1))[0]
    sums = test.sums.of(replicates)
    assert np.abs(sums.mean(axis=0)).max() < 0.1
    assert np.abs(np.cov(sums.T) - test.sums.covariance).max() < 0.12


def test_theory_agrees_with_simulation():
    res = fitted("poisson", 200, seed=4)
    assert res.test("trend").calibration == "asymptotic"
    simulated = res.test("trend", n_resamples=1999, rng=0).pvalue
    assert res.test("trend").pvalue == pytest.approx(simulated, abs=0.04)


@pytest.mark.parametrize(
    ("fault", "first"),
    [
        ("a curve", ("mean", ("x",))),
        ("an interaction", ("mean", ("x", "z"))),
        ("a wrong link", ("mean", ("fitted mean",))),
        ("varying dispersion", ("dispersion", ("x",))),
    ],
)
def test_each_fault_is_placed(fault, first):
    trends = find_trends(analysis_of_rows(fitted(fault, 5000)))
    assert trends.pvalue < 1e-9
    assert trends.found[0][:2] == first


def test_the_four_faults_are_found_in_over_a_third_of_small_samples():
    found = [fitted(f, 200, seed).test("trend").pvalue <= 0.05 for f in FAULTS for seed in range(8)]
    assert np.mean(found) > 0.35


def test_a_factor_in_the_formula_has_no_other_form():
    frame = drawn("poisson", 300, np.random.default_rng(0)).assign(g=list("abc") * 100)
    analysis = analysis_of_rows(lpstat.fit("y ~ g * z", data=frame))
    looks = {look[:2] for look in TrendTest.of(analysis, analysis.fits).looks}
    assert {feature for feature, _ in looks} == {"dispersion"}


def test_diagnose_looks_at_the_formulas_own_variables():
    frame = drawn("a curve", 2000, np.random.default_rng(0)).assign(w=lambda d: d.x + 2)
    res = lpstat.diagnose(smf.poisson("y ~ I(w - 2) + C(z)", frame).fit(disp=0))
    assert find_trends(analysis_of_rows(res)).found[0].variables == ("w",)


def test_with_nothing_that_varies_there_is_no_test():
    frame = pd.DataFrame({"y": np.random.default_rng(0).poisson(3, 50), "t": range(50)})
    assert lpstat.fit("y ~ 1", data=frame, time="t").test("trend").calibration == "none"
