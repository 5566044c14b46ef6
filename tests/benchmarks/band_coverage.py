"""Coverage of the simultaneous 95% bands, and of the interval for the relative entropy."""

import zlib

import numpy as np
import pandas as pd
from alternatives import X, heaped, mix, nb, point, poisson
from size_settings import bootstrap_of, tuning_grid
from study import Page, rate_error, sized

import lpstat
from lpstat.engine import bands
from lpstat.engine.resampling import make_plan
from lpstat.engine.tables.fits import Bootstrap
from lpstat.nulls.masses import take

RUNS = sized(2000, trial=10)
ESTIMATE_RUNS = sized(400, trial=2)
# A Monte Carlo band holds its level with any number of replicates; few keep the study quick.
REPLICATES = 199
SETTINGS = [
    setting
    for setting in tuning_grid(sizes=(15, 200, 100_000), means=(0.1, 5, 1000))
    if not setting.estimated
    or (setting.mean, setting.nobs) in {(5, 15), (0.1, 200)}
    or setting.family == "poisson"
]
TRUTHS = [
    ("poisson", "NB(3, size 3)", nb(3, 3)),
    ("poisson", "Poisson(3)", poisson(3)),
    ("poisson", "15% extra zeros", mix(poisson(4), point(0), 0.15)),
    ("nb", "heaped NB(8, 4)", heaped(nb(8, 4), 5, 0.2)),
]


def null_coverage(setting):
    """Return how often a true null's estimate stays within its own band."""
    rng = np.random.default_rng(zlib.crc32(str(setting).encode()))
    source, covered = bootstrap_of(setting), []
    # Samples with one fitted null share a band, drawn afresh for each block.
    block = min(100 if source.design.is_simple else 500, RUNS)
    total = 999 if source.design.is_simple else REPLICATES
    for _ in range(RUNS // block):
        fits, copies = source.draw(block, rng)
        inside = np.ones(len(fits), dtype=bool)
        for row in np.flatnonzero(fits.nulls.testable):
            params = take(fits.nulls.params, slice(row, row + 1))
            own = Bootstrap.at(fits.design, params, setting.nobs, bands.CELL_LIMIT)
            samples = own.restate(fits.rows(fits.index == row))
            low, high = bands.null_band(own, samples, 0.95, make_plan(total, rng, 1)).simultaneous
            excess = (samples.density - 1) * (high > low)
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


def family_row(family, part):
    row = [family]
    for estimated in (False, True):
        shares = part["coverage"][part["estimated"] == estimated]
        row.append(f"{shares.min():.1f} to {shares.max():.1f} ({len(shares)})")
    return row


if __name__ == "__main__":
    with Page("coverage") as page:
        page.text(
            "runs",
            f"A setting has {RUNS:,} samples around the null and {ESTIMATE_RUNS:,} around the "
            f"estimate, so the standard errors are {100 * rate_error(RUNS):.1f} and "
            f"{100 * rate_error(ESTIMATE_RUNS):.1f} points, or more where samples share a band.",
        )
        table = pd.DataFrame(
            [
                (s.family, s.estimated, s.mean, s.nobs, null_coverage(s))
                for s in sized(SETTINGS, SETTINGS[::5])
            ],
            columns=["family", "estimated", "mean", "n", "coverage"],
        )
        header = ["family", "fixed: coverage, % (settings)", "estimated: coverage, % (settings)"]
        page.table("null", header, [family_row(*group) for group in table.groupby("family")])
        page.csv("settings", table)
        page.table(
            "estimate",
            ["null", "truth", "n", "band, %", "entropy interval, %"],
            [estimate_coverage(*truth, nobs) for truth in TRUTHS for nobs in (30, 300)],
        )
