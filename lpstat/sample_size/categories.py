"""Restates a null and an alternative on named categories as probabilities of 0, 1, 2, ..."""

from typing import NamedTuple

import numpy as np

from lpstat.data.axis import LabelAxis
from lpstat.data.classes import parse_class
from lpstat.data.columns import as_column, shown
from lpstat.errors import DataError
from lpstat.model.distribution import Distribution
from lpstat.nulls.adapters.template import as_template, is_listed
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.wrappers.reweighted import Reweighted

_ROLES = ("null", "alternative")


class _Named(NamedTuple):
    axis: LabelAxis
    weights: dict[object, float]


def on_numbered_categories(
    null: object, alternative: object
) -> tuple[object, object, LabelAxis | None]:
    """Return both, matched by label, and the categories; None if neither names any."""
    named = [_named(x, role) for x, role in zip((null, alternative), _ROLES, strict=True)]
    axes = [own.axis for own in named if own]
    if not axes:
        return null, alternative, None
    flat_null = named[1] and not named[0] and _suits_any_categories(null)
    if len(axes) == 1 and not flat_null:
        role, other = _ROLES if named[0] else _ROLES[::-1]
        raise DataError(
            f"The {role} names the categories {axes[0].labels[:20]}, and the {other} names none. "
            "Give both as {label: probability}, or both for counts."
        )
    axis = _shared(axes)
    first, second = (
        np.array([own.weights.get(label, 0.0) for label in axis.labels]) if own else null
        for own in named
    )
    return first, second, axis


def _suits_any_categories(null: object) -> bool:
    by_name = not (is_listed(null) or isinstance(null, Distribution))
    return by_name and resolve_family(null)[0].accepts_labels


def _named(given: object, role: str) -> _Named | None:
    if isinstance(given, Distribution):
        law = given.as_family()
        if not (isinstance(law, Reweighted) and isinstance(law.axis, LabelAxis)):
            return None
        labels = np.fromiter(law.axis.labels, dtype=object)
        return _Named(law.axis, dict(zip(labels, given.pmf(labels), strict=True)))
    table = as_template(given).labelled if is_listed(given) else None
    if table is None or all(map(parse_class, table.index)):
        return None
    if table.index.hasnans or not table.index.is_unique:
        wrong = table.index[table.index.isna() | table.index.duplicated()][0]
        raise DataError(f"The {role} has the key {shown(wrong)}. Name each category once.")
    column = as_column(table.index, role)
    order = column.categories if column.ordered else None
    return _Named(LabelAxis(tuple(order or table.index), bool(order)), dict(table.items()))


def _shared(axes: list[LabelAxis]) -> LabelAxis:
    """Return every category of either, in the order that one of them gives, if any does."""
    labels = tuple(dict.fromkeys(label for axis in axes for label in axis.labels))
    ordered = {axis for axis in axes if axis.ordered}
    if not ordered:
        return LabelAxis(labels, ordered=False)
    axis = ordered.pop()
    if ordered or len(axis.labels) < len(labels):
        raise DataError(
            f"The categories are ordered as {axis.labels[:20]} in one of the null and the "
            "alternative, and the other has others, or another order. Give both the same."
        )
    return axis
