"""The level of `fit_many` where replicates are shared, and with an exposure."""

import numpy as np
from study import Page, sized

import lpstat

NOBS, NOBS_WITH_EXPOSURE = 1000, 500
#: The mean and the size, or None for the Poisson.
SPARSE = [
    (0.02, 0.5),
    (0.05, 1),
    (0.1, 0.5),
    (0.1, 5),
    (0.2, 2),
    (0.4, 0.5),
    (0.4, 5),
    (0.05, None),
]
CALLS = sized({300: 12, 3000: 2}, trial={40: 1})
#: Ranges of means, and the genes in one call.
MEANS = sized({(0.01, 0.1): 700, (0.1, 2): 700, (2, 100): 200}, trial={(0.1, 2): 25})
DEPTH_SDS = (0.3, 0.6, 1.0)


def counts(rng, mu, size):
    return rng.poisson(mu) if size is None else rng.negative_binomial(size, size / (size + mu))


def log_uniform(rng, ends, count):
    return np.exp(rng.uniform(*np.log(ends), count))


def tested(x, null, **options):
    table = lpstat.fit_many(x, null, **options).table
    return table[table["testable"]]


def rates(pvalues):
    pvalues = np.concatenate(pvalues)
    return [len(pvalues), *(f"{(pvalues <= level).mean():.2%}" for level in (0.05, 0.01))]


def shared_replicates(rng):
    for mu, size in SPARSE:
        null = "nb" if size else "poisson"
        row = [null, mu, size or ""]
        for count, calls in CALLS.items():
            draws = (counts(rng, np.full((NOBS, count), mu), size) for _ in range(calls))
            row += rates([tested(x, null, rng=rng)["pvalue"] for x in draws])[1:]
        yield row


def discoveries(rng):
    count, runs = sized((1000, 10), trial=(60, 1))
    for planted in (0, 1, 20):
        false, found = [], []
        for _ in range(runs if planted else 2 * runs):
            mu, size = log_uniform(rng, (0.02, 0.4), count), log_uniform(rng, (0.5, 10), count)
            x = counts(rng, np.tile(mu, (NOBS, 1)), size)
            x[:, :planted] = rng.poisson(0.1, (NOBS, planted))
            x[:25, :planted] = 4
            rejected = lpstat.fit_many(x, "nb", rng=rng).qvalue.to_numpy() <= 0.05
            false.append(rejected[planted:].sum() / max(rejected.sum(), 1))
            found += rejected[:planted].tolist()
        yield [
            count,
            planted,
            len(false),
            f"{np.mean(found):.0%}" if found else "",
            f"{np.mean(false):.1%}",
        ]


def with_exposure(rng):
    by_null, by_spread = [], {sd: [] for sd in DEPTH_SDS}
    for null in ("poisson", "nb"):
        for means, count in MEANS.items():
            pvalues, flagged = [], []
            for sd in DEPTH_SDS:
                depth = rng.lognormal(-(sd**2) / 2, sd, NOBS_WITH_EXPOSURE)
                size = log_uniform(rng, (0.5, 10), count) if null == "nb" else None
                x = counts(rng, log_uniform(rng, means, count) * depth[:, None], size)
                pvalues.append(tested(x, null, exposure=depth, rng=rng)["pvalue"])
                by_spread[sd].append(pvalues[-1])
                flagged.append(f"{(tested(x[:, :100], null)['pvalue'] <= 0.05).mean():.0%}")
            by_null.append([null, "{} to {}".format(*means), *rates(pvalues), " / ".join(flagged)])
    return by_null, [[sd, *rates(pvalues)] for sd, pvalues in by_spread.items()]


if __name__ == "__main__":
    levels = ["at 5%", "at 1%"]
    with Page("many-level") as page:
        header = [f"{count} columns, {level}" for count in CALLS for level in levels]
        rows = shared_replicates(np.random.default_rng(1))
        page.table("shared", ["null", "mean", "size", *header], rows)
        header = ["columns", "planted", "calls", "planted found", "false discoveries"]
        page.table("discoveries", header, discoveries(np.random.default_rng(2)))
        by_null, by_spread = with_exposure(np.random.default_rng(3))
        page.table("exposure", ["null", "means", "genes", *levels, "without exposure"], by_null)
        page.table("spread", ["sd of log depth", "genes", *levels], by_spread)
