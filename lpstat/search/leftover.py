"""Measures and describes the misfit that the causes leave, which is called "shape"."""

import math

import numpy as np
from scipy.special import ndtri, xlogy

from lpstat.core.arrays import Array
from lpstat.search.evidence import Contrast, Evidence, Finding, excess
from lpstat.search.fits import BAND_EDGES, Fit

# The most ends that a stretch of values is chosen among.
_MOST_ENDS = 120


def _hermite() -> Array:
    """Return the polynomials of orders 1 to 4 in the bands' normal scores, orthonormal."""
    root = np.sqrt(np.diff(BAND_EDGES))
    middles = ndtri((BAND_EDGES[1:] + BAND_EDGES[:-1]) / 2)
    q, r = np.linalg.qr(root[:, None] * middles[:, None] ** np.arange(5))
    return np.asarray(q * np.sign(r.diagonal()) / root[:, None]).T[1:]


_POLYNOMIALS = _hermite()


def smooth_scores(fit: Fit) -> Array:
    """Return z-scores for the location, spread, skewness and tails of the rows' normal scores.

    They understate a misfit where the values are few, or the estimates absorb a part of it.
    """
    observed, expected = fit.bands
    return _POLYNOMIALS @ (observed - expected) / math.sqrt(fit.nobs)


def unexplained(fit: Fit) -> float:
    """Return the log-likelihood that a free shape would still gain, beyond chance."""
    if fit.problem.ordered:
        observed, expected = fit.bands
    else:
        observed, expected = fit.tally[1], fit.expected_at(fit.tally[0])
    gain = xlogy(observed, observed / np.maximum(expected, 1e-300)).sum()
    cells = min(len(observed), len(fit.tally[0])) if fit.problem.alike else len(observed)
    chance = fit.problem.inflation[1] * max(cells - 1 - len(fit.model.predictors), 0) / 2
    return max(float(np.nan_to_num(gain)) - chance, 0.0)


def odd_shape(evidence: Evidence) -> Finding:
    """Describe a misfit by the stretches in which there are most clearly too many and too few."""
    (many, full), (few, empty) = (clearest_stretch(evidence, side) for side in (1, -1))
    sentence = (
        f"The shape differs. There are too many {full} ({{}}), and too few {empty} ({few.text})."
    )
    return many.finding("shape", sentence, "wrong shape")


def clearest_stretch(
    evidence: Evidence, side: int, within: tuple[float, float] | None = None
) -> tuple[Contrast, str]:
    """Return the count where there are most clearly too many (`side` 1) or too few, and its place.

    If the rows differ, `within` stands for the middle of each row's own distribution.
    """
    fit, problem = evidence.without, evidence.problem
    if not problem.alike and (within or len(fit.tally[0]) > _MOST_ENDS):
        inner = (BAND_EDGES[:-1] > 0.04) & (BAND_EDGES[1:] < 0.96) | (within is None)
        first, last = _clearest(*evidence.null.bands, side, True, inner)
        seen, due = (counts[first : last + 1].sum() for counts in evidence.null.bands)
        low, high = (f"{100 * BAND_EDGES[end]:g}" for end in (first, last + 1))
        place = f"between percentiles {low} and {high} of each row's own null"
        return evidence.counts(seen, due, math.nan, side), place
    values, freq = fit.tally
    if not problem.ordered or (problem.possible.tabular and problem.possible.high < _MOST_ENDS):
        starts = np.arange(problem.possible.low, problem.possible.high + 1)
    else:
        starts = np.union1d(values, values[~problem.is_class(values)] + 1)
        starts = starts[
            np.linspace(0, len(starts) - 1, min(len(starts), _MOST_ENDS)).astype(np.intp)
        ]
        starts = np.union1d(problem.possible.low, starts[starts <= problem.possible.high])
    observed = np.bincount(np.searchsorted(starts, values, side="right") - 1, freq, len(starts))
    # The stretch must show under the null too, since that is what the sentence quotes.
    fits = (fit,) if within else (fit, fit.of_null)
    expected = np.array([-np.diff(f.expected_beyond(starts - 1, True), append=0.0) for f in fits])
    allowed = np.ones(len(starts), bool)
    if (
        within
        and (
            between := (starts > within[0]) & (np.append(starts[1:] - 1, np.inf) < within[1])
        ).any()
    ):
        allowed = between
    first, last = _clearest(observed, expected, side, problem.ordered, allowed)
    ends = starts[first], np.append(starts[1:] - 1, problem.possible.high)[last]
    return evidence.count(*ends, side), f"at {evidence.where(*ends)}"


def _clearest(
    observed: Array, expected: Array, side: int, ordered: bool, allowed: Array
) -> tuple[int, int]:
    first = last = np.arange(len(observed))
    if ordered:
        first, last = np.triu_indices(len(observed))
    sums = np.pad(np.vstack([observed, expected]).cumsum(axis=1), ((0, 0), (1, 0)))
    seen, *due = np.maximum(sums[:, last + 1] - sums[:, first], 0.0)
    strength = np.nan_to_num(side * excess(seen, np.array(due))).min(axis=0)
    best = int(np.where(allowed[first] & allowed[last], strength, -np.inf).argmax())
    return int(first[best]), int(last[best])
