"""Exponential tilts p0 exp(theta . f) under a normal prior, a batch at a time."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.sharpening import series

# Steps times cells. A fit that needs more steps belongs to a start that is far from the data.
_WORK, _FEWEST_STEPS, _MOST_STEPS, _MOST_CUTS = 20_000, 8, 25, 30
# In log probability.
_LONGEST_STEP = 5.0
# Products with anything smaller could be subnormal numbers, which are very slow.
_NEGLIGIBLE = -300.0
# In log-likelihood. Nothing that is decided on these fits turns on less.
_TOLERANCE = 1e-3
# Leaving out the only observation in a cell would otherwise leave it no probability at all.
_MOST_LEVERAGE = 0.95


class Tilts(NamedTuple):
    """Posterior modes. Every array leads with the axes (starts, priors)."""

    #: In units of each term's prior deviation, shape (..., terms).
    mode: Array
    #: Shape (..., cells).
    log_p: Array
    #: The posterior covariance of `mode`.
    covariance: Array
    #: The log marginal likelihood, by Laplace's method.
    evidence: Array
    #: The terms less their means under the model, in units of their prior deviation.
    centred: Array


@quiet
def fit_tilts(log_p: Array, terms: Array, deviation: Array, freq: Array, guess: Array) -> Tilts:
    """Maximise each posterior by damped Newton steps, from `guess`.

    The shapes are (starts, cells) for `log_p`, (starts, terms, cells) for `terms`, and
    (starts, priors, terms) for the terms' prior `deviation`, which may be 0. A regression's rows
    share the tilt: then `freq` has shape (rows, cells), and elsewhere their cells lie end to end.
    """
    starts, priors, size = deviation.shape
    shape, sizes = np.atleast_2d(freq).shape, np.atleast_2d(freq).sum(axis=1, keepdims=True)
    freq, nobs = freq.ravel(), np.repeat(sizes, shape[1])
    seen, start = np.flatnonzero(freq), np.repeat(np.arange(starts), priors)
    scale, mode = deviation.reshape(len(start), size), guess.reshape(len(start), size).copy()
    centred = terms[start] * scale[..., None]
    information = np.empty((len(start), size, size))

    def height(rows: Array, at: Array) -> tuple[Array, Array]:
        logs = (log_p[start[rows]] + series(at, centred[rows])).reshape(len(rows), *shape)
        logs = (logs - log_sum_exp(logs)[..., None]).reshape(len(rows), -1)
        return logs, logs[:, seen] @ freq[seen] - (at**2).sum(axis=1) / 2

    rows = np.arange(len(start))
    logs, best = height(rows, mode)
    # A log-likelihood of 1e15 observations has no digits below 1.
    tolerance = _TOLERANCE + 1e-13 * np.abs(best)
    for remaining in range(min(_MOST_STEPS, max(_WORK // len(freq), _FEWEST_STEPS)), -1, -1):
        p, values = np.exp(np.maximum(logs[rows], _NEGLIGIBLE)), centred[rows]
        by_null = values.reshape(len(rows), size, *shape)
        by_null -= np.einsum("btnk,bnk->btn", by_null, p.reshape(len(rows), *shape))[..., None]
        centred[rows] = values
        curvature = (values * (nobs * p)[:, None]) @ values.swapaxes(1, 2)
        information[rows] = curvature + np.eye(size) * (1 + 1e-13 * curvature)
        slope = values[..., seen] @ freq[seen] - mode[rows]
        step = np.linalg.solve(information[rows], slope[..., None])[..., 0]
        moving = ((step * slope).sum(axis=1) > tolerance[rows]) & (remaining > 0)
        # Where a cell is far too rare, the quadratic model asks for an absurd step.
        reach = np.abs(series(step, values)[:, seen]).max(axis=1, keepdims=True)
        rows, step = rows[moving], (step / np.maximum(reach / _LONGEST_STEP, 1))[moving]
        pending = np.arange(len(rows))
        for _ in range(_MOST_CUTS):
            if not pending.size:
                break
            at = rows[pending]
            trial_logs, trial = height(at, mode[at] + step[pending])
            up = trial >= best[at] - tolerance[at]
            mode[at[up]] += step[pending[up]]
            logs[at[up]], best[at[up]], pending = trial_logs[up], trial[up], pending[~up]
            step /= 3
        if not (rows := np.delete(rows, pending)).size:
            break
    evidence = best - np.linalg.slogdet(information)[1] / 2
    found = mode, logs, np.linalg.inv(information), evidence, centred
    return Tilts(*(part.reshape(starts, priors, *part.shape[1:]) for part in found))


def left_out(tilts: Tilts, seen: Array) -> Array:
    """Return each seen cell's log probability after one of its observations is left out.

    A Newton step changes it by the leverage h. The form log(1 - h) is exact for a cell with a
    free term of its own.
    """
    scores = tilts.centred[..., seen]
    leverage = (scores * (tilts.covariance @ scores)).sum(axis=2)
    return tilts.log_p[..., seen] + np.log1p(-np.clip(leverage, 0.0, _MOST_LEVERAGE))
