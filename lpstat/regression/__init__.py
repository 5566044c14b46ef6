"""Count regression: formulas, `diagnose`, and their result."""

from lpstat.model.rows.distribution import RowDistribution
from lpstat.regression.diagnosis import diagnose
from lpstat.regression.result import RegressionResult

__all__ = ["RegressionResult", "RowDistribution", "diagnose"]
