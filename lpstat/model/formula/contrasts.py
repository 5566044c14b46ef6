"""The columns that stand for a factor's levels. The classes have patsy's names and arguments."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.model.formula.values import numbers

#: Levels of a factor whose contrasts are a full matrix.
_MOST_LEVELS = 3_000


@dataclass(frozen=True, eq=False)
class ContrastMatrix:
    #: A row for each level. It may be sparse.
    matrix: Any
    #: What each column adds to the variable's name.
    column_suffixes: list[str]


def _named(prefix: str, levels: Iterable[Any]) -> list[str]:
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else v for v in levels)
    return [f"[{prefix}{v if isinstance(v, str) else repr(v)}]" for v in texts]


def _indicators(count: int) -> Any:
    return sparse.csr_array(sparse.identity(count))


def _others(levels: list[Any], chosen: Any) -> tuple[Array, list[Any]]:
    """Mark and list the levels but one, which is given by its value or else by its position."""
    if chosen in levels:
        chosen = levels.index(chosen)
    elif not (isinstance(chosen, int) and -len(levels) <= chosen < len(levels)):
        raise DataError(f"{chosen!r:.100} is not a level. Use one of {levels[:20]}")
    return _all_but(levels, chosen)


def _all_but(levels: list[Any], position: int) -> tuple[Array, list[Any]]:
    marks = np.arange(len(levels)) != position % len(levels)
    return marks, [level for level, mark in zip(levels, marks, strict=True) if mark]


def _steps(levels: list[Any]) -> tuple[Array, Array]:
    """Return a column that counts the levels from 0, and a row that counts the rest from 1."""
    if len(levels) > _MOST_LEVELS:
        raise DataError(
            f"it has {len(levels)} levels, and these contrasts have a limit of {_MOST_LEVELS}. "
            "Treatment and Sum give the same fit, and have none"
        )
    return np.arange(len(levels))[:, None], np.arange(1, len(levels))


def _with_ones(reduced: ContrastMatrix, names: list[str]) -> ContrastMatrix:
    ones = sparse.csr_array(np.ones((reduced.matrix.shape[0], 1)))
    return ContrastMatrix(sparse.hstack([ones, sparse.csr_array(reduced.matrix)]), names)


@dataclass(frozen=True)
class Treatment:
    reference: Any = None

    def code_with_intercept(self, levels: list[Any]) -> ContrastMatrix:
        return ContrastMatrix(_indicators(len(levels)), _named("", levels))

    def code_without_intercept(self, levels: list[Any]) -> ContrastMatrix:
        chosen = self.reference
        marks, rest = _all_but(levels, 0) if chosen is None else _others(levels, chosen)
        return ContrastMatrix(_indicators(len(levels))[:, marks], _named("T.", rest))


@dataclass(frozen=True)
class Sum:
    omit: Any = None

    def code_with_intercept(self, levels: list[Any]) -> ContrastMatrix:
        reduced = self.code_without_intercept(levels)
        return _with_ones(reduced, ["[mean]", *reduced.column_suffixes])

    def code_without_intercept(self, levels: list[Any]) -> ContrastMatrix:
        marks, rest = _all_but(levels, -1) if self.omit is None else _others(levels, self.omit)
        omitted = sparse.csr_array(~marks[:, None]) @ sparse.csr_array(np.ones((1, len(rest))))
        return ContrastMatrix(_indicators(len(levels))[:, marks] - omitted, _named("S.", rest))


class Helmert:
    def code_with_intercept(self, levels: list[Any]) -> ContrastMatrix:
        names = _named("H.", ["intercept", *levels[1:]])
        return _with_ones(self.code_without_intercept(levels), names)

    def code_without_intercept(self, levels: list[Any]) -> ContrastMatrix:
        level, step = _steps(levels)
        return ContrastMatrix(step * (level == step) - (level < step), _named("H.", levels[1:]))


class Diff:
    def code_with_intercept(self, levels: list[Any]) -> ContrastMatrix:
        return _with_ones(self.code_without_intercept(levels), _named("D.", levels))

    def code_without_intercept(self, levels: list[Any]) -> ContrastMatrix:
        level, step = _steps(levels)
        return ContrastMatrix(step / len(levels) - (level < step), _named("D.", levels[:-1]))


@dataclass(frozen=True, eq=False)
class Poly:
    scores: Any = None

    def code_with_intercept(self, levels: list[Any]) -> ContrastMatrix:
        reduced = self.code_without_intercept(levels)
        return _with_ones(reduced, [".Constant", *reduced.column_suffixes])

    def code_without_intercept(self, levels: list[Any]) -> ContrastMatrix:
        level, degrees = _steps(levels)
        scores = numbers(level if self.scores is None else self.scores).ravel()
        if not len(scores) == len(np.unique(scores)) == len(levels):
            raise DataError(f"it has {len(levels)} levels. Give each a score of its own")
        columns, triangle = np.linalg.qr(np.vander(_within_one(scores), increasing=True))
        names = [".Linear", ".Quadratic", ".Cubic", *(f"^{degree}" for degree in degrees[3:])]
        signs = np.where(np.diag(triangle) < 0, -1, 1)
        return ContrastMatrix((columns * signs)[:, 1:], names[: len(degrees)])


def _within_one(scores: Array) -> Array:
    """Centre and shrink the scores, so that no power overflows."""
    centred = scores - scores.mean()
    return centred / (np.abs(centred).max() or 1.0)


class Ordered(Poly):
    """R's coding of an ordered factor, which has indicators where it needs every level."""

    def code_with_intercept(self, levels: list[Any]) -> ContrastMatrix:
        return Treatment().code_with_intercept(levels)


def coded(contrast: Any, levels: list[Any], in_full: bool) -> ContrastMatrix:
    """Apply one of the classes above, one of the user's own with their methods, or a matrix."""
    found = contrast
    with suppress(TypeError):  # it is no class, or else no contrast
        found = contrast()
    method = "code_with_intercept" if in_full else "code_without_intercept"
    found = getattr(found, method)(levels) if hasattr(found, method) else found
    matrix = getattr(found, "matrix", found)
    if not sparse.issparse(matrix):
        matrix = np.asarray(matrix)
    if matrix.ndim != 2 or matrix.dtype.kind not in "iufb" or matrix.shape[0] != len(levels):
        raise DataError(
            "its contrasts must be Treatment, Sum, Helmert, Diff, Poly, or a matrix with a row "
            f"for each of the {len(levels)} levels"
        )
    names = getattr(found, "column_suffixes", _named("custom", range(matrix.shape[1])))
    if len(names) != matrix.shape[1]:
        raise DataError(f"its contrasts have {matrix.shape[1]} columns. Give a name for each")
    return ContrastMatrix(sparse.csr_array(matrix, dtype=float), list(names))
