"""The variance and the zeros of frequency tables, against their nulls'."""

import numpy as np

from lpstat.core.arrays import Array, quotient
from lpstat.engine.frequencies import Tables
from lpstat.engine.scored import Directed
from lpstat.engine.tables.fitted_nulls import FittedNulls


def _mean_and_spread(nulls: FittedNulls, function: Array) -> tuple[Array, Array]:
    """Return a function's null mean, and its standard deviation less what the estimates absorb."""
    mean = (nulls.p * function).sum(axis=1)
    centred = function - mean[:, None]
    total = (nulls.p * centred**2).sum(axis=1)
    absorbed = ((nulls.directions @ (nulls.p * centred)[:, :, None]) ** 2).sum(axis=(1, 2))
    return mean, np.sqrt(np.where(total - absorbed > 1e-9 * total, total - absorbed, 0.0))


def _variance(nulls: FittedNulls) -> tuple[Array, Array]:
    x = nulls.cells.middle
    return _mean_and_spread(nulls, (x - (nulls.p @ x)[:, None]) ** 2)


def _share_of_zeros(nulls: FittedNulls) -> tuple[Array, Array]:
    return _mean_and_spread(nulls, (nulls.cells.high == 0)[None].astype(float))


def dispersion(nulls: FittedNulls, index: Array, tables: Tables) -> Directed:
    x, freq, nobs = tables.gather(nulls.cells.middle[None], index), tables.freq, tables.nobs
    mean = (freq * x).sum(axis=1) / nobs
    squares = (freq * (x - mean[:, None]) ** 2).sum(axis=1)
    variance, spread = (part[index] for part in nulls.derived(_variance))
    statistic = quotient(squares, variance)
    return Directed(
        observed=quotient(squares, nobs - 1),
        expected=variance,
        ratio=quotient(statistic, nobs - 1),
        statistic=statistic,
        z=quotient(squares - (nobs - 1) * variance, spread * np.sqrt(nobs)),
        testable=(spread > 0) & (nobs > 1),
        roughness=np.full(len(index), np.inf),
        df=nobs - 1,
    )


def zeros(nulls: FittedNulls, index: Array, tables: Tables) -> Directed:
    nobs, is_zero = tables.nobs, (nulls.cells.high == 0).astype(float)
    seen = tables.totals(is_zero[None, None], index)[:, 0]
    share, spread = (part[index] for part in nulls.derived(_share_of_zeros))
    z = quotient(seen - nobs * share, spread * np.sqrt(nobs))
    testable, roughness = (spread > 0) & (nobs > 1), np.full(len(index), np.inf)
    return Directed(seen, nobs * share, quotient(seen, nobs * share), z, z, testable, roughness)
