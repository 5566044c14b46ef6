"""A fit for each column or group."""

from lpstat.many.entry import fit_many
from lpstat.many.result import ManyResult

__all__ = ["ManyResult", "fit_many"]
