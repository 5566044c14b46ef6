"""Does a count model fit, how does it fail, and what should be used instead?"""

from lpstat import datasets
from lpstat.data.counts import Counts
from lpstat.errors import DataError, LPStatWarning

__all__ = ["Counts", "DataError", "LPStatWarning", "datasets"]
