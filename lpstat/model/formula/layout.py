"""`DesignLayout`: which products of variables a design has as columns, and how to build them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.limits import MAX_DESIGN_ENTRIES
from lpstat.model.design import DesignMatrix, FormulaTerm
from lpstat.model.formula import contrasts
from lpstat.model.formula.bases import row_products
from lpstat.model.formula.terms import codings
from lpstat.model.formula.variables import Learnt, Variable, term_errors
from lpstat.model.inputs.columns import check_finite
from lpstat.model.split_matrix import Matrix

#: Columns that are built and named. A fit has a lower limit of its own.
MOST_COLUMNS = 1_000_000
# A design is sparse if it has this many entries, and at most this share of them is not 0.
_FEWEST_ENTRIES, _SPARSE_SHARE = 2**18, 0.5


class Part(NamedTuple):
    """One variable of a product, by its position. A factor has a sparse row for each level."""

    variable: int
    contrast: Any = None


@dataclass(frozen=True, eq=False)
class DesignLayout:
    variables: Sequence[Variable]
    #: Each gives all products of its parts' columns, with the first part varying fastest.
    blocks: Sequence[Sequence[Part]]
    labels: Sequence[str]
    #: The columns that are in use, if not all are.
    picked: Sequence[int] | None = None

    def width_of(self, block: Sequence[Part]) -> int:
        return math.prod(
            self.variables[k].width if contrast is None else contrast.shape[1]
            for k, contrast in block
        )

    def on(self, frame: pd.DataFrame) -> Matrix:
        return self.matrix([variable.values(frame) for variable in self.variables], frame.index)

    def matrix(self, values: Sequence[Array], rows: pd.Index) -> Matrix:
        """Build the design from each variable's codes or numbers."""
        size = len(rows) * sum(map(self.width_of, self.blocks))
        entries = size
        if size >= _FEWEST_ENTRIES:
            entries = sum(_entries(block, values, len(rows)) for block in self.blocks)
        is_sparse = entries <= _SPARSE_SHARE * size and size > 0
        if (entries if is_sparse else size) > MAX_DESIGN_ENTRIES:
            raise DataError(
                f"The design of {len(rows)} rows by {len(self.labels)} columns has more entries "
                f"than the limit of {MAX_DESIGN_ENTRIES}. Use fewer rows at a time, or fewer terms."
            )
        with np.errstate(all="ignore"):
            found: Matrix = (self._sparse if is_sparse else self._dense)(values, len(rows))
        found = found if self.picked is None else found[:, self.picked]
        names = [f"The term {label}" for label in self.labels]
        if not is_sparse:
            check_finite(found, names, rows)
        elif not np.isfinite(found.data).all():  # a product has overflowed
            column = np.searchsorted(found.indptr, np.isfinite(found.data).argmin(), "right") - 1
            check_finite(found[:, [column]].toarray(), [names[column]], rows)
        return found

    def _dense(self, values: Sequence[Array], rows: int) -> Array:
        found, start = np.empty((rows, sum(map(self.width_of, self.blocks)))), 0
        for block in self.blocks:
            parts = [values[k] if c is None else _dense_rows(c, values[k]) for k, c in block]
            end = start + self.width_of(block)
            found[:, start:end], start = reduce(row_products, parts) if parts else 1.0, end
        return found

    def _sparse(self, values: Sequence[Array], rows: int) -> Matrix:
        found = []
        for block in self.blocks:
            if all(contrast is None for _, contrast in block):
                numbers = [values[k] for k, _ in block] or [np.ones((rows, 1))]
                found.append(_compressed_columns(reduce(row_products, numbers)))
                continue
            parts = [sparse.csr_array(values[k]) if c is None else c[values[k]] for k, c in block]
            found.append(sparse.csc_array(reduce(_sparse_products, parts)))
        return sparse.csc_array(sparse.hstack(found, format="csc"))


def _compressed_columns(numbers: Array) -> Any:
    """scipy takes ten times as long to find that few entries are 0."""
    (rows, width), entries = numbers.shape, numbers.ravel("F")
    if 2 * np.count_nonzero(entries != 0) <= len(entries):
        return sparse.csc_array(numbers)
    places = np.tile(np.arange(rows, dtype=np.int32), width)
    starts = np.arange(width + 1, dtype=np.int32) * rows
    return sparse.csc_array((entries, places, starts), shape=numbers.shape)


def _dense_rows(contrast: Any, codes: Array) -> Array:
    few = len(codes) < contrast.shape[0]
    return contrast[codes].toarray() if few else contrast.toarray().take(codes, axis=0)


def _entries(block: Sequence[Part], values: Sequence[Array], rows: int) -> int:
    """Count the entries of a block that need not be 0."""
    counts = (values[k].shape[1] if c is None else np.diff(c.indptr)[values[k]] for k, c in block)
    by_row = math.prod(counts, start=1.0)
    return int(by_row.sum() if isinstance(by_row, np.ndarray) else by_row * rows)


def _sparse_products(fast: Any, slow: Any) -> Any:
    """Do what `row_products` does, for matrices in compressed rows."""
    own = np.diff(fast.indptr).astype(np.int64)
    counts = own * np.diff(slow.indptr)
    starts, row = np.append(0, np.cumsum(counts)), np.repeat(np.arange(len(counts)), counts)
    outer, inner = np.divmod(np.arange(len(row)) - starts[row], own[row])
    outer, inner = outer + slow.indptr[row], inner + fast.indptr[row]
    columns = slow.indices[outer].astype(np.int64) * fast.shape[1] + fast.indices[inner]
    shape = (len(counts), fast.shape[1] * slow.shape[1])
    return sparse.csr_array((slow.data[outer] * fast.data[inner], columns, starts), shape=shape)


def laid_out(
    terms: Sequence[tuple[int, ...]], learnt: Sequence[Learnt], rows: pd.Index
) -> tuple[DesignLayout, DesignMatrix]:
    """Give the terms, whose variables are positions in `learnt`, their columns and names."""
    learnt = _with_numbers(terms, learnt)
    variables = [one.variable for one in learnt]
    factors = {k for k, variable in enumerate(variables) if variable.levels is not None}
    blocks, labels, grouped = [], list[str](), {}
    for term, own in codings(terms, factors).items():
        start = len(labels)
        for coding in own:
            used = [k for k in term if k in coding or k not in factors]
            parts = [_part(k, learnt[k], coding.get(k)) for k in used]
            if len(labels) + math.prod(len(names) for _, names in parts) > MOST_COLUMNS:
                raise DataError(
                    f"The term {':'.join(variables[k].label for k in term):.200} takes the design "
                    f"beyond the limit of {MOST_COLUMNS} columns. Cross fewer levels."
                )
            blocks.append([part for part, _ in parts])
            crossed = product(*(names for _, names in reversed(parts)))
            labels += [":".join(reversed(names)) or "Intercept" for names in crossed]
        written = [variables[k].label for k in term]
        if len(labels) > start:
            columns = range(start, len(labels))
            grouped[":".join(written) or "Intercept"] = FormulaTerm(columns, frozenset(written))
    layout = DesignLayout(variables, blocks, labels)
    matrix = layout.matrix([one.values for one in learnt], rows)
    return layout, DesignMatrix(matrix, labels, grouped)


def _with_numbers(terms: Sequence[tuple[int, ...]], learnt: Sequence[Learnt]) -> list[Learnt]:
    """Make a number of each logical that R counts, unless as a factor it gives the same columns."""
    found = list(learnt)
    for k, one in enumerate(learnt):
        if one.counts:
            factors = {j for j, other in enumerate(found) if other.variable.levels is not None}
            as_number = {
                term: [coding | ({k: False} if k in term else {}) for coding in own]
                for term, own in codings(terms, factors - {k}).items()
            }
            found[k] = one if codings(terms, factors) == as_number else one.as_numbers()
    return found


def _part(position: int, learnt: Learnt, in_full: bool | None) -> tuple[Part, list[str]]:
    label, width, levels = learnt.variable.label, learnt.variable.width, learnt.variable.levels
    if levels is None:
        return Part(position), [f"{label}[{k}]" for k in range(width)] if width != 1 else [label]
    with term_errors(label):
        coded = contrasts.coded(learnt.contrast, list(levels), bool(in_full))
    return Part(position, coded.matrix), [label + suffix for suffix in coded.column_suffixes]
