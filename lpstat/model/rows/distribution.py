"""`RowDistribution`: a regression's null or sharpened model, with a distribution for each row."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import xlogy

from lpstat.core.arrays import Array, mass_above, quiet, quotient
from lpstat.core.seeds import Seed, uniform_draws
from lpstat.data.axis import Axis
from lpstat.data.chunks import in_memory_beside
from lpstat.data.containers import with_index
from lpstat.data.labels import paired
from lpstat.model.distribution import Derived, checked_probabilities
from lpstat.model.regression import Regression
from lpstat.model.rows.strata import EXACT, Resolution, Strata
from lpstat.model.rows.tabulation import Tabulation, quadrature
from lpstat.model.rows.tilt import Tilt
from lpstat.model.rows.walking import walked_quantiles
from lpstat.nulls.adapters.by_row import ByRow
from lpstat.nulls.base import Family, Params
from lpstat.nulls.masses import guarded_logpmf

#: Names the index of rows that came without labels, with which an argument goes by position.
UNLABELLED = "(position)"
# With so many rows and so few draws from each, tables are not worth laying out.
_MANY_ROWS, _FEW_DRAWS = 2000, 8


class RowDistribution(Derived):
    """One discrete distribution for each row, like a scipy distribution frozen at arrays.

    An argument broadcasts against the rows, which are the last axis: ``pmf(0)`` has an entry for
    each row, and ``pmf([[0], [1]])`` has two rows of them. Tails are exact to about 1e-16.

    Attributes
    ----------
    index : Index
        The rows' labels.

    Examples
    --------
    >>> import lpstat
    >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
    >>> res = lpstat.fit("visits ~ chronic", data=nmes, null="nb")
    >>> res.predict({"chronic": [0, 4]}, which="distribution").ppf(0.5)
    array([3., 7.])
    """

    # The rows whose count is 0 for certain, which parameters within their range only approach.
    _certain: Array | bool = False

    def __init__(
        self,
        model: Regression,
        etas: Sequence[Array],
        known: Params,
        index: pd.Index,
        tilt: Tilt,
        resolution: Resolution = EXACT,
    ) -> None:
        self._resolution = resolution
        self._model, self._etas, self._known, self._tilt = model, etas, known, tilt
        self.index = index

    def __len__(self) -> int:
        return len(self.index)

    def logpmf(self, x: ArrayLike) -> Array:
        """Return log P(X = x)."""
        x = self._by_row(Axis().encode(self._in_order(x)))
        whole = np.isfinite(x) & (x >= 0) & (x == np.floor(x))
        x = np.where(whole, x, 0.0)
        logs = guarded_logpmf(self._model.family, x, self._values)
        if self._tilt.terms:
            with np.errstate(invalid="ignore"):
                logs = logs + self._each(self._log_ratio, x)
        logs = np.where(self._certain, np.where(x == 0, 0.0, -np.inf), logs)
        return np.where(whole, logs, -np.inf)

    def cdf(self, x: ArrayLike) -> Array:
        """Return P(X <= x)."""
        x = self._by_row(Axis().floor(self._in_order(x)))
        return self._each(partial(self._tail, upper=False), x)

    def sf(self, x: ArrayLike) -> Array:
        """Return P(X > x)."""
        x = self._by_row(Axis().floor(self._in_order(x)))
        return np.where(self._certain, x < 0, self._each(partial(self._tail, upper=True), x))

    def ppf(self, q: ArrayLike) -> Array:
        """Return the smallest x with cdf(x) >= q."""
        return self._invert(q, upper=False)

    def isf(self, q: ArrayLike) -> Array:
        """Return the smallest x with sf(x) <= q."""
        return self._invert(q, upper=True)

    def support(self) -> tuple[Array, Array]:
        """Return each row's smallest and largest possible value."""
        low, high = self._model.family.support(self._values)
        return np.full(len(self), low, dtype=float), np.full(len(self), high, dtype=float)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        rng: Seed = None,
        *,
        random_state: Seed | np.random.RandomState = None,
    ) -> Array:
        """Draw a count for each row. A `size` must end in the number of rows, as in scipy.

        `rng` is a seed or a Generator; scipy's `random_state` is accepted too.
        """
        uniform = uniform_draws(len(self) if size is None else size, rng, random_state)
        if uniform.shape[-1:] != (len(self),) and len(self) > 1:
            raise ValueError(
                f"size={size} must end in the number of rows, as in (10, {len(self)})."
            )
        seldom = len(self) >= _MANY_ROWS and uniform.size <= _FEW_DRAWS * len(self)
        if not seldom or self._tilt.terms or isinstance(self._model.family, ByRow):
            return self._each(self._draws, uniform).astype(np.int64)
        levels, rows = uniform.ravel(), np.arange(uniform.size) % len(self)
        values = {name: np.broadcast_to(v, len(self))[rows] for name, v in self._values.items()}
        draws = walked_quantiles(self._model.family, values, levels)
        if (far := np.flatnonzero(draws < 0)).size:
            rest = some_rows(self, rows[far])
            draws[far] = rest._each(rest._draws, levels[far])
        return draws.reshape(uniform.shape).astype(np.int64)

    def mean(self) -> Array:
        """Return each row's mean."""
        own = self._null_moments
        if own is not None and np.isfinite(own[0]).all():  # a tilt keeps it
            return np.where(self._certain, 0.0, own[0])
        return np.where(self._certain, 0.0, self._moments[0])

    def var(self) -> Array:
        """Return each row's variance."""
        return np.where(self._certain, 0.0, self._moments[1])

    def std(self) -> Array:
        """Return each row's standard deviation."""
        return np.sqrt(self.var())

    def entropy(self) -> Array:
        """Return each row's entropy in nats."""
        pairs = ((table, self._tilt.probabilities(table)) for table in self._tables())
        parts = [-xlogy(p, quotient(p, table.width)).sum(axis=1) for table, p in pairs]
        return np.concatenate(parts)[self._strata.index]

    def __repr__(self) -> str:
        tilted = "tilted " * bool(self._tilt.terms)
        return f"<{tilted}{self._model.title} distributions of {len(self)} rows>"

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_strata"}

    @cached_property
    def _values(self) -> Params:
        return self._model.values(self._etas, self._known)

    @cached_property
    def _strata(self) -> Strata:
        return Strata(self._model, self._etas, self._known, self._tilt.order, self._resolution)

    @cached_property
    @quiet
    def _null_moments(self) -> Sequence[Array] | None:
        own = self._model.family.mean_and_variance(self._values)
        return None if own is None else [np.broadcast_to(part, len(self)) for part in own]

    @cached_property
    def _moments(self) -> Sequence[Array]:
        if self._null_moments is not None and not self._tilt.terms:
            return self._null_moments
        tables = self._tables()
        parts = [table.mean_and_variance(self._tilt.log_ratio(table)[0]) for table in tables]
        return list(np.hstack(parts)[:, self._strata.index])

    def _tables(self) -> Iterator[Tabulation]:
        return (self._tilt.resolved(self._model, table) for table in self._strata.tabulations())

    def _in_order(self, x: ArrayLike) -> ArrayLike:
        """Match a labelled argument with the rows. One row takes any number of values."""
        labelled = with_index(in_memory_beside(x, self.index, "the argument"))
        if len(self) == 1 or self.index.name == UNLABELLED or not isinstance(labelled, pd.Series):
            return x
        both = {"the distribution": pd.Series(0, self.index), "the argument": labelled}
        return paired(both, spare_rows=["the argument"])["the argument"]

    def _by_row(self, x: Array) -> Array:
        if len(self) > 1 and x.shape[-1:] not in ((), (1,), (len(self),)):
            raise ValueError(
                f"An argument of shape {x.shape} does not match the {len(self)} rows. Give one "
                "value, one for each row, or a column such as [[0], [1]]."
            )
        return np.broadcast_to(x, np.broadcast_shapes(x.shape, (len(self),)))

    def _each(self, function: Callable[[Tabulation, Array, Array], Array], x: Array) -> Array:
        """Apply function(table, stratum, x) to the rows of one tabulation after another."""
        flat = x.reshape(-1, len(self))
        result = np.empty(flat.shape)
        for table in self._tables():
            rows, stratum = self._strata.members(table)
            with np.errstate(all="ignore"):
                result[:, rows] = function(table, stratum, flat[:, rows])
        return result.reshape(x.shape)

    def _draws(self, table: Tabulation, stratum: Array, uniform: Array) -> Array:
        return table.quantile(stratum, uniform, self._tilt.probabilities(table))

    def _log_ratio(self, table: Tabulation, stratum: Array, x: Array) -> Array:
        return self._tilt.log_ratio(table)[0][stratum, table.locate(stratum, x)]

    def _tail(
        self, table: Tabulation, stratum: Array, x: Array, upper: bool, p: Array | None = None
    ) -> Array:
        p, cell = self._tilt.probabilities(table) if p is None else p, table.locate(stratum, x)
        low, width = table.low[stratum, cell], table.width[stratum, cell]
        covered = np.clip(x + 1 - low, 0.0, width)
        share = covered / width
        if table.wide:
            values = {name: value[stratum, 0] for name, value in table.values.items()}
            part, whole = (
                (np.exp(guarded_logpmf(self._model.family, points, values)) * weights).sum(axis=0)
                for points, weights in (quadrature(low, covered), quadrature(low, width))
            )
            share = np.where(whole > 0, np.clip(part / whole, 0.0, 1.0), share)
        if upper:
            tail = np.pad(mass_above(p), ((0, 0), (0, 1)))[stratum, cell + 1]
            return np.minimum(tail + (1 - share) * p[stratum, cell], 1.0)
        below = np.pad(np.cumsum(p, axis=1), ((0, 0), (1, 0)))[stratum, cell]
        return np.minimum(below + share * p[stratum, cell], 1.0)

    def _invert(self, q: ArrayLike, upper: bool) -> Array:
        q, (first, last) = (
            self._by_row(checked_probabilities("q", self._in_order(q))),
            self.support(),
        )
        found = self._each(partial(self._quantile, upper=upper), q)
        return np.where(q == (not upper), last, np.maximum(found, first))

    def _quantile(self, table: Tabulation, stratum: Array, q: Array, upper: bool) -> Array:
        p = self._tilt.probabilities(table)
        below, above = np.cumsum(p, axis=1), np.pad(mass_above(p)[:, 1:], ((0, 0), (0, 1)))

        def reached(tail: Array) -> Array:
            # The margin makes ppf(cdf(x)) give x, despite rounding.
            return tail <= q * (1 + 1e-15) if upper else tail >= q * (1 - 1e-15)

        def by_cell(cell: Array) -> Array:
            return reached((above if upper else below)[stratum, cell.astype(np.intp)])

        def by_value(x: Array) -> Array:
            return reached(self._tail(table, stratum, x, upper, p))

        cell = _least(by_cell, np.zeros(q.shape), np.full(q.shape, p.shape[1] - 1.0))
        at = stratum, cell.astype(np.intp)
        return _least(by_value, np.minimum(table.low[at], table.high[at]), table.high[at])


def _least(holds: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Bisect for the least whole number from `low` at which a test holds, or else give `high`."""
    while (low < high).any():
        middle = low + np.floor((high - low) / 2)
        found = holds(middle)
        low, high = (
            np.where(found, low, np.minimum(middle + 1, high)),
            np.where(found, middle, high),
        )
    return high


def parts_of(rows: RowDistribution) -> tuple[Regression, Sequence[Array], Params, Tilt]:
    return rows._model, rows._etas, rows._known, rows._tilt


def with_certain_zeros(rows: RowDistribution, marked: Array) -> RowDistribution:
    rows._certain = marked
    return rows


def some_rows(rows: RowDistribution, positions: Array | slice) -> RowDistribution:
    """Return the distributions of the rows at these positions."""
    model, etas, known, tilt = parts_of(rows)

    def own(values: Array) -> Array:
        return np.broadcast_to(values, len(rows))[positions]

    known = {name: own(values) for name, values in known.items()}
    index = rows.index[positions]
    return RowDistribution(model, [*map(own, etas)], known, index, tilt, rows._resolution)


def plain_parts(rows: RowDistribution) -> tuple[Family, Params] | None:
    """Return the family and each row's parameters, unless the rows are sharpened."""
    model, etas, known, tilt = parts_of(rows)
    return None if tilt.terms else (model.family, model.values(etas, known))
