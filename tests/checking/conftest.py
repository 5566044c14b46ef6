from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="package")
def spread():
    """Counts with the right means, and more spread than a Poisson's."""
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, 300)
    mu = np.exp(1 + x)
    y = rng.negative_binomial(2, 2 / (2 + mu))
    frame = pd.DataFrame({"y": y, "x": x, "mu": mu}, rng.permutation(300) + 1000)
    return SimpleNamespace(y=y, x=x, mu=mu, frame=frame, draws=rng.poisson(mu, (60, 300)))
