"""`separate_sources`."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from lpstat.core.arrays import Array, read_only
from lpstat.core.basis import DEFAULT_ORDER
from lpstat.core.progress import shows_progress
from lpstat.core.seeds import Seed
from lpstat.data.counts import Counts, table_of
from lpstat.engine.false_discovery import qvalues
from lpstat.engine.options import Options, check_rank, checked_options
from lpstat.engine.resampling import make_plan
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import DataError, warn
from lpstat.nulls.adapters.template_noise import template_note
from lpstat.nulls.base import title_of
from lpstat.nulls.builtin.catalogue import DEFAULT_CELL_NULL
from lpstat.nulls.settle import Truncation, resolve_null
from lpstat.report.numbers import listing, number, percent
from lpstat.sources.matrix import SourceMatrix
from lpstat.sources.result import SourcesResult
from lpstat.sources.tilted_tail import Scores, tail_pvalues

# If the null expects this many observations beyond the matrix, their absence is no accident.
_UNSEEN = 10


@shows_progress
def separate_sources(
    counts: object,
    null: object = DEFAULT_CELL_NULL,
    m: int = DEFAULT_ORDER,
    *,
    params: Mapping[str, object] | None = None,
    truncate: Truncation | None = None,
    bins: ArrayLike | None = None,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SourcesResult:
    r"""Find the sources that depart from a common null, and sort them by how they do.

    The LP transform matrix :math:`L` has each source's first `m` coefficients. With
    :math:`L = U \Lambda V^T`, a source's coordinates are its first two entries of
    :math:`U \Lambda`, and its discovery index is their sum of squares. Rows are first multiplied by
    :math:`\sqrt{n / \bar n}`, so that a small source is no noisier than a large one.

    Parameters
    ----------
    counts : matrix or frame
        Frequencies, with a row for each source and a column for each cell: an array, a scipy
        sparse matrix, a frame, or a Dask array or frame. The cells are the values 0, 1, 2, ...,
        or a frame's column names.
    null : str, Family, scipy distribution or probabilities
        As for `fit`. ``"uniform"`` covers all the columns. Free parameters are estimated once,
        from all sources pooled.
    m : int
        The highest LP order. The default gives way if the null supports fewer.
    params, truncate, bins
        As for `fit`.
    alpha : float
        The false-discovery rate that the summary and the plot use.
    n_resamples, rng, n_jobs, progress
        The simulation behind the p-values. `n_resamples` counts for each size of source. Without
        it the seed is fixed.

    Returns
    -------
    SourcesResult

    Examples
    --------
    >>> import lpstat
    >>> counts, kinds = lpstat.datasets.simulate_sources(200, rng=0)
    >>> res = lpstat.separate_sources(counts, "uniform")
    >>> sorted(set(kinds[res.discovery_index.argsort()[-20:]].tolist()))
    ['beta', 'zipf']
    """
    options = checked_options(DEFAULT_ORDER if m is None else m, alpha=alpha)
    plan = make_plan(n_resamples, rng, n_jobs, progress)
    matrix = SourceMatrix(counts)
    pooled = matrix.pooled(bins)
    analysis = _common_null(pooled, null, params, truncate, options)
    nulls, table = analysis.fits.nulls, analysis.table
    rank = int(nulls.rank[0])
    if not rank:
        raise DataError("The null allows only one cell, so no source can differ. Give more cells.")
    if options.m != DEFAULT_ORDER:
        check_rank(options, rank)
    p, basis = nulls.p[0], nulls.basis[0, :rank]
    cell = analysis.fits.design.cells.locate(table.low[table_of(pooled).listed])
    scores = Scores(p, basis)
    functions = [np.ones(len(cell)), basis.T[cell], scores.values[scores.group[cell]]]
    sums, names = matrix.times(np.column_stack(functions))
    nobs = np.rint(sums[:, 0]).astype(np.int64)
    seen, pvalue = nobs > 0, np.ones(len(nobs))
    pvalue[seen] = tail_pvalues(scores, sums[seen, 1 + rank :], nobs[seen], plan)
    qvalue = qvalues(pvalue, seen)
    transform = sums[:, 1 : 1 + rank] / np.maximum(nobs, 1)[:, None]
    coordinates, singular_values, directions = _decompose(transform, nobs)
    arrays = (nobs, transform, coordinates, singular_values, directions, pvalue, qvalue)
    notes = _notes(analysis, pooled, float(p[np.unique(cell)].sum()), bool(qvalue.min() <= alpha))
    for array in arrays:
        read_only(array)
    return SourcesResult(names, *arrays, analysis, notes)


def _common_null(
    pooled: Counts,
    null: object,
    params: Mapping[str, object] | None,
    truncate: Truncation | None,
    options: Options,
) -> Analysis:
    resolved, pooled = resolve_null(null, params, pooled, truncate)
    # The columns state the range, whether or not any source reaches its ends.
    return Analysis(pooled, dataclasses.replace(resolved, from_data=()), options)


def _decompose(transform: Array, nobs: Array) -> tuple[Array, Array, Array]:
    """Return the first two columns of U L, the singular values, and V."""
    scaled = transform * np.sqrt(nobs / nobs[nobs > 0].mean())[:, None]
    left, values, right = np.linalg.svd(scaled, full_matrices=False)
    # A singular vector has no sign of its own; put the outlying sources on the positive side.
    signs = np.where((left**3).sum(axis=0) < 0, -1.0, 1.0)
    coordinates = np.zeros((len(nobs), 2))
    coordinates[:, : len(values)] = (left * signs * values)[:, :2]
    return coordinates, values, right.T * signs


def _notes(analysis: Analysis, pooled: Counts, covered: float, found: bool) -> tuple[str, ...]:
    """Word what the reader must know about the null, and warn where it may mislead."""
    family, free = analysis.null.family, analysis.null.free
    values = {name: float(value[0]) for name, value in analysis.params.items()}
    notes = [family.remark(values), template_note(family, pooled)]
    if free:
        estimates = listing(f"{p.name} = {number(values[p.name])}" for p in free)
        notes.append(f"Estimated from all sources pooled: {estimates}.")
        if found:
            notes.append(
                "The sources that depart have pulled the estimates with them, which can make "
                "ordinary sources look odd. Fix the parameters with params=, from control data."
            )
            warn(" ".join(filter(None, notes[-2:])))
    if (1 - covered) * pooled.nobs > _UNSEEN and covered < 1 - 1e-9:
        unseen = (
            f"The {title_of(family)} null puts {percent(1 - covered)} on values that have no "
            "column, and their absence counts against every source. If they could not be "
            "recorded, pass truncate=."
        )
        notes.append(unseen)
        warn(unseen)
    return tuple(filter(None, notes))
