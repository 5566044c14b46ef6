import numpy as np
import pytest

from lpstat.data.repeats import common_multiple, row_multiple


@pytest.mark.parametrize("k", [2, 3, 7, 1000])
def test_a_repeated_sample_is_noticed(k):
    y = np.random.default_rng(0).negative_binomial(3, 0.4, 300)
    assert common_multiple(np.bincount(y)) == 1
    assert common_multiple(np.bincount(np.tile(y, k))) == k


@pytest.mark.parametrize("freq", [[], [60], [40, 60], [2, 4, 6, 0], [5] * 5, [7.5] * 30])
def test_a_factor_that_could_be_chance_is_ignored(freq):
    assert common_multiple(freq) == 1


@pytest.mark.parametrize(("n", "cells"), [(60, 6), (100, 4), (600, 6), (1000, 3), (2000, 11)])
def test_random_tables_are_seldom_accused(n, cells):
    tables = np.random.default_rng(0).multinomial(n, np.ones(cells) / cells, 40_000)
    shared = tables[np.gcd.reduce(tables, axis=1) > 1]
    assert len(shared) > 10
    assert sum(common_multiple(table) > 1 for table in shared) < 0.002 * len(tables)


def test_rows_must_be_repeated_with_their_covariates():
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    y = rng.binomial(1, 0.5, 40)
    assert row_multiple(np.tile(y, 3), np.tile(x, 3)) == 3
    assert row_multiple(y, x, np.full(40, 3)) == 3
    assert row_multiple(np.tile(y, 3), rng.normal(size=120)) == 1
    assert row_multiple(y, x) == 1
