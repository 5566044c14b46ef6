"""A quick, seeded slice of the grid on which the default test was tuned."""

import numpy as np
import pytest
from size import pvalues
from size_settings import tuning_grid

SLICE = [
    "poisson-estimated-mean1-n15",
    "poisson-estimated-mean1000-n100000",
    "poisson-fixed-mean5-n15",
    "nb-estimated-mean5-n15",
    "nb-estimated-mean5-n200",
    "binomial-estimated-mean5-n40",
    "geometric-estimated-mean5-n40",
    "zip-estimated-mean5-n200",
    "zinb-estimated-mean5-n2000",
    "uniform-estimated-mean5-n200",
    "discretized-estimated-mean5-n200",
]
SETTINGS = {str(setting): setting for setting in tuning_grid()}


@pytest.mark.parametrize("name", SLICE)
def test_the_default_test_holds_its_level(name):
    p = pvalues(SETTINGS[name], 10_000, np.random.default_rng(0))[0]
    assert 0.04 <= np.mean(p <= 0.05) <= 0.06
    assert np.mean(p <= 0.01) <= 0.015
