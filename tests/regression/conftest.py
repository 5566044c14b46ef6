import numpy as np
import pandas as pd
import pytest

import lpstat


@pytest.fixture(scope="session")
def nmes():
    return lpstat.datasets.load("nmes", as_frame=True)


@pytest.fixture
def rows():
    """y is Poisson with exposure t, z zero-inflated negative binomial, s binomial in k trials."""
    rng, n = np.random.default_rng(0), 300
    x, t, k = rng.normal(size=n), rng.uniform(1, 3, n), rng.integers(3, 30, n)
    return pd.DataFrame(
        {
            "x": x,
            "g": rng.choice(list("abc"), n),
            "t": t,
            "k": k,
            "y": rng.poisson(t * np.exp(0.7 + 0.5 * x)),
            "z": rng.negative_binomial(2, 2 / (2 + np.exp(1 + 0.5 * x))) * (rng.random(n) > 0.3),
            "s": rng.binomial(k, 1 / (1 + np.exp(1 - 0.4 * x))),
            "b": rng.binomial(1, 0.4, n),
        }
    )
