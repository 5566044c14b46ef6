"""Power of every test at a true 5%, on 52 alternatives.

    python tests/benchmarks/power.py

The default test's design is chosen on one half of the alternatives, and reported on the other.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from alternatives import CHOOSING, REPORTING
from joblib import Parallel, delayed
from measure import print_table

import lpstat
from lpstat.engine.methods.catalogue import METHODS
from lpstat.engine.methods.lp_test import LPTest

RUNS = 3000


def candidate(weight, checks):
    """Return the default test with other weights, and only its first few checks."""

    @dataclass(frozen=True)
    class Candidate(LPTest):
        def weights(self, fits):
            return tuple(weight(j) for j in range(1, fits.coef.shape[1] + 1))

        def checks(self, fits, precise=True):
            found = super().checks(fits, precise)
            found.shares[:, 0] += found.shares[:, checks:].sum(axis=1)
            found.shares[:, checks:] = 0
            return found

    return Candidate


WEIGHTS = {
    "1": lambda j: 1.0,
    "1/j": lambda j: 1 / j,
    "1/j^2": lambda j: 1 / j**2,
    "min(1, 2/j)": lambda j: min(1, 2 / j),
    "min(1, 2/j)^1.5": lambda j: min(1, 2 / j) ** 1.5,
    "min(1, 2/j)^2": lambda j: min(1, 2 / j) ** 2,
}
CHECKS = {"shape alone": 1, "with extremes": 2, "with extremes and spikes": 3}
CANDIDATES = {f"{w}; {c}": candidate(WEIGHTS[w], CHECKS[c]) for w in WEIGHTS for c in CHECKS}
RIVALS = list(METHODS)


def powers(alternative, methods):
    METHODS.update(CANDIDATES)
    null, params, _, nobs, p = alternative
    truth = {x: share for x, share in enumerate(p) if share > 1e-14}
    curves = lpstat.power(
        null, truth, nobs, params=params, methods=methods, n_resamples=RUNS, rng=0
    )
    return curves.table.iloc[0]


def study(alternatives, methods):
    rows = Parallel(-1)(delayed(powers)(alternative, methods) for alternative in alternatives)
    return pd.DataFrame(rows, [f"{a.null}: {a.name}, n = {a.nobs}" for a in alternatives])


if __name__ == "__main__":
    chosen = study(CHOOSING, list(CANDIDATES)).mean()
    print_table(
        ["weights", *CHECKS],
        [[w, *(f"{chosen[f'{w}; {c}']:.3f}" for c in CHECKS)] for w in WEIGHTS],
    )
    table = study(REPORTING, RIVALS)
    shortfall = table.rsub(table.max(axis=1), axis=0).max()
    means = table.mean().sort_values(ascending=False)
    print_table(
        ["test", "mean power", "largest shortfall"],
        [[name, f"{mean:.3f}", f"{shortfall[name]:.2f}"] for name, mean in means.items()],
    )
    others = table.drop(columns="lp")
    print_table(
        ["null: alternative", "lp", "pearson", "ad", "best other"],
        [
            [
                name,
                *np.char.mod("%.2f", row[["lp", "pearson", "ad"]]),
                f"{best.max():.2f} {best.idxmax()}",
            ]
            for (name, row), (_, best) in zip(table.iterrows(), others.iterrows(), strict=True)
        ],
    )
