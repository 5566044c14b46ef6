"""Regressions of every kind that can be saved, and new rows for them."""

import functools
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.discrete.truncated_model import HurdleCountModel

import lpstat


def rows(n, seed):
    rng = np.random.default_rng(seed)
    x, t, k = rng.normal(size=n), rng.uniform(0.5, 3, n), rng.integers(5, 15, n)
    g = rng.choice(["01", "02", "=b"], n)
    mean = t * np.exp(1 + 0.4 * x + 0.3 * (g == "02"))
    y = rng.poisson(mean * rng.gamma(2, 1 / 2, n)) * (rng.random(n) > 0.15)
    return pd.DataFrame({"x": x, "twice": 2 * x, "g": g, "t": t, "k": k, "y": y}).assign(
        hits=rng.binomial(k, rng.beta(2 * np.exp(x / 2), 3)),
        positive=y + 1,
        heaped=np.where((y > 3) & (rng.random(n) < 0.7), np.round(y / 5).astype(int) * 5, y),
        classes=pd.Categorical(np.where(y > 8, "9+", y.astype(str))),
        spread=1 + t,
        site=np.arange(n) % 12,
    )


DATA = rows(240, 0)
NEW = rows(4, 1)[["x", "twice", "g", "t", "k", "spread"]].set_axis(list("abcd"))


def _fit(formula, null="poisson", **options):
    return lambda: lpstat.fit(formula, null, data=DATA, **options)


def _recommend(formula, **options):
    return lambda: lpstat.recommend(formula, data=DATA, **options)


def _diagnose(model, **options):
    return lambda: lpstat.diagnose(model().fit(disp=0, **options))


MAKERS = {
    "exposure": _fit("y ~ x + g", exposure="t"),
    "fourier": _fit("y ~ ns(x, 2) + offset(log(t))", "nb", form="fourier", select=[3]),
    "bases": _fit("y ~ bs(x, df=4) + poly(t, 2) + cut(k, c(0, 8, 20)) + C(g, Sum)", "nb"),
    "smooths": _fit("y ~ te(cr(x, df=3), cc(t, df=3)) + scale(k) + I(g == '01') - 1", "nb"),
    "two_formulas": _fit("y ~ x | g", "zinb", params={"size": "~ x"}),
    "hurdle": _fit("y ~ x", "hurdle_geometric", exposure="t"),
    "truncated": _fit("positive ~ x", "nb", truncate=(1, None)),
    "classes": _fit("classes ~ x"),
    "trials": _fit("cbind(hits, k - hits) ~ x", lpstat.BetaBinomial()),
    "given": _fit("y ~ x", "nb", params={"size": "spread"}),
    "aliased": _fit("y ~ x + twice + g", "nb"),
    "survey": _fit("y ~ x", weights="t", groups="site"),
    "poisson_limit": _fit("k ~ x", "nb"),
    "scipy": _fit("y ~ x", stats.planck),
    "rounded": _fit("k ~ x", "discretized", params={"dist": "norm"}),
    "probit": _diagnose(lambda: smf.probit("I(1 * (y > 3)) ~ x + g", DATA), cov_type="HC0"),
    "generalized": _diagnose(
        lambda: sm.GeneralizedPoisson(DATA["k"], sm.add_constant(DATA[["x"]]), p=2)
    ),
    "censored": _diagnose(lambda: HurdleCountModel.from_formula("y ~ x", DATA)),
    "recommended": _recommend("heaped ~ x + g"),
    "recommended_exposure": _recommend("y ~ x", exposure="t"),
    "recommended_trials": _recommend("hits ~ x", null="binomial", params={"size": "k"}),
}


@functools.cache
def made(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return MAKERS[name]()


def predictions(model, name, new):
    """Return every kind of prediction, as arrays."""
    found = {
        "prob": model.predict(new, values=[0, 1, 2, 5, 10, 11]),
        "mean": model.predict(new, "mean"),
        "var": model.predict(new, "var"),
        "quantile": model.predict(new, "distribution").ppf(0.9),
    }
    if not name.startswith("recommended"):
        found["null"] = model.predict(new, values=[0, 1, 5], sharpened=False)
        found["shrunk"] = model.predict(new, values=[0, 1, 5], sharpened="shrunk")
        found["interval"] = model.predict(new, "mean", interval=0.9)
    return {key: np.asarray(value) for key, value in found.items()}
