from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest

from lpstat import LPStatWarning
from lpstat.core.arrays import quiet
from lpstat.errors import warn


def test_numpy_is_silent_within_and_as_before_after_recursion():
    @quiet
    def log_of_zero(depth):
        return (log_of_zero(depth - 1) if depth else 0) + np.log(0.0)

    with np.errstate(all="raise"):
        assert log_of_zero(2) == -np.inf
        assert set(np.geterr().values()) == {"raise"}


def test_overlapping_threads_each_get_their_own_settings_back():
    meet = quiet(Barrier(2, timeout=30).wait)

    def setting_after(mode):
        with np.errstate(divide=mode):
            meet()
            return np.geterr()["divide"]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(setting_after, ["raise", "warn"])) == ["raise", "warn"]


def test_a_warning_from_within_points_at_the_caller():
    with pytest.warns(LPStatWarning) as caught:
        quiet(warn)("Look here.")
    assert caught[0].filename == __file__
