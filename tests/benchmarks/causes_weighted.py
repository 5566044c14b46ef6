"""Planted causes under informative sampling: what is named and recommended, with the weights."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from study import Page, sized

import lpstat

CAUSES = (
    "none",
    "overdispersion",
    "underdispersion",
    "extra_zeros",
    "spike",
    "ceiling",
    "mean_form",
)
ROWS = 1000
DESIGNS = {
    "simple random": lambda y: np.ones(len(y)),
    "in proportion to 1 + y": lambda y: 1.0 + y,
    "zeros four times as rarely": lambda y: np.where(y == 0, 0.25, 1.0),
}


def survey(cause, design, n, rng):
    """Sample `n` rows from a large population, whose Poisson regression has one planted fault."""
    size = 20 * n
    x = rng.uniform(-1.5, 1.5, size)
    mean = np.exp(1 + 0.4 * x + 0.25 * (x**2 - 0.75) * (cause == "mean_form"))
    y = rng.poisson(mean * rng.gamma(3, 1 / 3, size) if cause == "overdispersion" else mean)
    odd = rng.random(size)
    if cause == "underdispersion":
        y = rng.binomial(9, mean / 9)
    elif cause == "extra_zeros":
        y[odd < 0.2] = 0
    elif cause == "spike":
        y[odd < 0.1] = 5
    elif cause == "ceiling":
        y = np.minimum(y, 5)
    chance = DESIGNS[design](y)
    rows = rng.choice(size, n, p=chance / chance.sum())
    return pd.DataFrame({"x": x[rows], "y": y[rows], "w": 1 / chance[rows]})


def named(cause, design, runs):
    """Return how often the planted cause comes first, with the weights and without."""
    rng, right = np.random.default_rng([CAUSES.index(cause), list(DESIGNS).index(design)]), []
    for _ in range(runs):
        data = survey(cause, design, ROWS, rng)
        fits = (lpstat.fit("y ~ x", data=data, weights=weights) for weights in ("w", None))
        right.append([[*res.causes.cause, "none"][0] == cause for res in fits])
    return np.mean(right, axis=0)


def recommended(cause, design, runs):
    """Return how often the Poisson is kept, and the gains that were estimated and made."""
    rng, found = np.random.default_rng([9, CAUSES.index(cause)]), []
    new = survey(cause, "simple random", 20_000, rng)
    for _ in range(runs):
        res = lpstat.fit("y ~ x", data=survey(cause, design, ROWS, rng), weights="w")
        rec = res.recommend()
        own = rec.predict(new, "distribution").logpmf(new.y.to_numpy())
        null = stats.poisson.logpmf(new.y, np.exp(res.params @ np.array([new.x**0, new.x])))
        found.append([rec.is_null, rec.gain, 100 * np.mean(own - null)])
    return np.mean(found, axis=0)


def main():
    warnings.simplefilter("ignore", lpstat.LPStatWarning)
    informative, first, gains = list(DESIGNS)[1:], [], []
    for cause in CAUSES:
        rates = (named(cause, design, sized(20, trial=1)) for design in informative)
        first.append([cause, *(f"{rate:.0%}" for pair in rates for rate in pair)])
        print(first[-1], flush=True)
    for cause in CAUSES[:2] + CAUSES[3:5]:
        for design in informative:
            kept, estimated, made = recommended(cause, design, sized(8, trial=1))
            gains.append([cause, design, f"{kept:.0%}", f"{estimated:.1f}", f"{made:.1f}"])
            print(gains[-1], flush=True)
    with Page("causes-weighted") as page:
        header = [part for design in informative for part in (design, "weights ignored")]
        page.table("first", ["planted", *header], first)
        header = ["planted", "sampling", "Poisson kept", "estimated gain", "gain in the population"]
        page.table("gains", header, gains)


if __name__ == "__main__":
    main()
