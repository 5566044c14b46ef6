"""Confidence intervals for the means that a regression predicts, by the delta method."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from lpstat.core.arrays import Array, quiet, quotient
from lpstat.model.building import trials_parameter
from lpstat.model.regression import Regression
from lpstat.model.rows.distribution import RowDistribution
from lpstat.model.rows.tilt import UNSHARPENED

# Of a change in a predictor that alters the shape much.
_STEP = 1e-4
# A predictor that makes less than this share of a mean's variance does not move that mean.
_IDLE = 1e-8


@quiet
def mean_intervals(
    model: Regression, coef: Array, covariance: Array, z: float, index: pd.Index
) -> pd.DataFrame:
    """Return the mean of each of `model`'s rows, and its limits at `z` standard errors.

    If only the main predictor moves the mean, the interval is symmetric on its scale, as a GLM's
    is. Otherwise it is symmetric in the log of the mean, or with trials in its logit.
    """
    rows = model.nobs
    etas = [np.broadcast_to(eta[0], rows) for eta in model.etas(coef)]
    known = {name: np.broadcast_to(values, rows) for name, values in model.known.items()}

    def mean_at(own: Sequence[Array]) -> Array:
        return RowDistribution(model, own, known, index, UNSHARPENED).mean()

    mean, slopes = mean_at(etas), []
    for place, (eta, predictor) in enumerate(zip(etas, model.predictors, strict=True)):
        link = predictor.link
        step = _STEP * link.scale(eta, model.unit)
        ends = np.clip([eta - step, eta + step], 0.0 if link.boxed else -np.inf, link.ceiling)
        low, high = (mean_at([*etas[:place], end, *etas[place + 1 :]]) for end in ends)
        slopes.append(np.nan_to_num((high - low) / (ends[1] - ends[0])))

    def shared(a: int, b: int) -> Array:
        left, right = (model.predictors[k].on_all(rows) for k in (a, b))
        return left.quadratic(covariance[model.blocks[a], model.blocks[b]], right)

    main = shared(0, 0)
    pairs = itertools.product(range(len(etas)), repeat=2)
    variance = sum(slopes[a] * slopes[b] * shared(a, b) for a, b in pairs)
    alone = np.abs(variance - slopes[0] ** 2 * main) <= _IDLE * variance
    reach = z * np.sqrt(np.maximum(main, 0.0))
    by_link = np.sort([mean_at([etas[0] + side * reach, *etas[1:]]) for side in (-1, 1)], axis=0)
    relative = np.array([[-z], [z]]) * quotient(np.sqrt(np.maximum(variance, 0.0)), mean)
    if (trials := model.known.get(trials_parameter(model.family) or "")) is None:
        by_mean = mean * np.exp(relative)
    else:
        share = quotient(mean, trials)
        by_mean = trials * expit(logit(share) + quotient(relative, 1 - share))
    low, high = np.where(alone, by_link, by_mean)
    low, high = np.where(mean < np.inf, [low, high], [[0.0], [np.inf]])
    return pd.DataFrame({"mean": mean, "conf_low": low, "conf_high": high}, index)
