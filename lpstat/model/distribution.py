"""`Distribution`: a fitted null, or one sharpened cell by cell, in the manner of scipy's."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from lpstat.core.arrays import Array, mass_above, quiet
from lpstat.core.progress import ShowsProgress
from lpstat.core.seeds import uniform_draws
from lpstat.core.summation import log_range_sums
from lpstat.data.axis import Axis, LabelAxis, real_numbers
from lpstat.files.source import File
from lpstat.limits import MAX_COUNT
from lpstat.model.saved import one_sample
from lpstat.nulls.base import Family, Params
from lpstat.nulls.cells import Cells, cells_for
from lpstat.nulls.masses import log_mass
from lpstat.nulls.wrappers.mixture import Mixture
from lpstat.nulls.wrappers.reweighted import Reweighted


class Derived(ShowsProgress, ABC):
    """The methods of a frozen scipy distribution that follow from the others."""

    @abstractmethod
    def logpmf(self, x: Any) -> Any: ...

    @abstractmethod
    def cdf(self, x: Any) -> Any: ...

    @abstractmethod
    def sf(self, x: Any) -> Any: ...

    @abstractmethod
    def ppf(self, q: Any) -> Any: ...

    def pmf(self, x: Any) -> Any:
        """Return P(X = x)."""
        return np.exp(self.logpmf(x))

    @quiet
    def logcdf(self, x: Any) -> Any:
        """Return log P(X <= x)."""
        return np.log(self.cdf(x))

    @quiet
    def logsf(self, x: Any) -> Any:
        """Return log P(X > x)."""
        return np.log(self.sf(x))

    def interval(self, confidence: Any) -> tuple[Any, Any]:
        """Return the quantiles that leave equal tails outside `confidence`."""
        tail = (1 - checked_probabilities("confidence", confidence)) / 2
        return self.ppf(tail), self.ppf(1 - tail)

    def median(self) -> Any:
        """Return ``ppf(0.5)``."""
        return self.ppf(0.5)


class Distribution(Derived):
    """A discrete distribution p0(x) d(x), usable like a frozen scipy distribution.

    It works in the data's units: for a histogram its values are the bin centres, and `pmf`
    gives the probability of the bin that holds its argument.

    Examples
    --------
    >>> import lpstat
    >>> model = lpstat.fit(lpstat.datasets.load("nmes"), null="nb").model
    >>> print(model.pmf(0).round(4), model.ppf(0.5))
    0.1552 4.0
    """

    def __init__(
        self,
        family: Family,
        params: Params,
        cells: Cells,
        log_ratio: Array | None = None,
        axis: Axis | None = None,
    ) -> None:
        self._family, self._params, self._cells = family, params, cells
        self._log_ratio = np.zeros(len(cells)) if log_ratio is None else log_ratio
        self._axis = axis or Axis()

    def logpmf(self, x: Any) -> Any:
        """Return log P(X = x)."""
        codes = self._axis.encode(x)
        return self._log_point(codes.ravel()).reshape(codes.shape)[()]

    def cdf(self, x: Any) -> Any:
        """Return P(X <= x)."""
        codes = self._axis.floor(x)
        return self._tail(codes.ravel(), upper=False).reshape(codes.shape)[()]

    def sf(self, x: Any) -> Any:
        """Return P(X > x), with full relative precision in the upper tail."""
        codes = self._axis.floor(x)
        return self._tail(codes.ravel(), upper=True).reshape(codes.shape)[()]

    def ppf(self, q: Any) -> Any:
        """Return the smallest x with cdf(x) >= q. For q = 0 it is the smallest possible value."""
        return self._quantile(q, upper=False)

    def isf(self, q: Any) -> Any:
        """Return the smallest x with sf(x) <= q."""
        return self._quantile(q, upper=True)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        rng: Any = None,
        *,
        random_state: Any = None,
    ) -> Any:
        """Draw values. `rng` is a seed or a Generator; scipy's `random_state` is accepted too."""
        uniform = uniform_draws(size, rng, random_state)
        codes = self._invert(uniform.ravel(), upper=False)
        if (codes > MAX_COUNT).any():
            raise OverflowError(f"A draw is beyond {MAX_COUNT}. Truncate the distribution.")
        return self._axis.decode(codes.astype(np.int64).reshape(uniform.shape))[()]

    def support(self) -> tuple[Any, Any]:
        """Return the smallest and the largest possible value."""
        low, high = self._axis.decode(self._code_range)
        return low, high

    def mean(self) -> float:
        """Return E[X], which is infinite for a heavy enough tail."""
        return self._moment(1, 0.0)

    def var(self) -> float:
        """Return the variance, which is infinite for a heavy enough tail."""
        mean = self.mean()
        return mean if np.isinf(mean) else self._moment(2, mean)

    def std(self) -> float:
        """Return the standard deviation."""
        return float(np.sqrt(self.var()))

    @quiet
    def entropy(self) -> float:
        """Return the entropy in nats."""
        cells, p = self._fine
        closed = np.isfinite(cells.high) & (p > 0)
        total = -(p * np.log(p / (cells.high - cells.low + 1)))[closed].sum()
        return float(total + self._open_tail(lambda x: np.log(-self._log_point(x))))

    def as_family(self) -> Family:
        """Return this distribution as a null with no parameters, to test other data against."""
        return self._law

    def save(self, path: File) -> None:
        """Write the distribution to a JSON file, which `load_model` opens in any later release.

        `path` may also be an open file. If the write fails, a file that was there is kept.

        Raises
        ------
        ValueError
            If it rests on code of your own that is not registered, or has labels that JSON lacks.
        """
        one_sample.write(self._law, path)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value[0]:.6g}" for name, value in self._params.items())
        return f"<{self._law.title} distribution{': ' if values else ''}{values}>"

    @cached_property
    def _law(self) -> Reweighted:
        return Reweighted(self._family, self._params, self._cells, self._log_ratio, self._axis)

    def _log_point(self, codes: Array) -> Array:
        whole = np.isfinite(codes) & (codes == np.floor(codes))
        return self._law.logpmf(np.where(whole, codes, -1.0), {})

    def _mass(self, low: Array, high: Array) -> Array:
        """Return the probability of ranges that each lie within one cell."""
        logs = log_mass(self._family, low, high, self._params)[0]
        return np.exp(logs + self._log_ratio[self._cells.locate(low)])

    @cached_property
    def _fine(self) -> tuple[Cells, Array]:
        """Cells that also resolve the inside of grouped classes, and their probabilities."""
        cells = self._cells
        p = self._mass(cells.low, cells.high)
        # A mixture is made on cells that are narrow enough already, and is slow to search.
        if isinstance(self._family, Mixture) or not (p[cells.wide] > 1e-4).any():
            return cells, p
        cells = cells.split_at(cells_for(self._family, self._params).edges)
        return cells, self._mass(cells.low, cells.high)

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """The probability below each edge of the fine cells, and from it upward."""
        p = self._fine[1]
        return np.append(0.0, np.cumsum(p)), np.append(mass_above(p), 0.0)

    @cached_property
    def _code_range(self) -> Array:
        return np.array(self._law.support({}))

    def _tail(self, codes: Array, upper: bool) -> Array:
        cells, (below, above) = self._fine[0], self._sums
        cell = cells.locate(codes)
        result = (above if upper else below)[cell + 1]
        within = np.flatnonzero((codes >= cells.low[cell]) & (codes < cells.high[cell]))
        if within.size:
            points, index = np.unique(codes[within], return_inverse=True)
            home = cells.locate(points)
            if upper:
                result[within] += self._mass(points + 1, cells.high[home])[index]
            else:
                result[within] = (below[home] + self._mass(cells.low[home], points))[index]
        result[codes < self._code_range[0]] = float(upper)
        result[codes >= self._code_range[1]] = float(not upper)
        return np.minimum(result, 1.0)

    def _quantile(self, q: Any, upper: bool) -> Any:
        levels = checked_probabilities("q", q)
        return self._axis.decode(self._invert(levels.ravel(), upper).reshape(levels.shape))[()]

    def _invert(self, q: Array, upper: bool) -> Array:
        """Find each level's cell, then bisect within it if it is wide."""
        cells, (below, above) = self._fine[0], self._sums
        # The margin makes ppf(cdf(x)) give x, and ppf(1/2) of a die 3, despite rounding.
        level = -q * (1 + 1e-15) if upper else q * (1 - 1e-15)
        cell = np.minimum(
            np.searchsorted(-above[1:] if upper else below[1:], level), len(cells) - 1
        )
        low, high = cells.low[cell], np.minimum(cells.high[cell], MAX_COUNT + 1.0)
        for end, code in zip((upper, not upper), self._code_range, strict=True):
            low[q == end] = high[q == end] = code
        while (pending := np.flatnonzero(low < high)).size:
            start, stop = low[pending], high[pending]
            middle = start + np.minimum(np.floor((stop - start) / 2), 4 * start + 4)
            reached = self._tail(middle, upper) * (-1 if upper else 1) >= level[pending]
            low[pending] = np.where(reached, start, middle + 1)
            high[pending] = np.where(reached, middle, stop)
        return np.where(low > MAX_COUNT, np.inf, low)

    @quiet
    def _moment(self, power: int, centre: float) -> float:
        if isinstance(self._axis, LabelAxis):
            raise ValueError("Categories have no mean or variance. Use pmf() or entropy().")
        cells, p = self._fine
        closed = np.isfinite(cells.high) & (p > 0)
        offset = self._axis.decode(cells.middle) - centre
        terms = offset**power
        wide = np.flatnonzero(closed & cells.wide & (p > 1e-18))
        if wide.size:
            # Within a wide cell the log probability is close to a straight line.
            low, high = cells.low[wide], cells.high[wide]
            spread = ((high - low + 1) ** 2 - 1) / 12
            shift = spread * (self._log_point(high) - self._log_point(low)) / (high - low)
            shift = np.clip(np.nan_to_num(shift), (low - high) / 2, (high - low) / 2)
            terms[wide] += shift if power == 1 else 2 * shift * offset[wide] + spread
        tail = self._open_tail(lambda x: power * np.log(np.abs(x - centre)))
        return float((p * terms)[closed].sum() + tail)

    def _open_tail(self, log_function: Any) -> float:
        """Return the last cell's share of an expectation, if that cell has no end."""
        cells = self._fine[0]
        if np.isfinite(cells.high[-1]):
            return 0.0
        logs = log_range_sums(
            lambda x: (self._log_point(x) + log_function(x))[None], cells.low[-1:], cells.high[-1:]
        )
        return float(np.exp(logs[0, 0]))


def checked_probabilities(name: str, values: Any) -> Array:
    levels = real_numbers(values, name, "Give values in [0, 1].")
    wrong = ~((levels >= 0) & (levels <= 1))
    if wrong.any():
        raise ValueError(f"{name}={levels[wrong][0]} is not a probability. Give values in [0, 1].")
    return levels


def median_code(model: Distribution) -> float:
    """Unlike `median`, it also serves categories that have no order."""
    return float(model._invert(np.array([0.5]), upper=False)[0])


def axis_of(model: Distribution) -> Axis:
    return model._axis
