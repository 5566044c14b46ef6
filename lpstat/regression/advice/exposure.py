"""How a recommendation's means grow with exposure: in proportion, unless the data refuse that."""

import numpy as np

from lpstat.core.arrays import Array
from lpstat.core.positive import inverse_of
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.regression.advice.blend import Member
from lpstat.regression.advice.covariates import MAIN, Covariates
from lpstat.regression.advice.remedies import Tried
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.sampling import left_out_weights

# Another power is taken only if it is this many robust standard errors from 1, and this far.
# Both are strict, since an exposure is often correlated with something that the formula lacks.
_CLEAR, _MATERIAL = 5.0, 0.25
# A log exposure that the design spans but for this much says nothing about the power.
_LEAST_SPREAD = 1e-6


def has_exposure(analysis: RegressionAnalysis, rows: Covariates) -> bool:
    """Whether the means should scale with an offset. Those of bounded counts cannot."""
    model = analysis.model
    if model.predictors[0].held or rows.trials is not None or isinstance(model.family, Truncated):
        return False
    named = {"exposure", "offset"} & {*analysis.needs} or "offset(" in analysis.arguments.formula
    return bool(named or np.any(model.predictors[0].offset))


def with_free_power(rows: Covariates) -> tuple[Covariates, float] | None:
    """Add the offset to the main design, as its last column. Also returns that column's unit."""
    main = rows.designs[MAIN]
    column = main.matrix.residuals(np.broadcast_to(main.offset, rows.nobs)[:, None])
    if (unit := float(np.sqrt(np.mean(column**2)))) < _LEAST_SPREAD:
        return None
    wider = main.with_matrix(main.matrix.beside(column / unit))
    return rows._replace(designs={**rows.designs, MAIN: wider}), unit


def power_of(fit: Tried, y: Array, unit: float) -> float:
    """Return the power of the exposure that a fit to `with_free_power` clearly shows, or 1."""
    model, coef = fit.model, fit.plain.coef
    block, score = model.blocks[0], model.scores(y, model.etas(coef[None]))[0][0]
    bread = inverse_of(fit.plain.information[None, block, block])[0, -1]
    pulls = score * model.predictors[0].matrix.times(bread)
    error = np.sqrt(model.weighted(left_out_weights(model.weights) * pulls**2).sum())
    # If few rows have another exposure, the fit follows them, and their pulls are too small.
    error = max(error, np.sqrt(bread[-1]))
    change = coef[block][-1]
    return float(1 + change / unit) if abs(change) > max(_CLEAR * error, _MATERIAL * unit) else 1.0


def scales(member: Member, rows: Covariates) -> bool:
    """Whether a hundredth of the exposure gives these rows a hundredth of their means."""
    member, main = member._replace(power=1.0), rows.designs[MAIN]
    small = rows.with_offset(main.offset - np.log(100))
    return bool(np.allclose(100 * member.laws(small).means(), member.laws(rows).means(), 0.01, 0))
