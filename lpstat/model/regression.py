"""`Regression`: a family, and the linear predictors that set its parameters row by row."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.arrowhead import packed_shape, unpacked
from lpstat.errors import DataError
from lpstat.limits import MAX_EXPANDED_ROWS
from lpstat.model.design import Predictor
from lpstat.model.links import Link
from lpstat.model.row_derivatives import Point, RowDerivatives, from_logs, from_scores, inside
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.masses import guarded_logpmf, log_mass

_ROWS_PER_COEFFICIENT, _MOST_SAMPLED = 30, 50_000


class Classes(NamedTuple):
    """The grouped classes low..high of a response, ascending. Its lower end stands for each."""

    low: Array
    high: Array

    def grouped(self, x: Array) -> Array:
        """Replace each value that is in a class by the class's lower end."""
        nearest = np.maximum(np.searchsorted(self.low, x, side="right") - 1, 0)
        return np.where((x >= self.low[nearest]) & (x <= self.high[nearest]), self.low[nearest], x)

    def upper_end(self, x: Array) -> Array:
        """Return the upper end of the class that starts at each value, or else the value."""
        nearest = np.minimum(np.searchsorted(self.low, x), len(self.low) - 1)
        return np.where(x == self.low[nearest], self.high[nearest], x)


@dataclass(frozen=True, eq=False)
class Regression:
    """A null for every row. Coefficients have shape (batch, all the predictors' columns).

    The methods that reach the family meet log(0) and 0/0 by design; callers silence numpy.
    """

    family: Family
    #: The first one has the main formula.
    predictors: tuple[Predictor, ...]
    #: Parameters that are not estimated: one number, or one for each row.
    known: Mapping[str, Array]
    #: A change in a boxed eta near its end that is small for these counts: 1 / (10 + their mean).
    unit: float
    classes: Classes | None = None
    #: How many observations each row counts for in the likelihood. None counts each row once.
    #: With shape (batch, rows), the samples have their own, with one whole number as their total.
    weights: Array | None = None

    @property
    def title(self) -> str:
        return title_of(self.family)

    @property
    def nobs(self) -> int:
        return len(self.predictors[0].matrix)

    @cached_property
    def total_weight(self) -> float:
        """How many observations the rows count for."""
        if self.weights is None or self.weights.ndim == 1:
            return float(self.nobs if self.weights is None else self.weights.sum())
        return float(self.weights[0].sum().round())

    def some(self, rows: Array) -> "Regression":
        """Return the same regression on these rows, which may be repeated."""

        def own(values: Any) -> Any:
            return np.asarray(values)[rows] if np.shape(values)[:1] == (self.nobs,) else values

        predictors = (p.take(rows) for p in self.predictors)
        known = {name: own(values) for name, values in self.known.items()}
        return replace(self, predictors=tuple(predictors), known=known, weights=own(self.weights))

    def sample_size(self, usual: int) -> int:
        """Return how many rows a search should draw, if it draws `usual` for a narrow design.

        In a thinner sample, the coefficients would follow their own rows and hide the spread.
        """
        return max(usual, min(_ROWS_PER_COEFFICIENT * self.width, _MOST_SAMPLED))

    def repeated(self, rows: Array) -> "Regression":
        """Return it with no weights, on `rows`, which repeat each row as its frequency says."""
        return self if self.weights is None else replace(self.some(rows), weights=None)

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each predictor's coefficients are."""
        ends = np.cumsum([0, *(p.width for p in self.predictors)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def width(self) -> int:
        return self.blocks[-1].stop if self.predictors else 0

    @property
    def levels(self) -> int:
        """How many leading coefficients share no row, so that their information is diagonal."""
        return self.predictors[0].matrix.levels

    @property
    def dense_width(self) -> int:
        """How many others there are. The work of a fit grows with these alone."""
        return self.width - self.levels

    @property
    def _links(self) -> list[Link]:
        """The link of each coefficient."""
        return [p.link for p in self.predictors for _ in range(p.width)]

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The least and the greatest value of each coefficient."""
        floor = [0.0 if link.boxed else -np.inf for link in self._links]
        return np.array(floor), np.array([link.ceiling for link in self._links])

    @cached_property
    def unitless(self) -> Array:
        """Marks the coefficients on the scale of a log or a logit, where 1 is a long step."""
        return np.array([not link.boxed and link.kind != "identity" for link in self._links], bool)

    def at_limit(self, coef: Array) -> Array:
        return (coef == self.box[0]) | (coef == self.box[1])

    @cached_property
    def ungrouped(self) -> "Regression":
        return replace(self, classes=None)

    def etas(self, coef: Array) -> list[Array]:
        """Return each predictor, shape (batch, rows), or (batch, 1) if it is constant."""
        pairs = zip(self.predictors, self.blocks, strict=True)
        return [p.matrix.times(coef[:, block]) + p.offset for p, block in pairs]

    def values(self, etas: Sequence[Array], known: Params | None = None) -> dict[str, Array]:
        fitted = {p.name: p.link.value(eta) for p, eta in zip(self.predictors, etas, strict=True)}
        return {**(self.known if known is None else known), **fitted}

    def log_probability(self, x: Array, values: Params) -> Array:
        """Return that of each value, or of the class that it stands for."""
        logs = guarded_logpmf(self.family, x, values)
        if self.classes is None:
            return logs
        logs, x = np.array(logs), np.broadcast_to(x, logs.shape)
        for low, high in zip(*self.classes, strict=True):
            if (inside := x == low).any():
                own = {name: np.broadcast_to(v, x.shape)[inside] for name, v in values.items()}
                logs[inside] = log_mass(self.family, low[None], high[None], own, trusting=True)[
                    :, 0
                ]
        return logs

    def scores(self, x: Array, etas: Sequence[Array], known: Params | None = None) -> list[Array]:
        """Differentiate the log probability of `x` by each predictor."""
        return self.derivatives(x, etas, known, 0)[0]

    def derivatives(
        self, x: Array, etas: Sequence[Array], known: Params | None = None, twice: int | None = None
    ) -> RowDerivatives:
        """Return the scores, and the second derivatives by the first `twice` predictors, or all."""
        links, twice = [p.link for p in self.predictors], len(etas) if twice is None else twice

        def scores(at: Sequence[Array]) -> list[Array] | None:
            return self._own_scores(x, at, known)

        def logs(at: Sequence[Array]) -> list[Array]:
            return [self.log_probability(x, self.values(at, known))]

        point = Point(etas, links, self.unit, x)
        found = from_scores(scores, point, twice) if self.has_scores else None
        return found or from_logs(logs, point, twice)

    @cached_property
    @quiet
    def has_scores(self) -> bool:
        return self._own_scores(np.ones((1, 1)), *self._any_row) is not None

    @cached_property
    @quiet
    def has_short_cuts(self) -> bool:
        moments = self.family.mean_and_variance(self.values(*self._any_row))
        return self.has_scores and moments is not None

    @property
    def _any_row(self) -> tuple[list[Array], Params]:
        etas = [np.full((1, 1), min(p.link.ceiling / 2, 0.5)) for p in self.predictors]
        return etas, {name: values[:1] for name, values in self.known.items()}

    def _own_scores(
        self, x: Array, etas: Sequence[Array], known: Params | None
    ) -> list[Array] | None:
        if self.classes is not None:
            return None
        # A family's score need not exist at the very end of a range.
        etas = [inside(p.link, self.unit, e) for p, e in zip(self.predictors, etas, strict=True)]
        values = self.values(etas, known)
        low, high = self.family.support(values)
        scores = self.family.score(
            np.clip(x, low, high) if np.any(low) or np.any(high < np.inf) else x, values
        )
        if scores is None:
            return None
        pairs = zip(self.predictors, etas, strict=True)
        return [scores[p.name] * p.link.slope(eta, values[p.name]) for p, eta in pairs]

    def weighted(self, by_row: Array) -> Array:
        """Multiply an array, with the rows on its last axis, by their weights."""
        weights = self.weights
        if weights is None:
            return by_row
        return by_row * (weights[:, None] if weights.ndim == 2 < by_row.ndim else weights)

    def total(self, by_row: Iterable[Array]) -> Array:
        """Turn derivatives by predictor, rows last, into a weighted sum of those by coefficient."""
        pairs = zip(self.predictors, by_row, strict=True)
        return np.concatenate([p.total(self.weighted(part)) for p, part in pairs], axis=-1)

    def gram(self, weights: Sequence[Sequence[Array]]) -> Array:
        """Do the same for second derivatives, given as a lower triangle of (batch, rows) arrays."""
        return unpacked(self.packed_gram(weights))

    def packed_gram(self, weights: Sequence[Sequence[Array]]) -> Array:
        """Return `gram` as `core.arrowhead` packs it, without the zeros between the levels."""
        levels, (main, *others) = self.levels, self.predictors
        gram = np.zeros((len(weights[0][0]), *packed_shape(self.width, levels)))
        across, shift = [main.without_levels, *others], self.width - gram.shape[2]
        columns = [slice(max(b.start, levels) - shift, b.stop - shift) for b in self.blocks]
        for a, row in enumerate(weights):
            for b, weight in enumerate(map(self.weighted, row)):
                block = self.predictors[b].gram(across[a], weight)
                gram[:, self.blocks[b], columns[a]] = block
                if a != b:
                    gram[:, self.blocks[a], columns[b]] = block[:, 0 if b else levels :].swapaxes(
                        1, 2
                    )
                elif levels and not a:
                    gram[:, :levels, 0] = [main.matrix.squares(own) for own in weight]
        return gram


def repeated_rows(freq: Array, purpose: str = "This") -> Array:
    """Return each row's position as often as its frequency says."""
    total = freq.sum(dtype=float)
    if total > max(MAX_EXPANDED_ROWS, len(freq)):
        raise DataError(
            f"{purpose} needs a row for each observation, and the frequencies add up to "
            f"{total:.0f}, beyond the limit of {MAX_EXPANDED_ROWS} for that. Use a sample of the "
            "observations for it."
        )
    return np.repeat(np.arange(len(freq)), freq.astype(np.intp))
