"""The covariance of a regression's coefficients: from the information, or by a sandwich."""

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.arrowhead import PackedInverse
from lpstat.model.newton import Maximum
from lpstat.model.regression import Regression
from lpstat.model.sandwich import Sandwich


@quiet
def coefficient_covariance(
    model: Regression, y: Array, top: Maximum, sandwich: Sandwich | None = None
) -> Array:
    """An estimate at the end of its range is taken as known."""
    if not model.width:
        return np.zeros((0, 0))
    # The search's own information is from before its last step.
    scores, second = model.derivatives(y[None], model.etas(top.coef))
    bread = PackedInverse.of(-model.packed_gram(second), ~model.at_limit(top.coef)).toarray()[0]
    if sandwich is None:
        return np.asarray(bread)
    scores = [np.nan_to_num(own) for own in scores]
    meat = _meat(model, scores, sandwich) * sandwich.correction(len(y), model.width)
    return np.asarray(bread @ meat @ bread)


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
