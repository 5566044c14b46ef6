"""`Regression`: a law, and the linear predictors that set its parameters row by row."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from lpstat.core.arrays import Array, quiet
from lpstat.errors import DataError
from lpstat.limits import MAX_EXPANDED_ROWS
from lpstat.nulls.base import Params
from lpstat.regression.likelihood.laws import Law

# Keeps a fitted probability off 0 and 1, where no score exists.
_EDGE = 1e-15
_COLLINEAR = 1e-10
_PRODUCT_ENTRIES = 2**21


class Terms(NamedTuple):
    """A design matrix, and the name of each column."""

    matrix: Array
    labels: Sequence[str]


@dataclass(frozen=True, eq=False)
class Predictor:
    """Sets one parameter. With no `link`, it is one number, 0 or more, for every row."""

    name: str
    link: str | None = None
    labels: Sequence[str] = ()
    #: The design, made orthonormal so that no unit or correlation slows a fit.
    matrix: Array = field(default_factory=lambda: np.ones((1, 1)))
    #: Turns coefficients of `matrix` into those of the user's columns.
    transform: Array = field(default_factory=lambda: np.ones((1, 1)))
    offset: Array | float = 0.0

    @classmethod
    def linear(cls, name: str, link: str, terms: Terms, offset: Array | float = 0.0) -> "Predictor":
        matrix, labels = terms
        rows, columns = matrix.shape
        if not columns:
            raise DataError("The formula has no terms, not even an intercept. Add one.")
        if rows <= columns:
            raise DataError(
                f"There are {rows} rows for {columns} coefficients. Use fewer terms, or more rows."
            )
        triangle = np.linalg.qr(matrix, mode="r") / np.sqrt(rows)
        left = np.abs(np.diag(triangle)) <= _COLLINEAR * np.linalg.norm(triangle, axis=0)
        for column in np.flatnonzero(left)[:1]:
            raise DataError(
                f"The term {labels[column]} is collinear: it is constant, or a combination of the "
                "terms before it, so it has no coefficient of its own. Leave it out."
            )
        transform = np.linalg.inv(triangle)
        return cls(name, link, tuple(labels), matrix @ transform, transform, offset)

    def value(self, eta: Array) -> Array:
        if self.link is None:
            return eta
        if self.link == "log":
            return np.exp(np.clip(eta, -200.0, 80.0))
        if self.link == "cloglog":
            return np.clip(-np.expm1(-np.exp(eta)), _EDGE, 1 - _EDGE)
        return np.clip((expit if self.link == "logit" else ndtr)(eta), _EDGE, 1 - _EDGE)

    def slope(self, eta: Array, value: Array) -> Array | float:
        """Return the derivative of `value`."""
        if self.link in (None, "log"):
            return value if self.link else 1.0
        if self.link == "logit":
            return value * (1 - value)
        if self.link == "cloglog":
            return np.exp(eta - np.exp(eta))
        return np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi)

    def total(self, by_row: Array) -> Array:
        """Sum over the last axis against each column of the design."""
        return by_row @ self.matrix if self.link else by_row.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Regression:
    """A null for every row. Coefficients have shape (batch, all the predictors' columns)."""

    law: Law
    #: The first one sets the mean.
    predictors: tuple[Predictor, ...]
    #: Parameters that are not estimated: one number, or one for each row.
    known: Mapping[str, Array]
    name: str
    title: str
    #: The name of the family to try for each fault.
    remedies: Mapping[str, str] = field(default_factory=dict)

    @property
    def nobs(self) -> int:
        return len(self.predictors[0].matrix)

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each predictor's coefficients are."""
        ends = np.cumsum([0, *(p.matrix.shape[1] for p in self.predictors)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def width(self) -> int:
        return self.blocks[-1].stop

    @cached_property
    def bounded(self) -> Array:
        """Marks the coefficients that cannot go below 0."""
        return np.concatenate([[not p.link] * p.matrix.shape[1] for p in self.predictors])

    def etas(self, coef: Array) -> list[Array]:
        """Return each predictor, shape (batch, rows), or (batch, 1) if it has no link."""
        pairs = zip(self.predictors, self.blocks, strict=True)
        return [coef[:, block] @ p.matrix.T + p.offset for p, block in pairs]

    @quiet
    def values(self, etas: Sequence[Array], known: Params | None = None) -> dict[str, Array]:
        fitted = {p.name: p.value(eta) for p, eta in zip(self.predictors, etas, strict=True)}
        return {**(self.known if known is None else known), **fitted}

    def scores(self, x: Array, etas: Sequence[Array], values: Params, count: int) -> list[Array]:
        """Differentiate the log probability of `x` by each of the first `count` predictors."""
        predictors = self.predictors[:count]
        names = [p.name for p in predictors]
        scores = self.law.scores(x, values, names)
        return [
            scores[p.name] * p.slope(eta, values[p.name])
            for p, eta in zip(predictors, etas, strict=False)
        ]

    def curvatures(
        self, x: Array, etas: Sequence[Array], values: Params, scores: Sequence[Array], by: int
    ) -> list[Array]:
        """Differentiate the scores up to predictor `by` once more, by that predictor."""
        predictor = self.predictors[by]
        step: Array | float = 1e-7
        if not predictor.link:
            step = 1e-6 * self.law.scale(predictor.name, values).min(axis=-1, keepdims=True)
        moved = [eta + step if index == by else eta for index, eta in enumerate(etas)]
        after = self.scores(
            x, moved, {**values, predictor.name: predictor.value(moved[by])}, by + 1
        )
        return [(new - old) / step for new, old in zip(after, scores, strict=False)]

    def total(self, by_row: Iterable[Array]) -> Array:
        """Turn derivatives by predictor, rows last, into a sum of derivatives by coefficient."""
        pairs = zip(self.predictors, by_row, strict=True)
        return np.concatenate([p.total(part) for p, part in pairs], axis=-1)

    def gram(self, weights: Sequence[Sequence[Array]]) -> Array:
        """Do the same for second derivatives, given as a lower triangle of (batch, rows) arrays."""
        gram = np.empty((len(weights[0][0]), self.width, self.width))
        for a, row in enumerate(weights):
            for b, weight in enumerate(row):
                block = _weighted_product(self.predictors[a], self.predictors[b], weight)
                gram[:, self.blocks[a], self.blocks[b]] = block
                gram[:, self.blocks[b], self.blocks[a]] = block.transpose(0, 2, 1)
        return gram


def _weighted_product(left: Predictor, right: Predictor, weight: Array) -> Array:
    if not left.link:
        return right.total(weight)[:, None, :]
    if not right.link:
        return left.total(weight)[:, :, None]
    x, z = left.matrix, right.matrix
    if len(weight) > 1 and x.size * z.shape[1] <= _PRODUCT_ENTRIES:
        products = (x[:, :, None] * z[:, None, :]).reshape(len(x), -1)
        return (weight @ products).reshape(len(weight), x.shape[1], z.shape[1])
    return np.stack([(x.T * row) @ z for row in weight])


def repeated_rows(freq: Array) -> Array:
    """Return each row's position as often as its frequency says."""
    total = freq.sum(dtype=float)
    if total > max(MAX_EXPANDED_ROWS, len(freq)):
        raise DataError(
            f"The frequencies add up to {total:.0f}, beyond a regression's limit of "
            f"{MAX_EXPANDED_ROWS} for them. Fit each group on its own, with lpstat.fit_many."
        )
    return np.repeat(np.arange(len(freq)), freq)
