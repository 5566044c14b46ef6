"""The functions that make a factor. As in `bases`, those that learn return a `Step`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import DataError, warn
from lpstat.model.formula.bases import Step, finite, one_variable, whole
from lpstat.model.formula.values import (
    entry,
    gaps_in,
    is_factor,
    listed,
    numbers,
    positions,
    text_of,
)


class Marked(NamedTuple):
    """What C returns: values that are to be taken as levels, and how to code them."""

    data: Any
    contrast: Any
    levels: Any


def marked(data: Any, contrast: Any = None, levels: Any = None) -> Marked:
    if isinstance(data, list | tuple) and all(type(value) in (int, float) for value in data):
        data = np.array(data, dtype=object)  # so that the levels are not named as numpy's scalars
    if (inner := as_marked(data)) is None:
        return Marked(data, contrast, levels)
    contrast = inner.contrast if contrast is None else contrast
    return Marked(inner.data, contrast, inner.levels if levels is None else levels)


def as_marked(value: Any) -> Marked | None:
    """Recognise patsy's C too, which a function of the user's own may call."""
    is_marked = isinstance(value, Marked) or type(value).__name__ == "_CategoricalBox"
    return Marked(value.data, value.contrast, value.levels) if is_marked else None


def categorical(x: Any) -> pd.Categorical:
    """Return it as a factor, with sorted levels unless it has its own."""
    if np.ndim(x) != 1:
        raise DataError("a factor needs one value for each row")
    return pd.Categorical(x)


def factor(
    freq: Array, /, x: Any, levels: Any = None, labels: Any = None, ordered: bool = False
) -> Step:
    levels = listed(
        categorical(x).remove_unused_categories().categories if levels is None else levels
    )
    names = levels if labels is None else listed(labels)
    if len(names) != len(levels):
        raise DataError(f"it has {len(levels)} levels. Give a label for each")
    if len(set(levels)) < len(levels):
        raise DataError(f"its levels {levels[:20]} are not distinct. List each once")
    renamed = {} if labels is None else {"labels": names}
    return Step("levelled", {"levels": levels, "ordered": bool(ordered), **renamed})


def as_character(freq: Array, /, x: Any) -> Step:
    """Text is sorted as text, so that 10 comes before 2."""
    return factor(freq, x, sorted(factor(freq, x).constants["levels"], key=text_of))


def relevel(freq: Array, /, x: Any, ref: str | int) -> Step:
    """As in R, a number counts the levels from 1, and a string names one."""
    if not is_factor(x):
        raise DataError('relevel needs a factor, as in relevel(factor(x), ref="2")')
    levels = listed(x.dtype.categories)
    first = positions([ref], levels)[0] if isinstance(ref, str) else int(ref) - 1
    if not 0 <= first < len(levels):
        names = [text_of(level) for level in levels[:20]]
        raise DataError(f"ref={ref!r} is not a level. Use one of {names}, in quotes")
    return factor(freq, x, [levels.pop(first), *levels])


def levelled(x: Any, *, levels: list[Any], ordered: bool, labels: Any = None) -> pd.Categorical:
    codes = positions(x, levels)
    if (unseen := (codes < 0) & ~gaps_in(x)).any():
        value = entry(x, unseen.argmax())
        raise DataError(f"{value!r:.100} is not among the fit's levels. Use one of {levels[:20]}")
    # As in R, levels that share a label are merged.
    merged, names = pd.factorize(pd.Index(levels if labels is None else labels))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], names, ordered)


def interaction(*factors: Any, drop: bool = True, sep: str = ".") -> pd.Categorical:
    """Give a level to each combination that occurs, with the first factor varying fastest."""
    parts = [categorical(x) for x in factors]
    crossed = np.column_stack([part.codes for part in reversed(parts)])
    complete, codes = (crossed >= 0).all(axis=1), np.full(len(crossed), -1)
    seen, inverse = np.unique(crossed[complete], axis=0, return_inverse=True)
    codes[complete] = inverse.ravel()
    texts = [[text_of(level) for level in listed(part.categories)] for part in parts]
    names = [sep.join(map(list.__getitem__, texts, row[::-1])) for row in seen.tolist()]
    if len(set(names)) < len(names):
        raise DataError("two of its combinations have the same name. Pass another sep=")
    return pd.Categorical.from_codes(codes, names)


def cut(
    freq: Array,
    /,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    *,
    ordered_result: bool = False,
) -> Step:
    if np.size(breaks) > 1:
        edges = np.sort(numbers(breaks))
    else:
        x, count = finite(freq, one_variable(x))[0], whole("breaks", listed(breaks)[0], 1)
        if count > len(x):
            raise DataError(f"it has more intervals than the {len(x)} rows. Use fewer")
        if count == 1:
            warn("cut() with 1 interval is the same in every row. Ask for 2 or more, as R demands.")
        edges = np.linspace(x.min(), x.max(), count + 1)
        edges[[0, -1]] += np.ptp(x) * np.array([-0.001, 0.001])
    if not (np.diff(edges) > 0).all():
        raise DataError(f"the breaks are {edges.tolist()}. Give two or more, all distinct")
    if labels is None:
        written = ([f"{edge:.{digits}g}" for edge in edges] for digits in range(3, 18))
        ends = next(texts for texts in written if len(set(texts)) == len(texts))
        form = "({},{}]" if right else "[{},{})"
        labels = [*map(form.format, ends, ends[1:])]
        if include_lowest:
            labels[0 if right else -1] = f"[{labels[0 if right else -1][1:-1]}]"
    if labels is not False and len(labels := listed(labels)) != len(edges) - 1:
        raise DataError(f"it has {len(edges) - 1} intervals. Give a label for each")
    options = {"closed": bool(include_lowest), "right": bool(right), "ordered": ordered_result}
    return Step("interval", {"edges": edges, "labels": labels, **options})


def interval(x: Any, *, edges: Array, labels: Any, closed: bool, right: bool, ordered: bool) -> Any:
    x = one_variable(x)
    codes, gaps = np.searchsorted(edges, x, side="left" if right else "right"), np.isnan(x)
    if closed:
        codes = np.where(x == edges[0], 1, np.where(x == edges[-1], len(edges) - 1, codes))
    if (outside := ~gaps & ((codes < 1) | (codes >= len(edges)))).any():
        value = x[outside.argmax()]
        remedy = "Add include.lowest=TRUE" if value in edges else "Widen the breaks"
        raise DataError(f"{value:g} is in none of its intervals. {remedy}")
    numbered = np.where(gaps, np.nan, codes) if gaps.any() else codes
    if labels is False:
        return numbered
    return levelled(numbered, levels=[*range(1, len(edges))], ordered=ordered, labels=labels)
