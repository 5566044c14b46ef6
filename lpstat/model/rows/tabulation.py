"""`Tabulation`: many distributions, each laid out on equally many cells of its own."""

from functools import cached_property

import numpy as np

from lpstat.core.arrays import Array, mass_above, quiet, quotient
from lpstat.core.basis import fourth_moments, lp_basis
from lpstat.model.regression import Regression
from lpstat.model.rows.reach import Reach
from lpstat.nulls.base import Params
from lpstat.nulls.cells import Cells
from lpstat.nulls.masses import guarded_logpmf

# A row that is this sure of its value, as under separation, has nothing to score.
_CERTAIN = 1e-9
# Fewer single values are not worth a call of the family to themselves.
_FEW_CELLS = 16


def quadrature(low: Array, width: Array) -> tuple[Array, Array]:
    """Return three whole numbers, on a new first axis, and the weights that sum a range from them.

    It is Gauss's rule with the points rounded, since a family is defined on whole numbers only.
    The sum is exact for a parabola, and for up to three values.
    """
    last = np.maximum(width - 1, 0.0)
    inset = np.floor(last / 2 - np.sqrt(np.maximum(0.15 * width * width - 0.35, 0.0)) + 0.4)
    inset = np.maximum(inset, 0.0)
    reach, shift, spread = last / 2 - inset, -(last % 2) / 2, (width * width - 1) / 12
    sides = [
        quotient(spread + side * shift * reach, 2 * reach * (reach + side * shift))
        for side in (1, -1)
    ]
    weights = np.stack([sides[0], 1 - sides[0] - sides[1], sides[1]]) * width
    return low + np.stack([inset, np.floor(last / 2), last - inset]), weights


def cell_edges(reach: Reach, cells: int) -> Array:
    """Give each cell one value, and share out the rest evenly on the distribution's own scale."""
    low, high, power = reach.low[:, None], reach.high[:, None] + 1, reach.power[:, None]
    steps, spare = np.arange(cells + 1), np.maximum(high - low - cells, 0.0)
    if not spare.any():
        return low + steps
    scale = np.maximum(power, 1e-3)
    shares = np.expm1(np.log1p(np.expm1(scale * np.log(high / low)) * steps / cells) / scale)
    both_ends = np.sin(np.pi / 2 * np.sin(np.pi / 2 * steps / cells) ** 2) ** 2
    return low + steps + np.round(spare * np.where(power > 0, shares / shares[:, -1:], both_ends))


class Tabulation:
    """Cell 0 is the value 0, and `edges` bound the rest. Arrays have a row for each stratum.

    `listed` is the log probability of each value in each cell, if the family is level there.
    """

    def __init__(
        self,
        model: Regression,
        strata: slice,
        values: Params,
        edges: Array,
        m: int,
        listed: Array | None = None,
    ) -> None:
        self.strata, self.values, self.family, classes = strata, values, model.family, model.classes
        if classes is not None and (np.diff(edges) > 1).any():
            ends = np.clip(np.append(classes.low, classes.high + 1), edges[:, :1], edges[:, -1:])
            edges = np.sort(np.hstack([edges, ends]), axis=1)
        self.edges = edges
        self.low = np.pad(edges[:, :-1], ((0, 0), (1, 0)))
        self.width = np.pad(np.diff(edges), ((0, 0), (1, 0)), constant_values=1.0)
        self.wide = bool((self.width != 1).any())
        #: The first cell of the grouped class that each cell is in, or else the cell itself.
        self.leader = None
        if classes is not None:
            starts = np.diff(classes.grouped(self.low), prepend=-1) > 0
            self.leader = np.maximum.accumulate(np.arange(starts.shape[1]) * starts, axis=1)
        self._orders, self._listed = m, listed

    # The rest is lazy, since a table may only be wanted for its edges, to be split further.
    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        return quadrature(self.low, self.width) if self.wide else (self.low[None], np.ones(1))

    @property
    def points(self) -> Array:
        """The values that stand for each cell, shape (points, strata, cells)."""
        return self._quadrature[0]

    @cached_property
    def log_points(self) -> Array:
        if self._listed is not None:
            return np.broadcast_to(self._listed, self.points.shape)
        # The leading cells often hold one value each, at which the three points coincide.
        first = int((self.width > 1).any(axis=0).argmax())
        if first < _FEW_CELLS:
            return guarded_logpmf(self.family, self.points, self.values)
        logs = np.empty(self.points.shape)
        logs[:, :, :first] = guarded_logpmf(self.family, self.low[:, :first], self.values)
        logs[:, :, first:] = guarded_logpmf(self.family, self.points[:, :, first:], self.values)
        return logs

    @cached_property
    @quiet
    def _normalised(self) -> tuple[Array, Array]:
        mass = np.nan_to_num(np.exp(self.log_points) * self._quadrature[1], copy=False)
        total = mass.sum(axis=(0, 2))
        mass[:, total <= 0] = 1.0  # a stand-in, so that one failed replicate harms no other
        mass /= mass.sum(axis=(0, 2), keepdims=True)
        return mass, total

    @property
    def mass(self) -> Array:
        """The probability that each point stands for."""
        return self._normalised[0]

    @property
    def total(self) -> Array:
        """What each stratum's probabilities added up to, before they were made to add up to 1."""
        return self._normalised[1]

    @cached_property
    def p(self) -> Array:
        return np.maximum(self.mass.sum(axis=0), 0.0)

    @cached_property
    def grouped_p(self) -> Array:
        """As `p`, with each class's probability in its first cell."""
        return self.summed_by_class(self.p)

    @cached_property
    def basis(self) -> Array:
        basis = lp_basis(self.grouped_p, self._orders)[0]
        basis[self.grouped_p.max(axis=1) > 1 - _CERTAIN] = 0.0
        if self.leader is None:
            return basis
        return np.take_along_axis(basis, self.leader[:, None], axis=2)

    @cached_property
    def fourth(self) -> Array:
        return fourth_moments(self.p, self.basis)

    @property
    def high(self) -> Array:
        return self.low + self.width - 1

    def summed_by_class(self, by_cell: Array) -> Array:
        if self.leader is None:
            return by_cell
        flat = self.leader + self.leader.shape[1] * np.arange(len(self.leader))[:, None]
        return np.bincount(flat.ravel(), by_cell.ravel(), flat.size).reshape(flat.shape)

    def seen_through_classes(self, function: Array) -> Array:
        """Replace a function of the points by its mean, within each class."""
        if self.leader is None:
            return function
        mean = quotient(self.summed_by_class((self.mass * function).sum(axis=0)), self.grouped_p)
        shared = np.take_along_axis(mean, self.leader, axis=1)
        alone = np.take_along_axis(self.grouped_p, self.leader, axis=1) == self.p
        return np.where(alone & (self.width == 1), function, shared)

    def locate(self, stratum: Array, x: Array) -> Array:
        """Return the cell of each value, for strata counted from this tabulation's first."""
        last = self.p.shape[1] - 1
        if not self.wide:
            return np.clip(x - self.edges[stratum, 0] + 1, 1, last).astype(np.intp) * (x > 0)
        x_within = np.clip(x, self.edges[stratum, 0], self.edges[stratum, -1] - 1)
        cell = np.ones(x_within.shape, dtype=np.intp)
        for bit in reversed(range(last.bit_length())):
            ahead = np.minimum(cell + (1 << bit), last)
            cell = np.where(self.low[stratum, ahead] <= x_within, ahead, cell)
        return cell * (x > 0)

    @cached_property
    def slope(self) -> Array:
        """How much the log probability rises across each wide cell; never exactly 0."""
        with np.errstate(invalid="ignore"):
            rise = self.log_points[-1] - self.log_points[0]
        rise = quotient(
            np.nan_to_num(rise, posinf=0.0, neginf=0.0), self.points[-1] - self.points[0]
        )
        rise = np.clip(rise * self.width, -30.0, 30.0)
        return np.where(np.abs(rise) < 1e-9, 1e-9, rise)

    def on_cells(self, masses: Array, cells: Cells) -> tuple[slice, Array]:
        """Move `masses`, shape (functions, strata, own cells), onto the `cells` in reach.

        The value 0 is left out, since it can be far from the rest.
        """
        first, last = cells.locate(np.array([self.edges[:, 0].min(), self.edges[:, -1].max() - 1]))
        stratum, x = np.arange(len(self.p))[:, None], cells.edges[None, first + 1 : last + 1]
        cell = self.locate(stratum, x)
        flat = cell + stratum * self.p.shape[1]
        passed = np.clip(quotient(x - self.low.ravel()[flat], self.width.ravel()[flat]), 0.0, 1.0)
        if self.wide:
            slope = self.slope.ravel()[flat]
            passed = np.expm1(slope * passed) / np.expm1(slope)
        moved = np.empty((len(masses), len(self.p), last + 1 - first))
        for result, mass in zip(moved, masses, strict=True):
            above = mass_above(mass)
            beyond = above.ravel()[flat] - passed * mass.ravel()[flat]
            result[:, :1], result[:, 1:] = above[:, 1:2], beyond
            result[:, :-1] -= beyond
        return slice(first, last + 1), moved

    def quantile(self, stratum: Array, level: Array, p: Array | None = None) -> Array:
        """Invert the distribution function, treating a wide cell's log probability as a line.

        `p` replaces the probabilities of the cells.
        """
        p = self.p if p is None else p
        below = np.cumsum(p, axis=1) - p + 2 * np.arange(len(p))[:, None]
        flat = np.searchsorted(below.ravel(), level + 2 * stratum, side="right") - 1
        low = self.low.ravel()[flat]
        if not self.wide:
            return low
        share = np.clip(quotient(level + 2 * stratum - below.ravel()[flat], p.ravel()[flat]), 0, 1)
        slope, width = self.slope.ravel()[flat], self.width.ravel()[flat]
        passed = np.floor(width * np.log1p(share * np.expm1(slope)) / slope)
        return low + np.clip(passed, 0, np.maximum(width - 1, 0))

    @cached_property
    @quiet
    def cell_means(self) -> Array:
        """The mean within each cell, or within its class. The last has the tail beyond it too."""
        means = self.low.copy()
        if self.wide:
            shift = quotient((self.mass * (self.points - self.low)).sum(axis=0), self.p)
            means += np.clip(shift, 0.0, np.maximum(self.width - 1, 0.0))
        last = self._last_cells
        means[last] += np.where(self.p[last] > 0, self._beyond(1) / self.p[last], 0.0)
        if self.leader is None:
            return means
        shared = quotient(self.summed_by_class(self.p * means), self.grouped_p)
        shared = np.where(self.grouped_p > 0, shared, means)
        return np.take_along_axis(shared, self.leader, axis=1)

    @quiet
    def mean_and_variance(self, log_ratio: Array | float = 0.0) -> tuple[Array, Array]:
        """Return both for p0 exp(log_ratio)."""
        ratio = np.exp(np.broadcast_to(log_ratio, self.p.shape))
        mass, last = np.where(self.mass != 0, self.mass * ratio, 0.0), ratio[self._last_cells]
        first, second = (np.where(last > 0, last * self._beyond(power), 0.0) for power in (1, 2))
        mean = (mass * self.points).sum(axis=(0, 2)) + first
        variance = (mass * (self.points - mean[:, None]) ** 2).sum(axis=(0, 2)) + second
        return mean, np.where(np.isinf(mean), np.inf, variance)

    @cached_property
    def _last_cells(self) -> tuple[Array, Array]:
        every = np.arange(len(self.p))
        return every, self.locate(every, self.edges[:, -1])

    @cached_property
    def _far_tail(self) -> tuple[Array, Array]:
        """The probability of the first value past the cells, and the power at which it falls."""
        end = self.edges[:, -1:]
        near, far = guarded_logpmf(self.family, end * np.array([1, 2]), self.values).T
        return np.exp(near), np.where(far > -np.inf, (near - far) / np.log(2), np.inf)

    def _beyond(self, power: int) -> Array:
        """Sum x^power p0(x) past the last cell, where the tail goes on as a power of x."""
        first, exponent = self._far_tail
        finite = first * self.edges[:, -1] ** (power + 1) / (exponent - power - 1)
        return np.where(exponent > power + 1 + 1e-9, finite, np.inf)
