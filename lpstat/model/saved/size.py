"""Keeps a model file within the limits of docs/limits.md, before it can cost time or memory."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from lpstat import limits
from lpstat.core.work import TooMuchWorkError, counted_work

_NOT_MARKS = bytes(range(256)).translate(None, b'[]{},"')
# scipy's time or memory for a single probability grows with these, and no count can show it.
_SLOW_PARAMETERS = {
    "irwinhall": ("n", 1e4),
    "ncf": ("nc", 1e12),
    "nct": ("nc", 1e7),
    "rice": ("b", 1e9),
    "zipfian": ("n", 1e8),
}


class BeyondLimitError(Exception):
    """The message completes "The file ..."."""


def check_limit(found: float, limit: float, what: str) -> None:
    if found > limit:
        raise BeyondLimitError(f"has {found:,.0f} {what}, and the limit is {limit:,.0f}")


def check_text(text: bytes) -> int:
    """Measure JSON without parsing it, which could swell it many times over. Returns its values."""
    check_limit(len(text), limits.MAX_MODEL_BYTES, "bytes")
    # Only the marks are kept, and then only those outside quotes.
    marks = text.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_MARKS)
    codes = np.frombuffer(marks, np.uint8)
    marks = codes[~np.logical_xor.accumulate(codes == ord('"'))].tobytes()
    check_limit(values := marks.count(b",") + 1, limits.MAX_MODEL_VALUES, "values")
    brackets = marks.translate(None, b',"')
    check_limit(len(brackets) // 2, limits.MAX_MODEL_CONTAINERS, "lists and objects")
    depths = np.where(np.isin(np.frombuffer(brackets, np.uint8), list(b"[{")), 1, -1).cumsum()
    check_limit(depths.max(initial=0), limits.MAX_MODEL_DEPTH, "levels of nesting")
    return values


def check_document(document: Any) -> None:
    """Measure the parsed contents, before any distribution is built."""
    records, pending = [], [document]
    while pending:
        item = pending.pop()
        if isinstance(item, dict):
            records.append(item)
            pending += item.values()
        elif isinstance(item, list):
            # A table of cells has one edge more than it has cells.
            check_limit(len(item) - 1, limits.MAX_CELLS, "cells in a table")
            pending += item if {dict, list} & set(map(type, item)) else ()
    components, cells = _longest(records, "components"), _longest(records, "edges", "values")
    check_limit(components, limits.MAX_COMPONENTS, "components in a mixture")
    check_limit(components * cells, limits.MAX_MIXTURE_ENTRIES, "cells times components")
    kinds = [record for record in records if "kind" in record]
    check_limit(len(kinds), limits.MAX_DISTRIBUTIONS, "distributions")
    for record in kinds:
        if record["kind"] in ("scipy", "rounded") and record["name"] in _SLOW_PARAMETERS:
            (name, limit), params = _SLOW_PARAMETERS[record["name"]], record["params"]
            if float(params.get("a", 0)) <= 1:  # above that, zipfian's sum has a closed form
                check_limit(abs(float(params[name])), limit, f"for {name} of {record['name']}")


def _longest(records: list[dict[str, Any]], *keys: str) -> int:
    lists = (record.get(key) for record in records for key in keys)
    return max((len(entry) for entry in lists if isinstance(entry, list)), default=0)


@contextlib.contextmanager
def limited_work(values: int) -> Iterator[None]:
    """Stop a model that is small but slow. Each hurdle within a hurdle triples the work, say."""
    evaluations = limits.MAX_MODEL_EVALUATIONS + limits.MAX_EVALUATIONS_PER_VALUE * values
    try:
        with counted_work(most=(evaluations, limits.MAX_MODEL_CALLS)):
            yield
    except TooMuchWorkError:
        raise BeyondLimitError(
            f"needs more work than the limit of {evaluations:,} evaluations or "
            f"{limits.MAX_MODEL_CALLS:,} calls"
        ) from None
