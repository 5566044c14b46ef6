"""The one interface between stored data and everything that is inferred from them.

Frequency tables and a regression's rows differ in storage. Tests, calibration, maxent, bands and
entropy know only the classes here. A single fit is a batch of one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from lpstat.core.arrays import Array
from lpstat.core.selection import Rule, select_terms
from lpstat.core.sharpening import Maxent
from lpstat.core.tilt_likelihood import series
from lpstat.data.axis import Axis
from lpstat.engine.frequencies import Tables
from lpstat.engine.resampling import Plan, run_chunks
from lpstat.engine.staging import Hits, Tail
from lpstat.nulls.cells import Cells

_T = TypeVar("_T")
_Batch = TypeVar("_Batch", bound="Projected", covariant=True)

#: An end of the support that a sample reaches this often is no surprise.
UNSURPRISING = 0.01
#: A null that expects fewer observations than this outside some cells is all but confined to them.
STRAYS = 0.01
#: The spike check first takes out this many LP terms.
LEADING_TERMS = 2


class Nulls(ABC):
    """Distinct fitted nulls, each for a whole sample. Every array has a row for each."""

    nobs: Array
    #: The fit's own selection rule.
    select: Rule
    #: How many of the family's parameters are estimated, each perhaps through several coefficients.
    n_free: int
    #: How many numbers are estimated in all, and how many more are read off the data's range.
    n_coefficients: int
    n_from_range: int = 0
    #: The partition on which observations are tallied, whether it holds the user's grouped
    #: classes, and whether it is a list of cells with no tail.
    cells: Cells
    grouped: bool
    tabular: bool
    #: The work of one replicate, in units of one row of a Poisson regression.
    cost: float
    #: A coefficient with less null variance than this is fixed by the estimates.
    absorbed = 1e-10
    #: If the null is known only through draws from it, their number. They are its replicates.
    n_draws = 0

    def __init__(self) -> None:
        self._derived: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.nobs)

    def derived(self, function: Callable[..., _T], *args: Hashable) -> _T:
        """Return function(self, *args), computed once however many replicates ask."""
        key = (function, *args)
        if key not in self._derived:
            self._derived[key] = function(self, *args)
        return self._derived[key]

    @property
    @abstractmethod
    def order(self) -> Array:
        """How many terms each null uses."""

    @property
    @abstractmethod
    def covariance(self) -> Array:
        """The null covariance of sqrt(n) LP, with zeros for the orders not in use."""

    @property
    def bias(self) -> Array:
        """What the coefficients of covariates add to the null mean of sqrt(n) LP."""
        return np.zeros((1, 1))

    @cached_property
    def variances(self) -> Array:
        variances = np.einsum("bjj->bj", self.covariance)
        return np.where(variances > self.absorbed, variances, 0.0)

    @cached_property
    def testable(self) -> Array:
        """Whether any LP term is left free to disagree with the null."""
        return (self.variances.sum(axis=1) > 1e-7) & (self.nobs > 1) & ~self.saturated

    @property
    def saturated(self) -> Array:
        """Marks the nulls that have shrunk onto no more cells than they have estimates."""
        return np.zeros(len(self), dtype=bool)

    @property
    @abstractmethod
    def n_estimated(self) -> Array:
        """How many estimates really vary: none that is redundant or at the end of its range."""

    @property
    @abstractmethod
    def regular(self) -> Array:
        """Whether large-sample theory applies at all."""

    @property
    @abstractmethod
    def informative(self) -> Array:
        """How many observations are expected to differ from their commonest value."""

    @property
    @abstractmethod
    def concentration(self) -> Array:
        """The chance that an observation equals an independent copy of itself."""

    @property
    @abstractmethod
    def fourth_moments(self) -> Array:
        """E[T_j^4], over the square of the share of the observations that term j scores."""

    @abstractmethod
    def variance_inflation(self, weights: tuple[float, ...]) -> Array:
        """Return the 1/n term of the variance of n sum w_j LP_j^2, over the leading one."""

    @property
    @abstractmethod
    def surprising_ends(self) -> Array:
        """Whether the lower and the upper end hold values that would surprise: (nulls, 2)."""

    @property
    @abstractmethod
    def p(self) -> Array:
        """The probability of each cell, averaged over the observations."""

    @property
    @abstractmethod
    def log_p(self) -> Array:
        """Its log, which is finite for every possible cell."""

    @property
    def spike_cells(self) -> Array | bool:
        """Marks the cells in which a spike may be sought."""
        return True

    @abstractmethod
    def within(self, cells: Array) -> tuple[Array, Array]:
        """Average over the observations that fall in each of these cells.

        Returns the mean of each leading term, shape (nulls, terms, cells), and of the chance of
        that cell, shape (nulls, cells).
        """

    @property
    @abstractmethod
    def steps(self) -> tuple[Array, Array]:
        """The terms as step functions of u: the widths, and the heights (nulls, orders, steps)."""

    @abstractmethod
    def maxent(self, coef: Array, chosen: Array, index: Array) -> Maxent:
        """Match the `chosen` entries of each row of `coef`, starting from null `index`."""


class Projected:
    """The LP coefficients of a batch of samples. Row `index[i]` of `nulls` belongs to sample i."""

    nulls: Nulls

    def __init__(self, nulls: Nulls, index: Array, coef: Array | None = None) -> None:
        self.nulls, self.index = nulls, index
        if coef is not None:
            self.coef = coef

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def coef(self) -> Array:
        """Shape (batch, orders), with zeros for the orders not in use."""
        raise NotImplementedError

    @property
    def nobs(self) -> Array:
        return self.nulls.nobs[self.index]

    @property
    def failed(self) -> Array:
        """Marks the samples that could not be fitted."""
        return np.zeros(len(self), dtype=bool)

    @property
    def centred(self) -> Array:
        """sqrt(n) LP less its bias."""
        return np.sqrt(self.nobs)[:, None] * self.coef - self.per_sample(self.nulls.bias)

    @property
    def density(self) -> Array:
        """1 + sum LP_j T_j with all the terms, on the nulls' steps."""
        return 1 + series(self.coef, self.per_sample(self.nulls.steps[1]))

    def per_sample(self, by_null: Array) -> Array:
        """Repeat an array's rows to match the samples; a single row is left to broadcast."""
        return by_null if len(by_null) == 1 else by_null[self.index]

    def chosen(self, rule: Rule) -> Array:
        return select_terms(self.coef, self.nulls.order[self.index], self.nobs, rule)

    def maxent(self, chosen: Array) -> Maxent:
        return self.nulls.maxent(self.coef, chosen, self.index)


class Directed(NamedTuple):
    """One feature of each sample, its variance or its zeros, against the null's."""

    observed: Array
    expected: Array
    ratio: Array
    statistic: Array
    #: The excess in standard errors, allowing for the estimates; 0 where they absorb it.
    z: Array
    testable: Array
    #: How far z is from normal: its fourth cumulant at most, or infinity if that is not known.
    roughness: Array
    df: Array | None = None


class Scored(Projected, ABC):
    """Samples, each scored in the LP basis of its own fitted null."""

    #: Scores that differ by less than this share are ties.
    tie = 1e-9

    @property
    @abstractmethod
    def tables(self) -> Tables:
        """The observations, tallied on the nulls' cells."""

    @property
    @abstractmethod
    def end_chances(self) -> Array:
        """The mid-p chances of so low and of so high a value in the sample: (batch, 2)."""

    @property
    @abstractmethod
    def dispersion(self) -> Directed: ...

    @property
    @abstractmethod
    def zeros(self) -> Directed: ...

    @property
    @abstractmethod
    def sample_covariance(self) -> Array:
        """The covariance of a single fit's scores in its own data."""

    @abstractmethod
    def observations(self, sample: int, axis: Axis) -> Array:
        """Return one sample's values, in the user's units."""

    @abstractmethod
    def distribution(self, sample: int, axis: Axis) -> object:
        """Return one sample's fitted null, as the user would get it."""

    @abstractmethod
    def rows(self, rows: Array) -> "Scored":
        """Return some of the samples."""

    def coarsened(self, limit: int) -> "Scored":
        """Move a single fit onto about `limit` cells, none of which its data singled out."""
        return self

    @abstractmethod
    def holding(self, order: int) -> "Scored":
        """Return the same fits, whose replicates all have the first `order` terms."""

    @abstractmethod
    def bootstrap(self, null: int, limit: int) -> "Replicates[Scored]":
        """Prepare to draw from one of `nulls` and refit, on about `limit` cells at most."""

    @abstractmethod
    def resampled(self) -> "Replicates[Projected]":
        """Prepare to draw coefficients as they vary about a single fit's own."""


class Replicates(ABC, Generic[_Batch]):
    """A source of simulated samples."""

    nulls: Nulls

    @property
    def cost(self) -> float:
        return self.nulls.cost

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> tuple[_Batch, Array]:
        """Return the distinct replicates of `size` draws, and each draw's index among them."""

    @abstractmethod
    def chunk(self, dense: bool) -> int:
        """Return how many to draw at once. `dense` says that the measure works on every cell."""

    def restate(self, fits: Any) -> _Batch:
        """Put samples that have this null on the footing of its replicates."""
        return fits

    def stream(self, plan: Plan) -> Plan:
        """Give this null its own draws, so that one seed's luck is not shared by all data."""
        return plan

    def pvalue(self, hits: Hits, tail: Tail) -> Array:
        return hits.pvalue(tail)

    def run(
        self,
        measure: Callable[[_Batch, Array], _T],
        total: int,
        plan: Plan,
        stage: int = 0,
        dense: bool = False,
    ) -> Iterator[_T]:
        """Yield measure(*draw) chunk by chunk."""
        return run_chunks(partial(self._measured, measure), total, self.chunk(dense), plan, stage)

    def _measured(
        self, measure: Callable[[_Batch, Array], _T], size: int, rng: np.random.Generator
    ) -> _T:
        return measure(*self.draw(size, rng))
