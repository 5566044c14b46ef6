"""The likelihood of an exponential tilt p0 exp(theta . T), from which every tilt is fitted.

It serves one null or many that share theta, with or without a prior, and with or without the term
that keeps each null's mean.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quotient
from lpstat.core.kept_means import KeptMeans
from lpstat.core.newton import Objective

# Products with anything smaller could be subnormal numbers, which are very slow.
_NEGLIGIBLE = -300.0
# Where a cell is far too rare, Newton's step is absurd. This bounds it, in log probability.
_LONGEST_STEP = 5.0
_BLOCK = 2**12


class NullGroup(NamedTuple):
    """Nulls with equally many cells that share one theta, as the rows of a regression do.

    The leading axis has an entry for each source of problems, or one for all.
    """

    #: How many observations each null has, or its share of them, shape (nulls,).
    weight: Array
    #: Shape (sources, nulls, cells).
    log_p: Array
    #: Shape (sources, terms, nulls, cells).
    terms: Array
    #: If given, each null keeps its mean. There must then be one source.
    means: KeptMeans | None = None
    #: The sum of `means.term` over each null's observations, in the units of `weight`.
    observed: Array | float = 0.0


def series(coef: Array, basis: Array) -> Array:
    """Return sum_j coef_j T_j, shape (batch, cells). A basis of one row serves every row."""
    return coef @ basis[0] if len(basis) == 1 else (coef[:, None, :] @ basis)[:, 0]


def tilt_of(theta: Array, terms: Array) -> Array:
    """Return theta . T for the `terms` of a `NullGroup`, shape (batch, nulls, cells)."""
    flat = terms.reshape(*terms.shape[:2], terms.shape[2] * terms.shape[3])
    return series(theta, flat).reshape(len(theta), *terms.shape[2:])


class TiltLikelihood(Objective):
    """The log-likelihood ratio of each tilt to its nulls, plus the log of a normal prior.

    Parameters
    ----------
    groups
        The nulls.
    totals : array, shape (batch, terms)
        The sums of the terms over the observations, in the units of the groups' weights.
    scale, precision : array, shape (batch, terms)
        theta is `scale` times the coordinates, whose prior has this `precision` about 0.
    source : array, shape (batch,), optional
        The entry of the groups' leading axis for each problem. By default, its own position.
    seen : array, shape (sources, terms, cells), optional
        The terms in the observed cells. No step changes the probability of these by much.
    """

    def __init__(
        self,
        groups: Sequence[NullGroup],
        totals: Array,
        scale: Array,
        precision: Array,
        source: Array | None = None,
        seen: Array | None = None,
    ) -> None:
        self.groups, self.totals, self.scale, self.precision = groups, totals, scale, precision
        self._source, self._seen = source, seen
        self._nobs = sum(group.weight.sum() for group in groups)
        self._expected = np.zeros(totals.shape)
        #: For each group, the tilted log probabilities where `value` last saw each problem.
        self.log_p = [np.empty((len(totals), *group.log_p.shape[1:])) for group in groups]
        self._p = [np.empty(logs.shape) for logs in self.log_p]
        #: The weighted sum of the normalising constants there.
        self.log_partition = np.zeros(len(totals))

    def value(self, points: Array, rows: Array) -> Array:
        own = self._index(rows)
        theta = points * self.scale[own]
        total = (theta * self.totals[own] - self.precision[own] * points**2 / 2).sum(axis=1)
        log_partition = np.zeros(len(rows))
        for group, log_p, p in zip(self.groups, self.log_p, self._p, strict=True):
            logs = tilt_of(theta, self._of_source(group.terms, rows))
            if group.means is not None:
                exponents = group.means.exponents(group.log_p, logs)
                logs += exponents[..., None] * group.means.term
                total += (exponents * group.observed).sum(axis=1)
            logs += self._of_source(group.log_p, rows)
            top = logs.max(axis=2, keepdims=True)
            logs -= top
            mass = np.exp(np.maximum(logs, _NEGLIGIBLE))
            sums = mass.sum(axis=2, keepdims=True)
            log_p[own], p[own] = logs - np.log(sums), mass / sums
            log_partition += (top + np.log(sums))[..., 0] @ group.weight
        self.log_partition[own] = log_partition
        return total - log_partition

    def derivatives(self, points: Array, rows: Array, values: Array) -> tuple[Array, Array]:
        own, size = self._index(rows), points.shape[1]
        expected, (information, bend) = np.zeros(points.shape), np.zeros((2, len(rows), size, size))
        for group, all_p in zip(self.groups, self._p, strict=True):
            p, terms = all_p[own], self._of_source(group.terms, rows)
            centres, slopes = _regressed(terms, p, group.means)
            expected += centres @ group.weight
            if slopes is not None:
                expected += (slopes * group.observed).sum(axis=2)
            weights = p * group.weight[:, None]
            bending = None if slopes is None else _bending(group, p)
            for block in _blocks(*p.shape[1:]):
                scores = _residuals(terms, centres, slopes, group.means, block)
                information += _products(scores, weights[:, block[0], block[1]])
                if bending is not None:
                    bend += _products(scores, bending[:, block[0], block[1]])
        self._expected[own], scale, precision = expected, self.scale[own], self.precision[own]
        information *= scale[:, :, None] * scale[:, None, :]
        diagonal = np.einsum("bjj->bj", information)
        diagonal += precision + 1e-13 * diagonal
        if bend.any():  # far from the maximum, the expected information is the safer guide
            bend *= scale[:, :, None] * scale[:, None, :]
            safe = np.linalg.eigvalsh(np.nan_to_num(0.9 * information + bend))[:, 0] > 0
            information[safe] += bend[safe]
        return (self.totals[own] - expected) * scale - precision * points, information

    def length(self, step: Array, points: Array, rows: Array) -> Array:
        if self._seen is None:
            return np.zeros(len(rows))
        change = step * self.scale[rows]
        level = (change * self._expected[rows]).sum(axis=1, keepdims=True) / self._nobs
        moves = series(change, self._of_source(self._seen, rows)) - level
        return np.abs(moves).max(axis=1, initial=0.0) / _LONGEST_STEP

    def scores(self, index: int = 0) -> Array:
        """Differentiate a group's `log_p` by the coordinates: (batch, terms, nulls, cells)."""
        group = self.groups[index]
        terms = self._of_source(group.terms, np.arange(len(self.totals)))
        scores = np.empty((*self.totals.shape, *terms.shape[2:]))
        centres, slopes = _regressed(terms, self._p[index], group.means)
        for block in _blocks(*terms.shape[2:]):
            own = _residuals(terms, centres, slopes, group.means, block)
            np.multiply(own, self.scale[:, :, None, None], out=scores[:, :, block[0], block[1]])
        return scores

    def _index(self, rows: Array) -> Array | slice:
        return rows if len(rows) < len(self.totals) else slice(None)  # a slice copies nothing

    def _of_source(self, values: Array, rows: Array) -> Array:
        if len(values) == 1:
            return values
        return values[self._index(rows) if self._source is None else self._source[rows]]


def _regressed(terms: Array, p: Array, means: KeptMeans | None) -> tuple[Array, Array | None]:
    """Return the part of each term that changes no probability, by null.

    The normalising constant absorbs an intercept, and lambda a slope on the term of `means`.
    """
    centres = _averaged(terms, p)
    if means is None:
        return centres, None
    moment = p * means.excess
    slopes = quotient(_averaged(terms, moment), (moment * means.term).sum(axis=2)[:, None])
    return centres - slopes * (p * means.term).sum(axis=2)[:, None], slopes


def _bending(group: NullGroup, p: Array) -> Array:
    """Return the weights of the cells in what lambda's curvature adds to the information."""
    assert group.means is not None
    moment, term = p * group.means.excess, group.means.term
    surplus = group.observed - group.weight * (p * term).sum(axis=2)
    return moment * quotient(surplus, (moment * term).sum(axis=2))[..., None]


def _products(scores: Array, weights: Array) -> Array:
    shape = (*scores.shape[:2], weights[0].size)
    return (scores * weights[:, None]).reshape(shape) @ scores.reshape(shape).swapaxes(1, 2)


def _averaged(terms: Array, p: Array) -> Array:
    if p.shape[1] == 1:
        return terms[:, :, 0] @ p.swapaxes(1, 2)
    return np.einsum("...tnk,...nk->...tn", terms, p)


def _blocks(nulls: int, cells: int) -> Iterator[tuple[slice, slice]]:
    """Cut the nulls and their cells into pieces that stay in the cache."""
    step = max(_BLOCK // cells, 1)
    for null, cell in itertools.product(range(0, nulls, step), range(0, cells, _BLOCK)):
        yield slice(null, null + step), slice(cell, cell + _BLOCK)


def _residuals(
    terms: Array,
    centres: Array,
    slopes: Array | None,
    means: KeptMeans | None,
    block: tuple[slice, slice],
) -> Array:
    nulls, cells = block
    residuals = terms[..., nulls, cells] - centres[..., nulls, None]
    if slopes is not None and means is not None:
        residuals -= slopes[..., nulls, None] * means.term[block]
    return residuals
