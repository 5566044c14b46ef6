"""Far fewer observations than cells."""

import numpy as np
import pytest
from measure import peak_megabytes

from lpstat import fit
from lpstat.engine.frequencies import Tables
from lpstat.engine.methods.catalogue import make_method
from lpstat.engine.tables.fits import Bootstrap, Fits

TESTS = [
    ("lp", {}),
    ("compressive", {}),
    ("pearson", {"min_expected": 0}),
    ("zelterman", {}),
    ("valiant", {}),
]


@pytest.fixture(scope="module")
def bootstrap():
    rng = np.random.default_rng(0)
    p = rng.dirichlet(np.ones(200_000))
    return Bootstrap(fit(freq=rng.multinomial(300, p), null=p)._analysis.fits.nulls)


@pytest.mark.parametrize(("name", "options"), TESTS)
def test_a_sparse_replicate_scores_as_its_full_table_does(bootstrap, name, options):
    method, (sparse, _) = make_method(name, **options), bootstrap.draw(3, np.random.default_rng(1))
    tables = sparse.tables
    full = [np.bincount(*row, 200_000) for row in zip(tables.cell, tables.freq, strict=True)]
    dense = Fits(sparse.nulls, sparse.index, Tables(np.array(full)), sparse.converged)
    assert method.score(sparse) == pytest.approx(method.score(dense), rel=1e-7)


@pytest.mark.parametrize(("name", "options"), TESTS)
def test_a_replicate_allocates_nothing_as_long_as_the_cells(bootstrap, name, options):
    method, rng = make_method(name, **options), np.random.default_rng(1)

    def replicate():
        return method.score(bootstrap.draw(1, rng)[0])

    replicate()  # what the null needs is computed once
    assert peak_megabytes(replicate) < 0.1  # half a byte for each cell
