"""`diagnose` reads each statsmodels model as statsmodels means it, or refuses it."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.truncated_model import (
    HurdleCountModel,
    TruncatedLFGeneralizedPoisson,
    TruncatedLFNegativeBinomialP,
    TruncatedLFPoisson,
)
from statsmodels.tools.numdiff import approx_hess3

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


WITH_ALL_ERRORS = {
    "logit": lambda d: sm.Logit(d.b, design(d), offset=d.t / 5),
    "probit": lambda d: sm.Probit(d.y > 3, design(d)),
    "nb1": lambda d: sm.NegativeBinomial(d.z, design(d), "nb1", exposure=d.t),
    "nbp 1": lambda d: sm.NegativeBinomialP(d.z, design(d), p=1),
    "inflated nb1": lambda d: sm.ZeroInflatedNegativeBinomialP(d.z, design(d), design(d), p=1),
    "hurdle nb1": lambda d: HurdleCountModel(d.z, design(d), dist="negbin", p=1),
    "gp": lambda d: sm.GeneralizedPoisson(d.z, design(d), exposure=d.t),
    "gp 2": lambda d: sm.GeneralizedPoisson(d.z, design(d), p=2),
    "gp under-dispersed": lambda d: sm.GeneralizedPoisson(d.s, design(d), exposure=d.k),
    "inflated gp": lambda d: sm.ZeroInflatedGeneralizedPoisson(d.z, design(d), design(d), p=1),
    "inflated gp 2": lambda d: sm.ZeroInflatedGeneralizedPoisson(d.z, design(d), design(d)),
    "truncated": lambda d: TruncatedLFPoisson(d.y, design(d), offset=np.log(d.t)),
    "truncated nb": lambda d: TruncatedLFNegativeBinomialP(d.z, design(d), truncation=1),
    "truncated nb1": lambda d: TruncatedLFNegativeBinomialP(d.z, design(d), p=1),
    "truncated gp": lambda d: TruncatedLFGeneralizedPoisson(d.z, design(d)),
}


@pytest.mark.parametrize("name", WITH_ALL_ERRORS)
def test_every_estimate_and_error_is_statsmodels(rows, name):
    # statsmodels' scores for a truncated model with an alpha are off, so that BFGS stops short.
    simplex = {"disp": 0, "method": "nm", "maxiter": 3000, "xtol": 1e-7, "ftol": 1e-10}
    simplex |= {"start_params": [1, 0.4, 0.3]} if name.startswith("truncated") else {}
    options = simplex if name.startswith(("truncated ", "hurdle")) else TIGHT
    fitted = WITH_ALL_ERRORS[name](rows).fit(**options)
    res = pickle.loads(pickle.dumps(lpstat.diagnose(fitted)))
    # Under-dispersed probabilities are rescaled to add up to 1.
    assert res.llf == pytest.approx(fitted.llf, abs=1e-3 if "under" in name else 1e-6)
    means = fitted.predict()
    if name in ("hurdle nb1", "truncated nb1"):  # its means take P(0) from another distribution
        mu, alpha = fitted.predict(which="mean-main"), fitted.params["alpha"]
        crossing = fitted.predict(which="prob-main") if name == "hurdle nb1" else 1
        means = crossing * mu / stats.nbinom.sf(0, mu / alpha, 1 / (1 + alpha))
    assert_allclose(res.null.mean(), means, rtol=1e-4)
    ours = res.bse[res.bse > 0]
    if "size" in ours:
        ours["size"] /= res.params["size"] ** 2
    # statsmodels' own Hessians leave out some blocks, so its likelihood is differenced.
    errors = np.sqrt(
        np.diag(np.linalg.inv(-approx_hess3(np.array(fitted.params), fitted.model.loglike)))
    )
    assert_allclose(np.sort(ours), np.sort(errors), rtol=1e-3)
    assert_allclose(np.sort(ours), np.sort(fitted.bse), rtol=1e-3)


@pytest.mark.parametrize("power", [1, 2])
def test_a_generalized_poisson_with_few_values_adds_up_to_one(rows, power):
    rows["few"] = np.random.default_rng(1).binomial(3, 1 / (1 + np.exp(-0.2 * rows.x)))
    fitted = sm.GeneralizedPoisson(rows.few, design(rows), p=power).fit(**TIGHT)
    res = lpstat.diagnose(fitted)
    assert res.params["alpha"] == pytest.approx(fitted.params["alpha"], abs=0.005)
    assert_allclose(res.predict(values=range(40), sharpened=False).sum(axis=1), 1)


def test_a_new_row_that_has_no_distribution_is_refused(rows):
    fitted = sm.GeneralizedPoisson.from_formula("s ~ x + np.log(k)", rows, p=2)
    res = lpstat.diagnose(fitted.fit([-1, 0.3, 1, 0], **TIGHT))
    assert "rescaled" in res.summary()
    with pytest.raises(lpstat.DataError, match="no distribution for row 1"):
        res.predict({"x": [0, 0], "k": [10, 9000]}, "mean")


def test_rs_operators_in_a_statsmodels_formula_are_named(rows):
    with pytest.warns(LPStatWarning, match="bitwise xor"):
        lpstat.diagnose(smf.poisson("y ~ I(k^2)", rows).fit(disp=0))
    with pytest.raises(lpstat.DataError, match="fixed effects only"):
        lpstat.diagnose(smf.poisson("y ~ x + (1|k)", rows).fit(disp=0))


def test_truncated_rows_keep_their_labels(rows):
    rows = rows.set_axis(rows.index[::-1] + 1000)
    rows.loc[1200, "x"] = np.nan
    res = lpstat.diagnose(TruncatedLFPoisson.from_formula("y ~ x + g", rows).fit(**TIGHT))
    seen = rows[rows.y > 0]
    same = lpstat.fit("y ~ x + g", data=seen, truncate=(1, None), missing="drop")
    assert res.scores().index.equals(seen.dropna().index)
    for variable in ("g", rows.g, rows.g.to_numpy()):
        assert_allclose(res.by(variable).statistic, same.by("g").statistic, atol=1e-4)
    assert any("whose counts it truncates" in line for line in str(res.summary()).splitlines())


@pytest.mark.parametrize("index", [range(300, 0, -1), [0, 1] * 150])
def test_by_takes_the_formulas_variables_and_the_designs_columns(rows, index):
    rows = rows.assign(month=rows.k % 12, x=rows.x.mask(rows.k == 5)).set_axis(index)
    formula = "y ~ C(month) + np.log(t) + x"
    res = lpstat.diagnose(smf.poisson(formula, rows).fit(disp=0))
    same = lpstat.fit(formula, data=rows, missing="drop")
    for name, count in {"month": 12, "t": 5}.items():
        assert res.by(name).group.nunique() == count
        assert_allclose(res.by(name).statistic, same.by(name).statistic, atol=1e-6)
    assert res.by("C(month)[T.3]").group.nunique() == 2


def test_by_does_not_trust_a_frame_that_changed_after_the_fit(rows):
    fitted = smf.poisson("y ~ C(g)", rows).fit(disp=0)
    rows["g"] = rows.g.to_numpy()[::-1]
    with pytest.raises(ValueError, match="pass its values"):
        lpstat.diagnose(fitted).by("g")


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
        (lambda d: sm.NegativeBinomialP(d.z, design(d), p=1.5).fit(disp=0), "p=1.5"),
        (lambda d: sm.Logit(d.s / d.k, design(d)).fit(disp=0), "not a whole number"),
        (lambda d: sm.MNLogit(d.y % 3, design(d)).fit(disp=0), "MNLogit"),
        (
            lambda d: TruncatedLFPoisson(d.y, design(d), exposure=d.t + 2).fit(disp=0),
            "exposure twice",
        ),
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
