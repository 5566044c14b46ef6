"""The kernel of a regression: each row's LP scores, and the null law of their means."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, mass_above, quiet
from lpstat.core.basis import DEFAULT_ORDER
from lpstat.engine.tables.fits import ABSORBED
from lpstat.regression.likelihood.model import Regression
from lpstat.regression.likelihood.newton import Maximum, inverse_of
from lpstat.regression.scoring.nodes import FINE, Nodes, Resolution, Sheet

#: After the LP terms come two more functions of a row: its squared residual, and being 0.
DISPERSION, ZEROS = -2, -1

# Beyond this tail probability, a row's own law takes over from its node's table.
_FAR_OUT = 1e-5


class Moments(NamedTuple):
    """Expectations under each node's null. `q` is p''/p, by the first predictor."""

    #: Of each function times each score and `q`: shape (nodes, functions, predictors + 1).
    cross: Array
    #: Of each score times the same: shape (nodes, predictors, predictors + 1).
    information: Array
    second: Array
    fourth: Array
    commonest: Array


class Sums(NamedTuple):
    """The null law of sums of scores, allowing for the estimates."""

    mean: Array
    covariance: Array


class RowFits:
    """A batch of responses `y`, shape (batch, rows), each with its fitted regression."""

    def __init__(
        self,
        model: Regression,
        y: Array,
        top: Maximum,
        m: int | None = None,
        resolution: Resolution = FINE,
    ) -> None:
        self.model, self.y, self.top, self.m, self.nobs = model, y, top, m, y.shape[1]
        self.etas = model.etas(top.coef)
        self.values = model.values(self.etas)
        self.nodes = Nodes(model, self.etas, model.known, m or DEFAULT_ORDER, resolution)
        self.index = self.nodes.index.reshape(y.shape)
        self.free = ~(model.bounded & (top.coef == 0))
        self._read_sheets()

    def __len__(self) -> int:
        return len(self.y)

    @quiet
    def _read_sheets(self) -> None:
        nodes, y, parts = self.nodes, self.y.ravel(), []
        scores, tails = np.empty((len(y), nodes.m)), np.empty((len(y), 2))
        etas = [np.broadcast_to(eta, self.y.shape).ravel() for eta in self.etas]
        for sheet in nodes.sheets():
            parts.append(moments := _moments(nodes, sheet))
            rows, node = nodes.members(sheet)
            cell = sheet.locate(node, y[rows])
            own = sheet.basis[node, :, cell]
            if not nodes.exact:  # take out the mean that the node's scores have under the row
                gaps = [
                    e[rows] - c[sheet.nodes][node] for e, c in zip(etas, nodes.etas, strict=True)
                ]
                for which, gap in enumerate([*gaps, gaps[0] ** 2 / 2]):
                    own -= moments.cross[node, : nodes.m, which] * gap[:, None]
            scores[rows] = own
            below = np.cumsum(sheet.p[:, 1:], axis=1)
            below = np.hstack(
                [sheet.p[:, :1], below + sheet.p[:, :1] * (not self.model.law.separate_zero)]
            )
            for side, tail in enumerate((below, mass_above(sheet.p))):
                tails[rows, side] = (tail - sheet.p / 2)[node, cell]
        self.moments = Moments(*map(np.concatenate, zip(*parts, strict=True)))
        self.raw_scores = scores.reshape(*self.y.shape, -1)
        self._tails = tails.reshape(*self.y.shape, 2)

    @cached_property
    def wildness(self) -> Array:
        """For each node and order, the largest E[T^4] so far; infinite beyond the node's rank."""
        return wildness(self.moments.fourth[:, : self.nodes.m])

    @cached_property
    def _orders(self) -> tuple[Array, Array]:
        """Return each sample's number of terms, and the wildness up to which a row takes part.

        A term uses every row if their mean is steady enough, and otherwise the rows that would
        each use it in a plain fit. A few rows with tiny means then cost the rest no terms.
        """
        cap, everything = max(self.nobs / 2, 5), np.finfo(float).max
        fourth, steady = self.moments.fourth[:, : self.nodes.m], self.wildness <= cap
        tables = (fourth, np.isfinite(self.wildness), fourth * steady, steady)
        all_fourth, all_rows, own_fourth, own_rows = (self.over_rows(table) for table in tables)
        rank = (all_rows > 0).sum(axis=1)
        if self.m is not None:
            return rank, np.full(all_rows.shape, everything)
        whole = all_fourth * self.nobs <= cap * all_rows**2 * (1 + 1e-12)
        partly = (own_fourth * self.nobs <= cap * own_rows**2) & (own_rows > 0)
        leading = np.cumprod(whole | partly, axis=1).sum(axis=1)
        order = np.minimum(np.maximum(leading, len(self.model.predictors) + 1), rank)
        return order, np.where(whole | (own_rows == 0), everything, cap)

    def over_rows(self, by_node: Array) -> Array:
        """Sum a table of the nodes over the rows of each sample."""
        return self._membership @ by_node.astype(float)

    @cached_property
    def _membership(self) -> Array:
        if len(self) == 1:
            return self.nodes.counts[None].astype(float)
        from scipy.sparse import csr_array

        parts = np.ones(self.y.size), self.nodes.index, np.arange(len(self) + 1) * self.nobs
        return csr_array(parts, shape=(len(self), len(self.nodes)))

    @property
    def order(self) -> Array:
        return self._orders[0]

    @cached_property
    def limits(self) -> Array:
        """The wildness up to which a row is scored, shape (batch, orders); 0 if not in use."""
        order, limits = self._orders
        return (limits * (np.arange(limits.shape[1]) < order[:, None]))[:, : order.max()]

    @cached_property
    def active(self) -> Array:
        """Marks the rows that each term uses, shape (batch, orders, rows)."""
        orders = self.limits.shape[1]
        return _gather(self.wildness[:, :orders], self.index) <= self.limits[:, :, None]

    def of_terms(self, by_node: Array) -> Array:
        """Spread a (nodes, functions) table over the rows in use: (batch, orders, rows)."""
        spread = _gather(by_node[:, : self.active.shape[1]], self.index)
        spread *= self.active
        return spread

    def scores(self) -> Array:
        """Return T_j of each row's own count, shape (batch, orders, rows)."""
        return self.raw_scores[:, :, : self.active.shape[1]].transpose(0, 2, 1) * self.active

    @cached_property
    def coef(self) -> Array:
        return self.scores().mean(axis=2)

    @cached_property
    def inverse_information(self) -> Array:
        """J^-1, with J summed over the rows. An estimate at its limit absorbs nothing."""
        table = self.moments.information
        pairs = [[table[:, a, b][self.index] for b in range(a + 1)] for a in range(table.shape[1])]
        return inverse_of(self.model.gram(pairs), self.free, 1e-11, drop=True)

    @cached_property
    def leverage(self) -> Array:
        """The variance of each row's fitted first predictor."""
        block, matrix = self.model.blocks[0], self.model.predictors[0].matrix
        return np.einsum("bnk,nk->bn", matrix @ self.inverse_information[:, block, block], matrix)

    @cached_property
    def _score_shift(self) -> Array:
        table = self.moments.information
        by_row = [table[:, a, -1][self.index] * self.leverage for a in range(table.shape[1])]
        return self.model.total(by_row)

    def law_of(
        self, second: Array, slopes: Array, bend: Array, samples: slice = slice(None)
    ) -> Sums:
        """Return the law of sums of uncorrelated functions, from their sums over the rows.

        `second` sums their variances, `slopes` their covariances with the score (B), and `bend`
        their covariances with `q`, times the leverage. The covariance is I - B J^-1 B'. The mean
        is the bias of order 1, as Cox and Snell found it for residuals: fitted means lean
        towards their own rows, so that with many coefficients the data look under-dispersed.
        """
        absorbed = slopes @ self.inverse_information[samples]
        covariance = second[:, :, None] * np.eye(second.shape[1]) - absorbed @ slopes.transpose(
            0, 2, 1
        )
        mean = ((absorbed @ self._score_shift[samples, :, None])[:, :, 0] - bend) / 2
        return Sums(mean, covariance)

    @cached_property
    def law(self) -> Sums:
        """The null mean and covariance of sqrt(n) LP."""
        cross = self.moments.cross
        slopes = self.model.total(self.of_terms(cross[:, :, a]) for a in range(len(self.etas)))
        bend = (self.of_terms(cross[:, :, -1]) @ self.leverage[:, :, None])[:, :, 0]
        mean, covariance = self.law_of(self.active.sum(axis=2), slopes, bend)
        return Sums(mean / np.sqrt(self.nobs), covariance / self.nobs)

    @cached_property
    def variances(self) -> Array:
        variances = np.einsum("bjj->bj", self.law.covariance)
        return np.where(variances > 100 * ABSORBED, variances, 0.0)

    @cached_property
    def fourth(self) -> Array:
        """The mean of E[T_j^4] over the rows, shape (batch, orders)."""
        return self.of_terms(self.moments.fourth).mean(axis=2)

    @cached_property
    def testable(self) -> Array:
        return self.variances.sum(axis=1) > 1e-7

    @cached_property
    def informative(self) -> Array:
        """How many rows are expected to differ from their commonest value."""
        return self.over_rows(1 - self.moments.commonest)

    @cached_property
    @quiet
    def log_tails(self) -> tuple[Array, Array]:
        """The log of each row's smaller mid-p tail, and whether that is the upper one."""
        upper = self._tails[..., 1] < self._tails[..., 0]
        logs = np.log(self._tails.min(axis=2))
        far = np.nonzero(logs < np.log(_FAR_OUT))
        values = {name: np.broadcast_to(v, self.y.shape)[far] for name, v in self.values.items()}
        y, law = self.y[far], self.model.law
        beyond = y + np.where(upper[far], 1, -1)
        here = law.logpmf(y, values)
        ratio = np.exp(law.logpmf(np.maximum(beyond, 0), values) - here)
        ratio[beyond < law.separate_zero] = 0.0
        # So far out, the tail is all but a geometric series.
        logs[far] = np.where(ratio < 1, here + np.log(1 / (1 - ratio) - 0.5), logs[far])
        return logs, upper

    @cached_property
    @quiet
    def log_ends(self) -> Array:
        """The log mid-p tails at the two ends of each row's support: none can be smaller."""
        law, values = self.model.law, self.model.values(self.nodes.etas, self.nodes.known)
        top = law.reach(values, 1e30).high
        ends = [law.logpmf(x, values) - np.log(2) for x in (np.zeros(1), top)]
        if law.separate_zero:
            ends.append(law.logpmf(np.ones(1), values) - np.log(2))
        return np.stack([end[self.index] for end in ends], axis=1)


def wildness(fourth: Array) -> Array:
    return np.where(fourth > 0, np.maximum.accumulate(fourth, axis=1), np.inf)


def _gather(by_node: Array, index: Array) -> Array:
    return np.take(np.ascontiguousarray(by_node), index, axis=0).transpose(0, 2, 1)


@quiet
def _moments(nodes: Nodes, sheet: Sheet) -> Moments:
    model, x, mass = nodes.model, sheet.points, sheet.mass
    etas = [eta[sheet.nodes, None] for eta in nodes.etas]
    scores = model.scores(x, etas, sheet.values, len(etas))
    curve = scores[0] ** 2 + model.curvatures(x, etas, sheet.values, scores, 0)[0]
    mean, variance = model.law.moments(sheet.values)
    directed = [(x - mean) ** 2 / np.maximum(variance, 1e-300) - 1, (x == 0) - sheet.p[:, :1]]
    stacked = np.stack(np.broadcast_arrays(*directed, *scores, curve), axis=2)
    stacked = np.where((mass[:, :, None] > 0) & np.isfinite(stacked), stacked, 0.0)
    weighted = (stacked * mass[:, :, None]).transpose(0, 1, 3, 2)
    products = (stacked @ weighted).sum(axis=0)
    squares = stacked[:, :, :2] ** 2
    return Moments(
        np.concatenate([sheet.basis @ weighted.sum(axis=0)[:, :, 2:], products[:, :2, 2:]], axis=1),
        products[:, 2:-1, 2:],
        np.hstack([sheet.fourth > 0, products[:, [0, 1], [0, 1]]]),
        np.hstack([sheet.fourth, (squares * mass[:, :, None] * squares).sum(axis=(0, 3))]),
        sheet.p.max(axis=1),
    )
