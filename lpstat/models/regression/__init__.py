"""Count regression: formulas, `diagnose`, and their result."""

from lpstat.models.regression.diagnosis import diagnose
from lpstat.models.regression.distribution import RowDistribution
from lpstat.models.regression.result import RegressionResult

__all__ = ["RegressionResult", "RowDistribution", "diagnose"]
