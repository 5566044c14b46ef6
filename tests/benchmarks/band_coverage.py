"""Coverage of the simultaneous 95% bands, and of the interval for the relative entropy.

python tests/benchmarks/band_coverage.py [estimate | null]
"""

import sys
import zlib

import numpy as np
from alternatives import X, heaped, mix, nb, point, poisson
from joblib import Parallel, delayed
from measure import print_table
from size_cells import all_cells, bootstrap_of

import lpstat
from lpstat.engine import bands
from lpstat.engine.resampling import make_plan
from lpstat.engine.tables.fits import Bootstrap
from lpstat.nulls.masses import take

RUNS = 5000
ESTIMATE_RUNS = 1000
# A Monte Carlo band holds its level with any number of replicates; few keep the study quick.
REPLICATES = 199
CELLS = [
    cell
    for cell in all_cells(sizes=(15, 200, 100_000), means=(0.1, 5, 1000))
    if not cell.estimated
    or (cell.mean, cell.nobs) in {(5, 15), (0.1, 200)}
    or cell.family == "poisson"
]
TRUTHS = [
    ("poisson", "NB(3, size 3)", nb(3, 3)),
    ("poisson", "Poisson(3)", poisson(3)),
    ("poisson", "15% extra zeros", mix(poisson(4), point(0), 0.15)),
    ("nb", "heaped NB(8, 4)", heaped(nb(8, 4), 5, 0.2)),
]


def null_coverage(cell):
    """Return how often a true null's estimate stays within its own band."""
    rng = np.random.default_rng(zlib.crc32(str(cell).encode()))
    source, covered = bootstrap_of(cell), []
    # Samples with one fitted null share a band, drawn afresh for each block.
    block = 100 if source.design.is_simple else 500
    total = 999 if source.design.is_simple else REPLICATES
    for _ in range(RUNS // block):
        fits, copies = source.draw(block, rng)
        inside = np.ones(len(fits), dtype=bool)
        for row in np.flatnonzero(fits.nulls.testable):
            params = take(fits.nulls.params, slice(row, row + 1))
            own = Bootstrap.at(fits.design, params, cell.nobs, bands.CELL_LIMIT)
            samples = own.restate(fits.rows(fits.index == row))
            low, high = bands.null_band(own, samples, 0.95, make_plan(total, rng, 1)).simultaneous
            excess = (bands.density(samples) - 1) * (high > low)
            inside[fits.index == row] = ((low <= excess) & (excess <= high)).all(axis=1)
        covered.append(inside[copies])
    return 100 * np.mean(covered)


def estimate_coverage(null, name, p, nobs):
    """Cover the m-term density and the entropy that an endless sample would give."""
    rng, p, covered = np.random.default_rng(nobs), p / p.sum(), []
    limits = {
        m: lpstat.fit(freq=np.round(p * 1e14), null=null, m=m, select="all") for m in range(2, 11)
    }
    for _ in range(ESTIMATE_RUNS):
        res = lpstat.fit(rng.choice(X, nobs, p=p), null)
        limit = limits[res.m]
        table = res.bands(around="estimate", n_resamples=REPLICATES, rng=rng).table
        x = table["label"].str.extract(r"(\d+)")[0].astype(int)
        target = 1 + limit.basis(x) @ limit.coef.to_numpy()
        inside = (table["simultaneous_low"] <= target) & (target <= table["simultaneous_high"])
        low, high = res.relative_entropy(n_resamples=99, rng=rng).conf_int()
        covered.append([inside.all(), low <= limit.kl + 1e-12 and limit.kl <= high])
    return [null, name, nobs, *np.char.mod("%.1f", 100 * np.mean(covered, axis=0))]


def around_the_estimate():
    jobs = (delayed(estimate_coverage)(*truth, nobs) for truth in TRUTHS for nobs in (30, 300))
    print_table(
        ["null", "truth", "n", "band around the estimate, %", "entropy interval, %"],
        Parallel(-1)(jobs),
    )


def around_the_null():
    found = dict(
        zip(
            map(str, CELLS),
            Parallel(-1)(delayed(null_coverage)(cell) for cell in CELLS),
            strict=True,
        )
    )
    rows = []
    for family in dict.fromkeys(cell.family for cell in CELLS):
        rows.append([family])
        for kind in ("fixed", "estimated"):
            shares = [share for name, share in found.items() if name.startswith(f"{family}-{kind}")]
            rows[-1].append(f"{min(shares):.1f} to {max(shares):.1f} ({len(shares)})")
    print_table(["null band", "fixed: coverage, % (cells)", "estimated: coverage, % (cells)"], rows)


if __name__ == "__main__":
    for name, part in (("estimate", around_the_estimate), ("null", around_the_null)):
        if name in sys.argv[1:] or len(sys.argv) == 1:
            part()
