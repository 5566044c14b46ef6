"""Exponential tilts p0 exp(theta . f) under a normal prior, a batch at a time."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet

_MOST_STEPS, _MOST_HALVINGS = 40, 30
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
    (starts, priors, terms) for the terms' prior `deviation`, which may be 0.
    """
    nobs, seen = freq.sum(), np.flatnonzero(freq)
    totals = deviation * (terms @ freq)[:, None]

    def height(mode: Array) -> tuple[Array, Array]:
        logs = log_p[:, None] + (mode * deviation) @ terms
        logs -= log_sum_exp(logs)[..., None]
        return logs, logs[..., seen] @ freq[seen] - (mode**2).sum(axis=2) / 2

    mode, (logs, best) = guess, height(guess)
    # A log-likelihood of 1e15 observations has no digits below 1.
    tolerance = _TOLERANCE + 1e-13 * np.abs(best)
    for remaining in range(_MOST_STEPS, -1, -1):
        p = np.exp(logs)
        means = p @ terms.swapaxes(1, 2)
        centred = terms[:, None] - means[..., None]
        information = (centred * p[:, :, None]) @ centred.swapaxes(2, 3)
        information *= nobs * deviation[..., None] * deviation[..., None, :]
        information += np.eye(terms.shape[1]) * (1 + 1e-13 * information)
        slope = totals - nobs * deviation * means - mode
        step = np.linalg.solve(information, slope[..., None])[..., 0]
        moving = (step * slope).sum(axis=2) > tolerance
        if not (remaining and moving.any()):
            break
        # Where a cell is far too rare, the quadratic model asks for an absurd step.
        reach = np.abs(((step * deviation) @ terms)[..., seen]).max(axis=2)
        size = moving / np.maximum(reach / 5, 1)
        for _ in range(_MOST_HALVINGS):
            trial_logs, trial = height(mode + size[..., None] * step)
            if not (worse := ~(trial >= best - tolerance)).any():
                break
            size = np.where(worse, size / 3, size)
        else:
            break
        mode, logs, best = mode + size[..., None] * step, trial_logs, trial
    evidence = best - np.linalg.slogdet(information)[1] / 2
    return Tilts(mode, logs, np.linalg.inv(information), evidence, centred * deviation[..., None])


def left_out(tilts: Tilts, seen: Array) -> Array:
    """Return each seen cell's log probability after one of its observations is left out.

    A Newton step changes it by the leverage h. The form log(1 - h) is exact for a cell with a
    free term of its own.
    """
    scores = tilts.centred[..., seen]
    leverage = (scores * (tilts.covariance @ scores)).sum(axis=2)
    return tilts.log_p[..., seen] + np.log1p(-np.clip(leverage, 0.0, _MOST_LEVERAGE))
