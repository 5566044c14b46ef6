"""The default test among draws, with its checks put on one scale.

Each check's own p-value assumes independent rows. Under dependence the one that suffers most would
decide every vector's score, and the others would go unheard. The scaling treats all vectors alike,
so the rank stays exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpstat.checking.ranking import RankedFits
from lpstat.core.arrays import Array, quotient
from lpstat.core.chisquare import two_moment_chi2_sf
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.scored import Scored
from lpstat.regression.dependence import Dependence, WithDependence
from lpstat.regression.scoring.sums import inflation


@dataclass(frozen=True, eq=False)
class RankedTest(LPTest):
    #: One for each vector.
    scores: Array

    def score(self, fits: Scored) -> Array:
        assert isinstance(fits, RankedFits)
        return self.scores[fits.vectors]


@dataclass(frozen=True, eq=False)
class RankedWithDependence(RankedTest, WithDependence):
    def joined(self, fits: RankedFits) -> "RankedWithDependence":
        """Add the evidence of the `others` to `scores`, which are those of the shape alone."""
        others = fits.on_every_vector(
            lambda own: np.column_stack([other.score(own) for other in self.others])
        )
        evidence = np.column_stack([self.scores, others])
        return replace(self, scores=_strongest(evidence, self._shares(fits)[0]))


def ranked_test(fits: RankedFits) -> RankedTest:
    checks = fits.on_every_vector(lambda own: np.hstack(LPTest().checks(own, precise=False)))
    pvalues, shares = np.hsplit(checks, 2)
    pvalues[:, 0] = _shape_pvalues(fits)
    return RankedTest(_strongest(-np.log(np.maximum(pvalues, 1e-300)), shares[0]))


def with_dependence(
    shape: RankedTest, fits: RankedFits, others: Sequence[Dependence]
) -> RankedWithDependence:
    return RankedWithDependence(others=tuple(others), scores=shape.scores).joined(fits)


def _shape_pvalues(fits: RankedFits) -> Array:
    nulls = fits.nulls
    scaled = nulls.coef * np.sqrt(nulls.n_rows)
    widened = inflation(quotient(scaled, np.sqrt(nulls.active[0].mean(axis=1))))
    scaled *= np.sqrt(np.array(LPTest().weights(fits)) / widened)
    covariance = scaled.T @ scaled / len(scaled)
    return two_moment_chi2_sf(
        (scaled**2).sum(axis=1), covariance.trace(), 2 * (covariance**2).sum()
    )


def _strongest(evidence: Array, shares: Array) -> Array:
    """Centre each column of minus log p-values, and allow it no more spread than true ones have."""
    middle, upper = np.quantile(evidence, [0.5, 0.9], axis=0)
    evened = (evidence - middle) / np.maximum((upper - middle) / np.log(5), 1.0)
    return (evened[:, shares > 0] + np.log(shares[shares > 0])).max(axis=1, initial=-np.inf)
