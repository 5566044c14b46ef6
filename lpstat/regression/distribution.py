"""`RowDistribution`: a regression's null or sharpened model, with a distribution for each row."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from lpstat.core.arrays import Array, mass_above, quiet
from lpstat.data.axis import Axis
from lpstat.nulls.base import Params
from lpstat.nulls.distribution import checked_probabilities
from lpstat.regression.likelihood.model import Regression
from lpstat.regression.scoring.nodes import EXACT, Nodes, Sheet, quadrature
from lpstat.regression.scoring.sharpening import Tilt


class RowDistribution:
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

    def __init__(
        self, model: Regression, etas: Sequence[Array], known: Params, index: pd.Index, tilt: Tilt
    ) -> None:
        self._model, self._etas, self._known, self._tilt = model, etas, known, tilt
        self.index = index

    def __len__(self) -> int:
        return len(self.index)

    @quiet
    def logpmf(self, x: Any) -> Array:
        """Return log P(X = x)."""
        x = self._by_row(Axis().encode(x))
        whole = np.isfinite(x) & (x >= 0) & (x == np.floor(x))
        x = np.where(whole, x, 0.0)
        logs = self._model.law.logpmf(x, self._values)
        if self._tilt.orders:
            logs = logs + self._each(self._log_ratio, x)
        return np.where(whole, logs, -np.inf)

    def pmf(self, x: Any) -> Array:
        """Return P(X = x)."""
        return np.exp(self.logpmf(x))

    def cdf(self, x: Any) -> Array:
        """Return P(X <= x)."""
        return self._each(partial(self._tail, upper=False), self._by_row(Axis().floor(x)))

    def sf(self, x: Any) -> Array:
        """Return P(X > x)."""
        return self._each(partial(self._tail, upper=True), self._by_row(Axis().floor(x)))

    def ppf(self, q: Any) -> Array:
        """Return the smallest x with cdf(x) >= q."""
        q = self._by_row(checked_probabilities("q", q))
        return np.where(q < 1, self._each(self._quantile, q), self._known.get("size", np.inf))

    def rvs(self, size: int | tuple[int, ...] | None = None, rng: Any = None) -> Array:
        """Draw a count for each row. A `size` must end in the number of rows, as in scipy."""
        uniform = np.random.default_rng(rng).random(len(self) if size is None else size)
        if uniform.shape[-1:] != (len(self),) and len(self) > 1:
            raise ValueError(
                f"size={size} must end in the number of rows, as in (10, {len(self)})."
            )
        return (
            self.ppf(uniform[..., None] if len(self) == 1 else uniform)
            .reshape(uniform.shape)
            .astype(np.int64)
        )

    def mean(self) -> Array:
        """Return each row's mean."""
        return self._moments[0].copy()

    def var(self) -> Array:
        """Return each row's variance."""
        return self._moments[1].copy()

    def std(self) -> Array:
        """Return each row's standard deviation."""
        return np.sqrt(self.var())

    def median(self) -> Array:
        """Return ``ppf(0.5)``."""
        return self.ppf(0.5)

    def entropy(self) -> Array:
        """Return each row's entropy in nats."""
        pairs = ((sheet, self._tilt.probabilities(sheet)) for sheet in self._nodes.sheets())
        parts = [-xlogy(p, p / sheet.width).sum(axis=1) for sheet, p in pairs]
        return np.concatenate(parts)[self._nodes.index]

    def __repr__(self) -> str:
        sharpened = "sharpened " * bool(self._tilt.orders)
        return f"<{sharpened}{self._model.title} distributions of {len(self)} rows>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_nodes"}

    @cached_property
    def _values(self) -> Params:
        return self._model.values(self._etas, self._known)

    @cached_property
    def _nodes(self) -> Nodes:
        return Nodes(self._model, self._etas, self._known, max(self._tilt.orders, default=1), EXACT)

    @cached_property
    @quiet
    def _moments(self) -> Sequence[Array]:
        if not self._tilt.orders:
            return self._model.law.moments(self._values)
        parts = []
        for sheet in self._nodes.sheets():
            mass = np.exp(np.log(sheet.mass) + self._tilt.log_ratio(sheet)[0])
            mean = (mass * sheet.points).sum(axis=(0, 2))
            parts.append([mean, (mass * (sheet.points - mean[:, None]) ** 2).sum(axis=(0, 2))])
        return list(np.hstack(parts)[:, self._nodes.index])

    def _by_row(self, x: Array) -> Array:
        if len(self) > 1 and x.shape[-1:] not in ((), (1,), (len(self),)):
            raise ValueError(
                f"An argument of shape {x.shape} does not match the {len(self)} rows. Give one "
                "value, one for each row, or a column such as [[0], [1]]."
            )
        return np.broadcast_to(x, np.broadcast_shapes(x.shape, (len(self),)))

    @quiet
    def _each(self, function: Callable[[Sheet, Array, Array], Array], x: Array) -> Array:
        """Apply function(sheet, node, x) to the rows of one sheet after another."""
        flat = x.reshape(-1, len(self))
        result = np.empty(flat.shape)
        for sheet in self._nodes.sheets():
            rows, node = self._nodes.members(sheet)
            result[:, rows] = function(sheet, node, flat[:, rows])
        return result.reshape(x.shape)

    def _log_ratio(self, sheet: Sheet, node: Array, x: Array) -> Array:
        return self._tilt.log_ratio(sheet)[0][node, sheet.locate(node, x)]

    def _tail(self, sheet: Sheet, node: Array, x: Array, upper: bool, p: Any = None) -> Array:
        p, cell = self._tilt.probabilities(sheet) if p is None else p, sheet.locate(node, x)
        low, width = sheet.low[node, cell], sheet.width[node, cell]
        covered = np.clip(x + 1 - low, 0.0, width)
        share = covered / width
        if sheet.wide:
            values = {name: value[node, 0] for name, value in sheet.values.items()}
            part, whole = (
                np.exp(self._model.law.logpmf(quadrature(low, span), values)).sum(axis=0)
                for span in (np.maximum(covered, 1.0), width)
            )
            share = np.where(whole > 0, np.minimum(share * part / whole, 1.0), share)
        if upper:
            tail = np.pad(mass_above(p), ((0, 0), (0, 1)))[node, cell + 1]
            return np.minimum(tail + (1 - share) * p[node, cell], 1.0)
        below = np.pad(np.cumsum(p, axis=1), ((0, 0), (1, 0)))[node, cell]
        return np.minimum(below + share * p[node, cell], 1.0)

    def _quantile(self, sheet: Sheet, node: Array, q: Array) -> Array:
        p = self._tilt.probabilities(sheet)
        low, high = np.zeros(q.shape), np.broadcast_to(sheet.edges[node, -1] - 1, q.shape)
        for _ in range(int(high.max()).bit_length() + 1):
            middle = np.floor((low + high) / 2)
            # The margin makes ppf(cdf(x)) give x, despite rounding.
            reached = self._tail(sheet, node, middle, False, p) >= q * (1 - 1e-15)
            low, high = (
                np.where(reached, low, np.minimum(middle + 1, high)),
                np.where(reached, middle, high),
            )
        return high
