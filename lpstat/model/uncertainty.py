"""Standard errors and confidence intervals for the parameters of one fitted null."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from lpstat.core.arrays import Array, quiet
from lpstat.core.differences import derivatives
from lpstat.core.progress import progress_bar
from lpstat.core.solvers import BatchFunction, falling_root
from lpstat.nulls.base import Params
from lpstat.nulls.estimation import (
    Samples,
    far_value,
    log_likelihood,
    log_probabilities,
    objective,
    profile,
)
from lpstat.nulls.limits import Limits
from lpstat.nulls.masses import columns
from lpstat.nulls.null import Null
from lpstat.nulls.parameter import (
    Parameter,
    from_line,
    line_limit,
    stretch,
    to_line,
    whole_range,
    whole_step,
)

_SCORE_STEPS = np.array([-1e-4, 1e-4])
# A whole number's likelihood is listed this many steps to each side. If it is below this share of
# its peak at both ends, the list holds all that matters.
_WINDOW, _NEGLIGIBLE = 6, 1e-3
_FLAT = 1e-9
# Each round of the search for an end of a whole number's interval tries this many values.
_SECTIONS = 16


class Uncertainty(NamedTuple):
    #: 0 for a fixed parameter, and infinity where no standard error applies.
    errors: dict[str, float]
    #: The ends that estimates stand in for, because the likelihood rises all the way there.
    limits: dict[str, float]
    #: Whole numbers that the data allow to be no smaller, or no larger.
    pinned: tuple[str, ...]
    #: How much higher than at the estimates the log-likelihood was seen to go.
    shortfall: float
    #: Of the continuous estimates, in the family's order, with any whole number taken as known.
    #: It is 0 in the row and the column of any other parameter.
    covariance: Array


def standard_errors(null: Null, sample: Samples, params: Params) -> dict[str, float]:
    return assess(null, sample, params).errors


@quiet
def assess(null: Null, sample: Samples, params: Params) -> Uncertainty:
    """Invert the observed information, for the estimates to which that applies.

    It does not apply to one that the data cannot pin down, nor to one at an end of its range or on
    the way there.
    """
    errors, covariance = _curvature_errors(null, sample, params)
    probes = Limits(null, sample, params, errors)
    ends, pinned = probes.ends, []
    limits = {name: end for name, end in ends.items() if not math.isnan(end)}
    if limits:  # with the leader of a ridge held, the rest have a proper peak
        errors, covariance = _curvature_errors(null, sample, params, held=next(iter(limits)))
    for parameter in null.whole:
        if parameter.name not in ends:
            spread, at_edge = _whole_spread(null, sample, params, parameter)
            errors = {name: math.hypot(error, spread[name]) for name, error in errors.items()}
            errors[parameter.name] = spread[parameter.name]
            pinned += [parameter.name] * at_edge
    errors |= dict.fromkeys([*ends, *pinned], math.inf)
    return Uncertainty(errors, limits, tuple(pinned), probes.shortfall, covariance)


def _whole_spread(
    null: Null, sample: Samples, params: Params, parameter: Parameter
) -> tuple[dict[str, float], bool]:
    """Return the error that a whole number brings to each estimate, and whether it is pinned."""
    value = params[parameter.name][0]
    step, (least, greatest) = whole_step(value), whole_range(parameter)
    offsets = np.arange(-_WINDOW, _WINDOW + 1)
    points = np.clip(value + step * offsets, least, greatest)
    found, heights = profile(null, sample, {parameter.name: points}, params)
    heights = np.where(points == value + step * offsets, heights - heights[_WINDOW], -np.inf)
    possible, weights = np.isfinite(heights), np.exp(heights)
    at_edge = not possible[[_WINDOW - 1, _WINDOW + 1]].all()
    moves = {
        name: np.where(possible & (values != values[_WINDOW]), values - values[_WINDOW], 0.0)
        for name, values in found.params.items()
    }
    if step == 1 and weights[[0, -1]].max() < _NEGLIGIBLE:
        # Few values are plausible, so each counts by its likelihood.
        return {n: math.sqrt(weights @ m**2 / weights.sum()) for n, m in moves.items()}, at_edge
    middle = _WINDOW + int(possible[_WINDOW + 1]) - int(possible[_WINDOW - 1])
    three = slice(middle - 1, middle + 2)
    # At an edge the likelihood may fall in a straight line, and then its slope sets the scale.
    information = max(heights[middle] ** 2, np.nan_to_num(-np.diff(heights[three], 2)[0]), 0.0)
    reach = information**-0.5 if information > _FLAT else math.inf
    slopes = {name: abs(np.diff(move[three]).mean()) for name, move in moves.items()}
    return {name: float(s * reach) if s > _FLAT else 0.0 for name, s in slopes.items()}, at_edge


def _curvature_errors(
    null: Null, sample: Samples, params: Params, held: str = ""
) -> tuple[dict[str, float], Array]:
    """Return the errors and the covariance with `held`, and every whole number, taken as known."""
    names = [p.name for p in null.family.parameters]
    covariance = np.zeros((len(names), len(names)))
    errors = dict.fromkeys(null.fixed, 0.0) | {p.name: math.inf for p in null.free}
    inside = zip(null.free, null.interior(params)[0], strict=True)
    free = tuple(p for p, ok in inside if ok and not p.integer and p.name != held)
    if free:
        point = np.column_stack([to_line(p, params[p.name]) for p in free])
        unit = np.array([[1e15 if math.isinf(line_limit(p)) else 1.0 for p in free]])
        found = _hessian_from_scores(null, sample, params, free, unit)
        hessian, used = found or _hessian_from_values(
            objective(null, sample, params, free), point, unit
        )
        values, vectors = np.linalg.eigh(-np.nan_to_num(hessian, posinf=0.0, neginf=0.0))
        flat = values < 1e-9
        slopes = used[0] * [stretch(p, float(params[p.name][0])) for p in free]
        root = slopes[:, None] * vectors[:, ~flat] / np.sqrt(values[~flat] * sample.freq.sum())
        places = [names.index(p.name) for p in free]
        covariance[np.ix_(places, places)] = own = root @ root.T
        undetermined = (vectors[:, flat] ** 2).sum(axis=1) > 1e-4
        spread = np.where(undetermined, np.inf, np.sqrt(own.diagonal()))
        errors |= dict(zip((p.name for p in free), spread.tolist(), strict=True))
    return {name: errors[name] for name in names}, covariance


@quiet
def sandwich_covariance(null: Null, sample: Samples, params: Params, bread: Array) -> Array:
    """Return the HC0 covariance, given the one from the information."""
    scores, errors = np.zeros((len(bread), sample.x.size)), np.sqrt(bread.diagonal())
    for score, parameter, error in zip(scores, null.family.parameters, errors, strict=True):
        if error > 0:
            value = params[parameter.name]
            step = min(error, value[0] - parameter.lower, parameter.upper - value[0]) / 1000
            moved = {**params, parameter.name: value + np.array([step, -step])}
            up, down = log_probabilities(null, sample, moved)
            score[:] = np.nan_to_num((up - down) / (2 * step))
    return np.asarray(bread @ (scores * sample.freq) @ scores.T @ bread)


def _hessian_from_values(function: BatchFunction, point: Array, unit: Array) -> tuple[Array, Array]:
    """Return the mean log-likelihood's Hessian on the line, and the scale that it is in."""
    rows, scale = np.zeros(1, dtype=np.intp), np.ones_like(point)
    value = function(point, rows)
    for _ in range(5):
        used, hessian = scale, derivatives(function, point, rows, value, scale)[1][0]
        curvature = np.abs(np.diag(hessian))
        growth = np.where(np.isfinite(curvature), np.minimum(curvature**-0.5, 1e3), 0.03)
        scale = np.minimum(used * growth, unit)
    return hessian, used


def _hessian_from_scores(
    null: Null, sample: Samples, params: Params, free: tuple[Parameter, ...], unit: Array
) -> tuple[Array, Array] | None:
    """Do the same from the family's score, which an outlier's huge likelihood does not drown."""
    if sample.high is not None or null.family.score(sample.x, columns(params)) is None:
        return None
    slopes = np.array([stretch(p, float(params[p.name][0])) for p in free])
    rows = []
    for parameter in free:
        moved = from_line(parameter, to_line(parameter, params[parameter.name]) + _SCORE_STEPS)
        scores = null.family.score(sample.x, columns({**params, parameter.name: moved})) or {}
        means = [np.broadcast_to(scores[p.name], (2, sample.x.size)) @ sample.freq[0] for p in free]
        rows.append(np.diff(means)[:, 0] / np.diff(_SCORE_STEPS) / sample.freq.sum() * slopes)
    # An entry appears twice, once from each score; rounding only ever inflates it.
    hessian = np.where(np.abs(rows) < np.abs(np.transpose(rows)), rows, np.transpose(rows))
    scale = np.minimum(np.abs(np.diag(hessian)) ** -0.5, unit)
    return hessian * scale * scale.T, scale


def critical_value(alpha: float, df: float) -> float:
    """Return the two-sided one of Student's t, which is normal if `df` is infinite."""
    return float(-(ndtri(alpha / 2) if math.isinf(df) else stdtrit(df, alpha / 2)))


def wald_interval(
    parameter: Parameter, value: float, error: float, alpha: float
) -> tuple[float, float]:
    reach = -ndtri(alpha / 2) * error
    if parameter.integer:
        least, greatest = whole_range(parameter)
        return max(round(value - reach), least), min(round(value + reach), greatest)
    return max(value - reach, parameter.lower), min(value + reach, parameter.upper)


@quiet
def profile_interval(
    null: Null, sample: Samples, params: Params, parameter: Parameter, alpha: float
) -> tuple[float, float]:
    """Return the values that a likelihood-ratio test at level `alpha` does not reject."""
    floor = log_likelihood(null, sample, params)[0] - ndtri(alpha / 2) ** 2 / 2
    reached = assess(null, sample, params).limits.get(parameter.name)
    value = params[parameter.name][0]
    with progress_bar(None, "fits") as advance:

        def margin(values: Array) -> Array:
            heights = profile(null, sample, {parameter.name: values}, params)[1]
            advance(len(values))
            return heights - floor

        if parameter.integer:
            far = far_value(sample)[0]
            lower, upper = (_whole_end(margin, parameter, value, far, side) for side in (-1, 1))
            return lower, upper if reached is None else reached
        lower, upper = (
            end if end == reached else _real_end(margin, parameter, value, side)
            for side, end in ((-1, parameter.lower), (1, parameter.upper))
        )
    return lower, upper


def _real_end(
    margin: Callable[[Array], Array], parameter: Parameter, value: float, side: int
) -> float:
    """Return where `margin` falls through 0 on one side of `value`, or the end of the range."""
    limit = min(line_limit(parameter), 1e15)
    start = side * float(np.clip(to_line(parameter, np.array(value)), -limit, limit))

    def outward(points: Array, rows: Array) -> Array:
        return np.maximum(margin(from_line(parameter, side * points)), -1e6)

    root = falling_root(outward, np.array([start]), start, limit)[0]
    beyond = parameter.upper if side > 0 else parameter.lower
    return beyond if root >= limit else float(from_line(parameter, side * root))


def _whole_end(
    margin: Callable[[Array], Array], parameter: Parameter, kept: float, far: float, side: int
) -> float:
    """Return the furthest whole number on one side of `kept` whose `margin` is not negative."""
    end = whole_range(parameter)[side > 0]
    last = side * min(side * end, max(far, side * kept))
    first_round = True
    while (room := side * (last - kept)) > 0:
        steps = (np.geomspace if first_round else np.linspace)(1, room, _SECTIONS)
        points = kept + side * np.unique(np.round(steps))
        fallen = margin(points) < 0
        if not fallen.any():
            return end if first_round else float(last)
        cut = int(fallen.argmax())
        kept, last, first_round = points[cut - 1] if cut else kept, points[cut] - side, False
    return float(kept)
