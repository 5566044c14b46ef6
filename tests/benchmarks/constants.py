"""Measures the two small-sample constants of the default test, in plain fits and regressions."""

import numpy as np
from regression_size import Setting, batches
from study import Page, sized

import lpstat
from lpstat.core.chisquare import weighted_chi2_sf
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.quadratic import eigenvalues, quadratic_form
from lpstat.engine.tables.design import Design
from lpstat.engine.tables.fits import Bootstrap
from lpstat.nulls.null import Null

RUNS = sized(20_000, trial=2000)
PLAIN = [
    ("poisson", {"mu": 20}, 15),
    ("poisson", {"mu": 5}, 30),
    ("geometric", {"prob": 0.1}, 20),
    ("nb", {"mu": 20, "size": 3}, 20),
    ("nb", {"mu": 10, "size": 2}, 40),
]
REGRESSIONS = [Setting("poisson", 20, 50), Setting("poisson", 20, 100, 8), Setting("nb", 20, 100)]
REGRESSION_RUNS = sized(RUNS, trial=300)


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
    cost = np.interp(0.05, levels, grid)
    error = np.sqrt(0.05 * 0.95 / RUNS) / np.interp(cost, grid, np.gradient(levels, grid))
    return f"{cost:.2f} ({error:.2f})", f"{np.concatenate(extremes).mean() / 0.005:.2f}"


if __name__ == "__main__":
    with Page("constants") as page:
        rows = [
            [name, params.get("mu", 9), nobs, 1, *measured(plain_batches(name, params, nobs))]
            for name, params, nobs in PLAIN
        ]
        rows += [
            [*setting, *measured(fits for fits, _, _ in batches(setting, REGRESSION_RUNS))]
            for setting in REGRESSIONS
        ]
        columns = ["family", "mean", "n", "coefficients", "c", "share spent on extremes"]
        page.table("constants", columns, rows)
        page.text("runs", f"Each setting has {RUNS:,} runs. In brackets is the standard error.")
