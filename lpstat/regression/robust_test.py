"""The default test under a sandwich covariance."""

from dataclasses import dataclass

import numpy as np

from lpstat.core.arrays import Array, quotient
from lpstat.engine.methods.lp_test import LPTest, default_theory_holds, order_weights
from lpstat.engine.quadratic import Weights, quadratic_form, quadratic_pvalue
from lpstat.engine.scored import Scored
from lpstat.regression.scoring.robust import RobustFits, RobustNulls

# One wild count inflates a sandwich so much that no sum can show it. So such a count refutes the
# null by itself, if its chance over this share of the level is below the second figure.
_EXTREME_SHARE, _REFUTED = 0.1, 1e-3


@dataclass(frozen=True)
class RobustLPTest(LPTest):
    """Each term is studentised, and then counts as much as it would for independent rows."""

    title = "Robust LP test"
    on_sums = True

    def weights(self, fits: Scored) -> Weights:
        nulls = fits.nulls
        assert isinstance(nulls, RobustNulls)
        usual = np.array(order_weights(fits.coef.shape[1]))
        return tuple((usual * quotient(nulls.independent_variances, nulls.variances[0])).tolist())

    def testable(self, fits: Scored) -> Array:
        return fits.nulls.testable[fits.index] | (_extreme_pvalue(fits) < _REFUTED)

    def score(self, fits: Scored) -> Array:
        return quadratic_form(fits, self.weights(fits))

    def asymptotic(self, fits: Scored) -> Array:
        pvalue = np.full(1, np.nan)
        if fits.nulls.testable[0] and default_theory_holds(fits.nulls)[0]:
            pvalue = quadratic_pvalue(fits, self.weights(fits))
        extreme = _extreme_pvalue(fits)
        return np.fmin(pvalue, extreme) if extreme < _REFUTED else pvalue


def _extreme_pvalue(fits: Scored) -> float:
    return fits.extreme_chance / _EXTREME_SHARE if isinstance(fits, RobustFits) else 1.0
