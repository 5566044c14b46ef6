"""Summaries of a whole column, in which each row counts as often as its frequency says."""

from typing import Any

import numpy as np

from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.limits import MAX_EXPANDED_ROWS
from lpstat.model.formula.values import numbers


def present(freq: Array, x: Any) -> tuple[Array, Array]:
    """Return the values that are not missing, and their frequencies."""
    values = np.atleast_1d(numbers(x))
    counts = freq if len(values) == len(freq) else np.ones(len(values))
    seen = ~np.isnan(values.reshape(len(values), -1)).any(axis=1)
    if not seen.any():
        raise DataError("all its values are missing or undefined")
    return (values, counts) if seen.all() else (values[seen], counts[seen])


def quantiles(x: Array, freq: Array, probs: Any) -> Any:
    """Interpolate between the sorted values, as R and numpy do by default."""
    shares = numbers(probs)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise DataError(f"the probabilities {shares.tolist()} must lie from 0 to 1")
    order = np.argsort(x)
    ends = np.cumsum(freq[order])
    rank = shares * (ends[-1] - 1)
    low, high = (x[order[np.searchsorted(ends, f(rank), "right")]] for f in (np.floor, np.ceil))
    return np.where(high == low, low, low + (rank - np.floor(rank)) * (high - low))[()]


def mean_square(x: Array, freq: Array, about: Any, lost: float) -> Any:
    return freq @ (x - about) ** 2 / (freq.sum() - lost)


def mean(freq: Array, /, x: Any, *, na_rm: bool = True) -> Any:
    values, counts = present(freq, x)
    return np.average(values.reshape(len(values), -1).mean(axis=1), weights=counts)


def variance(freq: Array, /, x: Any, *, na_rm: bool = True, ddof: int = 1) -> Any:
    return mean_square(*present(freq, x), mean(freq, x), ddof)


def deviation(freq: Array, /, x: Any, *, na_rm: bool = True, ddof: int = 1) -> Any:
    return np.sqrt(variance(freq, x, ddof=ddof))


def quantile(
    freq: Array, /, x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True
) -> Any:
    return quantiles(*present(freq, x), probs)


def median(freq: Array, /, x: Any, na_rm: bool = True) -> Any:
    return quantile(freq, x, 0.5)


def total(freq: Array, /, *values: Any, na_rm: bool = True) -> Any:
    return sum(np.sum(counts @ x) for x, counts in (present(freq, x) for x in values))


def extreme(pick: Any, freq: Array, /, *values: Any, na_rm: bool = True) -> Any:
    return pick([pick(present(freq, x)[0]) for x in values])


def in_place_of(name: str, freq: Array, x: Any, *given: Any, **options: Any) -> Any:
    """Stand in for a summary of numpy or pandas, where the rows are too many to repeat."""
    kind = name.removesuffix("()").rpartition(".")[2].removeprefix("nan")
    if kind in ("std", "var") and not given and options.keys() <= {"ddof"}:
        is_pandas = name.startswith(".") and hasattr(x, "iloc")
        spread = variance(freq, x, ddof=options.get("ddof", int(is_pandas)))
        return spread if kind == "var" else np.sqrt(spread)
    if kind in ("quantile", "percentile") and len(given) == 1 and not options:
        return quantile(freq, x, numbers(given[0]) / (1 if kind == "quantile" else 100))
    if kind in ("mean", "median", "sum") and not (given or options):
        return total(freq, x) if kind == "sum" else (mean if kind == "mean" else median)(freq, x)
    raise DataError(
        f"{name} would need each row repeated, and the frequencies add up to more than "
        f"{MAX_EXPANDED_ROWS}. Write the number that it stands for"
    )
