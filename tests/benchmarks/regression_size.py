"""Size of a regression's tests: how often they reject a true model.

python tests/benchmarks/regression_size.py [family ...]    the default test
python tests/benchmarks/regression_size.py others          the other tests, terms and groups
"""

import sys
import zlib
from typing import NamedTuple

import numpy as np
from measure import print_table
from scipy.special import logit

import lpstat
from lpstat.regression.grouping import split
from lpstat.regression.likelihood.building import build
from lpstat.regression.likelihood.laws import Hurdle
from lpstat.regression.likelihood.model import Predictor, Regression, Terms
from lpstat.regression.scoring import calibration
from lpstat.regression.scoring.groups import GroupTester, adjusted
from lpstat.regression.scoring.methods import make_row_method
from lpstat.regression.scoring.nodes import Resolution

RUNS = 5000
# Where a test simulates, each run gets its own bootstrap. This is the smallest with a 1% level.
RESAMPLES = 99
# Runs share nodes, which a single fit of this size has no need to do.
RESOLUTION = Resolution(2**16, 0.1, 96, 20.0)


class Cell(NamedTuple):
    """`mean` is that of the counting part at the centre; for a binomial, trials times 0.3."""

    family: str
    mean: float
    nobs: int
    coefficients: int = 3


CELLS = [
    *(Cell("poisson", mean, n) for mean in (0.3, 2, 20) for n in (20, 100, 1000)),
    Cell("poisson", 0.05, 200),
    Cell("poisson", 1000, 50),
    Cell("poisson", 5, 60, 12),
    Cell("poisson", 5, 400, 25),
    *(Cell("nb", mean, n) for mean in (0.5, 3, 20) for n in (30, 100, 600)),
    Cell("nb", 5, 400, 12),
    *(Cell("binomial", mean, n) for mean in (0.3, 1.5, 15) for n in (30, 150)),
    *(Cell("zip", mean, n) for mean in (1.5, 10) for n in (40, 400)),
    Cell("zinb", 3, 40),
    Cell("zinb", 10, 40),
    Cell("zinb", 3, 500),
    Cell("zinb", 10, 300),
    Cell("hurdle", 3, 50),
    Cell("hurdle", 3, 400),
]
OTHER_CELLS = [Cell("poisson", 2, 25), Cell("poisson", 6, 1000)]
OTHER_RUNS = 2000


def truth(cell):
    """Return a regression on one binary and some normal covariates, and its true coefficients."""
    rng = np.random.default_rng(zlib.crc32(str(cell).encode()))
    n, k = cell.nobs, cell.coefficients
    matrix = np.column_stack([np.ones(n), np.arange(n) % 2 - 0.5, rng.normal(size=(n, k - 2))])
    terms = Terms(matrix, [f"x{i}" for i in range(k)])
    beta = np.array([np.log(cell.mean), 0.5, *[0.5 / np.sqrt(k - 2)] * (k - 2)])
    if cell.family == "hurdle":
        predictors = tuple(Predictor.linear(name, "log", terms) for name in ("mu", "zero_mu"))
        model = Regression(Hurdle(), predictors, {}, "hurdle", "hurdle")
    elif cell.family == "binomial":
        model = build(
            lpstat.family("binomial"), terms, trials=np.full(n, round(cell.mean / 0.3), float)
        )
        beta[0] = logit(0.3)
    else:
        model = build(lpstat.family(cell.family), terms)
    values = {
        "mu": beta,
        "prob": beta,
        "alpha": [0.5],
        "zero": [0.25],
        "zero_mu": np.append(0, beta[1:]),
    }
    coef = [np.linalg.solve(p.transform, values[p.name]) for p in model.predictors]
    return model, np.concatenate(coef), matrix, rng


def batches(cell, runs):
    model, coef, matrix, rng = truth(cell)
    size = max(250_000 // cell.nobs, 1)
    for start in range(0, runs, size):
        copies = np.tile(coef, (min(size, runs - start), 1))
        yield calibration.simulate(model, copies, None, rng, RESOLUTION), matrix, rng


def bootstrapped(method, fits, runs, rng):
    """Give each run its own refitted replicates, until its p-value is sure to be above 5%."""
    observed, tail = method.score(fits)[runs], method.plain.tail
    scores, pvalues = np.empty((len(runs), RESAMPLES)), np.ones(len(runs))
    pending, drawn = np.arange(len(runs)), 0
    while pending.size and drawn < RESAMPLES:
        more = min(max(drawn // 3, 3 if drawn else 6), RESAMPLES - drawn)
        for part in np.array_split(pending, len(pending) * more * fits.nobs // 250_000 + 1):
            coef = np.repeat(fits.top.coef[runs[part]], more, axis=0)
            found = calibration.scores_of(method, calibration.simulate(fits.model, coef, None, rng))
            scores[part, drawn : drawn + more] = found[0].reshape(-1, more)
        drawn += more
        for run in pending:
            so_far = calibration.simulated_pvalue(observed[run], scores[run, :drawn], tail)
            pvalues[run] = so_far * (drawn + 1) / (RESAMPLES + 1)
        pending = pending[pvalues[pending] <= 0.05 + 1e-12]
    return np.where(pvalues <= 0.05 + 1e-12, pvalues.round(12), 1.0)


def pvalues_of(method, fits, rng):
    """Return each run's p-value, right wherever it is 5% or less, and whether it was simulated."""
    pvalues = np.where(method.testable(fits), method.asymptotic(fits), 1.0)
    simulated = np.isnan(pvalues)
    pvalues[simulated] = bootstrapped(method, fits, np.flatnonzero(simulated), rng)
    return np.stack([pvalues, simulated])


def study(cell, runs=RUNS, name="lp"):
    """Return the shares of runs rejected at 5% and at 1%, and the share simulated."""
    method = make_row_method(name)
    p, simulated = np.hstack(
        [pvalues_of(method, fits, rng) for fits, _, rng in batches(cell, runs)]
    )
    return np.mean(p <= 0.05), np.mean(p <= 0.01), simulated.mean()


def group_study(cell, runs):
    """Return how often any group is flagged at 5%."""
    flagged = []
    for fits, matrix, _ in batches(cell, runs):
        groups = int(np.clip(cell.nobs // 30, 2, 5))
        fixed = [split(column, groups) for column in matrix.T[1:]]
        means = fits.model.law.moments(fits.values)[0]
        for run in range(len(fits)):
            tester = GroupTester(fits, run)
            tables = [tester.terms("", *parts) for parts in (split(means[run], groups), *fixed)]
            flagged.append(min(p.min(initial=1.0) for p in adjusted(tables)) <= 0.05)
    return np.mean(flagged)


def term_study(cell, runs):
    """Return the largest share of runs in which one term's large-sample p-value is 5% or less."""
    hits = np.zeros(10)
    for fits, _, _ in batches(cell, runs):
        small = (calibration.term_pvalues(fits) <= 0.05).sum(axis=0)
        hits[: len(small)] += small
    return hits.max() / runs


def percents(shares):
    return [f"{100 * share:.2f}" for share in shares]


def other_rows(cell):
    """In a large cell, only the runs that get a large-sample p-value count."""
    large = list(batches(cell, OTHER_RUNS)) if cell.nobs > 100 else []
    for name in ("compressive", "dispersion", "zeros"):
        if not large:
            yield name, *percents(study(cell, OTHER_RUNS, name)[:2]), OTHER_RUNS
            continue
        p = np.concatenate([make_row_method(name).asymptotic(fits) for fits, _, _ in large])
        p = p[~np.isnan(p)]
        if len(p):
            yield name, *percents([np.mean(p <= 0.05), np.mean(p <= 0.01)]), len(p)
    yield "any group", *percents([group_study(cell, OTHER_RUNS // 2)]), "", OTHER_RUNS // 2
    if large:
        yield "worst of 10 terms", *percents([term_study(cell, 2 * RUNS)]), "", 2 * RUNS


if __name__ == "__main__":
    columns = ["family", "mean", "n", "coefficients"]
    if sys.argv[1:] == ["others"]:
        print_table([*columns, "test", "at 5%", "at 1%", "runs"], [])
        for cell in OTHER_CELLS:
            for row in other_rows(cell):
                print("| " + " | ".join(map(str, [*cell, *row])) + " |", flush=True)
    else:
        print_table([*columns, "at 5%", "at 1%", "simulated %"], [])
        for cell in CELLS:
            if cell.family in sys.argv[1:] or len(sys.argv) == 1:
                print(
                    "| " + " | ".join(map(str, [*cell, *percents(study(cell))])) + " |", flush=True
                )
