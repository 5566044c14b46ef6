"""The candidate families of a recommendation, and the values that are possible."""

import json
import math
from collections.abc import Mapping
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
from lpstat.nulls.builtin.geometric import Geometric
from lpstat.nulls.builtin.nb1 import NegativeBinomial1
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.builtin.poisson import Poisson
from lpstat.nulls.builtin.uniform import Uniform
from lpstat.nulls.builtin.zip import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from lpstat.nulls.estimation import Samples, estimate, profile
from lpstat.nulls.masses import support_range
from lpstat.nulls.null import Null
from lpstat.nulls.registry import registry
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.settle import resolve_null
from lpstat.nulls.wrappers.shifted import Shifted
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import Hurdle, ZeroChanged, ZeroInflated

# On no more cells than a pair of dice has, LP terms reach any shape, and a count family adds none.
_FEW_CELLS = 12
_SIZES_TRIED = 40
# The most distinct values that a fit sees: one of many sizes, a rough one, and an exact one.
_PROFILED, _SEARCHED, _DIRECT = 96, 384, 2**15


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


def cell_starts(counts: Counts, sample: Samples, possible: Possible) -> list[Start] | None:
    """Fit the families for bins, categories or a few listed values. Returns None for counts."""
    axis, flat = table_of(counts).axis, [flat_start(possible)] if possible.high < math.inf else []
    if possible.listed is not None:
        return flat
    if isinstance(axis, BinAxis):
        whole = possible.high - possible.low + 1 == len(axis.centres) and sample.x.size > 1
        names = ["norm", *["gamma", "lognorm"] * bool(axis.edges[0] >= 0)] * whole
        return flat + [fitted_start(Discretized(dist=name).bind(counts), sample) for name in names]
    few = possible.tabular and possible.high - possible.low < _FEW_CELLS
    return flat if few or type(axis) is not Axis else None


def count_families(trials: bool, one_sample: bool = False) -> list[tuple[Family, int]]:
    """List the default families, whatever plugins are installed, each with a rank.

    The most familiar have rank 0. The first has no dispersion, and the second is the usual remedy
    for too much. NB1 differs from it only where the means vary.
    """
    if trials:
        return [(Binomial(), 0), (BetaBinomial(), 0)]
    last = (DiscreteBurr(), 2) if one_sample else (NegativeBinomial1(), 1)
    others = sorted([(DiscreteLognormal(), 2), (DiscreteWeibull(), 2), last], key=lambda f: f[1])
    return [(Poisson(), 0), (NegativeBinomial(), 0), *others]


def floor_families() -> list[tuple[Family, int]]:
    """List rivals to a truncated negative binomial, whose size often runs to 0 and has no error."""
    return [(Geometric(), 0), (DiscreteWeibull(), 2), (DiscreteLognormal(), 2)]


def with_candidates(registered: Mapping[str, Family]) -> dict[str, Family]:
    """Add to the registered families those that a recommendation may report under no such name."""
    others = (BetaBinomial(), Hurdle(NegativeBinomial()))
    return {**registered, **{f.name: f for f in others if f.name not in registered}}


def regression_yardstick(trials: bool, zero_formula: bool) -> Family:
    """Return the simplest family that suits a formula."""
    family = count_families(trials)[0][0]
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
    return Start(name or name_of(family), resolved.family, params, count)


def name_of(family: Family) -> str:
    """Name a start, telling one continuous distribution from another."""
    return family.title.split()[-1] if isinstance(family, Discretized) else family.name


def continuous_name(family: Family) -> str | None:
    """Return scipy's name for the distribution that a family discretizes, if it has one."""
    if not isinstance(family, Discretized):
        return None
    from scipy import stats

    name = name_of(family)
    return name if isinstance(getattr(stats, name, None), stats.rv_continuous) else None


def safety_net(possible: Possible, typical: float, origin: float = 0.0) -> Start:
    """Return a distribution on every possible value from `origin` up, with a very long tail."""
    if possible.tabular:
        return flat_start(possible)
    params = {"scale": np.array([typical - origin + 1]), "shape": np.ones(1), "k": np.ones(1)}
    family = within(DiscreteBurr(), Possible(max(possible.low - origin, 0), possible.high - origin))
    return Start(DiscreteBurr.name, Shifted(family, origin) if origin else family, params, 0)


def flat_start(possible: Possible) -> Start:
    if possible.listed is not None:
        equal = np.full(len(possible.listed), 1 / len(possible.listed))
        return Start(Uniform.name, ProbabilityTable(possible.listed, equal), {}, 0)
    ends = {"low": np.array([possible.low]), "high": np.array([possible.high])}
    return Start(Uniform.name, Uniform(), ends, 0)


def within(family: Family, possible: Possible) -> Family:
    return Truncated(family, possible.low, possible.high) if possible.limited else family


def fitted_start(family: Family, sample: Samples) -> Start:
    """Fit a family. A sample with many distinct values is thinned first."""
    null = Null(family, family.fixed)
    return Start(name_of(family), family, _estimates(null, sample, _SEARCHED), len(null.free))


def refined(family: Family, sample: Samples, params: Params) -> Params:
    """Return the estimates from the whole sample, given those of `fitted_start`."""
    rough = sample.x.size > _SEARCHED
    return _estimates(Null(family, family.fixed), sample, _DIRECT) if rough else params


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


def shifted_start(base: Family, sample: Samples) -> Start:
    """Fit a family that is counted from the smallest value."""
    by = float(sample.x[0, 0])
    rest = Samples(sample.x - by, sample.freq, None if sample.high is None else sample.high - by)
    params = _estimates(Null(base, {}), rest, _SEARCHED)
    return Start(f"{base.name} from {by:.0f}", Shifted(base, by), params, len(params) + 1)


@quiet
def likely_trials(family: Family, sample: Samples) -> float | None:
    """Estimate an unknown number of trials by the median of its posterior, if the data bound it.

    The maximum-likelihood number is erratic, and too often the largest value seen. The prior here
    is flat in 1 / trials, that is, in the probability of a success.
    """
    largest = sample.x.max()
    if largest > 1e12 or sample.high is not None:
        return None
    sizes = largest - 1 + np.unique(np.floor(np.geomspace(1, 20 * largest, _SIZES_TRIED)))
    heights = profile(Null(family, {}), _thinned(sample, _PROFILED), {"size": sizes})[1]
    posterior = np.exp(heights - heights.max()) * -np.diff(1 / sizes, append=0.0)
    median = np.searchsorted(np.cumsum(posterior), posterior.sum() / 2)
    return float(sizes[median]) if heights[median] > heights[-1] else None
