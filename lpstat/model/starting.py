"""Where the search for a regression's estimates begins, and the search from there."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.special import logit

from lpstat.core.arrays import Array
from lpstat.core.progress import shows_progress
from lpstat.model.design import Predictor
from lpstat.model.newton import Maximum, log_likelihood, maximise
from lpstat.model.regression import Regression
from lpstat.nulls.base import Params
from lpstat.nulls.estimation import Samples, estimate
from lpstat.nulls.masses import guarded_logpmf
from lpstat.nulls.null import Null
from lpstat.nulls.wrappers.zero_changed import ZERO

# A plain fit of this many evenly spaced order statistics is start enough.
_ORDER_STATISTICS = 1000
# Up to this many rows, a family that may have two peaks is searched from two starts.
_SEARCHED_TWICE = 50_000
_CHOOSING_ROWS = 5000
# How far along a link's line a start may lie: beyond that the likelihood is too flat to leave.
_FARTHEST = 4.0
# Near an end, near the middle and well beyond it, as shares of a link's range.
_SHARES = np.array([0.02, 0.3, 0.7])


@shows_progress
def fitted(model: Regression, y: Array, start: Array | None = None) -> Maximum:
    """Find the maximum from `start`, and from others if that fails or there may be two peaks."""
    if not model.width:
        return maximise(model, y[None], np.zeros(0))
    fresh = _grid_starts(model, y) if model.predictors[0].held else _starts(model, y)
    best = maximise(model, y[None], next(fresh) if start is None else start)
    mixture = len(model.predictors) > 2 or any(p.name == ZERO for p in model.predictors)
    doubtful = (mixture or model.at_limit(best.coef).any()) and len(y) <= _SEARCHED_TWICE
    if doubtful or not best.converged[0]:
        for other in (maximise(model, y[None], point) for point in fresh):
            if other.llf[0] > best.llf[0] + (1e-6 if best.converged[0] else -1e-6):
                best = other
    return best


def plain_estimates(model: Regression, y: Array) -> dict[str, Array]:
    """Fit the family to the counts as one sample, as if the rows were alike."""
    x, freq = _order_statistics(y, model.weights)
    high = None if model.classes is None else model.classes.upper_end(x)
    null = Null(model.family, {name: float(values.max()) for name, values in model.known.items()})
    return estimate(null, Samples(x[None], freq[None].astype(float), high)).params


def _order_statistics(y: Array, weights: Array | None) -> tuple[Array, Array]:
    """Tally evenly spaced ones, the least and the greatest among them."""
    if weights is None:
        places = np.linspace(0, len(y) - 1, min(len(y), _ORDER_STATISTICS)).astype(np.intp)
        return np.unique(np.sort(y)[places], return_counts=True)
    order = np.argsort(y)
    below = np.cumsum(weights[order])
    places = np.searchsorted(below, np.linspace(0, below[-1], _ORDER_STATISTICS))
    return np.unique(y[order[places]], return_counts=True)


def direction(model: Regression, y: Array, plain: Params) -> float:
    """Return 1 if a larger main predictor favours larger counts, and -1 if smaller ones."""
    main = model.predictors[0]
    x = np.unique(y)
    x = np.append(x, x[-1] + 1)[np.linspace(0, len(x), min(len(x) + 1, 50)).astype(np.intp)]
    with np.errstate(all="ignore"):
        eta = _interior(main, plain[main.name]) + np.array([[-0.01], [0.01]])
        low, high = guarded_logpmf(model.family, x, {**plain, main.name: main.link.value(eta)})
        gains = (high - low)[np.isfinite(high - low) & ((x > 0) | (len(x) < 4))]
    return -1.0 if len(gains) > 1 and gains[-1] < gains[0] else 1.0


def _starts(model: Regression, y: Array) -> Iterator[Array]:
    """Yield the other parameters as a plain fit has them, and then moved off their limits."""
    plain = plain_estimates(model, y)
    shapes = _shapes(model, y, plain)
    earlier = None
    tries = [(model, y, False), (model, y, True)]
    if len(y) > _SEARCHED_TWICE:  # a few rows choose the first start, which spares four passes
        few = np.linspace(0, len(y) - 1, _CHOOSING_ROWS).astype(np.intp)
        tries.insert(0, (model.some(few), y[few], False))
    for judge, seen, off_limits in tries:
        rest = [
            _other_start(p, plain[p.name], model.unit, off_limits) for p in model.predictors[1:]
        ]
        points = np.array([np.concatenate([shape, *rest]) for shape in shapes])
        best = points[np.argmax([log_likelihood(judge, seen[None], p[None])[0] for p in points])]
        if earlier is None or not np.array_equal(best, earlier):
            yield (earlier := best)


def _grid_starts(model: Regression, y: Array) -> Iterator[Array]:
    """Yield the two best of a few points. With the means held, a plain fit is no guide."""
    axes = []
    for predictor in model.predictors:
        link, rows = predictor.link, len(predictor.matrix)
        levels = min(link.ceiling, 1.0) * _SHARES if link.boxed else logit(_SHARES)
        own = [predictor.total(np.full(rows, level)) / rows for level in levels]
        axes.append(own[:1] if predictor.held else own)
    points = np.array([np.concatenate(point) for point in itertools.product(*axes)])
    heights = np.array([log_likelihood(model, y[None], point[None])[0] for point in points])
    return iter(points[np.argsort(-heights, kind="stable")[:2]])


def _shapes(model: Regression, y: Array, plain: Params) -> list[Array]:
    """Return main coefficients: for no effect, and by least squares on the scale of the link."""
    main = model.predictors[0]
    with np.errstate(all="ignore"):
        top = model.family.support({**plain, **model.known})[1]
    bounded = main.link.kind != "log" and np.all(np.isfinite(top))
    raw = logit((y + 0.5) / (top + 1)) / 2 if bounded else np.log(y + min(y.mean(), 0.5))
    raw = raw * direction(model, y, plain)
    level = _interior(main, plain[main.name])
    offset = np.broadcast_to(main.offset, y.shape)
    ones, fit = (main.total(part) / len(y) for part in (np.ones(len(y)), raw))
    moved = main.total(offset) / len(y) if np.any(main.offset) else 0.0
    return [
        (level - offset.mean()) * ones,
        level * ones - moved,
        (level - raw.mean()) * ones + fit - moved,
        fit - moved,
    ]


def _other_start(predictor: Predictor, value: Array, unit: float, off_limits: bool) -> Array:
    link = predictor.link
    if link.boxed:
        eta = np.clip(np.nan_to_num(link.eta(value), nan=unit), 0.0, link.ceiling)
        eta = np.minimum(eta, _FARTHEST if link.kind == "reciprocal" else 1e6)
        # Covariates explain some of the spread and the zeros, so the plain fit overstates both.
        return (eta + min(link.ceiling, 1.0) / 2) / 3 if off_limits else eta
    eta = _interior(predictor, value)
    if link.kind != "identity":
        eta = np.clip(eta, -_FARTHEST, _FARTHEST) / (2 if off_limits else 1)
    rows = len(predictor.matrix)
    return predictor.total(np.full(rows, eta[0]) - predictor.offset) / rows


def _interior(predictor: Predictor, value: Array) -> Array:
    """Map a value onto the line; one at an end of its range goes where a search can leave it."""
    return np.nan_to_num(predictor.link.eta(value), posinf=_FARTHEST, neginf=-_FARTHEST)
