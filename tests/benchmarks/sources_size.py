"""How often `separate_sources` rejects a true null, into the far tail, beside the chi-square."""

import numpy as np
from scipy import sparse, stats
from study import Page, rate_error, sized

import lpstat
from lpstat.datasets import simulate_sources

SOURCES = sized(1_000_000, trial=300)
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


def separation(runs):
    figures = []
    for seed in range(runs):
        counts, kinds = simulate_sources(rng=seed)
        res = lpstat.separate_sources(counts)
        planted, found = kinds != "null", res.qvalue <= 0.05
        top = res.discovery_index.argsort()[-100:]
        figures.append([planted[top].sum(), found[planted].sum(), 100 * np.mean(~planted[found])])
    names = ["planted among the top 100", "planted with q <= 0.05", "false discoveries, %"]
    for name, values in zip(names, np.transpose(figures), strict=True):
        yield [name, *(f"{summary(values):.3g}" for summary in (np.min, np.mean, np.max))]


if __name__ == "__main__":
    with Page("sources") as page:
        header = [f"{kind} at {level:g}" for kind in ("lpstat", "chi-square") for level in LEVELS]
        settings = [(name, *sizes) for name in NULLS for sizes in SIZES]
        rows = [study(*setting) for setting in sized(settings, trial=settings[1::12])]
        page.table("level", ["null", "n", *header], rows)
        errors = ", ".join(f"{rate_error(SOURCES, level) / level:.2g}" for level in LEVELS)
        page.text(
            "runs",
            f"Each row draws {SOURCES:,} sources, or a third of that for unequal sizes on 1,000 "
            f"cells. With the full number, the standard errors at the three levels are {errors}.",
        )
        seeds = sized(10, trial=1)
        page.table("example", [f"over {seeds} seeds", "least", "mean", "most"], separation(seeds))
