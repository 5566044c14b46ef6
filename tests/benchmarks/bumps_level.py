"""How often the search reports something on background alone, and how it does on HEP data."""

import numpy as np
from scipy import stats
from study import Page, rate_error, sized

import lpstat
from lpstat.datasets.hep import simulate_hep

FIXED = stats.expon(scale=20)
EDGES = np.linspace(-4, 4, 41)


def spectrum(n, null):
    return lambda rng: lpstat.fit(simulate_hep(n, signal=0, rng=rng), null)


RUNS = sized(1000, trial=3)
BACKGROUNDS = {
    "HEP, n = 10,000, fixed": spectrum(10_000, FIXED),
    "HEP, n = 10,000, fitted": spectrum(10_000, stats.expon),
    "HEP, n = 100, fixed": spectrum(100, FIXED),
    "HEP, n = 100, fitted": spectrum(100, stats.expon),
    "normal, 40 bins, n = 200, fitted": lambda rng: lpstat.fit(
        rng.normal(size=200), stats.norm, bins=EDGES
    ),
    "Poisson(4), n = 30, fitted": lambda rng: lpstat.fit(rng.poisson(4, 30)),
    "Poisson(0.8), n = 200, fitted": lambda rng: lpstat.fit(rng.poisson(0.8, 200)),
    "NB(6, size 2), n = 300, fitted": lambda rng: lpstat.fit(
        rng.negative_binomial(2, 0.25, 300), "nb"
    ),
}


def levels(rng):
    for name, draw in BACKGROUNDS.items():
        pvalues = np.array([draw(rng).bumps().pvalue for _ in range(RUNS)])
        yield name, *(f"{100 * np.mean(pvalues <= level):.1f}" for level in (0.05, 0.01))


def discoveries(rng, runs):
    for name, null in (("fixed", FIXED), ("fitted", stats.expon)):
        tables = [lpstat.fit(simulate_hep(rng=rng), null).bumps().table for _ in range(runs)]
        top = [table.iloc[0] for table in tables]
        excess = np.array([row.excess for row in top])
        yield (
            name,
            runs,
            sum((t.sigma > 5).sum() == 1 and t.low[0] < 125 < t.high[0] for t in tables),
            sum(len(table) > 1 for table in tables),
            f"{np.mean([row.low for row in top]):.1f} to {np.mean([row.high for row in top]):.1f}",
            f"{excess.mean():.0f} ({excess.min():.0f} to {excess.max():.0f})",
            f"{excess.std():.0f}",
            f"{np.mean([row.excess_se for row in top]):.0f}",
        )


if __name__ == "__main__":
    with Page("bumps") as page:
        generator = np.random.default_rng(5)
        page.table("level", ["background", "at 5%", "at 1%"], levels(generator))
        page.text(
            "runs",
            f"Each row has {RUNS:,} runs, so a rate near 5% has a standard error of "
            f"{100 * rate_error(RUNS):.1f} points.",
        )
        header = ["background", "runs", "one region beyond 5 sigma, holding 125", "a second region"]
        header += ["mean region", "excess: mean (range)", "its spread", "mean `excess_se`"]
        page.table("example", header, discoveries(generator, sized(100, trial=2)))
