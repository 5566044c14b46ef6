"""The paper's discovery-source separation: 900 uniform sources, and 50 of each of two kinds."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lpstat
from lpstat.datasets.sources import simulate_sources


@pytest.fixture(scope="module", params=[0, 1])
def example(request):
    counts, kinds = simulate_sources(rng=request.param)
    return lpstat.separate_sources(counts, "uniform"), kinds


def test_the_top_hundred_are_the_planted_ones(example):
    res, kinds = example
    assert res.transform.shape == (1000, 10)
    assert (kinds[res.discovery_index.argsort()[-100:]] != "null").sum() >= 95


def test_the_two_kinds_fall_apart(example):
    res, kinds = example
    zipf, beta = (res.coordinates[kinds == kind] for kind in ("zipf", "beta"))
    assert zipf[:, 0].min() > beta[:, 0].max() + 0.2
    assert beta[:, 1].mean() > zipf[:, 1].mean() + 3 * zipf[:, 1].std()


def test_the_qvalues_find_them_too(example):
    res, kinds = example
    found = res.qvalue <= 0.05
    assert found[kinds != "null"].sum() >= 95
    assert found[kinds == "null"].sum() <= 12  # 4.7 are expected
    assert stats.kstest(res.pvalue[kinds == "null"], "uniform").pvalue > 0.001


def test_the_simulated_sources_have_the_papers_shapes():
    counts, kinds = simulate_sources(3, n=10**12, planted=1, rng=0)
    zipf = stats.zipfian.pmf(np.arange(1, 1001), 1.25, 1000)
    beta = np.diff(stats.beta.cdf(np.linspace(0, 1, 1001), 50, 50))
    assert kinds.tolist() == ["null", "zipf", "beta"]
    assert counts / 1e12 == approx(0.0009 + 0.1 * np.array([[0.001] * 1000, zipf, beta]), rel=1e-3)
