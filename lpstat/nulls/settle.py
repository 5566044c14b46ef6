"""Settle a `Null` that suits the data: what is fixed, what is estimated, and on which range."""

import math
from collections.abc import Mapping

import numpy as np

from lpstat.audience import ask, echo, worded
from lpstat.data.axis import Axis, BinAxis
from lpstat.data.counts import Counts, table_of
from lpstat.data.table import Table
from lpstat.errors import DataError, check_whole, warn
from lpstat.nulls.adapters.discretized import Discretized
from lpstat.nulls.adapters.template import is_listed
from lpstat.nulls.base import Family, title_of, whole_parameters
from lpstat.nulls.null import Null
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.wrappers.kernels import wider_parameters
from lpstat.nulls.wrappers.truncated import Truncated

Truncation = tuple[int | None, int | None]

# Each is searched anew for every value tried for the one before.
_MOST_WHOLE = 2


def resolve_null(
    null: object,
    params: Mapping[str, object] | None,
    counts: Counts,
    truncate: Truncation | None = None,
) -> tuple[Null, Counts]:
    """Settle the family, what is fixed, and what is to be estimated from `counts`."""
    params, widened = split_params(null, params, truncate)
    family, extended = resolve_family(null, params, counts)
    counts = extended or counts
    table = table_of(counts)
    _check_kind_of_data(family, table)
    family = truncated(family.bind(counts), truncate, table, widen=True)
    family = family.configure(**widened) if widened else family
    fixed, from_data, whole = family.fixed, [], family.estimated_whole
    if len(whole) > _MOST_WHOLE:
        raise ValueError(
            f"At most {_MOST_WHOLE} whole-number parameters can be estimated at once. Give a "
            f"value in {worded('params', shell=ask('params'))} for one of "
            f"{', '.join(p.name for p in whole)}."
        )
    for parameter in family.parameters:
        if parameter.name in fixed or parameter in whole:
            continue
        if not (parameter.integer or parameter.from_range):
            continue
        name, end = parameter.name, -1 if parameter.from_range == "largest" else 0
        value = table.high[end] if end else table.low[end]
        free = worded("None", shell=ask(params={name: None}))
        or_estimate = f", or {free} for maximum likelihood" * (
            parameter in whole_parameters(family)
        )
        if parameter.from_range is None or math.isinf(value):
            raise ValueError(
                f"{name} of the {title_of(family)} null cannot be estimated from the range. Give "
                f"it, as in {ask(params={name: 10})}{or_estimate}."
            )
        fixed[name] = float(value)
        # A row that the user listed with no observations is a statement, not a random extreme.
        if table.freq[end] and type(table.axis) is Axis and not table.grouped:
            from_data.append(parameter)
        if not family.tabular:
            warn(
                f"{name} of the {title_of(family)} null was not given, so the "
                f"{parameter.from_range} value, {value:.0f}, is used. If you know it, pass "
                f"{ask(params={name: ...})}{or_estimate}."
            )
    return Null(family, fixed, tuple(from_data), counts.nobs), counts


def split_params(
    null: object, params: Mapping[str, object] | None, truncate: Truncation | None
) -> tuple[Mapping[str, object] | None, dict[str, object]]:
    """Set apart the values that can be checked only once an upper limit has widened their range."""
    if is_listed(null) or not isinstance(params, Mapping) or math.isinf(_ends(truncate)[1]):
        return params, {}
    wider = wider_parameters(resolve_family(null)[0])
    later = {name: value for name, value in params.items() if name in wider}
    return {name: value for name, value in params.items() if name not in later}, later


def resolve_fixed(
    null: object, params: Mapping[str, object] | None, purpose: str, role: str = "null"
) -> Null:
    """Resolve a null that has no data to be estimated from."""
    family, _ = resolve_family(null, params)
    if isinstance(family, Discretized):
        raise ValueError(
            f"The {family.name} {role} takes its cells from data, which {purpose} lacks. "
            "Give the probabilities of the cells instead."
        )
    unknown = [p.name for p in family.parameters if p.name not in family.fixed]
    if unknown:
        example = ", ".join(f"{name}=..." for name in unknown)
        raise ValueError(
            f"The {title_of(family)} {role} must be fully specified for {purpose}. "
            f'Give its parameters, as in lpstat.family("{family.name}", {example}).'
        )
    return Null(family, family.fixed)


def _check_kind_of_data(family: Family, table: Table) -> None:
    if table.first_text and not family.accepts_labels:
        text, position = table.first_text
        by_label = worded("{label: probability}", shell=ask(null={"LABEL": "P", "LABEL2": "P2"}))
        raise DataError(
            f"{worded('x', shell='The column')} has {text} at position {position}, which is not a "
            f"count. The {title_of(family)} null needs counts; for categories, use "
            f"{ask(null='uniform')} or {by_label}."
        ).as_mismatch(f"These need counts, and the data hold {text}.")
    if isinstance(table.axis, BinAxis) and not family.tabular:
        example = ask(null=Discretized.name, params={"dist": "norm"})
        continuous = worded(
            "a continuous scipy distribution", shell=f"a continuous null, as in {example},"
        )
        raise DataError(
            f"The data are binned measurements, but the {title_of(family)} null is for counts. "
            f"Give {continuous} or expected counts, or leave out {ask('bins')}."
        ).as_mismatch("These need counts, and the data are binned measurements.")
    if isinstance(table.axis, BinAxis) and family.accepts_labels and family.parameters:
        widths = np.diff(table.axis.edges)
        if not np.allclose(widths, widths[0], rtol=1e-6, atol=0):
            warn(
                f"The {title_of(family)} null counts bins and ignores their unequal widths. For a "
                f"flat density, pass the widths as {ask('null')}."
            )


def _ends(truncate: Truncation | None) -> tuple[float, float]:
    if truncate is None:
        return 0, math.inf
    if not isinstance(truncate, tuple | list) or len(truncate) != 2:
        raise ValueError(f"truncate={truncate!r} must be a pair (low, high); either may be None.")
    low = 0 if truncate[0] is None else check_whole("truncate's low", truncate[0], 0)
    high = math.inf if truncate[1] is None else check_whole("truncate's high", truncate[1], low)
    return low, high


def truncated(
    family: Family, truncate: Truncation | None, table: Table | None = None, widen: bool = False
) -> Family:
    """Condition `family` on the range `truncate`, which must hold all of `table`."""
    if truncate is None:
        return family
    low, high = _ends(truncate)
    if table is not None:
        if type(table.axis) is not Axis:
            raise ValueError(
                f"{ask('truncate')} is for counts. Leave the bins or categories out instead."
            )
        outside = ((table.high < low) | (table.low > high)) & (table.freq > 0)
        if outside.any():
            row = outside.argmax()
            raise DataError(
                f"The data hold {table.axis.label(table.low[row], table.high[row])}, which "
                f"{echo('truncate', tuple(truncate))} says cannot be observed. Widen the range."
            )
    return Truncated(family, float(low), float(high), widen)
