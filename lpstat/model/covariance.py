"""The covariance of a regression's coefficients: from the information, or by a sandwich."""

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.arrowhead import PackedInverse, unpacked
from lpstat.model.newton import Maximum
from lpstat.model.regression import Regression
from lpstat.model.sandwich import Sandwich

#: The variance that is given to a direction in which the estimates run off, as under separation.
#: Its own, of 1e12 or more, would leave only rounding in the variances of all the others.
UNBOUNDED = 1e6
# Without a sandwich little is lost, so a wider model is spared the cubic work.
_WIDEST = 1000


@quiet
def coefficient_covariance(
    model: Regression, y: Array, top: Maximum, sandwich: Sandwich | None = None
) -> Array:
    """An estimate at the end of its range is taken as known."""
    if not model.width:
        return np.zeros((0, 0))
    # The search's own information is from before its last step.
    scores, second = model.derivatives(y[None], model.etas(top.coef))
    information, free = -model.packed_gram(second), ~model.at_limit(top.coef)
    bread, flat = PackedInverse.of(information, free).toarray()[0], np.zeros(())
    least = 1.0 if model.weights is None else max(model.weights.min(), 1.0)
    counted = free[0] & model.unitless
    if (sandwich or model.width <= _WIDEST) and any(least * bread.diagonal()[counted] > UNBOUNDED):
        information = unpacked(information)
        flat = _onto_flat_axes(information[0] / least, counted)
        bread = PackedInverse.of(information + least * flat, free).toarray()[0] - flat / least
        flat *= UNBOUNDED
    if sandwich is None:
        return np.asarray(bread + flat)
    scores = [np.nan_to_num(own) for own in scores]
    meat = _meat(model, scores, sandwich) * sandwich.correction(len(y), model.width)
    return np.asarray(bread @ meat @ bread + flat)


def _onto_flat_axes(information: Array, counted: Array) -> Array:
    """Return the projection on the directions in which the likelihood is all but level."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information[np.ix_(counted, counted)]))
    axes = np.zeros((len(information), np.sum(level := np.abs(values) < 1 / UNBOUNDED)))
    axes[counted] = vectors[:, level]
    return axes @ axes.T


def _meat(model: Regression, scores: list[Array], sandwich: Sandwich) -> Array:
    if sandwich.units is None:
        # Each observation's weight counts twice, and `gram` counts it once.
        each = [sandwich.shares(model.weighted(own).T).T for own in scores]
        products = [[own * other for other in scores[: a + 1]] for a, own in enumerate(each)]
        return np.asarray(model.gram(products)[0])
    pairs = zip(model.predictors, map(model.weighted, scores), strict=True)
    parts = [p.on_all(model.nobs).total(sandwich.units.multiply(own).tocsr()) for p, own in pairs]
    shares = np.hstack(parts)
    return np.asarray(shares.T @ shares)
