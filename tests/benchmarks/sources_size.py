"""How often `separate_sources` rejects a true null, into the far tail, beside the chi-square.

python tests/benchmarks/sources_size.py
"""

import numpy as np
from measure import print_table
from scipy import sparse, stats

import lpstat

SOURCES = 1_000_000
LEVELS = (0.05, 1e-3, 1e-4)
NULLS = {
    "uniform, 1000 cells": np.full(1000, 1e-3),
    "Zipf(1.25), 1000 cells": stats.zipfian.pmf(np.arange(1, 1001), 1.25, 1000),
    "Poisson(3)": stats.poisson.pmf(np.arange(25), 3),
    "a die": np.full(6, 1 / 6),
}
# The last range has too many sizes to simulate each, so most lie between simulated ones.
SIZES = ((2, 2), (10, 10), (50, 50), (1, 300))


def null_sources(p, n, rng):
    if len(p) < 100:
        return rng.multinomial(n, p)
    cells = rng.choice(len(p), n.sum(), p=p).astype(np.int32)
    return sparse.csr_array((np.ones(n.sum(), np.int8), cells, np.append(0, n.cumsum())))


def study(name, low, high):
    rng, p = np.random.default_rng(0), NULLS[name] / NULLS[name].sum()
    count = SOURCES if len(p) < 100 or low == high else SOURCES // 3
    res = lpstat.separate_sources(null_sources(p, rng.integers(low, high + 1, count), rng), p)
    ratios = [
        f"{np.mean(pvalue <= level) / level:.2f}"
        for pvalue in (res.pvalue, stats.chi2.sf(res.statistic, res.m))
        for level in LEVELS
    ]
    return [name, low if low == high else f"{low} to {high}", *ratios]


if __name__ == "__main__":
    header = [f"{kind} at {level:g}" for kind in ("lpstat", "chi-square") for level in LEVELS]
    print_table(["null", "n", *header], (study(name, *n) for name in NULLS for n in SIZES))
