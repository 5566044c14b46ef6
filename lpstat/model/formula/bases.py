"""Polynomials, splines and scaling, whose columns are learnt from the fitted rows.

Each is a pair of functions. The first is given the rows' frequencies and values, and returns a
`Step`: the name of the second, which gives the columns for any values, and the numbers it needs.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline, CubicSpline, PPoly

from lpstat.core.arrays import Array
from lpstat.errors import DataError, check_whole
from lpstat.limits import MAX_COEFFICIENTS
from lpstat.model.formula.summaries import mean_square, present, quantiles
from lpstat.model.formula.values import counted, numbers

_HIGHEST_DEGREE = 200


class Step(NamedTuple):
    function: str
    constants: dict[str, Any]


def one_variable(x: Any) -> Array:
    values = np.atleast_1d(numbers(x))
    if values.size != len(values):
        raise DataError(f"it takes one variable, and was given {values.shape[1]} columns")
    return values.ravel()


def finite(freq: Array, x: Any) -> tuple[Array, Array]:
    """Return the values from which to learn, and their frequencies."""
    values, counts = present(freq, x)
    if np.isinf(values).any():
        bad = values[np.isinf(values)][0]
        raise DataError(f"its variable holds {bad}. Correct the value, or remove the row")
    return values, counts


def whole(name: str, value: Any, least: int) -> int:
    """In R, 4 and 4.0 are the same."""
    is_whole = isinstance(value, float) and value.is_integer()
    return check_whole(name, int(value) if is_whole else value, least)


def _degree(value: Any, least: int) -> int:
    if (degree := whole("degree", value, least)) > _HIGHEST_DEGREE:
        raise DataError(f"the degree {degree} is beyond the limit of {_HIGHEST_DEGREE}")
    return degree


def poly(freq: Array, /, x: Any, *degrees: Any, degree: int = 1, raw: bool = False) -> Step:
    if len(degrees) > 1 or any(np.ndim(value) for value in degrees):
        raise DataError("poly takes one variable. Cross two as poly(a, 2) * poly(b, 2)")
    degree = _degree(degrees[0] if degrees else degree, 1)
    x, freq = finite(freq, one_variable(x))
    if degree >= len(np.unique(x)):
        raise DataError(f"the degree must be below the {len(np.unique(x))} distinct values")
    if raw:
        return Step("powers", {"degree": degree})
    return Step("orthogonal", recurrence(x, freq, degree))


def recurrence(x: Array, freq: Array, degree: int) -> dict[str, Any]:
    """Arnoldi's process: each column is x times the last, less its part along all before it."""
    centre, level = np.average(x, weights=freq), freq.sum() ** -0.5
    columns, steps = np.full((len(x), degree + 1), level), np.zeros((degree, degree + 1))
    for k in range(1, degree + 1):
        rest = (x - centre) * columns[:, k - 1]
        steps[k - 1, :k] = (freq * rest) @ columns[:, :k]
        rest -= columns[:, :k] @ steps[k - 1, :k]
        steps[k - 1, k] = np.sqrt(freq @ rest**2)
        columns[:, k] = rest / steps[k - 1, k]
    return {"centre": centre, "level": level, "steps": steps}


def orthogonal(x: Any, *, centre: float, level: float, steps: Array) -> Array:
    x = one_variable(x)
    columns = np.full((len(x), steps.shape[1]), level)
    for k, step in enumerate(steps, 1):
        columns[:, k] = ((x - centre) * columns[:, k - 1] - columns[:, :k] @ step[:k]) / step[k]
    return columns[:, 1:]


def powers(x: Any, *, degree: int) -> Array:
    return one_variable(x)[:, None] ** np.arange(1, _degree(degree, 1) + 1)


def bs(
    freq: Array,
    /,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: float | None = None,
    *,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Step:
    """Take R's arguments or patsy's. Beyond the boundary, the last piece goes on."""
    x, freq = finite(freq, one_variable(x))
    if lower_bound is not None and np.size(lower_bound) == 2:  # the place of R's Boundary.knots
        Boundary_knots = lower_bound
    ends = _ends(x, lower_bound, upper_bound) if Boundary_knots is None else Boundary_knots
    degree, skipped = _degree(degree, 0), int(not (intercept or include_intercept))
    count = 0 if df is None or knots is not None else _spare(df, degree + 1 - skipped)
    every = np.pad(_knots(x, freq, count, knots, ends), degree, mode="edge")
    weights = np.eye(len(every) - degree - 1)[:, skipped:]
    return Step("B-spline", {"knots": every, "weights": weights, "straight": False})


def ns(
    freq: Array,
    /,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Step:
    """Learn the cubic splines with no curvature at the boundary, and straight beyond it."""
    x, freq = finite(freq, one_variable(x))
    ends = _ends(x, None, None) if Boundary_knots is None else Boundary_knots
    count = 0 if df is None or knots is not None else _spare(df, 1 + bool(intercept))
    every = np.pad(_knots(x, freq, count, knots, ends), 3, mode="edge")
    weights = np.eye(len(every) - 4)[:, int(not intercept) :]
    curvature = BSpline(every, weights, 3)(every[[0, -1]], nu=2)
    flat = np.linalg.qr(curvature.T + 0.0, mode="complete")[0][:, 2:]
    return Step("B-spline", {"knots": every, "weights": weights @ flat, "straight": True})


def b_spline(x: Any, *, knots: Array, weights: Array, straight: bool) -> Array:
    count, _ = weights.shape
    spline = BSpline(knots, weights, _degree(len(knots) - count - 1, 0))
    return _straight_beyond(spline, knots, x) if straight else spline(one_variable(x))


def cardinal(
    cyclic: bool,
    freq: Array,
    /,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
) -> Step:
    """Learn cr or cc: for each knot, the cubic spline that is 1 there and 0 at the others."""
    x, freq = finite(freq, one_variable(x))
    if df is None and knots is None:
        raise DataError("it needs df or knots, as in df=4")
    lost = 0 if constraints is None else len(np.atleast_2d(constraints))
    fewest = 2 - cyclic - lost
    count = 0 if df is None else _spare(whole("df", df, 1), fewest)
    distinct, ends = np.unique(x), _ends(x, lower_bound, upper_bound)
    every = np.unique(_knots(distinct, np.ones(len(distinct)), count, knots, ends))
    if df is not None and len(every) != count + 2:
        raise DataError(f"df={df} needs {count} distinct inner knots. Give df or knots alone")
    at_knots = np.eye(len(every) - cyclic)[np.arange(len(every)) % (len(every) - cyclic)]
    pieces = CubicSpline(every, at_knots, bc_type="periodic" if cyclic else "natural").c
    constants = {"knots": every, "pieces": pieces, "cyclic": cyclic}
    if constraints is not None:
        constants["pieces"] = pieces @ _free(constraints, cubic_spline(x, **constants), freq)
    return Step("cubic spline", constants)


def cubic_spline(x: Any, *, knots: Array, pieces: Array, cyclic: bool) -> Array:
    if cyclic:
        return PPoly(pieces, knots, "periodic")(one_variable(x))
    return _straight_beyond(PPoly(pieces, knots), knots, x)


def te(freq: Array, /, *margins: Any, constraints: Any = None) -> Step:
    if constraints is None:
        return Step("tensor", {})
    return Step("tensor", {"weights": _free(constraints, *present(freq, tensor(*margins)))})


def tensor(*margins: Any, weights: Array | None = None) -> Array:
    """Multiply the columns of the margins in all ways, with the last varying fastest."""
    columns = [np.column_stack([numbers(margin)]) for margin in margins]
    if np.prod([float(margin.shape[1]) for margin in columns]) > MAX_COEFFICIENTS:
        raise DataError(f"it has more columns than the limit of {MAX_COEFFICIENTS}")
    product = reduce(lambda slow, fast: row_products(fast, slow), columns)
    return product if weights is None else product @ weights


def row_products(fast: Array, slow: Array) -> Array:
    """Return the Kronecker product of each row of `slow` with that of `fast`."""
    width = slow.shape[1] * fast.shape[1]
    return (slow[:, :, None] * fast[:, None, :]).reshape(len(fast), width)


def _free(constraints: Any, columns: Array, freq: Array) -> Array:
    """Return an orthonormal basis of the coefficients that meet the constraints."""
    if isinstance(constraints, str) and constraints == "center":
        constraints = freq @ columns / freq.sum()
    rules = np.atleast_2d(numbers(constraints))
    if rules.shape[1] != columns.shape[1]:
        raise DataError(f"each constraint needs {columns.shape[1]} numbers")
    return np.linalg.qr(rules.T, mode="complete")[0][:, len(rules) :]


def _straight_beyond(spline: Any, knots: Array, x: Any) -> Array:
    x = one_variable(x)
    nearest = np.clip(x, knots[0], knots[-1])
    return spline(nearest) + (x - nearest)[:, None] * spline(nearest, nu=1)


def _ends(x: Array, low: float | None, high: float | None) -> list[float]:
    return [x.min() if low is None else low, x.max() if high is None else high]


def _spare(df: Any, fewest: int) -> int:
    """Count the inner knots of a basis that has `fewest` columns without any."""
    if (df := whole("df", df, fewest)) > MAX_COEFFICIENTS:
        raise DataError(f"df={df} is beyond the limit of {MAX_COEFFICIENTS}")
    return df - fewest


def _knots(x: Array, freq: Array, count: int, knots: Any, ends: Any) -> Array:
    """Return the two ends around the given `knots`, or else around `count` quantiles."""
    ends = np.sort(numbers(ends).ravel())
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise DataError(f"the boundary knots are {ends.tolist()}, but must be two distinct numbers")
    low, high = ends
    inner, inside = (
        np.sort(numbers([] if knots is None else knots).ravel()),
        (x >= low) & (x <= high),
    )
    if not ((inner >= low) & (inner <= high)).all():
        raise DataError(f"the knots {inner.tolist()} must lie from {low:g} to {high:g}")
    if knots is None and count:
        if not inside.any():
            raise DataError(f"none of its values lies within the boundary, {low:g} to {high:g}")
        inner = quantiles(x[inside], freq[inside], np.linspace(0, 1, count + 2)[1:-1])
        if np.isin(inner, ends).any():
            raise DataError(
                f"ties put its knots at {inner.tolist()}, which reach the boundary. Lower df, or "
                "give knots="
            )
    return np.concatenate([[low], inner, [high]])


def center(freq: Array, /, x: Any) -> Step:
    return standardize(freq, x, rescale=False)


def standardize(
    freq: Array, /, x: Any, center: Any = True, rescale: Any = True, ddof: int = 0
) -> Step:
    """Divide by patsy's standard deviation, which is about the mean whatever the centre."""
    x, freq = finite(freq, x)
    mean = np.average(x, axis=0, weights=freq)
    return _scaling(mean, center, rescale, mean_square(x, freq, mean, ddof))


def scale(freq: Array, /, x: Any, center: Any = True, scale: Any = True) -> Step:
    """Divide by R's root mean square, which is about the centre."""
    x, freq = finite(freq, x)
    mean = np.average(x, axis=0, weights=freq)
    about = _scaling(mean, center, False, 1.0).constants["shift"]
    return _scaling(mean, center, scale, mean_square(x, freq, about, 1))


def _scaling(mean: Any, center: Any, spread: Any, square: Any) -> Step:
    shift = mean * center if isinstance(center, bool | np.bool_) else numbers(center)
    if isinstance(spread, bool | np.bool_):
        spread = np.sqrt(square) if spread else 1.0
    return Step("scaled", {"shift": shift, "spread": numbers(spread)})


def scaled(x: Any, *, shift: Array, spread: Array) -> Any:
    if not {np.size(shift), np.size(spread)} <= {1, np.size(x) // len(x)}:
        raise DataError("the centre and the scale must each be TRUE, FALSE or one number")
    return (counted(x) - np.ravel(shift).squeeze()) / np.ravel(spread).squeeze()
