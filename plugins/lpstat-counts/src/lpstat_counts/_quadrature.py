"""Nodes and weights that sum a smooth bell over any range of integers, in bounded memory."""

import functools
from collections.abc import Iterator

import numpy as np
from scipy.special import comb

from lpstat_counts._shared import Array

_LISTED_WIDTHS = (16, 32, 48, 64, 96, 128, 192, 256)
_HEAD, _NODES = 24, 80
_GREGORY = (1 / 2, -1 / 12, 1 / 24, -19 / 720, 3 / 160, -863 / 60480, 275 / 24192, -33953 / 3628800)
_BLOCK = 2**15


def summation_rules(low: Array, high: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield (rows, nodes, weights), block by block, for sums from `low` to at least `high`."""
    kinds = np.searchsorted(_LISTED_WIDTHS, high - low + 1)
    for kind in np.unique(kinds):
        alike = np.flatnonzero(kinds == kind)
        listed = kind < len(_LISTED_WIDTHS)
        width = _LISTED_WIDTHS[kind] if listed else _HEAD + _NODES
        for rows in np.array_split(alike, 1 + len(alike) * width // _BLOCK):
            if listed:
                yield rows, low[rows, None] + np.arange(width), np.ones(width)
            else:
                yield rows, *_head_and_integral(low[rows, None], high[rows, None])


def _head_and_integral(low: Array, high: Array) -> tuple[Array, Array]:
    """List the first values, and integrate the rest with Gregory's correction at the join."""
    head, points, weights = _unit_rule()
    start = low + _HEAD
    # Even steps in the cube root crowd the nodes towards 0, where log x! is singular.
    reach = np.expm1(np.log1p((high - start) / start) / 3)
    grown = reach * points
    nodes = start + start * grown * (3 + grown * (3 + grown))
    return (
        np.hstack([low + np.arange(len(head)), nodes]),
        np.hstack([np.tile(head, (len(low), 1)), weights * 3 * start * reach * (1 + grown) ** 2]),
    )


@functools.cache
def _unit_rule() -> tuple[Array, Array, Array]:
    order = np.arange(len(_GREGORY))
    differences = comb(order[:, None], order) * (-1.0) ** (order[:, None] - order)
    points, weights = np.polynomial.legendre.leggauss(_NODES)
    return np.append(np.ones(_HEAD), _GREGORY @ differences), (points + 1) / 2, weights / 2
