"""Size of the default test: how often it rejects a true null.

python tests/benchmarks/size.py docs/studies/size.csv [family ...]
"""

import sys
import zlib

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measure import print_table
from size_cells import all_cells, bootstrap_of

from lpstat.engine.calibration import calibrate
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.resampling import make_plan

HEADER = "family,parameters,mean,n,runs,at 5%,at 1%,simulated %,untestable %,largest tie %"
RUNS = 5000
MORE_RUNS = 20_000
# A cell that needs more bootstrap replicates than this in its first runs gets no more runs.
COSTLY = 200_000


def pvalues(cell, runs, rng):
    """Return the p-values that `fit` would give, whether each was simulated, and the cost."""
    bootstrap, found, cost = bootstrap_of(cell), [], 0
    cells = len(bootstrap.design.cells)
    block = runs if cells < 100 or bootstrap.design.is_simple else 1000 if cells < 600 else 125
    for _ in range(runs // block):
        fits, copies = bootstrap.draw(block, rng)
        result = calibrate(LPTest(), fits, make_plan(n_jobs=1, progress=False))
        found.append(np.stack([result.pvalue, result.n_resamples > 0, result.testable])[:, copies])
        per_null = np.zeros(len(fits.nulls))
        np.maximum.at(per_null, fits.index, result.n_resamples)
        cost += per_null.sum()
    return np.hstack(found), cost


def study(cell):
    rng = np.random.default_rng(zlib.crc32(str(cell).encode()))
    found, cost = pvalues(cell, RUNS, rng)
    if cost < COSTLY:
        found = np.hstack([found, pvalues(cell, MORE_RUNS - RUNS, rng)[0]])
    p, simulated, testable = found
    # The commonest p-value near the level shows how coarse the null distribution is there.
    _, ties = np.unique(p[(p > 0.05) & (p <= np.quantile(p, 0.08))], return_counts=True)
    figures = [p <= 0.05, p <= 0.01, simulated, 1 - testable]
    shares = [f"{100 * np.mean(marks):.2f}" for marks in figures]
    kind = "estimated" if cell.estimated else "fixed"
    step = f"{100 * ties.max(initial=0) / len(p):.2f}"
    return ",".join(map(str, [cell.family, kind, cell.mean, cell.nobs, len(p), *shares, step]))


def summarise(table):
    table = table.assign(low=table["at 5%"] < 4)
    rows = [
        [
            *key,
            len(part),
            f"{part['at 5%'][~part.low].min():.1f} to {part['at 5%'].max():.1f}",
            part.low.sum(),
            f"{part['at 1%'].max():.2f}",
        ]
        for key, part in table.groupby(["family", "parameters"], sort=False)
    ]
    print_table(["family", "parameters", "cells", "at 5%", "cells below 4%", "most at 1%"], rows)
    shown = ["family", "parameters", "mean", "n", "at 5%", "untestable %", "largest tie %"]
    print_table(shown, table[table.low][shown].to_numpy())


if __name__ == "__main__":
    cells = [cell for cell in all_cells() if str(cell).startswith(tuple(sys.argv[2:]) or "")]
    with open(sys.argv[1], "w") as file:
        print(HEADER, file=file)
        for row in Parallel(-1, return_as="generator", batch_size=1)(
            delayed(study)(c) for c in cells
        ):
            print(row, file=file, flush=True)
    summarise(pd.read_csv(sys.argv[1]))
