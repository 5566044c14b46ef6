"""Polynomials, splines and scaling, whose columns are learnt from the fitted rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from lpstat.core.arrays import Array
from lpstat.errors import DataError, check_whole

#: Gives the columns for any values.
Basis = Callable[[Array], Array]


def poly(x: Array, *degrees: Any, degree: int = 1, raw: bool = False) -> Basis:
    if len(degrees) > 1 or any(np.ndim(value) for value in degrees):
        raise DataError("poly takes one variable. Cross two as poly(a, 2) * poly(b, 2)")
    degree = _whole("degree", degrees[0] if degrees else degree, 1)
    if degree >= len(np.unique(x)):
        raise DataError(f"the degree must be below the {len(np.unique(x))} distinct values")
    if raw:
        return partial(_powers, degree)
    # Arnoldi's process: each column is x times the last, less its part along all before it.
    columns, steps, centre = np.full((len(x), 1), len(x) ** -0.5), [], x.mean()
    for _ in range(degree):
        raised = (x - centre) * columns[:, -1]
        along = raised @ columns
        rest = raised - columns @ along
        steps.append((along, float(np.linalg.norm(rest))))
        columns = np.column_stack([columns, rest / steps[-1][1]])
    return partial(_orthogonal, centre, columns[0, 0], steps)


def _powers(degree: int, x: Array) -> Array:
    return x[:, None] ** np.arange(1, degree + 1)


def _orthogonal(centre: float, level: float, steps: list[tuple[Array, float]], x: Array) -> Array:
    columns = np.full((len(x), 1), level)
    for along, norm in steps:
        rest = (x - centre) * columns[:, -1] - columns @ along
        columns = np.column_stack([columns, rest / norm])
    return columns[:, 1:]


def bs(
    x: Array,
    df: int | None = None,
    knots: ArrayLike | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: ArrayLike | None = None,
    upper_bound: float | None = None,
    *,
    intercept: bool = False,
    Boundary_knots: ArrayLike | None = None,
) -> Basis:
    """Take R's arguments or patsy's. Beyond the boundary, the last piece goes on."""
    if lower_bound is not None and np.size(lower_bound) == 2:  # the place of R's Boundary.knots
        Boundary_knots = lower_bound
    if Boundary_knots is None:
        low = x.min() if lower_bound is None else lower_bound
        Boundary_knots = np.array([low, x.max() if upper_bound is None else upper_bound])
    degree, skipped = _whole("degree", degree, 0), int(not (intercept or include_intercept))
    every = _knots(x, df, knots, Boundary_knots, degree, degree + 1 - skipped)
    return BSpline(every, np.eye(len(every) - degree - 1)[:, skipped:], degree)


def ns(
    x: Array,
    df: int | None = None,
    knots: ArrayLike | None = None,
    intercept: bool = False,
    Boundary_knots: ArrayLike | None = None,
) -> Basis:
    """Return the cubic splines with no curvature at the boundary, and straight beyond it."""
    ends = np.array([x.min(), x.max()]) if Boundary_knots is None else Boundary_knots
    every = _knots(x, df, knots, ends, 3, 1 + bool(intercept))
    weights = np.eye(len(every) - 4)[:, int(not intercept) :]
    curvature = BSpline(every, weights, 3)(every[[0, -1]], nu=2)
    straight = np.linalg.qr(curvature.T + 0.0, mode="complete")[0][:, 2:]
    return partial(_straight_beyond, BSpline(every, weights @ straight, 3))


def _straight_beyond(spline: BSpline, x: Array) -> Array:
    nearest = np.clip(x, spline.t[0], spline.t[-1])
    return spline(nearest) + (x - nearest)[:, None] * spline(nearest, nu=1)


def _knots(
    x: Array, df: int | None, knots: ArrayLike | None, ends: ArrayLike, degree: int, fewest: int
) -> Array:
    """Return all the knots of a basis that has `fewest` columns when it has no inner knot."""
    ends = np.sort(np.asarray(ends, dtype=float).ravel())
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise DataError(f"the boundary knots are {ends.tolist()}, but must be two distinct numbers")
    low, high = ends
    if knots is not None:
        inner = np.sort(np.asarray(knots, dtype=float).ravel())
        if not ((inner >= low) & (inner <= high)).all():
            raise DataError(f"the knots {inner.tolist()} must lie from {low:g} to {high:g}")
    else:
        count = 0 if df is None else _whole("df", df, fewest) - fewest
        inner = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, count + 2)[1:-1])
        if np.isin(inner, ends).any():
            raise DataError(
                f"ties put its knots at {inner.tolist()}, which reach the boundary. Lower df, or "
                "give knots="
            )
    return np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])


def scale(
    x: Array,
    center: float = True,
    rescale: float = True,
    ddof: int = 0,
    *,
    scale: float | None = None,
) -> Basis:
    """Divide by patsy's standard deviation, or by R's if `scale`, which only R has, is given."""
    shift = x.mean(axis=0) * center if isinstance(center, bool) else center
    spread: Any = rescale if scale is None else scale
    if spread is True:
        about, lost = (x.mean(axis=0), ddof) if scale is None else (shift, 1)
        spread = np.sqrt(((x - about) ** 2).sum(axis=0) / (len(x) - lost))
    return partial(_scaled, shift, 1.0 if spread is False else spread)


def _scaled(shift: Array | float, spread: Array | float, x: Array) -> Array:
    return (x - shift) / spread


def _whole(name: str, value: Any, least: int) -> int:
    """In R, 4 and 4.0 are the same."""
    whole = isinstance(value, float) and value.is_integer()
    return check_whole(name, int(value) if whole else value, least)
