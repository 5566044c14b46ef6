"""A fitted family as plain data, and back. docs/model-format.md defines each kind.

Every release must read what any earlier one wrote: add kinds, and never change one.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array, quiet
from lpstat.data.axis import Axis
from lpstat.data.counts import Counts
from lpstat.errors import DataError
from lpstat.limits import MAX_CELLS
from lpstat.nulls.adapters.censored_hurdle import CensoredHurdle
from lpstat.nulls.adapters.discretized import Discretized
from lpstat.nulls.adapters.probability_table import ProbabilityTable
from lpstat.nulls.adapters.scipy_discrete import ScipyDiscrete
from lpstat.nulls.adapters.statsmodels_genpoisson import StatsmodelsGeneralizedPoisson
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.builtin.beta_binomial import BetaBinomial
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
# Loose enough for a library to mend its last digits, and far tighter than a change of meaning.
_TOLERANCE = 1e-5
_TINY = -700.0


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


class ChangedFamilyError(Exception):
    """A stored model does not give the probabilities that it gave when it was saved."""


def stored(values: Any) -> Any:
    """Write a number, or a list of them. JSON has no infinity, so that becomes text."""
    if np.ndim(values):
        array = np.asarray(values, dtype=float)
        return array.tolist() if np.isfinite(array).all() else [*map(stored, array.tolist())]
    return float(values) if math.isfinite(values) else str(float(values))


def number(value: object) -> float:
    """Read what `stored` wrote."""
    if value in ("inf", "-inf") or type(value) in (int, float):
        return float(value)  # type: ignore[arg-type]
    raise ValueError(f"{value!r:.40} is not a number")


def numbers(values: object) -> Array:
    if not isinstance(values, list) or not values:
        raise ValueError(f"{values!r:.40} is not a list of numbers")
    plain = {*map(type, values)} <= {int, float}
    return np.array(values if plain else [*map(number, values)], dtype=float)


def finite(values: object) -> Array:
    if not np.isfinite(array := numbers(values)).all():
        raise ValueError("a number is infinite")
    return array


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


def describe_by_name(family: Family, params: Params) -> Record:
    """Do the same for a regression's family, which must be known at any other parameters too."""
    with suppress(_UnnamedError):
        if _agree((family, params), build(record := _by_name(family, params, by_row=True))):
            return record
    remedy = worded(
        "Pass your own family to lpstat.register, under a name of its own, and save again.",
        shell="Use another family.",
    )
    raise ValueError(
        f"A regression with the {title_of(family)} family cannot be saved: a file holds no code, "
        f"and no family by that name gives these probabilities. {remedy}"
    )


class _UnnamedError(Exception):
    """No name that another process could look up stands for this family."""


def _by_name(family: Family, params: Params, by_row: bool = False) -> Record:
    """Only a regression, whose parameters vary `by_row`, may use the kinds of version 2."""
    if by_row and (record := _of_version_2(family, params)):
        return record
    if isinstance(family, Reweighted):
        return describe(family, params)
    if isinstance(family, Truncated):
        ends = {"low": stored(family.low), "high": stored(family.high)}
        widened = family.parameters != family.base.parameters
        base = _by_name(family.base, params, by_row)
        return {"kind": "truncated", "base": base, **ends, "widened": widened}
    for kind, wrapper in _ZERO_KINDS.items():
        if type(family) is wrapper:
            inner = {name: value for name, value in params.items() if name != ZERO}
            own = family.counting
            base = _by_name(own, inner, by_row) if by_row else describe(own, inner)
            return {"kind": kind, "base": base, "zero": stored(params[ZERO][0])}
    values = _values(params)
    if type(family) is ScipyDiscrete and _scipy(family.name, "rv_discrete"):
        return {"kind": "scipy", "name": family.name, "params": values}
    if isinstance(family, Discretized):
        name, (low, high) = family.title.removeprefix("discretized "), family.support(params)
        if (by_row or math.isinf(high)) and _scipy(name, "rv_continuous"):
            ends = {"low": low} | ({"high": high} if math.isfinite(high) else {})
            return {"kind": "rounded", "name": name, "params": values, **ends}
    elif type(registry().find(family.name)) is type(family):
        return {"kind": "family", "name": family.name, "params": values}
    raise _UnnamedError


def _values(params: Params) -> Record:
    return {name: stored(value[0]) for name, value in params.items()}


def _of_version_2(family: Family, params: Params) -> Record | None:
    if type(family) is BetaBinomial:  # by name, it would need a plugin
        return {"kind": "beta_binomial", "params": _values(params)}
    if type(family) is StatsmodelsGeneralizedPoisson:
        power = stored(family.power)
        return {"kind": "generalized_poisson", "power": power, "params": _values(params)}
    if type(family) is CensoredHurdle:
        base = {p.name: params[p.name] for p in family.counting.parameters}
        return {
            "kind": "censored_hurdle",
            "base": _by_name(family.counting, base, by_row=True),
            "gate": _by_name(family.censored, family.of_gate(params), by_row=True),
        }
    return None


def probes(family: Family, params: Params) -> Array:
    """Return values across the support, on which two laws that differ are all but sure to."""
    first, last = support_range(family, params)
    points = first + np.unique(np.floor(np.append(np.arange(8.0), 1.9 ** np.arange(4, 24))))
    return points[points <= last]


def check_of(family: Family, params: Params) -> Record:
    """List some log probabilities, by which `passes` can tell that the family has changed."""
    values = probes(family, params)
    logs = log_pmf(family, values, params)[0]
    # A library may yet mend a probability that is too small to represent.
    kept = ~(logs < _TINY) if np.count_nonzero(logs >= _TINY) > 2 else slice(None)
    return {"values": stored(values[kept]), "log_p": stored(logs[kept])}


def passes(check: Record, family: Family, params: Params) -> bool:
    logs = log_pmf(family, increasing(check["values"]), params)[0]
    return bool(np.allclose(logs, numbers(check["log_p"]), _TOLERANCE, _TOLERANCE))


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
    last = int(number(record["high"])) if "high" in record else f"{low + 1}+"
    return Discretized(dist=dist).bind(Counts({low: 1, last: 1})), _params(record)


def _beta_binomial(record: Record) -> Law:
    return BetaBinomial(), _params(record)


def _generalized_poisson(record: Record) -> Law:
    return StatsmodelsGeneralizedPoisson(number(record["power"])), _params(record)


def _censored_hurdle(record: Record) -> Law:
    (base, params), (gate, own) = build(record["base"]), build(record["gate"])
    family = CensoredHurdle(base, gate)
    return family, {**params, **{family.gate_names[name]: value for name, value in own.items()}}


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
    "beta_binomial": _beta_binomial,
    "generalized_poisson": _generalized_poisson,
    "censored_hurdle": _censored_hurdle,
}
