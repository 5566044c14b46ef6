"""A fitted regression's parameters, in the user's terms."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.core.arrowhead import PackedInverse
from lpstat.errors import DataError
from lpstat.model.design import Predictor
from lpstat.model.newton import (
    Maximum,
    log_likelihood,
    maximise,
)
from lpstat.model.regression import Regression
from lpstat.nulls.limits import LEVEL, REMOTE, STRIDE, VAGUE

# A last Newton step that still moves a row's linear predictor this far has no finite end.
_RUNNING_AWAY = 0.01
# Nor has an estimate whose standard error is this large on the scale of a log or a logit.
_FLAT = 100.0
# An end of a range whose log-likelihood is this close to the maximum is as good as the estimate.
_ROUNDING = 1e-8
_FEW_COEFFICIENTS = 100


class Estimate(NamedTuple):
    name: str
    value: float
    se: float
    #: Why there is no standard error; empty if there is one.
    status: str = ""
    #: The parameter's range, if it is the family's own and so no plain coefficient.
    bounds: tuple[float, float] = (-math.inf, math.inf)
    #: Its predictor's place, and its own among that one's labels; None if it is not estimated.
    position: tuple[int, int] | None = None
    #: That of its formula; empty for the family's own parameter.
    link: str = ""

    def wald_interval(self, z: float) -> tuple[float, float]:
        """That of a positive parameter with no upper end is symmetric in its logarithm."""
        lower, upper = self.bounds
        if self.status == "fixed":
            return self.value, self.value
        if self.status or not math.isfinite(self.se):
            return self.bounds
        if lower >= 0 and math.isinf(upper):
            factor = math.exp(min(z * self.se / (self.value - lower), 700.0))
            return lower + (self.value - lower) / factor, lower + (self.value - lower) * factor
        return max(self.value - z * self.se, lower), min(self.value + z * self.se, upper)


def estimates(model: Regression, y: Array, top: Maximum, covariance: Array) -> list[Estimate]:
    """List the parameters, with standard errors from the coefficients' `covariance`."""
    at_limit = model.at_limit(top.coef)
    runaway, listed = set(runaway_terms(model, y, top)), []
    for a, (predictor, block) in enumerate(zip(model.predictors, model.blocks, strict=True)):
        transform, link = predictor.transform, predictor.link
        values = transform @ top.coef[0, block]
        variances = ((transform @ covariance[block, block]) * transform).sum(axis=1)
        errors, bounds = np.sqrt(np.maximum(variances, 0.0)), (-math.inf, math.inf)
        kind = "" if predictor.constant else link.kind
        if predictor.constant:
            eta, values, bounds = values, link.value(values), (link.lower, link.upper)
            if not at_limit[0, block.start]:
                errors = errors * np.abs(link.slope(eta, values))
        for k, name in enumerate(_names(model, predictor)):
            if predictor.aliased[k]:
                listed.append(Estimate(name, 0.0, math.inf, "aliased", link=kind))
                continue
            status = "at its limit" if at_limit[0, block.start] else "unbounded" * (name in runaway)
            se = math.inf if status else float(errors[k])
            listed.append(Estimate(name, float(values[k]), se, status, bounds, (a, k), kind))
    fixed = {name: float(values[0]) for name, values in model.known.items() if not _varies(values)}
    listed += [Estimate(name, value, 0.0, "fixed") for name, value in fixed.items()]
    own = {p.name for p in model.predictors if p.constant} | fixed.keys()
    taken = {name for p in model.predictors if not p.constant for name in _names(model, p)}
    first = {entry.name: k for k, entry in reversed(list(enumerate(listed)))}
    return [
        entry._replace(name=f"null_{entry.name}")
        if entry.name in own & taken and k != first[entry.name]
        else entry
        for k, entry in enumerate(listed)
    ]


def covariance_of(
    listed: Sequence[Estimate], model: Regression, coef: Array, covariance: Array
) -> Array:
    """Turn the coefficients' covariance into that of the `listed` parameters."""
    slopes = np.zeros((len(listed), model.width))
    for row, entry in zip(slopes, listed, strict=True):
        if entry.position is not None and not entry.status:
            predictor, block = model.predictors[entry.position[0]], model.blocks[entry.position[0]]
            row[block] = predictor.transform[entry.position[1]]
            if predictor.constant:
                row[block] *= predictor.link.slope(coef[block], np.array([entry.value]))
    return np.asarray(slopes @ covariance @ slopes.T)


def _varies(values: Array) -> bool:
    return bool((values != values[0]).any())


def _names(model: Regression, predictor: Predictor) -> list[str]:
    prefix = "" if predictor is model.predictors[0] else f"{predictor.name}_"
    return [predictor.name] if predictor.constant else [prefix + x for x in predictor.labels]


def runaway_terms(model: Regression, y: Array, top: Maximum) -> list[str]:
    """Name the estimates that the likelihood pushes on without end, as under separation."""
    if not model.width:
        return []
    counted = (model.unitless | np.isfinite(model.box[0])) & ~model.at_limit(top.coef)
    # Rounding can hide the last step along a ridge, but not how flat the ridge is.
    covariance = PackedInverse.of(top.packed, counted).toarray()[0]
    variance, axis = _least_determined(covariance)
    flat = variance > _FLAT**2 and top.packed.any()
    names = []
    for predictor, block in zip(model.predictors, model.blocks, strict=True):
        if predictor.held:
            continue
        drift = top.drift[0, block] + flat * axis[block]
        scale = predictor.link.scale(top.coef[0, block], model.unit)
        if np.abs(predictor.matrix.times(drift / scale)).max() > _RUNNING_AWAY:
            names += _moved_by(model, predictor, drift)
        elif counted[block].all():
            names += _on_a_plateau(model, y, top, predictor, block, covariance[block, block])
    return names


def _least_determined(covariance: Array) -> tuple[float, Array]:
    """Return the largest eigenvalue and its vector."""
    if len(covariance) <= _FEW_COEFFICIENTS:
        variances, axes = np.linalg.eigh(covariance)
        return float(variances[-1]), axes[:, -1]
    # Only one that stands far above most others matters, and the power method finds that soon.
    variance, axis = 0.0, 1.0 * (np.arange(len(covariance)) == covariance.diagonal().argmax())
    for _ in range(20):
        product = covariance @ axis
        variance = float(np.linalg.norm(product))
        axis = product / variance if variance else axis
    return variance, axis


def _moved_by(model: Regression, predictor: Predictor, step: Array) -> list[str]:
    lengths = np.linalg.norm(predictor.coordinates, axis=0)
    moves, own = np.abs(predictor.transform @ step) * lengths, _names(model, predictor)
    return [own[k] for k in np.flatnonzero(moves > 1e-3 * moves.max())]


def _on_a_plateau(
    model: Regression, y: Array, top: Maximum, predictor: Predictor, block: slice, covariance: Array
) -> list[str]:
    """Probe the likelihood itself, since far out a family's derivatives are mostly rounding."""

    def is_level(*steps: Array, tolerance: float = LEVEL) -> bool:
        moved = np.repeat(top.coef, len(steps), axis=0)
        moved[:, block] += steps
        return bool(log_likelihood(model, y[None], moved).max() >= top.llf[0] - tolerance)

    own, (variance, axis) = top.coef[0, block], _least_determined(covariance)
    # Far from 0, the reciprocal link is a logarithm too.
    on_line = not predictor.link.boxed or (predictor.link.kind == "reciprocal" and own[0] > REMOTE)
    if predictor.constant and on_line and variance > (2 * STRIDE) ** 2:
        # On a curved ridge the other estimates must follow.
        place = model.predictors.index(predictor)
        held = (_holding(model, top.coef[0], place, 0, own[0] + s) for s in (-STRIDE, STRIDE))
        if any(maximise(rest, y[None], start).llf[0] >= top.llf[0] - LEVEL for rest, start in held):
            return [predictor.name]
    if predictor.link.boxed:
        steps = (end[block] - own for end in model.box)
        near = [step for step in steps if step[0] ** 2 < variance]
        return [predictor.name] if near and is_level(*near, tolerance=_ROUNDING) else []
    if variance < VAGUE**2 and np.abs(predictor.matrix.times(own)).max() < REMOTE:
        return []
    # If every row is at the limit, the slopes mean nothing either.
    shift = STRIDE * predictor.matrix.means()
    if np.allclose(predictor.matrix.times(shift), STRIDE) and is_level(shift, -shift):
        return _names(model, predictor)
    # Rounding can also hide which axis is flat, so try moving the rows that are far out.
    # The search may have stopped on a spike of that rounding, so their probe may fall further.
    eta = predictor.matrix.times(own)
    remote = predictor.total(np.sign(eta) * (np.abs(eta) > REMOTE))
    for direction, tolerance in [(axis, LEVEL), (remote, 100 * LEVEL)][: 1 + remote.any()]:
        step = direction * STRIDE / np.abs(predictor.matrix.times(direction)).max()
        if is_level(step, -step, tolerance=tolerance):
            return _moved_by(model, predictor, step)
    return []


def profile_interval(
    model: Regression, y: Array, top: Maximum, entry: Estimate, z: float
) -> tuple[float, float]:
    """Return the values that a likelihood-ratio test with critical value z^2 does not reject."""
    from scipy.optimize import brentq

    if entry.position is None:
        return entry.wald_interval(z)
    a, column = entry.position
    predictor, block = model.predictors[a], model.blocks[a]
    link, centre = predictor.link, predictor.transform[column] @ top.coef[0, block]
    floor, ceiling = (end[block.start] for end in model.box)

    def margin(position: float) -> float:
        narrower, start = _holding(model, top.coef[0], a, column, position)
        found = maximise(narrower, y[None], start).llf[0]
        return float(max(found - top.llf[0] + z * z / 2, -1e6))

    def end(sign: int) -> float:
        inner, step = centre, model.unit if link.boxed else min(entry.se, 1.0)
        for outer in _ever_further(centre, sign * step, floor, ceiling):
            if margin(outer) < 0:
                return float(brentq(margin, inner, outer, xtol=1e-9 * abs(outer - centre)))
            inner = outer
        return ceiling if sign > 0 else floor

    ends = np.array([end(-1), end(1)])
    low, high = np.sort(link.value(ends) if predictor.constant else ends)
    return float(low), float(high)


def _ever_further(start: float, step: float, floor: float, ceiling: float) -> Iterator[float]:
    for doubling in range(1, 24):
        yield (point := min(max(start + step * 2**doubling, floor), ceiling))
        if point in (floor, ceiling):
            return


def _holding(
    model: Regression, coef: Array, a: int, column: int, position: float
) -> tuple[Regression, Array]:
    """Return the regression with one of the user's coefficients held, and a start for the rest."""
    predictor, predictors = model.predictors[a], list(model.predictors)
    starts = [coef[block] for block in model.blocks]
    known = dict(model.known)
    if predictor.constant:
        known[predictor.name] = predictor.link.value(np.array([position]))
        del predictors[a], starts[a]
    else:
        # The user's coefficient is `along` times ours.
        along, matrix = predictor.transform[column], predictor.matrix
        moved = matrix.times(along * position / (along @ along))
        held = predictor.with_matrix(matrix.orthogonal_to(along))
        predictors[a] = replace(held, offset=predictor.offset + moved)
        starts[a] = held.total(matrix.times(starts[a]) - moved) / len(matrix)
    return replace(model, predictors=tuple(predictors), known=known), np.concatenate(starts)


def check_maximum(model: Regression, y: Array, top: Maximum, rows: pd.Index) -> None:
    if not np.isfinite(top.llf[0]):
        with np.errstate(all="ignore"):
            ends = model.family.support(model.values(model.etas(top.coef)))
        low, high = (np.broadcast_to(end, (1, len(y)))[0] for end in ends)
        largest = y if model.classes is None else model.classes.upper_end(y)
        if (outside := (largest < low) | (y > high)).any():
            row = outside.argmax()
            raise DataError(
                f"The data hold the value {y[row]:.0f} in row {rows[row]}, which is impossible "
                f"under the {model.title} null, whose range is {low[row]:.0f} to {high[row]:.0f}. "
                "Correct it, or choose a null that allows it."
            )
        raise DataError(
            f"The {model.title} regression could not be fitted: its likelihood is 0 wherever the "
            "search began. Check the offset, and look for values that the null cannot give."
        )
    if top.llf[0] > -1e-6 and not model.predictors[0].held:
        raise DataError(
            "The covariates predict every count exactly (perfect separation), so no estimate is "
            "finite and nothing is left to test. Leave out the term that gives the answer away."
        )


def cautions(model: Regression, y: Array, top: Maximum) -> list[str]:
    """Return what deserves a warning as well as a line in the summary."""
    return about_aliases(model) + _about_the_maximum(model, y, top)


def first_few(names: Sequence[object]) -> str:
    return ", ".join(map(str, names[:5])) + ", ..." * (len(names) > 5)


def aliased_names(model: Regression, predictor: Predictor) -> list[str]:
    return list(compress(_names(model, predictor), predictor.aliased))


def about_aliases(model: Regression) -> list[str]:
    names = [name for p in model.predictors for name in aliased_names(model, p)]
    if not names:
        return []
    subject, which, left = (
        (f"{names[0]} is", "its column", "It is")
        if len(names) == 1
        else (
            f"{len(names)} coefficients ({first_few(names)}) are",
            "each one's column",
            "They are",
        )
    )
    return [
        f"{subject} aliased: {which} is constant, or a combination of the columns before it, as "
        f"when a pair of levels has no rows. {left} held at 0, which does not change the fit."
    ]


def _about_the_maximum(model: Regression, y: Array, top: Maximum) -> list[str]:
    if not top.converged[0] and model.predictors[0].held:
        return [
            f"The estimates of the {model.title} null did not converge, so the results may be off. "
            "Use a simpler null, or give its other parameters."
        ]
    if not top.converged[0]:
        return [
            f"The estimates of the {model.title} regression did not converge, so the results may "
            "be off. Use fewer terms, or a simpler null."
        ]
    names = runaway_terms(model, y, top)
    if not names:
        return []
    lead = f"No finite estimate exists for {first_few(names)}"
    if any(p.constant and p.name in names for p in model.predictors):
        return [
            f"{lead}: the likelihood rises all the way to an end of the range. The fit is that "
            "of the limit. A simpler null may describe it."
        ]
    return [
        f"{lead}: some rows are separated, as when a group has only zeros, or no extra zeros or "
        "spread. The fit is that of the limit. Merge such groups, or leave the term out."
    ]


def remarks(model: Regression, top: Maximum) -> list[str]:
    """Say what the formulas set, and let the family explain an estimate that is at its limit."""
    links = [p.link.written(p.name) for p in model.predictors if p.labels]
    verb = "s set" if len(links) > 1 else " sets"
    notes = [f"The formula{verb} {' and '.join(links)}."] if links else []
    if model.at_limit(top.coef).any():
        values = model.values(model.etas(top.coef))
        notes.append(model.family.remark({k: float(np.median(v)) for k, v in values.items()}) or "")
    return [note for note in notes if note]
