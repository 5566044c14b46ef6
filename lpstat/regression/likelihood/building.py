"""Builds the regression of a family, and has statsmodels fit it."""

import warnings
from typing import Any

import numpy as np
from scipy.special import expit, logit

from lpstat.core.arrays import Array, quiet
from lpstat.errors import DataError, warn
from lpstat.nulls.base import Family, title_of
from lpstat.nulls.binomial import Binomial
from lpstat.nulls.negative_binomial import NegativeBinomial
from lpstat.nulls.poisson import Poisson
from lpstat.nulls.zero_inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from lpstat.regression.likelihood.laws import Counting, Inflated, Trials
from lpstat.regression.likelihood.model import Predictor, Regression, Terms
from lpstat.regression.likelihood.newton import Maximum, maximise

_INFLATED = (ZeroInflatedPoisson, ZeroInflatedNegativeBinomial)
_KINDS = (Poisson, NegativeBinomial, Binomial, *_INFLATED)


def check_has_regression(family: Family) -> None:
    if type(family) not in _KINDS:
        names = ", ".join(kind.name for kind in _KINDS)
        raise ValueError(
            f"The {title_of(family)} null has no regression. With covariates, exposure or an "
            f"offset, choose from: {names}."
        )
    for name in family.fixed.keys() & {"mu", "prob"}:
        raise ValueError(
            f"In a regression the formula sets {name}, so it cannot be held fixed. Leave it out "
            "of params; offset= holds a part of the linear predictor fixed."
        )


def counts_trials(family: Family) -> bool:
    """Whether the response is a number of successes, out of `size` trials."""
    return isinstance(family, Binomial)


def build(
    family: Family,
    terms: Terms,
    offset: Array | float = 0.0,
    zero_terms: Terms | None = None,
    trials: Array | None = None,
    link: str = "logit",
) -> Regression:
    """Return the family's regression. `link` is that of its probability, if it has one."""
    fixed, inflated = family.fixed, isinstance(family, _INFLATED)
    if zero_terms is not None and (not inflated or "zero" in fixed):
        raise ValueError(
            "Terms after | model the extra zeros, which this null does not estimate. Leave them "
            'out, or use null="zip" or null="zinb" with zero left free.'
        )
    names = (family.name, title_of(family), dict(family._remedies))
    if trials is not None:
        success = Predictor.linear("prob", link, terms, offset)
        return Regression(Trials(), (success,), {"size": trials}, *names)
    predictors, known = [Predictor.linear("mu", "log", terms, offset)], {}
    if "size" in fixed:
        known["alpha"] = np.array([1 / fixed["size"]])
    elif any(parameter.name == "size" for parameter in family.parameters):
        predictors.append(Predictor("alpha"))
    if "zero" in fixed:
        known["zero"] = np.array([fixed["zero"]])
    elif zero_terms is not None:
        predictors.append(Predictor.linear("zero", link, zero_terms))
    elif inflated:
        predictors.append(Predictor("zero"))
    return Regression(Inflated() if inflated else Counting(), tuple(predictors), known, *names)


def default_trials(family: Family, y: Array) -> float:
    """Return the binomial's `size`, from the data if it was not given."""
    if "size" in family.fixed:
        return family.fixed["size"]
    if y.max() > 1:
        warn(
            f"size of the binomial null was not given, so the largest value, {y.max():.0f}, is "
            'used. If you know it, pass params={"size": ...}, as a number or a column name, or '
            'write "successes + failures ~ ...".'
        )
    return max(float(y.max()), 1.0)


def check_response(model: Regression, y: Array, rows: Any) -> None:
    """Refuse counts that leave nothing to estimate, or that the law cannot give."""
    if not y.any():
        raise DataError("Every count is 0, so no coefficient can be estimated. Check the response.")
    size = np.broadcast_to(model.known.get("size", np.inf), y.shape)
    for row in np.flatnonzero(y > size)[:1]:
        raise DataError(
            f"The data hold the value {y[row]:.0f} in row {rows[row]}, which is impossible in "
            f"{size[row]:.0f} trials. Correct it, or the size."
        )


def estimate(model: Regression, y: Array) -> Maximum:
    """Fit by statsmodels, and finish the climb from where it stops."""
    rough = rough_start(model, y)
    found = _by_statsmodels(model, y, rough)
    return finish(model, y, rough if found is None else found)


def finish(model: Regression, y: Array, start: Array) -> Maximum:
    """Climb from `start`, and afresh if that fails or a mixture may have a second peak."""
    best = maximise(model, y[None], start)
    mixture = isinstance(model.law, Inflated) and len(y) <= 50_000
    if mixture or not best.converged[0]:
        other = maximise(model, y[None], rough_start(model, y))
        if other.llf[0] > best.llf[0] + (1e-6 if best.converged[0] else -1e-6):
            return other
    return best


@quiet
def rough_start(model: Regression, y: Array) -> Array:
    """Start from least squares on the scale of the link."""
    start = np.zeros(model.width)
    for predictor, block in zip(model.predictors, model.blocks, strict=True):
        if not predictor.link:
            start[block] = 0.5 if predictor.name.endswith("alpha") else (y == 0).mean() / 2
            continue
        if predictor.name == "prob":
            target = logit((y + 0.5) / (model.known["size"] + 1)) / 2
        elif predictor.name == "mu":
            target = np.log(y + min(y.mean(), 0.5))
        else:
            target = np.full(len(y), -1.0)
        start[block] = predictor.total(target - predictor.offset) / len(y)
    return start


def _by_statsmodels(model: Regression, y: Array, rough: Array) -> Array | None:
    """Return None where statsmodels breaks down, or has no such model."""
    import statsmodels.api as sm
    from statsmodels.tools.sm_exceptions import PerfectSeparationError

    main, others = model.predictors[0], {p.name: p for p in model.predictors[1:]}
    data = {"exog": main.matrix, "offset": np.broadcast_to(main.offset, y.shape).copy()}
    beta, alpha = rough[model.blocks[0]], [0.5] * ("alpha" in others)
    quietly = {"disp": 0, "skip_hessian": True, "maxiter": 100}
    # Its warnings concern a climb that is not over; the finished one is checked instead.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            if isinstance(model.law, Trials):
                outcomes = np.column_stack([y, model.known["size"] - y])
                found = sm.GLM(outcomes, family=sm.families.Binomial(), **data).fit().params
            elif model.known:
                return None
            elif "zero" in others:
                zero = others["zero"]
                kind = sm.ZeroInflatedNegativeBinomialP if alpha else sm.ZeroInflatedPoisson
                gamma = rough[model.blocks[-1]] if zero.link else np.array([-1.0])
                fitted = kind(y, exog_infl=zero.matrix if zero.link else None, **data)
                found = fitted.fit(np.concatenate([gamma, beta, alpha]), **quietly).params
                gamma, found = np.split(found, [len(gamma)])
                found = np.append(found, gamma if zero.link else expit(gamma))
            else:
                kind = sm.NegativeBinomial if alpha else sm.Poisson
                found = kind(y, **data).fit(np.append(beta, alpha), **quietly).params
        except (np.linalg.LinAlgError, PerfectSeparationError, ValueError):
            return None
    sound = np.isfinite(found).all() and (found[model.bounded] >= 0).all()
    return found if sound else None
