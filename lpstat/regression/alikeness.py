"""How strong a dependence is, and how much of the misfit it explains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.regression.dependence import Dependence, Serial, location_scores
from lpstat.regression.residuals import correlations
from lpstat.regression.scoring.fits import RowFits

_LAGS = 4
_STRONGEST = 0.99
# What a rate that rows share can pass for.
_WIDENED = ("overdispersion", "mixture", "heavy_tail")


class Alikeness(NamedTuple):
    name: str
    #: Of the location scores: at `lag`, or within a group or a point in time if that is 0.
    correlation: float
    lag: int
    #: What independent rows would give.
    chance: float
    #: The log-likelihood that it would gain, were the scores normal.
    gain: float
    pearson: float
    #: The share of the variance beyond the null's that neighbours have in common.
    of_spread: float


def _within_slots(test: Dependence, scores: Array) -> tuple[float, float]:
    """Return the correlation of two rows in one slot, and its gain in log-likelihood."""
    slots, centred = test.ratio.slots, (scores - scores.mean()) / scores.std()
    sizes, means = slots.sum(axis=0) ** 2, (slots.T @ centred) ** 2
    if sizes.max() < 1.5:
        return 0.0, 0.0
    pairs = (sizes @ means - len(scores)) / (sizes @ (sizes - 1))
    shared = float(np.clip(pairs, 0.0, _STRONGEST))
    between = 1 + (sizes - 1) * shared
    deviance = (np.log(between) + means / between).sum()
    deviance += (len(scores) - len(sizes)) * np.log1p(-shared)
    deviance += (len(scores) - means.sum()) / (1 - shared)
    return shared, max(float(len(scores) - deviance) / 2, 0.0)


def alikeness(name: str, test: Dependence, fits: RowFits) -> Alikeness:
    scores = location_scores(fits)
    correlation, gain = _within_slots(test, scores[:, 0])
    lag, chance, common = 0, 0.0, correlation
    if isinstance(test, Serial):
        lengths = np.bincount(test.series.owners)
        lags = np.arange(1, min(_LAGS, lengths.max() - 1) + 1)
        values = correlations(test, scores, lags)[0]
        # Taking out each series' own mean leaves its neighbours negatively correlated.
        chances = np.array([-((lengths - k).clip(0) / lengths).sum() for k in lags.tolist()])
        chances /= (lengths - 1).sum()
        excess = np.clip(values - chances, -_STRONGEST, _STRONGEST)
        # Lag 1 is the usual figure, unless another lag shows far more.
        best = int(np.argmax(np.abs(excess) * np.where(lags == 1, 2, 1)))
        own = -lengths.sum() / 2 * float(np.log1p(-(excess[best] ** 2)))
        if own >= gain:
            correlation, lag, chance, gain = values[best], lags[best], chances[best], own
            # A latent AR(1) has the correlations c rho^k, where c is its share of the variance.
            rho = np.clip(excess[1] / excess[0], 0.3, 1.0) if len(lags) > 1 and excess[0] else 1.0
            common = excess[best] / rho
    pearson = float(fits.dispersion.ratio[0])
    of_spread = np.clip(common / (1 - 1 / pearson), 0.0, 1.0) if pearson > 1.2 else 0.0
    return Alikeness(
        name, float(correlation), int(lag), float(chance), gain, pearson, float(of_spread)
    )


def shared_out(
    found: Sequence[Alikeness], others: Sequence[tuple[str, float]], misfit: float
) -> list[float]:
    """Return the shares of `found` and then of the `others`, which had shared `misfit`.

    Dependence is credited with the extra spread that it accounts for.
    """
    gains = [max(own.gain, 1e-9) for own in found]
    total, rest = sum(gains) + misfit, [share * misfit for _, share in others]
    for place in (place for place, (name, _) in enumerate(others) if name in _WIDENED):
        for index, own in enumerate(found):
            gains[index] += own.of_spread * rest[place]
            rest[place] *= 1 - own.of_spread
    return [gain / total for gain in (*gains, *rest)]
