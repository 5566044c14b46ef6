"""A fit for each column or group."""

from lpstat.models.many.entry import fit_many
from lpstat.models.many.result import ManyResult

__all__ = ["ManyResult", "fit_many"]
