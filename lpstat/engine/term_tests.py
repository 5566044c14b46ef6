"""Standard errors and p-values of the LP coefficients of one fit, term by term."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lpstat.core.arrays import Array, quiet
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.quadratic import theory_holds
from lpstat.engine.resampling import make_plan
from lpstat.engine.tables.bootstrap import Bootstrap
from lpstat.engine.tables.fits import Fits

_RESAMPLES = 1999


class TermTests(NamedTuple):
    """A row for each order. A term that the estimates absorb fully has se 0, z 0 and p 1."""

    coef: Array
    se: Array
    z: Array
    #: For that term alone: it allows for estimation, but not for looking at several terms.
    pvalue: Array
    simulated: bool = False


@quiet
def z_scores(fits: Fits) -> Array:
    variances = fits.nulls.variances[fits.index]
    return np.where(variances > 0, fits.coef * np.sqrt(fits.nobs[:, None] / variances), 0.0)


def term_tests(fits: Fits) -> TermTests:
    nulls = fits.nulls
    order = int(nulls.order[0])
    z = z_scores(fits)[0, :order]
    se = np.sqrt(nulls.variances[0, :order] / fits.nobs[0])
    terms = TermTests(fits.coef[0, :order], se, z, 2 * ndtr(-np.abs(z)))
    if not nulls.testable[0]:
        return terms._replace(z=np.zeros(order), pvalue=np.ones(order))
    near_normal = nulls.fourth_moments[0, :order].max() < 0.1 * fits.nobs[0]
    if near_normal and theory_holds(nulls, (1.0,) * nulls.basis.shape[1], tolerance=0.25)[0]:
        return terms
    bootstrap = Bootstrap.of(fits, 0, LPTest().cell_limit)
    hits = sum(bootstrap.run(partial(_as_large, np.abs(z)), _RESAMPLES, make_plan()))
    return terms._replace(pvalue=np.asarray(1 + hits) / (1 + _RESAMPLES), simulated=True)


def _as_large(observed: Array, fits: Fits, copies: Array) -> Array:
    z = np.abs(z_scores(fits))[:, : len(observed)]
    z = np.pad(z, ((0, 0), (0, len(observed) - z.shape[1])))
    return ((z >= observed * (1 - 1e-9) - 1e-9) | fits.failed[:, None])[copies].sum(axis=0)
