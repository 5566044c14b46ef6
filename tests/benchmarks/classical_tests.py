"""The level of the classical tests under true nulls, and the cost of the rank tests."""

from functools import partial

import numpy as np
from measure import peak_megabytes, seconds
from scipy import stats
from study import Page, rate_error, sized

from lpstat import DataError, classical

RUNS, RESAMPLES, CAUTION_RUNS = sized(2000, trial=5), 99, 100
SKEWED = np.array([0.6, 0.25, 0.1, 0.04, 0.01])
UNIFORM = stats.uniform()


def cases(rng):
    """Yield a name, a test, and a function that draws its arguments under the null."""
    c, normal, poisson, table = classical, rng.normal, rng.poisson, rng.multinomial

    def proportion(n, p):
        return lambda: (rng.binomial(n, p), n, p)

    def counts(n, p):
        return lambda: (table(n, p), p)

    def samples(groups, n, mean):
        return lambda: poisson(mean, (groups, n))

    def rows(groups, n, p):
        return lambda: (table(n, p, groups),)

    pooled = partial(c.chisquare, min_expected=5)
    yield "one proportion, n 21, p 0.5", c.proportions_ztest, proportion(21, 0.5)
    yield "one proportion, n 500, p 0.3", c.proportions_ztest, proportion(500, 0.3)
    yield "two proportions, n 25", c.proportions_ztest, lambda: (rng.binomial(25, 0.5, 2), [25, 25])
    yield "sign, n 16", c.sign_test, lambda: (normal(size=16),)
    yield "McNemar, row totals fixed at 500", c.mcnemar, rows(2, 500, [0.5, 0.5])
    yield "Pearson, 5 skewed cells, n 10", c.chisquare, counts(10, SKEWED)
    yield "Pearson, 6 equal cells, n 60", c.chisquare, counts(60, np.ones(6) / 6)
    yield "G, 30 equal cells, n 45", c.gtest, counts(45, np.ones(30) / 30)
    yield "Neyman, continuous, n 20", c.neyman_smooth, lambda: (rng.random(20), UNIFORM)
    yield "homogeneity, 4 skewed rows of 10", c.chi2_contingency, rows(4, 10, SKEWED)
    yield "homogeneity, 2 by 3, rows of 20", c.chi2_contingency, rows(2, 20, np.ones(3) / 3)
    yield "Mann-Whitney, n 3 and 3", c.mannwhitneyu, lambda: normal(size=(2, 3))
    yield "Mann-Whitney, Poisson(3), n 12", c.mannwhitneyu, samples(2, 12, 3)
    yield "Kruskal-Wallis, Poisson(1), 3 of 20", c.kruskal, samples(3, 20, 1)
    yield "trend, 3 rows of 50, p 0.4", c.trend_test, rows(3, 50, [0.6, 0.4])
    yield "Spearman, n 4", c.spearmanr, lambda: normal(size=(2, 4))
    yield "Spearman, Poisson(0.1), n 30", c.spearmanr, samples(2, 30, 0.1)
    yield "Spearman, Poisson(3), n 20", c.spearmanr, samples(2, 20, 3)
    yield "pooled Pearson, fitted Poisson(4), n 40", pooled, fitted(poisson, 40, np.bincount)
    yield "G, fitted Poisson(4), n 40", c.gtest, fitted(poisson, 40, np.bincount)
    yield "Neyman, fitted Poisson(4), n 40", c.neyman_smooth, fitted(poisson, 40, np.asarray)


def paired_cases(rng):
    def pairs(n):
        return lambda: (rng.multinomial(n, [0.4, 0.2, 0.2, 0.2]).reshape(2, 2),)

    for n in (40, 1000):
        yield f"McNemar, {n} random pairs", classical.mcnemar, pairs(n)


def levels(*groups):
    for group in groups:
        rng = np.random.default_rng(0)
        for name, test, draw in group(rng):
            yield name, *study(test, draw, rng)


def fitted(poisson, n, prepare):
    return lambda: (prepare(poisson(4, n)), "poisson")


def study(test, draw, rng):
    rejected, cautions = np.zeros(2), []
    for run in range(RUNS):
        arguments = draw()
        try:
            result = test(*arguments, n_resamples=RESAMPLES, rng=rng)
        except DataError:  # every value tied: no test, and so no rejection
            continue
        rejected += np.array([result.pvalue_nominal, result.pvalue]) <= 0.05
        if run < CAUTION_RUNS and not result.n_estimated:
            cautions.append(test(*arguments).caution is not None)
    textbook, simulated = (f"{100 * count / RUNS:.1f}" for count in rejected)
    return textbook, f"{100 * np.mean(cautions):.0f}" if cautions else "not used", simulated


def costs(rng):
    x, y = rng.normal(size=(2, sized(10**6, trial=10**4)))
    for name, arguments in (
        ("mannwhitneyu", np.split(x, 2)),
        ("kruskal", np.split(x, 4)),
        ("spearmanr", (x, y)),
    ):
        ours, theirs = (partial(getattr(module, name), *arguments) for module in (classical, stats))
        ratio = seconds(ours, 3) / seconds(theirs, 3)
        yield name, f"{ratio:.1f}", f"{peak_megabytes(ours):.0f}", f"{peak_megabytes(theirs):.0f}"


if __name__ == "__main__":
    with Page("classical") as page:
        page.text(
            "runs",
            f"Each row is {RUNS:,} samples from a true null, tested at 5%, so a rate near 5 has a "
            f"standard error of {100 * rate_error(RUNS):.1f}.",
        )
        header = ["null", "textbook, %", "with a caution, %", "simulated, %"]
        page.table("level", header, levels(cases, paired_cases))
        header = ["test", "time / scipy's", "peak MB", "scipy's peak MB"]
        page.table("cost", header, costs(np.random.default_rng(0)))
