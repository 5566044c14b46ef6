"""Finds the few rows whose count, covariates or exposure would move every other row's prediction.

A wild row bends any fit that includes it, and so hides. Suspects are therefore named by measures
that need no good fit, and judged by the usual family as fitted without them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from lpstat.core.arrays import Array
from lpstat.core.positive import inverse_of
from lpstat.model.design import Predictor
from lpstat.nulls.special import deviance
from lpstat.regression.advice.covariates import MAIN, Covariates
from lpstat.regression.advice.remedies import FEWEST_ZEROS, Tried

# The gap below a suspect is at least the first ratio, and that below an outlier the second.
_SUSPECT, _WILD = 2.0, 5.0
# The gap is also this many times what a power tail through the next _HILL rows would leave, as for
# one sample. Such a tail leaves it in 1 sample in 400.
_SURPRISE, _HILL = 6.0, 10
# There may be this many outliers, or more that repeat as a code does, up to this share of the rows.
# Any more are a group of their own, which the model should describe.
_MOST_VALUES, _MOST_SHARE = 5, 0.02
# A prediction is moved towards its count by up to this many standard errors.
_DOUBT = 3.0
_IMPROBABLE, _MOST_LEVERAGE = 0.01, 0.9
# Less than this is left of a column that only the suspects have.
_VANISHED = 1e-9


class Outlier(NamedTuple):
    #: Among the analysis's counts.
    position: int
    #: The mean that the other rows' fit gives it.
    expected: float
    #: Whether its covariates lie far from those of all the other rows.
    far: bool


def suspects(rows: Covariates, y: Array, means: Array) -> Array:
    """Mark the rows that stand out in any way. `means` are the null's."""
    main = rows.designs[MAIN]
    offset = np.broadcast_to(main.offset, len(y))
    measures = [y + 1.0, deviance(y, means) + 1, np.exp(offset), np.exp(-offset), _distances(main)]
    marks = np.any([_standing_out(v, _most(v), _SUSPECT, 0.0) for v in measures], axis=0)
    if not y[~marks].any():  # zeros alone can judge nothing
        marks &= y + 1 >= _WILD
    for design in rows.designs.values():
        if marks.any() and not design.constant:
            marks[_needed(design, marks)] = False
    return marks & (len(y) - marks.sum() > main.width + _HILL)


def confirmed(fit: Tried, rows: Covariates, y: Array, marks: Array) -> list[Outlier]:
    """Judge the suspects by a `fit` without them. `rows` are orthonormal without them too."""
    model, main = fit.spec.on(rows, fit.model.classes), rows.designs[MAIN]
    eta, *others = (part[0] for part in model.etas(fit.plain.coef[None]))
    block = model.blocks[0]
    covariance = inverse_of(fit.plain.information[None, block, block])[0]
    doubt = _DOUBT * np.sqrt(main.matrix.quadratic(covariance, main.matrix))
    own = np.log(y + 0.1) if rows.trials is None else logit((y + 0.1) / (rows.trials + 0.2))
    nearest = np.clip(own, eta - doubt, eta + doubt)

    def moments(line: Array) -> tuple[Array, Array]:
        found = fit.spec.bare.mean_and_variance(model.values([line, *others]))
        assert found is not None
        return found

    log_p = np.fmax(model.log_probability(y, model.values([nearest, *others])), -np.inf)
    surprise = 1 - np.minimum(log_p + np.log1p(np.sqrt(moments(nearest)[1])), 0.0)
    missed = (log_p + np.log1p(y) < np.log(_IMPROBABLE)) & (np.abs(nearest - own) > np.log(_WILD))
    distance, expected = _distances(main), moments(eta)[0]
    most = int(marks.sum())
    far, large = _standing_out(distance, most), _standing_out(expected, most)
    if np.count_nonzero(y == 0) >= FEWEST_ZEROS:  # zero inflation can describe them
        surprise = np.where(y > 0, surprise, np.median(surprise))
    surprising = _standing_out(surprise, most)
    decisive = distance**2 > len(y) * _MOST_LEVERAGE / (1 - _MOST_LEVERAGE)
    wild = surprising | (far & decisive) | (missed & (far | large))
    return [Outlier(k, expected[k], far[k]) for k in np.flatnonzero(wild & marks).tolist()]


def _distances(design: Predictor) -> Array:
    """Return each row's length, which is Mahalanobis's distance as the design is orthonormal."""
    return np.sqrt(design.matrix.quadratic(np.eye(design.width), design.matrix))


def _most(values: Array) -> int:
    """Return how many of the largest values may be outliers."""
    repeats = np.unique(values, return_counts=True)[1][-_MOST_VALUES:].sum()
    return int(min(repeats, max(_MOST_VALUES, _MOST_SHARE * len(values))))


def _standing_out(
    values: Array, most: int, ratio: float = _WILD, surprise: float = _SURPRISE
) -> Array:
    """Mark up to `most` of the largest values, if a wide gap parts them from the rest."""
    if (most := min(most, len(values) - _HILL - 1)) < 1:
        return np.zeros(len(values), dtype=bool)
    logs = np.log(np.clip(np.nan_to_num(values, nan=np.inf), 1e-300, 1e300))
    top = np.sort(logs)[::-1][: most + _HILL + 1]
    for count in np.flatnonzero(-np.diff(top[: most + 1]) >= np.log(ratio))[::-1] + 1:
        tail = top[count : count + _HILL].mean() - top[count + _HILL]
        if count * (top[count - 1] - top[count]) >= surprise * tail:
            return logs > top[count]
    return np.zeros(len(values), dtype=bool)


def _needed(design: Predictor, marks: Array) -> Array:
    """Return the suspects that have a coefficient to themselves, as in a factor's rare level."""
    own = np.flatnonzero(marks)
    shares, sizes, directions = np.linalg.svd(design.matrix.take(own).toarray(), False)
    large = sizes**2 > len(marks) / 2
    left = np.abs(design.matrix.times(directions[large])[:, ~marks]).max(axis=1, initial=0.0)
    return own[(np.abs(shares[:, large][:, left < _VANISHED]) > 1e-6).any(axis=1)]
