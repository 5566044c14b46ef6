"""`fit_many` beside a statsmodels loop, and how its cost grows with the columns.

python tests/benchmarks/many_speed.py [--every N]

The loops run on every Nth column (default 10), and their time is multiplied by N.
"""

import argparse
import warnings

import numpy as np
from measure import peak_megabytes, print_table, seconds
from statsmodels.discrete.discrete_model import NegativeBinomial

import lpstat

NOBS = 500
CASES = {
    "mu 5, size 2": ((5, 5), (2, 2)),
    "mu 1 to 30, size 0.5 to 10": ((1, 30), (0.5, 10)),
    "mu 0.1 to 1, size 0.5 to 10": ((0.1, 1), (0.5, 10)),
}


def columns(count, means, sizes):
    rng = np.random.default_rng(0)
    mu, size = (np.exp(rng.uniform(*np.log(ends), count)) for ends in (means, sizes))
    return rng.negative_binomial(size, size / (size + mu), (NOBS, count))


def statsmodels_loop(x):
    ones = np.ones((len(x), 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [NegativeBinomial(column, ones).fit(disp=0) for column in x.T]


def race(name, count, every):
    x, tables = columns(count, *CASES[name]), []
    ours = seconds(lambda: tables.append(lpstat.fit_many(x, "nb").table), 1 + 2 * (count > 1000))
    theirs = every * seconds(lambda: statsmodels_loop(x[:, ::every]), 1)
    loop = every * seconds(lambda: [lpstat.fit(c, "nb").pvalue for c in x[:, ::every].T], 1)
    simulated = f"{(tables[0]['n_resamples'] > 0).mean():.0%}"
    times = [f"{value:.2f}" for value in (ours, loop, theirs)]
    return [name, count, simulated, *times, f"{theirs / ours:.1f}"]


def growth():
    rows, last = [], None
    for count in (300, 3000, 30_000):
        x = columns(count, *CASES["mu 5, size 2"])

        def work(x=x):
            return lpstat.fit_many(x, "nb").table

        cost = np.array([seconds(work, 2), peak_megabytes(work)])
        ratios = ["", ""] if last is None else [f"{ratio:.1f}" for ratio in cost / last]
        rows.append([count, f"{cost[0]:.2f}", ratios[0], f"{cost[1]:.0f}", ratios[1]])
        last = cost
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--every", type=int, default=10)
    every = parser.parse_args().every
    lpstat.fit_many(columns(10, *CASES["mu 5, size 2"]), "nb").table  # noqa: B018 (imports)
    header = ["columns drawn with", "columns", "simulated", "fit_many s", "fit loop s"]
    rows = [race(name, n, every) for name, n in zip(CASES, (10_000, 10_000, 300), strict=True)]
    print_table([*header, "statsmodels s", "statsmodels / fit_many"], rows)
    print_table(["columns", "seconds", "ratio", "peak MB", "ratio"], growth())
