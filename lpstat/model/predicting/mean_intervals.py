"""Confidence intervals for the means that a regression predicts, by the delta method."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, issparse
from scipy.special import expit, logit

from lpstat.core.arrays import Array, quiet, quotient
from lpstat.model.building import trials_parameter
from lpstat.model.covariance import UNBOUNDED
from lpstat.model.design import Predictor
from lpstat.model.links import Link
from lpstat.model.predicting.fitted import FittedModel
from lpstat.model.regression import Regression
from lpstat.model.rows.distribution import RowDistribution
from lpstat.model.rows.tilt import UNSHARPENED
from lpstat.model.uncertainty import critical_value

# Of a change in a predictor that alters the shape much.
_STEP = 1e-4
# A predictor that makes less than this share of a mean's variance does not move that mean.
_IDLE = 1e-8
# A mean below this is 0 but for the search having stopped.
_SEPARATED = 1e-8
# Rows times coefficients that are held at a time.
_ENTRIES = 2**20


class CovarianceRoot(NamedTuple):
    """The estimates' covariance as R R', where R is lower triangular.

    For columns such as a year and its square, x'Cx loses twice as many digits as x'R does.
    """

    #: R's rows for each estimated parameter: one for each of the user's columns if it has a
    #: formula, and otherwise one for its value. The main parameter comes first.
    rows: Mapping[str, Array]
    #: Those of Student's t.
    df: float

    @classmethod
    @quiet
    def of(cls, model: Regression, coef: Array, covariance: Array, df: float) -> Self:
        errors = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        variances, axes = np.linalg.eigh(quotient(covariance, np.outer(errors, errors)))
        root, parts = errors[:, None] * axes * np.sqrt(np.maximum(variances, 0.0)), []
        for p, block in zip(model.predictors, model.blocks, strict=True):
            slope = p.link.slope(coef[block], p.link.value(coef[block])) if p.constant else 1.0
            # An estimate at an infinite end of its range is taken as known.
            parts.append(p.transform @ root[block] * np.where(np.isfinite(slope), slope, 0.0))
        lower = np.transpose(np.linalg.qr(np.vstack(parts).T, mode="r"))
        rows = np.split(np.ascontiguousarray(lower), np.cumsum([*map(len, parts)])[:-1])
        return cls({p.name: own for p, own in zip(model.predictors, rows, strict=True)}, df)


@quiet
def intervals_of_new_rows(
    fitted: FittedModel,
    data: object,
    given: Mapping[str, object],
    errors: CovarianceRoot,
    level: float,
) -> pd.DataFrame:
    rows, (null,) = fitted.inputs.read(data, given), fitted.components
    values, count = null.on(rows).values, len(rows.index)
    parameters = {p.name: p for p in null.family.parameters}
    predictors, etas, designs = [], [], []
    for name in errors.rows:
        if equation := null.equations.get(name):
            link, eta, design = equation.link, equation.eta(rows), rows.matrices[equation.design]
        else:
            link = Link.for_constant(parameters[name])
            eta = link.eta(values[name])
            slope = np.full((count, 1), link.slope(eta[0], values[name][0]))
            design = np.where(slope == 0, 0.0, 1 / slope)
        predictors.append(Predictor(name, link))
        etas.append(eta)
        designs.append(csr_array(design) if issparse(design) else design)
    shared, roots = np.empty((len(etas), len(etas), count)), list(errors.rows.values())
    step = max(_ENTRIES // roots[0].shape[1], 1)
    for start in range(0, count, step):
        part = slice(start, start + step)
        products = [design[part] @ root for design, root in zip(designs, roots, strict=True)]
        shared[:, :, part] = np.einsum("ank,bnk->abn", products, products)
    known = {name: own for name, own in values.items() if name not in errors.rows}
    model = Regression(null.family, tuple(predictors), known, 1.0, fitted.classes)
    found = _intervals(model, etas, shared, critical_value(1 - level, errors.df), rows.index)
    found.loc[rows.always_zero(found["mean"].to_numpy)] = 0.0
    return found


@quiet
def intervals_of_fitted_rows(
    model: Regression, coef: Array, covariance: Array, z: float, index: pd.Index
) -> pd.DataFrame:
    etas = [np.broadcast_to(eta[0], len(index)) for eta in model.etas(coef[None])]
    designs = list(zip((p.on_all(len(index)) for p in model.predictors), model.blocks, strict=True))
    shared = [[x.quadratic(covariance[a, b], other) for other, b in designs] for x, a in designs]
    return _intervals(model, etas, np.array(shared), z, index)


def _intervals(
    model: Regression, etas: Sequence[Array], shared: Array, z: float, index: pd.Index
) -> pd.DataFrame:
    """Return the mean of each row, and its limits at `z` standard errors.

    `shared` holds the covariances of the `etas`, with the shape (predictors, predictors, rows).

    If only the main predictor moves the mean, the interval is symmetric on its scale, as a GLM's
    is. Otherwise it is symmetric in the log of the mean, or with trials in its logit.
    """
    known = {name: np.broadcast_to(values, len(index)) for name, values in model.known.items()}

    def mean_at(own: Sequence[Array]) -> Array:
        return RowDistribution(model, own, known, index, UNSHARPENED).mean()

    mean, slopes = mean_at(etas), []
    for place, (eta, predictor) in enumerate(zip(etas, model.predictors, strict=True)):
        link = predictor.link
        step = _STEP * link.scale(eta, 1 / (10 + mean))
        ends = np.clip([eta - step, eta + step], 0.0 if link.boxed else -np.inf, link.ceiling)
        low, high = (mean_at([*etas[:place], end, *etas[place + 1 :]]) for end in ends)
        slopes.append(np.nan_to_num((high - low) / (ends[1] - ends[0])))

    main = shared[0, 0]
    pairs = itertools.product(range(len(etas)), repeat=2)
    variance = sum(slopes[a] * slopes[b] * shared[a, b] for a, b in pairs)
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
    # The delta method says nothing about rows whose estimates have run off to a mean of 0.
    lost = (mean < _SEPARATED) & (np.einsum("aan->n", shared) > UNBOUNDED / 100)
    # Nor about those that have run off the other way, whose limits would be where the link stops.
    link = model.predictors[0].link
    if link.kind != "identity" and not link.boxed:
        lost |= alone & (main > UNBOUNDED / 100)
    bounded = (mean + variance < np.inf) & ~lost
    whole = RowDistribution(model, etas, known, index, UNSHARPENED).support()
    low, high = np.where(bounded, [low, high], whole)
    return pd.DataFrame({"mean": mean, "conf_low": low, "conf_high": high}, index)
