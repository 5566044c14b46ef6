import numpy as np
import pandas as pd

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
