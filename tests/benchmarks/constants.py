"""Measures the two small-sample constants of the default test, in plain fits and regressions.

The cost of an estimate is the c for which the shape statistic, times N / (N - c k), passes its
large-sample 5% point in 5% of true samples; N counts the informative observations, and k the
estimates. The share spent on extremes is how often that check's p-value is below 0.5%, over 0.5%.
"""

import numpy as np
from measure import print_table
from regression_size import Cell, batches
from scipy.optimize import brentq

import lpstat
from lpstat.core.chisquare import weighted_chi2_sf
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.quadratic import eigenvalues, quadratic_form
from lpstat.engine.tables.design import Design
from lpstat.engine.tables.fits import Bootstrap
from lpstat.nulls.null import Null

RUNS = 40_000
PLAIN = [
    ("poisson", {"mu": 20}, 15),
    ("poisson", {"mu": 5}, 30),
    ("geometric", {"prob": 0.1}, 20),
    ("nb", {"mu": 20, "size": 3}, 20),
    ("nb", {"mu": 10, "size": 2}, 40),
]
REGRESSIONS = [Cell("poisson", 20, 50), Cell("poisson", 20, 100, 8), Cell("nb", 20, 100)]


def plain_batches(name, params, nobs):
    values = {key: np.array([float(value)]) for key, value in params.items()}
    source = Bootstrap.at(Design(Null(lpstat.family(name), {})), values, nobs, 256)
    rng = np.random.default_rng(0)
    for _ in range(RUNS // 2000):
        fits, copies = source.draw(2000, rng)
        yield fits.rows(copies)


def measured(all_fits):
    """Return the cost of an estimate, and the share spent on extremes."""
    method, shape, extremes = LPTest(), [], []
    grid = np.linspace(-2, 3, 6)
    for fits in all_fits:
        nulls, weights = fits.nulls, method.weights(fits)
        share = (nulls.n_estimated / nulls.informative)[fits.index]
        total, law = quadratic_form(fits, weights), eigenvalues(nulls, weights)[fits.index]
        shape.append([weighted_chi2_sf(total / (1 - c * share), law) <= 0.05 for c in grid])
        checks = method.checks(fits, precise=False)
        extremes.append(checks.pvalues[checks.shares[:, 1] > 0, 1] <= 0.005)
    levels = np.hstack(shape).mean(axis=1)
    cost = brentq(lambda c: np.interp(c, grid, levels) - 0.05, grid[0], grid[-1])
    error = np.sqrt(0.05 * 0.95 / RUNS) / np.interp(cost, grid, np.gradient(levels, grid))
    return f"{cost:.2f} ({error:.2f})", f"{np.concatenate(extremes).mean() / 0.005:.2f}"


if __name__ == "__main__":
    rows = [
        [
            name,
            params.get("mu", 9),
            nobs,
            1,
            *measured(plain_batches(name, params, nobs)),
        ]
        for name, params, nobs in PLAIN
    ]
    rows += [[*cell, *measured(fits for fits, _, _ in batches(cell, RUNS))] for cell in REGRESSIONS]
    columns = ["family", "mean", "n", "coefficients", "cost of an estimate", "spent on extremes"]
    print_table(columns, rows)
