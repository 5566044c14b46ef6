"""The families that a recommendation starts from, fitted, and the values that are possible."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.data.axis import Axis, BinAxis
from lpstat.data.counts import Counts, table_of
from lpstat.nulls.adapters.discretized import Discretized
from lpstat.nulls.adapters.probability_table import ProbabilityTable
from lpstat.nulls.base import Family, Params, listed_values, whole_parameters
from lpstat.nulls.builtin.beta_binomial import BetaBinomial
from lpstat.nulls.builtin.binomial import Binomial
from lpstat.nulls.builtin.floored import DiscreteBurr, DiscreteLognormal, DiscreteWeibull
from lpstat.nulls.builtin.nb1 import NegativeBinomial1
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.builtin.poisson import Poisson
from lpstat.nulls.builtin.uniform import Uniform
from lpstat.nulls.builtin.zip import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from lpstat.nulls.estimation import Samples, estimate, profile
from lpstat.nulls.masses import support_range, take
from lpstat.nulls.null import Null
from lpstat.nulls.registry import registry
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.settle import resolve_null
from lpstat.nulls.special import sample_mean
from lpstat.nulls.wrappers.shifted import Shifted
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import ZERO, Hurdle, ZeroChanged, ZeroInflated

# On no more cells than a pair of dice has, LP terms reach any shape, and a count family adds none.
_FEW_CELLS = 12
_SIZES_TRIED = 40
# The most distinct values that a fit sees: one by a search, and one by a formula of its own.
_SEARCHED, _DIRECT = 384, 2**15


class Possible(NamedTuple):
    """The values that could be observed, whatever the data were."""

    low: float
    high: float
    #: They are cells of equal standing, as a die's faces are.
    tabular: bool = False
    #: Every one of them, if they have gaps.
    listed: Array | None = None

    @property
    def limited(self) -> bool:
        return self.low > 0 or self.high < math.inf


class Start(NamedTuple):
    """A fitted family."""

    name: str
    family: Family
    params: Params
    n_params: int
    #: A textbook family or the user's own, which is kept until the data speak against it.
    standard: bool
    #: For a family that is counted from the smallest positive value: that family, and the value.
    moved: tuple[Family, float] | None = None


@quiet
def possible_values(null: Null, params: Params, counts: Counts) -> Possible:
    """Keep those limits of a null's support that were stated, and not taken from the data."""
    family, table = null.family, table_of(counts)
    low, high = support_range(family, params)
    listed = listed_values(family)
    if family.tabular and listed is not None and len(listed) <= high - low:
        return Possible(low, high, True, listed[(listed >= low) & (listed <= high)])
    if type(table.axis) is not Axis:
        return Possible(low, high, True)
    outer = (family.low, family.high) if isinstance(family, Truncated) else (0.0, math.inf)
    if isinstance(family.base if isinstance(family, Truncated) else family, Discretized):
        return Possible(*outer)
    if family.tabular:
        return Possible(low, high, True)
    unknown = {p.name: np.full(1, np.nan) for p in (*null.free, *null.from_data)}
    stated = support_range(family, {**params, **unknown})
    return Possible(low if stated[0] == low else outer[0], high if stated[1] == high else outer[1])


def default_starts(counts: Counts, sample: Samples, possible: Possible) -> list[Start]:
    """Fit the same families everywhere, whatever plugins are installed."""
    axis, starts = table_of(counts).axis, []
    families: list[tuple[Family, bool]]
    if possible.high < math.inf:
        starts.append(_flat(possible))
    if possible.listed is not None or sample.x.size == 1:
        families = [] if possible.tabular or sample.high is not None else [(Poisson(), True)]
    elif isinstance(axis, BinAxis):
        whole = possible.high - possible.low + 1 == len(axis.centres)
        names = ["norm", *["gamma", "lognorm"] * bool(axis.edges[0] >= 0)] * whole
        continuous = {name: Discretized(dist=name).bind(counts) for name in names}
        return starts + [_fitted(name, f, sample, True) for name, f in continuous.items()]
    elif type(axis) is not Axis or (possible.tabular and possible.high - possible.low < _FEW_CELLS):
        families = []
    else:
        families = [(Poisson(), True), (NegativeBinomial(), True)]
        families += [(DiscreteLognormal(), False), (DiscreteWeibull(), False)]
        families += [(DiscreteBurr(), False)]
        starts += _binomial(sample, possible) + _moved(sample, possible)
    return starts + [_fitted(f.name, within(f, possible), sample, usual) for f, usual in families]


def regression_starts(trials: bool) -> list[tuple[Family, int]]:
    """List a regression's default families, each with a rank: 0 for the most familiar.

    The first has no dispersion, and the second is the usual remedy for too much.
    """
    if trials:
        return [(Binomial(), 0), (BetaBinomial(), 0)]
    others = [(NegativeBinomial1(), 1), (DiscreteLognormal(), 2), (DiscreteWeibull(), 2)]
    return [(Poisson(), 0), (NegativeBinomial(), 0), *others]


def regression_yardstick(trials: bool, zero_formula: bool) -> Family:
    """Return the simplest family that suits a formula."""
    family = regression_starts(trials)[0][0]
    return zero_inflated(family) if zero_formula else family


def zero_inflated(family: Family) -> Family:
    """Wrap a family, under its short name if it has one."""
    short = {Poisson: ZeroInflatedPoisson, NegativeBinomial: ZeroInflatedNegativeBinomial}
    return short[type(family)]() if type(family) in short else ZeroInflated(family)


def as_code(family: Family) -> str | None:
    """Write `family`, with nothing held fixed, as an expression for null=, if there is one."""
    if type(family) is BetaBinomial:
        return "lpstat.BetaBinomial()"
    if type(family) in (ZeroInflated, Hurdle) and isinstance(family, ZeroChanged):
        inner = as_code(family.counting)
        if inner is None or not inner.startswith('"'):
            return inner and f"lpstat.{type(family).__name__}({inner})"
    elif type(registry().find(family.name)) is not type(family) or isinstance(family, Discretized):
        return None
    return json.dumps(family.name)


def named_start(
    name: str | None, null: Any, counts: Counts, sample: Samples, possible: Possible
) -> Start:
    """Fit a start that the user chose. A size that is not given is estimated."""
    family = resolve_family(null, None, counts)[0]
    unknown = {p.name: None for p in whole_parameters(family) if p.name not in family.fixed}
    limits = None
    if possible.limited and type(table_of(counts).axis) is Axis:
        limits = int(possible.low), None if math.isinf(possible.high) else int(possible.high)
    resolved = resolve_null(family, unknown, counts, limits)[0]
    count = len(resolved.free) + len(resolved.from_data)
    params = _estimates(resolved, sample, 8 * _SEARCHED)
    return Start(name or name_of(family), resolved.family, params, count, True)


def name_of(family: Family) -> str:
    """Name a start, telling one continuous distribution from another."""
    return family.title.split()[-1] if isinstance(family, Discretized) else family.name


def safety_net(possible: Possible, typical: float, origin: float = 0.0) -> Start:
    """Return a distribution on every possible value from `origin` up, with a very long tail."""
    if possible.tabular:
        return _flat(possible)
    params = {"scale": np.array([typical - origin + 1]), "shape": np.ones(1), "k": np.ones(1)}
    family = within(DiscreteBurr(), Possible(max(possible.low - origin, 0), possible.high - origin))
    return Start(DiscreteBurr.name, Shifted(family, origin) if origin else family, params, 0, False)


def _flat(possible: Possible) -> Start:
    if possible.listed is not None:
        equal = np.full(len(possible.listed), 1 / len(possible.listed))
        return Start(Uniform.name, ProbabilityTable(possible.listed, equal), {}, 0, True)
    ends = {"low": np.array([possible.low]), "high": np.array([possible.high])}
    return Start(Uniform.name, Uniform(), ends, 0, True)


def within(family: Family, possible: Possible) -> Family:
    return Truncated(family, possible.low, possible.high) if possible.limited else family


def _fitted(name: str, family: Family, sample: Samples, standard: bool) -> Start:
    null = Null(family, family.fixed)
    most = _DIRECT if standard and not isinstance(family, Truncated) else _SEARCHED
    return Start(name, family, _estimates(null, sample, most), len(null.free), standard)


def _estimates(null: Null, sample: Samples, most: int) -> dict[str, Array]:
    return estimate(null, _thinned(sample, most)).params


def _thinned(sample: Samples, most: int) -> Samples:
    """Let their mean stand for runs of neighbouring values, longest in the middle of the range."""
    if sample.high is not None or sample.x.size <= most:
        return sample
    rank = np.linspace(0, np.pi / 2, most, endpoint=False)
    firsts = np.unique((sample.x.size * np.sin(rank) ** 2).astype(np.intp))
    freq = np.add.reduceat(sample.freq, firsts, axis=1)
    means = np.add.reduceat(sample.x * sample.freq, firsts, axis=1) / freq
    return Samples(np.round(means), freq)


def _moved(sample: Samples, possible: Possible) -> list[Start]:
    """Fit families that begin at the smallest value, or at 1 behind a hurdle if there are zeros.

    Terms can mend a wrong number of zeros or a floor, but not the tail of a family that was
    bent to fit them.
    """
    low, positive = sample.x[0], sample.x[0] > 0
    high = None if sample.high is None else sample.high[positive]
    if possible.high < math.inf or positive.sum() < 3:
        return []
    if sample.high is not None and sample.high[0] > low[0]:
        return []
    by = max(float(low[0]), 1.0)
    rest = Samples(
        low[None, positive] - by, sample.freq[:, positive], high if high is None else high - by
    )
    starts = []
    for base in (NegativeBinomial(), DiscreteLognormal()):
        params = _estimates(Null(base, {}), rest, _SEARCHED)
        family: Family = Shifted(base, by)
        if low[0] == 0:
            family, params[ZERO] = Hurdle(family), sample_mean(sample.x == 0, sample.freq)
        starts.append(Start(base.name, family, params, 3, False, (base, by)))
    return starts


@quiet
def _binomial(sample: Samples, possible: Possible) -> list[Start]:
    """Fit a binomial whose size is the upper limit, or else the median of its posterior.

    The maximum-likelihood size is erratic and too often the largest value seen. The prior here
    is flat in 1 / size, that is, in the probability of a success.
    """
    family = within(Binomial(), possible._replace(high=math.inf))
    if possible.high < math.inf:
        return [_fitted(family.name, family.configure(size=possible.high), sample, True)]
    mean, largest = sample_mean(sample.x, sample.freq), sample.x.max()
    if sample_mean((sample.x - mean) ** 2, sample.freq) >= mean or largest > 1e12:
        return []
    extra = np.unique(np.floor(np.geomspace(1, 20 * largest, _SIZES_TRIED)))
    sizes = largest - 1 + extra
    found, heights = profile(Null(family, {}), _thinned(sample, _SEARCHED), {"size": sizes})
    posterior = np.exp(heights - heights.max()) * -np.diff(1 / sizes, append=0.0)
    median = np.searchsorted(np.cumsum(posterior), posterior.sum() / 2)
    if not np.isfinite(heights[median]):
        return []
    return [Start(family.name, family, take(found.params, slice(median, median + 1)), 2, True)]
