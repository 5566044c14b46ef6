"""`diagnose` reads each statsmodels model as statsmodels means it, or refuses it."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.discrete.truncated_model import HurdleCountModel

import lpstat
from lpstat import LPStatWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore:::statsmodels", "ignore:The Sqrt link|The sqrt link"
)

FULL = "visits ~ hospital + health + chronic + gender + school + insurance"
TIGHT = {"disp": 0, "maxiter": 300, "method": "bfgs", "gtol": 1e-7}
Binomial, links = sm.families.Binomial, sm.families.links


def design(rows):
    return sm.add_constant(rows[["x"]])


MODELS = {
    "poisson": lambda d: sm.Poisson(d.y, design(d), exposure=d.t, offset=d.k / 50),
    "nb": lambda d: sm.NegativeBinomial(d.z, design(d), exposure=d.t),
    "geometric": lambda d: sm.NegativeBinomial(d.z, design(d), loglike_method="geometric"),
    "nbp": lambda d: sm.NegativeBinomialP(d.z.to_numpy(), design(d).to_numpy()),
    "zip": lambda d: sm.ZeroInflatedPoisson(d.z, design(d), exposure=d.t),
    "zinb": lambda d: sm.ZeroInflatedNegativeBinomialP(
        d.z, design(d), exog_infl=design(d), inflation="probit"
    ),
    "hurdle": lambda d: HurdleCountModel(d.z, design(d)),
    "hurdle nb": lambda d: HurdleCountModel(d.z, design(d), dist="negbin"),
    "glm": lambda d: sm.GLM(d.y, design(d), sm.families.Poisson(), exposure=d.t.to_numpy()),
    "glm nb": lambda d: sm.GLM(d.z, design(d), sm.families.NegativeBinomial(alpha=0.5)),
    "glm logit": lambda d: sm.GLM(d.b, design(d), Binomial()),
    "glm cloglog": lambda d: sm.GLM(np.c_[d.s, d.k - d.s], design(d), Binomial(links.CLogLog())),
}


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_means_and_errors_are_statsmodels(rows, name):
    fitted = MODELS[name](rows).fit(**({} if name.startswith("glm") else TIGHT))
    before = np.array(fitted.params)
    res = lpstat.diagnose(fitted)
    assert res.llf == pytest.approx(fitted.llf, abs=1e-6)
    trials = rows.k if name == "glm cloglog" else 1
    assert_allclose(res.null.mean(), fitted.predict() * trials, rtol=1e-4)
    if name in ("poisson", "nb", "glm", "glm logit"):
        assert_allclose(res.bse[["const", "x"]], fitted.bse[["const", "x"]], rtol=1e-4)
    assert_allclose(fitted.params, before, rtol=0)


@pytest.mark.parametrize(("dist", "llf"), [("poisson", -16152.263547), ("negbin", -12105.893887)])
def test_hurdle_matches_r(nmes, dist, llf):
    # From pscl::hurdle with zero.dist = "poisson".
    res = lpstat.diagnose(HurdleCountModel.from_formula(FULL, nmes, dist=dist).fit(**TIGHT))
    assert res.llf == pytest.approx(llf, abs=1e-5)
    assert res.params["zero_chronic"] == pytest.approx(0.19397526, abs=1e-6)
    assert_allclose(res.predict(nmes.head(3), "mean"), res.model.mean()[:3])


def test_it_equals_fit_and_predicts(rows):
    res = lpstat.diagnose(smf.negativebinomial("z ~ x + C(g)", rows, exposure=rows.t).fit(**TIGHT))
    same = lpstat.fit("z ~ x + C(g)", data=rows, null="nb", exposure="t")
    assert_allclose(res.params, same.params, atol=1e-6)
    assert res.pvalue == pytest.approx(same.pvalue, rel=1e-5)
    for result in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(
            result.predict(rows.head(), exposure="t"), same.predict(rows.head()), atol=1e-7
        )
    with pytest.raises(ValueError, match="Pass exposure="):
        res.predict(rows.head())


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_a_new_level_is_refused(rows, engine, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    res = lpstat.diagnose(smf.poisson("y ~ x + g", rows).fit(disp=0))
    assert_allclose(res.predict(rows.head(), "mean"), res.model.mean()[:5])
    with pytest.raises(lpstat.DataError, match="'q'"):
        res.predict({"x": [0], "g": ["q"]})


def test_predict_from_named_columns(rows):
    res = lpstat.diagnose(MODELS["zinb"](rows).fit(**TIGHT))
    assert_allclose(res.predict(rows.head(), "mean"), res.model.mean()[:5])


def test_weights_that_are_counts(rows):
    weights = rows.k % 3 + 1
    weighted = sm.GLM(rows.y, design(rows), sm.families.Poisson(), freq_weights=weights).fit()
    assert_allclose(
        lpstat.diagnose(weighted).coef, lpstat.fit("y ~ x", data=rows, freq=weights).coef, atol=1e-8
    )
    shares = sm.GLM(rows.s / rows.k, design(rows), Binomial(), var_weights=rows.k).fit()
    expected = lpstat.fit("s ~ x", data=rows, null="binomial", params={"size": "k"})
    assert_allclose(lpstat.diagnose(shares).coef, expected.coef, atol=1e-8)


def test_an_unfinished_fit_is_finished_with_a_warning(rows):
    early = sm.NegativeBinomial(rows.z, design(rows)).fit([0, 0, 5], maxiter=1, disp=0)
    with pytest.warns(LPStatWarning, match="short of the maximum"):
        res = lpstat.diagnose(early)
    assert res.llf == pytest.approx(lpstat.fit("z ~ x", data=rows, null="nb").llf)


def without_data(fitted):
    fitted.remove_data()
    return fitted


def glm(rows, link=None, **options):
    return sm.GLM(rows.y, design(rows), sm.families.Poisson(link), **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: d, "Expected fitted"),
        (glm, "not been fitted"),
        (lambda d: sm.OLS(d.y, design(d)).fit(), "OLS cannot"),
        (lambda d: sm.GLM(d.y, design(d)).fit(), "Gaussian"),
        (lambda d: sm.GEE(d.y, design(d), d.k, family=sm.families.Poisson()).fit(), "GEE"),
        (lambda d: sm.GeneralizedPoisson(d.y, design(d)).fit(disp=0), "GeneralizedPoisson"),
        (lambda d: sm.NegativeBinomial(d.z, design(d), "nb1").fit(disp=0), "NB1"),
        (lambda d: sm.NegativeBinomialP(d.z, design(d), p=1).fit(disp=0), "NB1"),
        (lambda d: sm.ZeroInflatedNegativeBinomialP(d.z, design(d), p=1).fit(disp=0), "NB1"),
        (lambda d: HurdleCountModel(d.z, design(d), dist="negbin", p=1).fit(disp=0), "NB1"),
        (lambda d: sm.Poisson(d.y, design(d)).fit_regularized(alpha=1, disp=0), "regularised"),
        (lambda d: glm(d).fit_regularized(alpha=0.1), "regularised"),
        (lambda d: glm(d).fit_regularized(alpha=0.1, refit=True), "regularised"),
        (lambda d: glm(d).fit_constrained("x = 0.1"), "constraints"),
        (lambda d: sm.Poisson(d.y, design(d)).fit_constrained("x = 0.1"), "constraints"),
        (lambda d: glm(d).fit(scale="X2"), "quasi"),
        (lambda d: glm(d, links.Sqrt()).fit(), "link is sqrt"),
        (lambda d: glm(d, var_weights=d.t).fit(), "var_weights"),
        (lambda d: glm(d, freq_weights=d.t).fit(), "freq_weights"),
        (lambda d: without_data(glm(d).fit()), "removed"),
        (lambda d: sm.Poisson(d.t, design(d)).fit(disp=0), "not a whole number"),
        (lambda d: sm.GLM(d.s / d.k, design(d), Binomial()).fit(), "not a count"),
    ],
)
def test_refusals(rows, make, message):
    fitted = make(rows)
    with pytest.raises((TypeError, ValueError), match=message):
        lpstat.diagnose(fitted)
