"""The size of a misfit."""

import numpy as np

from lpstat.engine.methods.divergences import Pearson
from lpstat.engine.scored import Scored


def cohens_w(fits: Scored) -> float:
    """Return sqrt(sum (p - p0)^2 / p0) for one fit, whichever terms its model keeps.

    All the LP terms in use count, so on a short table this is sqrt(Pearson's statistic / n).
    What Pearson's pooled sum finds beyond them counts if it is clearly more than its noise, which
    would otherwise make any long table look bad.
    """
    nobs, nulls, pooled = fits.nobs[0], fits.nulls, Pearson()
    smooth = nobs * float(fits.coef[0] @ fits.coef[0])
    df = max(float(pooled.df(fits)[0] - nulls.variances[0].sum()), 0.0)
    rest = float(pooled.statistic(fits)[0]) - smooth - df
    clear = rest > 2 * np.sqrt(2 * df)
    return float(np.sqrt((smooth + rest * clear) / nobs))
