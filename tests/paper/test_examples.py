"""The paper's examples. Reference coefficients were computed from the definition at 200 digits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpstat
from lpstat.datasets import load

SPARSE_NULL = [1 / 4, 1 / 4] + [1 / 36] * 18
NULLS = {
    "gambler": {"null": "uniform"},
    "sparse_dice": {"null": SPARSE_NULL},
    "spiegel": {"null": "binomial", "params": {"size": 5}},
    "polonium": {"null": "poisson"},
    "sparrow": {"null": "poisson"},
    "earthquakes": {"null": "nb"},
    "nmes": {"null": "nb"},
}
COEFFICIENTS = {
    ("gambler", "full"): [0.146385, -0.360803, 0.045644, 0.285461, -0.038576],
    ("sparse_dice", "full"): [-1.100072, 0.528360, -0.056083, -0.067558],
    ("spiegel", "full"): [0.001196, 0.016410, 0.001531, 0.075664, -0.010797],
    ("polonium", "full"): [0.010582, -0.032472, -0.039556, -0.006369],
    ("polonium", "observed"): [0.010606, -0.032441, -0.039522, -0.006333],
    ("sparrow", "full"): [0.046075, -0.338028, 0.175180, 0.006440],
    ("sparrow", "observed"): [0.056322, -0.327911, 0.187447, 0.049817],
    ("earthquakes", "full"): [-0.014507, -0.016332, 0.061006, 0.030221, 0.027167, 0.143522],
    ("earthquakes", "observed"): [-0.017977, 0.010202, 0.057195, 0.067182, 0.026479, 0.203395],
    ("nmes", "full"): [0.001744, -0.036192, -0.065831, 0.047758, -0.002986,
                       -0.002450, 0.028554, 0.028055, 0.025395, 0.035561],
}  # fmt: skip


def fit(name, **options):
    return lpstat.fit(load(name), **NULLS[name], **options)


def close(actual, expected, tolerance=1e-5):
    assert_allclose(actual, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(("name", "support"), COEFFICIENTS)
def test_coefficients(name, support):
    expected = COEFFICIENTS[name, support]
    close(fit(name, support=support, m=len(expected)).coef, expected)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("spiegel", {"size": 5, "prob": 0.4625}),
        ("polonium", {"mu": 3.871549}),
        ("sparrow", {"mu": 1.1}),
        ("earthquakes", {"mu": 19.364486, "size": 12.187097}),
        ("nmes", {"mu": 5.774399, "size": 0.994931}),
    ],
)
def test_estimates(name, expected):
    assert fit(name).params.to_dict() == pytest.approx(expected, abs=1e-5)


def test_gambler_with_all_terms_is_pearson():
    res = fit("gambler", select="all")
    for test in (res.test("compressive"), res.test("pearson")):
        close([test.statistic, test.df, test.pvalue], [14.2, 5, 0.014388], 1e-6)


def test_sparse_dice():
    res = fit("sparse_dice", select="threshold")
    compressive, pearson = res.test("compressive"), res.test("pearson", min_expected=0)
    assert res.selected == (1, 2)
    close(compressive.statistic, 29.7865, 5e-5)
    close(compressive.pvalue_nominal, 3.404e-7, 5e-11)
    close([pearson.statistic, pearson.df], [30, 19])
    close(pearson.pvalue_nominal, 0.052, 5e-4)


def test_sparse_dice_has_no_finite_maxent_solution_yet_a_proper_model():
    res = fit("sparse_dice")
    close(res.model.pmf(range(1, 21)), [0.75, 0.25] + [0] * 18, 1e-8)
    assert "boundary" in res.summary()


def test_spiegel():
    res = fit("spiegel", select="all")
    close(res.test("compressive").statistic, 1.956705)
    close(res.test("pearson", min_expected=0).statistic, 1.956705)
    close(res.kl, 0.002957, 1e-6)
    assert fit("spiegel", select="threshold").selected == fit("spiegel").selected == ()


def test_polonium_standard_errors():
    close(fit("polonium").coef_se.loc[1:3], [0.004521, 0.019476, 0.019289], 1e-6)


def test_polonium_as_in_the_paper():
    res = fit("polonium", support="observed", m=8, select="aic")
    test = res.test("compressive", n_resamples=99, rng=0)
    assert res.selected == (2, 3)
    close(test.statistic, 6.81844)
    close(test.pvalue_nominal, 0.033, 5e-4)


@pytest.mark.parametrize(("select", "pvalue"), [("threshold", 0.33), ("aic", 0.17)])
def test_polonium_is_unremarkable_once_selection_is_paid_for(select, pvalue):
    close(fit("polonium", m=10, select=select).test("compressive").pvalue, pvalue, 0.02)


def test_polonium_second_term_passes_aic_but_not_the_threshold():
    res = fit("polonium", select="threshold")
    close(res.coef[2] * np.sqrt(res.nobs), -1.66, 0.005)
    assert res.selected == (3,)
    assert 2 in fit("polonium", select="aic").selected
    assert fit("polonium").selected == ()


def test_sparrow():
    assert fit("sparrow", support="observed", select="threshold").selected == (2,)


def test_earthquakes_on_the_full_support_need_no_repair():
    assert fit("earthquakes", select="threshold").selected == fit("earthquakes").selected == ()


def test_earthquakes_as_in_the_paper():
    res = fit("earthquakes", support="observed", select="threshold")
    assert res.selected == (6,)
    close(res.coef[6] * np.sqrt(107), 2.104, 5e-4)
    close([res.theta[6], res.log_partition], [0.195907, 0.019683])
    close(res.kl, 0.0202, 5e-5)
    close(fit("earthquakes", support="observed", m=10, select="all").kl, 0.0295, 5e-5)


def test_the_papers_earthquake_entropy_is_the_biased_bootstrap_mean():
    entropy = fit("earthquakes", support="observed", m=10).relative_entropy()
    close(entropy.estimate + entropy.bias, 0.07, 0.015)
    assert entropy.conf_int()[0] == 0


def test_nmes():
    res = fit("nmes")
    assert res.selected == (2, 3, 4, 10)
    close(res.theta, [-0.035970, -0.067272, 0.047850, 0.034824])
    close(res.kl, 0.004614, 1e-6)


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("maxent", [0.0544, 0.0788, 0.1142, 0.1654, 0.2398, 0.3475]),
        ("fourier", [0.0238, 0.0810, 0.1381, 0.1952, 0.2524, 0.3095]),
    ],
)
def test_jaynes_die(form, expected):
    die = lpstat.from_moments("uniform", params={"low": 1, "high": 6}, mean=4.5, form=form)
    close(die.pmf(range(1, 7)), expected, 5e-5)
    close(die.coef, [0.585540])
    close(die.theta, [0.6337], 5e-5)
    close(die.log_partition, 0.19287)


def test_card_shuffling_constant():
    res, x = lpstat.fit([0, 1, 2], params={"mu": 1}), np.arange(40)
    close(res.null.pmf(x) @ (x * res.basis(x)[:, 0]), 0.959503, 1e-6)
