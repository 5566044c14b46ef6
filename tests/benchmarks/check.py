"""The level of `check`."""

import numpy as np
from scipy import stats
from study import Page, sized

import lpstat


def means(rng, rows):
    return np.exp(1 + rng.uniform(-1, 1, rows))


def poisson(rng, rows):
    mu = means(rng, rows)
    return rng.poisson(mu), {"distribution": stats.poisson(mu)}


def negative_binomial(rng, rows):
    size = rng.uniform(0.5, 5, rows)
    p = size / (size + means(rng, rows))
    return rng.negative_binomial(size, p), {"distribution": stats.nbinom(size, p)}


def yes_or_no(rng, rows):
    p = rng.beta(1, 3, rows)
    return rng.random(rows) < p, {"probabilities": np.column_stack([1 - p, p])}


def table(rng, rows):
    p = rng.dirichlet(np.ones(8), rows)
    return rng.multinomial(1, p).argmax(axis=1), {"probabilities": p}


def around_means(null):
    def simulate(rng, rows):
        mu = means(rng, rows)
        y = rng.negative_binomial(2, 2 / (2 + mu))
        if null == "zip":
            y = rng.poisson(mu / 0.75) * (rng.random(rows) < 0.75)
        return y, {"mean": mu, "null": null}

    return simulate


def drawn(count, spread):
    """Each vector has intercepts of its own, with this deviation, shared by ten rows."""

    def simulate(rng, rows):
        effects = np.repeat(rng.normal(0, spread, (count + 1, rows // 10)), 10, axis=1)
        vectors = rng.poisson(means(rng, rows) * np.exp(effects))
        return vectors[0], {"draws": vectors[1:]}

    return simulate


LEVELS = [
    ("A Poisson for each row", poisson, 200, 3000),
    ("A negative binomial for each row", negative_binomial, 200, 3000),
    ("Probabilities of 0 to 7", table, 200, 3000),
    ("Probabilities of 0 and 1", yes_or_no, 2000, 3000),
    ('Means, `null="nb"`', around_means("nb"), 200, 3000),
    ('Means, `null="zip"`', around_means("zip"), 200, 3000),
    ("50 draws", drawn(50, 0.0), 50, 2000),
    ("50 draws, dependent rows", drawn(50, 0.7), 50, 2000),
    ("5,000 draws", drawn(5000, 0.0), 20, 1000),
    ("5,000 draws, dependent rows", drawn(5000, 0.7), 20, 1000),
]


def levels():
    for seed, (name, simulate, rows, runs) in enumerate(LEVELS):
        rng, runs = np.random.default_rng([12, seed]), sized(runs, trial=10)
        cases = (simulate(rng, rows) for _ in range(runs))
        rate = np.mean([lpstat.check(y, **given).pvalue <= 0.05 for y, given in cases])
        yield name, rows, f"{runs:,}", f"{rate:.1%}", f"{np.sqrt(0.05 * 0.95 / runs):.1%}"


if __name__ == "__main__":
    with Page("check") as page:
        page.table(
            "level", ["predictions", "rows", "runs", "rejected", "standard error"], [*levels()]
        )
