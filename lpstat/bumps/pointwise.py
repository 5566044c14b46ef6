"""The paper's pointwise p-values: how often background alone lifts the series this high."""

from functools import partial
from typing import Literal

import numpy as np
from scipy.special import ndtri

from lpstat.bumps.background import Background
from lpstat.bumps.saddlepoint import tail_sigma
from lpstat.core.arrays import Array
from lpstat.engine.bands import null_spread
from lpstat.engine.resampling import Plan
from lpstat.engine.staging import DEFAULT_RESAMPLES
from lpstat.engine.tables.fits import Bootstrap, Fits

Pointwise = Literal["saddlepoint", "bootstrap"]


def saddlepoint_sigma(fits: Fits) -> Array:
    """Return the series' significance in each cell; minus infinity where it cannot vary."""
    background, basis = Background.of(fits), fits.nulls.basis[0, : fits.nulls.order[0]]
    free = fits.nulls.derived(null_spread)[0] > 0
    sigma = np.full(len(free), -np.inf)
    if free.any():
        kernel = basis[:, free].T @ basis
        observed = kernel @ background.residuals(fits.tables.freq)[0]
        weights = background.free_part(kernel)
        sigma[free] = tail_sigma(background.p, weights, background.nobs, observed)
    return sigma


def bootstrap_sigma(fits: Fits, plan: Plan) -> Array:
    """Do the same by simulation, with a new estimate and a new basis for each replicate."""
    total = plan.n_resamples or DEFAULT_RESAMPLES
    measure = partial(_at_least, fits.density[0] - 1e-9)
    hits = np.sum(list(Bootstrap(fits.nulls).run(measure, total, plan, dense=True)), axis=0)
    return -ndtri((1 + hits) / (1 + total))


def _at_least(observed: Array, fits: Fits, copies: Array) -> Array:
    return ((fits.density >= observed) | fits.failed[:, None])[copies].sum(axis=0)
