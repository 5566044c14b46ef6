"""`Predictor`: the linear predictor of one parameter, and the design that it is made of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.model.links import Link
from lpstat.nulls.parameter import Parameter

_COLLINEAR = 1e-10
_PRODUCT_ENTRIES = 2**21


class DesignMatrix(NamedTuple):
    matrix: Array
    labels: Sequence[str]


@dataclass(frozen=True, eq=False)
class Predictor:
    """Sets one parameter. By default it is one estimated number for every row."""

    name: str
    link: Link
    labels: Sequence[str] = ()
    #: The design, made orthonormal so that no unit or correlation slows a fit.
    matrix: Array = field(default_factory=lambda: np.ones((1, 1)))
    #: Turns coefficients of `matrix` into those of the user's columns.
    transform: Array = field(default_factory=lambda: np.ones((1, 1)))
    offset: Array | float = 0.0

    @classmethod
    def linear(
        cls, name: str, link: Link, design: DesignMatrix, offset: Array | float = 0.0
    ) -> "Predictor":
        matrix, labels = design
        rows, columns = matrix.shape
        if not columns:
            raise DataError("The formula has no terms, not even an intercept. Add one.")
        if rows <= columns:
            raise DataError(
                f"There are {rows} rows for {columns} coefficients. Use fewer terms, or more rows."
            )
        triangle = np.linalg.qr(matrix, mode="r") / np.sqrt(rows)
        collinear = np.abs(np.diag(triangle)) <= _COLLINEAR * np.linalg.norm(triangle, axis=0)
        if collinear.any():
            raise DataError(
                f"The term {labels[collinear.argmax()]} is collinear: it is constant, or a "
                "combination of the terms before it, so it has no coefficient of its own. Leave "
                "it out."
            )
        transform = np.linalg.inv(triangle)
        return cls(name, link, tuple(labels), matrix @ transform, transform, offset)

    @classmethod
    def given(cls, parameter: Parameter, values: Array) -> "Predictor":
        """Hold a parameter at a value for each row. Nearly equal rows can then share a stratum."""
        link = Link.for_given(parameter)
        nothing = np.empty((len(values), 0))
        return cls(parameter.name, link, (), nothing, np.eye(0), link.finite_eta(values))

    @property
    def constant(self) -> bool:
        return self.matrix.shape == (1, 1)

    @property
    def held(self) -> bool:
        """Whether it is its offset alone, with nothing to estimate."""
        return not self.matrix.shape[1]

    def total(self, by_row: Array) -> Array:
        """Sum over the last axis against each column of the design."""
        return by_row.sum(axis=-1, keepdims=True) if self.constant else by_row @ self.matrix


def weighted_product(left: Predictor, right: Predictor, weight: Array) -> Array:
    if left.held or right.held:
        return np.empty((len(weight), left.matrix.shape[1], right.matrix.shape[1]))
    if left.constant:
        return right.total(weight)[:, None, :]
    if right.constant:
        return left.total(weight)[:, :, None]
    x, z = left.matrix, right.matrix
    if len(weight) > 1 and x.size * z.shape[1] <= _PRODUCT_ENTRIES:
        products = (x[:, :, None] * z[:, None, :]).reshape(len(x), -1)
        return (weight @ products).reshape(len(weight), x.shape[1], z.shape[1])
    return np.stack([(x.T * row) @ z for row in weight])
