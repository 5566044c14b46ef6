"""The standard error, the bias and a confidence interval of the estimated relative entropy."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chndtrinc, ndtri

from lpstat.core.arrays import Array
from lpstat.engine.methods.compressive import RelativeEntropy
from lpstat.engine.resampling import Plan
from lpstat.engine.scored import Projected, Scored

DEFAULT_RESAMPLES = 999


class EntropyLaw(NamedTuple):
    """The estimate behaves as `scale` times a chi-square, whose non-centrality is KL / scale."""

    estimate: float
    se: float
    bias: float
    scale: float
    n_resamples: int
    n_failed: int

    def interval(self, alpha: float) -> tuple[float, float]:
        """Invert the non-central chi-square. Unlike percentiles, this can reach 0."""
        if self.scale == 0:
            return self.estimate, self.estimate
        x, df = self.estimate / self.scale, self.bias / self.scale

        def end(below: float) -> float:
            if 1 - chdtrc(df, x) <= below:
                return 0.0
            if x > 1e6:  # beyond scipy's search, and by now normal
                return self.estimate - self.bias - float(ndtri(below)) * self.se
            return float(self.scale * chndtrinc(x, df, below))

        # An estimate far below its bias would otherwise give the empty interval [0, 0].
        return end(1 - alpha / 2), max(end(alpha / 2), self.scale * ndtri(alpha / 2) ** 2)


def entropy_law(orders: tuple[int, ...], fits: Scored, plan: Plan) -> EntropyLaw:
    """Resample one fit's data, refitting the null each time, with the terms held as they are."""
    method = RelativeEntropy(orders)
    estimate = float(method.statistic(fits)[0])
    total = plan.n_resamples or DEFAULT_RESAMPLES
    if total < 2:
        raise ValueError("A standard error needs n_resamples=2 or more.")
    if not orders:
        return EntropyLaw(0.0, 0.0, 0.0, 0.0, 0, 0)
    fits = fits.holding(max(orders))
    fits = fits.bootstrap(0, method.cell_limit).restate(fits)
    source = fits.resampled()
    centre = method.statistic(source.restate(fits))[0]
    parts = source.run(partial(_shifts, method, centre), total, plan, dense=True)
    count, first, second = np.sum(list(parts), axis=0)
    mean = first / count
    variance = max(second - count * mean**2, 0.0) / max(count - 1, 1)
    # Where KL is large its noise hides the bootstrap's bias, and the null's is the better guide.
    free = fits.nulls.variances[0, np.array(orders) - 1].sum()
    noise = np.sqrt(variance / count)
    theory = max(free, 1e-3) / (2 * fits.nobs[0])
    bias = float(np.clip(theory, mean - 2 * noise, max(mean + 2 * noise, theory)))
    scale = max(variance / (2 * bias + 4 * estimate), 1 / (2 * fits.nobs[0]))
    return EntropyLaw(
        estimate, float(np.sqrt(variance)), bias, float(scale), total, int(total - count)
    )


def _shifts(method: RelativeEntropy, centre: float, fits: Projected, copies: Array) -> Array:
    shifts = (method.statistic(fits) - centre)[copies][~fits.failed[copies]]
    return np.array([len(shifts), shifts.sum(), shifts @ shifts])
