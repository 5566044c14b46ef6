"""Classical tests, computed as special cases of the LP expansion.

The names and the order of the arguments are those of scipy and statsmodels. Each result's
``summary()`` shows the LP coefficients, and the identity that turns them into the classical value.
"""

from lpstat.classical._association import spearmanr, trend_test
from lpstat.classical._binary import mcnemar, proportions_ztest, sign_test
from lpstat.classical._goodness import chisquare, gtest
from lpstat.classical._result import ClassicalResult
from lpstat.classical._samples import chi2_contingency, kruskal, mannwhitneyu
from lpstat.classical._smooth import neyman_smooth

__all__ = [
    "ClassicalResult",
    "chi2_contingency",
    "chisquare",
    "gtest",
    "kruskal",
    "mannwhitneyu",
    "mcnemar",
    "neyman_smooth",
    "proportions_ztest",
    "sign_test",
    "spearmanr",
    "trend_test",
]
