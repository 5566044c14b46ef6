"""A fitted family as plain data, and back. docs/model-format.md defines each kind.

Every release must read what any earlier one wrote: add kinds, and never change one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array, quiet
from lpstat.data.axis import Axis
from lpstat.data.counts import Counts
from lpstat.errors import DataError
from lpstat.limits import MAX_CELLS
from lpstat.nulls.adapters.discretized import Discretized
from lpstat.nulls.adapters.probability_table import ProbabilityTable
from lpstat.nulls.adapters.scipy_discrete import ScipyDiscrete
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.cells import Cells
from lpstat.nulls.masses import log_pmf, support_range
from lpstat.nulls.registry import registry
from lpstat.nulls.wrappers.mixture import Component, Mixture, PowerTail
from lpstat.nulls.wrappers.reweighted import Reweighted
from lpstat.nulls.wrappers.shifted import Shifted
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import ZERO, Hurdle, ZeroInflated

Record = dict[str, Any]
Law = tuple[Family, Params]

_ZERO_KINDS = {"hurdle": Hurdle, "zero_inflated": ZeroInflated}


class MissingFamilyError(DataError):
    """A stored model needs a family that this installation lacks."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name

    def __str__(self) -> str:
        return (
            f"The model needs the family {self.name!r}, which is not installed. Install the plugin "
            "that offers it, or pass it to lpstat.register, and load again."
        )


def stored(values: Any) -> Any:
    """Write a number, or a list of them. JSON has no infinity, so that becomes text."""
    if np.ndim(values):
        return [stored(value) for value in np.asarray(values, dtype=float).tolist()]
    return float(values) if math.isfinite(values) else str(float(values))


def number(value: object) -> float:
    """Read what `stored` wrote."""
    if value in ("inf", "-inf") or type(value) in (int, float):
        return float(value)  # type: ignore[arg-type]
    raise ValueError(f"{value!r:.40} is not a number")


def numbers(values: object) -> Array:
    if not isinstance(values, list) or not values:
        raise ValueError(f"{values!r:.40} is not a list of numbers")
    return np.array([number(value) for value in values])


def increasing(values: object, whole: bool = True) -> Array:
    array = numbers(values)
    if (array[1:] <= array[:-1]).any() or (whole and (array != np.floor(array)).any()):
        raise ValueError("values or edges are out of order, or not whole")
    return array


def describe(family: Family, params: Params) -> Record:
    """Return the record of a family at these parameters, or refuse one that has none."""
    if isinstance(family, Reweighted):
        cells = {"edges": stored(family.cells.edges), "log_ratio": stored(family.log_ratio)}
        return {"kind": "reweighted", "base": describe(family.base, family.values), **cells}
    if isinstance(family, Mixture):
        parts = [
            {"weight": stored(part.weight), "law": describe(part.family, part.params)}
            for part in family.components
        ]
        tail = family.tail and {"start": family.tail.start, "power": family.tail.power}
        return {"kind": "mixture", "components": parts, "tail": tail}
    if isinstance(family, Shifted):
        return {"kind": "shifted", "base": describe(family.base, params), "by": family.by}
    try:
        record = _by_name(family, params)
    except _UnnamedError:
        record = None
    if record is not None and _agree((family, params), build(record)):
        return record
    return _tabulated(family, params)


class _UnnamedError(Exception):
    """No name that another process could look up stands for this family."""


def _by_name(family: Family, params: Params) -> Record:
    if isinstance(family, Reweighted):
        return describe(family, params)
    if isinstance(family, Truncated):
        ends = {"low": stored(family.low), "high": stored(family.high)}
        widened = family.parameters != family.base.parameters
        base = _by_name(family.base, params)
        return {"kind": "truncated", "base": base, **ends, "widened": widened}
    for kind, wrapper in _ZERO_KINDS.items():
        if type(family) is wrapper:
            inner = {name: value for name, value in params.items() if name != ZERO}
            base = describe(family.counting, inner)
            return {"kind": kind, "base": base, "zero": stored(params[ZERO][0])}
    values = {name: stored(value[0]) for name, value in params.items()}
    if type(family) is ScipyDiscrete and _scipy(family.name, "rv_discrete"):
        return {"kind": "scipy", "name": family.name, "params": values}
    if isinstance(family, Discretized):
        name, (low, high) = family.title.removeprefix("discretized "), family.support(params)
        if math.isinf(high) and _scipy(name, "rv_continuous"):
            return {"kind": "rounded", "name": name, "params": values, "low": low}
    elif type(registry().find(family.name)) is type(family):
        return {"kind": "family", "name": family.name, "params": values}
    raise _UnnamedError


def probes(family: Family, params: Params) -> Array:
    """Return values across the support, on which two laws that differ are all but sure to."""
    first, last = support_range(family, params)
    points = first + np.unique(np.floor(np.append(np.arange(8.0), 1.9 ** np.arange(4, 24))))
    return points[points <= last]


def _agree(one: Law, other: Law) -> bool:
    if support_range(*one) != support_range(*other):
        return False
    mine, theirs = (log_pmf(family, probes(*one), params) for family, params in (one, other))
    return bool(np.allclose(mine, theirs, rtol=1e-12, atol=1e-12, equal_nan=True))


def _tabulated(family: Family, params: Params) -> Record:
    first, last = support_range(family, params)
    if isinstance(family, ProbabilityTable):
        values = family.codes
    elif last - first < MAX_CELLS:
        values = np.arange(first, last + 1)
    else:
        others = worded(
            "a family from lpstat.families() or a named one of scipy.stats, pass your own to "
            "lpstat.register",
            shell="another family",
        )
        raise ValueError(
            f"The {title_of(family)} family cannot be saved: a file holds no code, and it has too "
            f"many values to list. Use {others}, or set an upper limit with {ask('truncate')}."
        )
    logs = log_pmf(family, values, params)[0]
    kept = logs > -np.inf
    return {"kind": "table", "values": stored(values[kept]), "log_p": stored(logs[kept])}


def build(record: Record) -> Law:
    """Invert `describe`. A malformed record raises whatever its fault leads to."""
    family, params = _unchecked(record)
    if params.keys() != {p.name for p in family.parameters}:
        raise ValueError(f"{family.name} has other parameters than {', '.join(params)}")
    for p in family.parameters:
        if not p.lower <= params[p.name][0] <= p.upper:
            raise ValueError(f"{p.name}={params[p.name][0]:g} is out of range")
    return family, params


def _unchecked(record: Record) -> Law:
    if record["kind"] not in _BUILDERS:
        raise ValueError(f"{record['kind']!r:.40} is no kind of law")
    return _BUILDERS[record["kind"]](record)


def _params(record: Record) -> Params:
    return {name: np.array([number(value)]) for name, value in record["params"].items()}


def _scipy(name: str, kind: str) -> Any:
    """Look a distribution up among scipy's own, with no import and no attribute hook."""
    from scipy import stats

    found = vars(stats).get(name)
    return found if isinstance(found, getattr(stats, kind)) else None


def _family(record: Record) -> Law:
    if (family := registry().find(record["name"])) is None:
        raise MissingFamilyError(record["name"])
    return family, _params(record)


def _from_scipy(record: Record) -> Law:
    rounded = record["kind"] == "rounded"
    if not (dist := _scipy(record["name"], "rv_continuous" if rounded else "rv_discrete")):
        raise ValueError(f"this scipy has no such distribution as {record['name']!r:.40}")
    if not rounded:
        return ScipyDiscrete(dist), _params(record)
    low = int(number(record["low"]))
    return Discretized(dist=dist).bind(Counts({low: 1, f"{low + 1}+": 1})), _params(record)


def _truncated(record: Record) -> Law:
    base, params = _unchecked(record["base"])  # its parameters may have a wider range here
    ends = number(record["low"]), number(record["high"])
    return Truncated(base, *ends, widen=record["widened"] is True), params


def _zero_changed(record: Record) -> Law:
    base, params = build(record["base"])
    return _ZERO_KINDS[record["kind"]](base), {**params, ZERO: np.array([number(record["zero"])])}


def _shifted(record: Record) -> Law:
    base, params = build(record["base"])
    return Shifted(base, number(record["by"])), params


def _mixture(record: Record) -> Law:
    parts = [Component(number(c["weight"]), *build(c["law"])) for c in record["components"]]
    tail = record["tail"] and PowerTail(*(number(record["tail"][k]) for k in ("start", "power")))
    return Mixture(parts, tail or None), {}


def _reweighted(record: Record) -> Law:
    cells, log_ratio = Cells(increasing(record["edges"])), numbers(record["log_ratio"])
    if len(cells) != len(log_ratio):
        raise ValueError("edges and log_ratio do not match")
    return Reweighted(*build(record["base"]), cells, log_ratio, Axis()), {}


class _LogTable(ProbabilityTable):
    """A table that keeps the logs of probabilities too small to represent."""

    def __init__(self, codes: Array, logs: Array) -> None:
        super().__init__(codes, np.maximum(np.exp(logs), np.finfo(float).tiny))
        self._logs = logs

    def logpmf(self, x: Array, params: Params) -> Array:
        row = np.searchsorted(self.codes, x)
        return np.where(self.codes[row] == x, self._logs[row], -np.inf)


@quiet
def _table(record: Record) -> Law:
    values, logs = increasing(record["values"]), numbers(record["log_p"])
    if len(values) != len(logs):
        raise ValueError("values and log_p do not match")
    return _LogTable(values, logs), {}


_BUILDERS: dict[str, Callable[[Record], Law]] = {
    "family": _family,
    "scipy": _from_scipy,
    "rounded": _from_scipy,
    "table": _table,
    "truncated": _truncated,
    "shifted": _shifted,
    **dict.fromkeys(_ZERO_KINDS, _zero_changed),
    "mixture": _mixture,
    "reweighted": _reweighted,
}
