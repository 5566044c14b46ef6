"""Solves for a regression's sharpened model."""

import numpy as np

from lpstat.core.arrays import Array
from lpstat.core.sharpening import Maxent
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.scoring.sharpening import Tilt


def sharpened(
    analysis: RegressionAnalysis, orders: tuple[int, ...], coef: Array
) -> tuple[Tilt, Maxent]:
    """Return the model in which the terms of these `orders` have the means `coef`."""
    nulls, form = analysis.fits.nulls, analysis.options.form
    chosen = np.isin(np.arange(1, analysis.order + 1), orders)[None]
    means = np.zeros(chosen.shape)
    means[chosen] = coef
    maxent = nulls.maxent(means, chosen, np.zeros(1, dtype=np.intp))
    maxent = maxent._replace(theta=maxent.theta[chosen])
    weights = maxent.theta if form == "maxent" else coef
    return nulls.tilt(orders)._replace(form=form, weights=weights), maxent
