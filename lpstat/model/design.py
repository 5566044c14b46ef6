"""`Predictor`: the linear predictor of one parameter, and the design that it is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array

from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.model.links import Link
from lpstat.model.orthonormal import orthonormalised
from lpstat.model.split_matrix import Matrix, SplitMatrix
from lpstat.nulls.parameter import Parameter


class FormulaTerm(NamedTuple):
    """A term of a formula. It is marginal to any term whose `variables` include its own."""

    #: Positions in the design's `labels`.
    columns: Sequence[int]
    #: As the formula writes them, such as "g" and "log(x)". The intercept has none.
    variables: frozenset[str]


class DesignMatrix(NamedTuple):
    matrix: Matrix
    labels: Sequence[str]
    #: By label, such as "Intercept" or "g:log(x)", in the order of the columns.
    terms: Mapping[str, FormulaTerm] = {}


@dataclass(frozen=True, eq=False)
class Predictor:
    """Sets one parameter. By default it is one estimated number for every row."""

    name: str
    link: Link
    #: The user's columns, aliased ones included.
    labels: Sequence[str] = ()
    #: The design, made orthonormal so that no unit or correlation slows a fit.
    matrix: SplitMatrix = field(default_factory=lambda: SplitMatrix(np.ones((1, 1))))
    #: Turns coefficients of `matrix` into those of the user's columns. An aliased column gets 0.
    transform: Array = field(default_factory=lambda: np.ones((1, 1)))
    offset: Array | float = 0.0
    #: Turns coefficients of the user's columns into those of `matrix`.
    coordinates: Array = field(default_factory=lambda: np.ones((1, 1)))
    terms: Mapping[str, FormulaTerm] = field(default_factory=dict)

    @classmethod
    def linear(
        cls, name: str, link: Link, design: DesignMatrix, offset: Array | float = 0.0
    ) -> Self:
        if not design.matrix.shape[1]:
            raise DataError("The formula has no terms, not even an intercept. Add one.")
        matrix, transform, coordinates = orthonormalised(design.matrix)
        rows, rank = matrix.shape
        if not rank:
            raise DataError(f"The term {design.labels[0]} is 0 in every row. Add an intercept.")
        if rows <= rank:
            raise DataError(
                f"There are {rows} rows for {len(design.labels)} coefficients. Use fewer terms, "
                "or more rows."
            )
        labels, terms = tuple(design.labels), dict(design.terms)
        return cls(name, link, labels, matrix, transform, offset, coordinates, terms)

    @classmethod
    def given(cls, parameter: Parameter, values: Array) -> Self:
        """Hold a parameter at a value for each row. Nearly equal rows can then share a stratum."""
        link = Link.for_given(parameter)
        unset = cls(parameter.name, link, offset=link.finite_eta(values))
        return unset.with_matrix(SplitMatrix(np.empty((len(values), 0))))

    @property
    def width(self) -> int:
        """How many coefficients are estimated: the rank of the design."""
        return self.matrix.shape[1]

    @property
    def constant(self) -> bool:
        return self.matrix.shape == (1, 1)

    @property
    def held(self) -> bool:
        """Whether it is its offset alone, with nothing to estimate."""
        return not self.width

    @cached_property
    def _is_one_number(self) -> bool:
        """Whether it is the same for all rows, be it estimated or held."""
        return self.matrix.shape in ((1, 0), (1, 1))

    @cached_property
    def aliased(self) -> Array:
        """Marks the user's columns that those before them span."""
        return np.asarray(~self.transform.any(axis=1))

    @property
    def without_levels(self) -> Self:
        return replace(self, matrix=SplitMatrix(self.matrix.dense)) if self.matrix.levels else self

    def total(self, by_row: Array) -> Array:
        """Sum over the last axis against each column of the design."""
        if self._is_one_number:
            return by_row.sum(axis=-1, keepdims=True)[..., : self.width]
        return self.matrix.total(by_row)

    def gram(self, other: "Predictor", weights: Array) -> Array:
        """Return X'WZ for each row of `weights`, shape (batch, width, the other's width)."""
        if self._is_one_number:
            return other.total(weights)[:, None, :][:, : self.width]
        if other._is_one_number:
            return self.total(weights)[:, :, None][..., : other.width]
        return self.matrix.gram(other.matrix, weights)

    def on_all(self, rows: int) -> SplitMatrix:
        """Return `matrix`, with the one row of a constant repeated."""
        return self.matrix if len(self.matrix) == rows else SplitMatrix(np.ones((rows, 1)))

    def take(self, rows: Array) -> Self:
        """Return it for some of the rows. Its columns are then no longer orthonormal."""
        offset = np.asarray(self.offset)[rows] if np.size(self.offset) > 1 else self.offset
        matrix = self.matrix if self.constant else self.matrix.take(rows)
        return replace(self, matrix=matrix, offset=offset)

    def with_matrix(self, matrix: SplitMatrix) -> Self:
        """Give it other columns, whose coefficients are not to be shown to the user."""
        same = np.eye(matrix.shape[1])
        return replace(self, matrix=matrix, transform=same, coordinates=same)

    def without(self, columns: Sequence[int]) -> Self:
        """Return it with these of the user's columns left out, for a test of them."""
        rest = np.delete(self.coordinates, columns, axis=1)
        if not rest.any():
            return self.with_matrix(SplitMatrix(np.empty((len(self.matrix), 0))))
        return self.with_matrix(orthonormalised(self.matrix.combined(rest)).matrix)

    def coded(self, design: Matrix) -> SplitMatrix:
        """Turn the user's columns on new rows, dense or sparse, into those of `matrix`."""
        levels = self.matrix.levels
        sparse = design @ csc_array(self.transform[:, :levels])
        return SplitMatrix.of(sparse, design @ self.transform[:, levels:])
