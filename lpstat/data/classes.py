"""Tables whose rows are named by text: open and grouped classes, and categories."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.axis import LabelAxis
from lpstat.data.columns import Column, is_number, shown, whole_numbers
from lpstat.data.table import Table, check_cells, merge_rows
from lpstat.errors import DataError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_AT_LEAST = re.compile(r"(?:>=|\u2265)(\d+)|(\d+)(?:\+|ormore|andover|andabove)")
_AT_MOST = re.compile(r"(?:<=|\u2264)(\d+)|(\d+)or(?:fewer|less)")
_BEYOND = re.compile(r"([<>])(\d+)")
_RANGE = re.compile(r"(\d+)(?:-|\u2013|\u2014|to|\.\.)(\d+)")


def parse_class(entry: Any) -> tuple[float, float] | None:
    """Read 3, "3", "4+", ">=4", ">3", "<=2", "<3" or "5-9" as inclusive ends; else None."""
    if is_number(entry):
        return float(entry), float(entry)
    if not isinstance(entry, str) or re.search(r"\d\s+\d", entry):
        return None
    text = "".join(entry.lower().split())
    if _NUMBER.fullmatch(text):
        return float(text), float(text)
    if match := _AT_LEAST.fullmatch(text):
        return float(match[1] or match[2]), math.inf
    if match := _AT_MOST.fullmatch(text):
        return 0.0, float(match[1] or match[2])
    if match := _BEYOND.fullmatch(text):
        return (float(match[2]) + 1, math.inf) if match[1] == ">" else (0.0, float(match[2]) - 1)
    if match := _RANGE.fullmatch(text):
        return float(match[1]), float(match[2])
    return None


def named_rows(column: Column, freq: Array, positions: Array) -> Table:
    """Tabulate a column of objects, none missing, whose entries stand at `positions`."""
    entries, codes = _distinct(column, positions)
    totals = np.bincount(codes, weights=freq, minlength=len(entries)).astype(np.int64)
    places = np.zeros(len(entries), dtype=np.intp)
    places[codes[::-1]] = positions[::-1]
    classes = [parse_class(entry) for entry in entries]
    texts = [i for i, ends in enumerate(classes) if ends is None]
    if not texts:
        low, high = np.array(classes, dtype=float).reshape(-1, 2).T
        low = whole_numbers(low, "x", places)
        if (high < low).any():
            i = int((high < low).argmax())
            raise DataError(
                f"The class {shown(entries[i])} at position {places[i]} holds no count. "
                "Write the lower end first, as in '5-9'."
            )
        table = merge_rows(low, high, totals)
        return table._replace(listed=np.searchsorted(table.low, low)[codes])
    first = min(texts, key=lambda i: (totals[i] == 0, places[i]))
    # Text among numbers is far more often a slip than a category.
    mixed = any(is_number(entry) for entry in entries) or 2 * len(texts) <= len(entries)
    if column.categories is None and (mixed or not all(isinstance(e, str) for e in entries)):
        raise DataError(
            f"x has {shown(entries[first])} at position {places[first]}, which is not a count or "
            "a class such as '4+' or '5-9'. Correct it, or pass categories as a pandas Categorical."
        )
    order = list(range(len(entries)))
    if not column.ordered:
        order.sort(key=lambda i: str(entries[i]))
    rows = np.arange(len(entries))
    return Table(
        rows,
        rows.astype(float),
        totals[order],
        LabelAxis(tuple(entries[i] for i in order), column.ordered),
        listed=np.argsort(order)[codes],
        first_text=(shown(entries[first]), int(places[first])),
    )


def _distinct(column: Column, positions: Array) -> tuple[list[object], Array]:
    """Return the distinct entries and each entry's index among them."""
    values = column.values.astype(object)
    if column.categories is not None:
        entries = list(column.categories)
        return entries, pd.Index(entries, dtype=object).get_indexer(pd.Index(values, dtype=object))
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        index = next(i for i, value in enumerate(values) if not np.isscalar(value))
        raise DataError(
            f"x has {shown(values[index])} at position {positions[index]}, which is not a count. "
            "Pass a flat list of counts."
        ) from None
    check_cells(len(distinct))
    return list(distinct), codes
