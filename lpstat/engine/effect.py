"""The size of a misfit."""

import math
from typing import NamedTuple

import numpy as np

from lpstat.engine.methods.divergences import Pearson
from lpstat.engine.scored import Scored


class EffectSize(NamedTuple):
    """A chi-square statistic, and its mean under the null, which is its sampling noise."""

    statistic: float
    df: float
    nobs: float
    #: Whether it is Pearson's on pooled classes, and not the sum over the LP terms.
    pooled: bool

    @property
    def w(self) -> float:
        """Cohen's w: sqrt((X2 - df) / n), or 0 where X2 is below df."""
        return math.sqrt(max(self.statistic - self.df, 0.0) / self.nobs)


def cohens_w(fits: Scored) -> EffectSize:
    """Measure the misfit of one fit, whichever terms its model keeps.

    The statistic is n times the sum of the squared LP coefficients, which on a short table is
    Pearson's. Pearson's own replaces it if it finds clearly more. Otherwise its many degrees of
    freedom would only add noise, and in a regression it misses what cancels between rows.
    """
    nobs, pearson = float(fits.nobs[0]), Pearson()
    smooth, noise = float(fits.centred[0] @ fits.centred[0]), float(fits.nulls.variances[0].sum())
    statistic, df = float(pearson.statistic(fits)[0]), float(pearson.df(fits)[0])
    beyond = max(df - noise, 0.0)
    if df and statistic - smooth - beyond > 2 * np.sqrt(2 * beyond) + 1e-9 * smooth:
        return EffectSize(statistic, df, nobs, True)
    return EffectSize(smooth, noise, nobs, False)
