"""Other libraries at their quickest, for the timed studies."""

import warnings

import numpy as np
from measure import race
from statsmodels.discrete.discrete_model import NegativeBinomial

# A setting counts only if its log-likelihood is this close to the highest.
SHORTFALL = 0.01


def usual_statsmodels(y, x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return NegativeBinomial(y, x).fit(disp=0)


def tuned_statsmodels(y, x, method):
    """Start from the moments, which spares a Poisson fit, and find no standard errors."""
    mean = y.mean()
    start = [np.log(mean), *np.zeros(x.shape[1] - 1), (y.var() - mean) / mean**2]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return NegativeBinomial(y, x).fit(
            start, method=method, maxiter=200, skip_hessian=True, disp=0
        )


def quickest_method(y, x):
    """Return the optimiser with which statsmodels reaches the maximum soonest."""
    fits = {}
    methods = ("bfgs", "lbfgs", "newton")
    jobs = [lambda m=m: fits.update({m: tuned_statsmodels(y, x, m)}) for m in methods]
    times = race(jobs, rounds=1, repeats=5 if len(y) < 10_000 else 1)
    highest = np.nanmax([fit.llf for fit in fits.values()])
    pairs = zip(times, methods, strict=True)
    return min(pair for pair in pairs if fits[pair[1]].llf > highest - SHORTFALL)[1]
