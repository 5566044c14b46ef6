import numpy as np
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import lpstat
from lpstat.nulls.cells import cells_for
from lpstat.nulls.masses import log_mass

PEER = stats.betabinom


class SteepEnds(lpstat.Family):
    name = "steep_ends"
    parameters = (lpstat.Parameter("size", lower=0, integer=True),)

    def support(self, params):
        return 0, params["size"]

    def logpmf(self, x, params):
        return PEER.logpmf(x, params["size"], 0.4, 0.3)


def test_ranges_are_summed_up_to_each_rows_own_end():
    sizes, edges = np.array([700.0, 3001, 5000]), np.array([0.0, 100, 650, 2000, 4000, 5001])
    found = np.exp(log_mass(SteepEnds(), edges[:-1], edges[1:] - 1, {"size": sizes}))
    listed = PEER.pmf(np.arange(5001), sizes[:, None], 0.4, 0.3)
    assert_allclose(found, np.add.reduceat(listed, edges[:-1].astype(int), axis=1), rtol=1e-9)


def test_all_cells_but_the_last_of_a_bounded_support_are_summed_in_one_piece():
    widths = np.diff(cells_for(SteepEnds(), {"size": np.array([100_003.0])}, limit=256).edges)
    assert widths.sum() == 100_004
    assert not (np.log2(widths[:-1]) % 1).any()


def test_a_sample_that_the_familys_estimator_passes_over_is_searched():
    class Shy(type(lpstat.family("poisson"))):
        def estimate(self, x, freq, fixed):
            mu = super().estimate(x, freq, fixed)["mu"]
            return {"mu": np.where(mu > 2.9, np.nan, mu)}

    fits = [lpstat.fit(freq=[2, 6, 9, 9, 7, 4, 2, 1], null=null) for null in (Shy(), "poisson")]
    assert fits[0].params["mu"] == approx(118 / 40, rel=1e-7)
    own, peer = (res.test(n_resamples=199, rng=1) for res in fits)
    assert (own.pvalue, own.n_failed) == (peer.pvalue, 0)
