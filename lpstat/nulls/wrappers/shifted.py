"""A family that is counted from a value other than 0."""

from lpstat.core.arrays import Array
from lpstat.nulls.base import Family, Params, title_of


class Shifted(Family):
    """`by` plus a draw from `base`."""

    def __init__(self, base: Family, by: float) -> None:
        self.base, self.by, self.parameters = base, by, base.parameters
        self.name, self.title = f"shifted_{base.name}", f"shifted {title_of(base)}"

    def support(self, params: Params) -> tuple[Array, Array]:
        low, high = self.base.support(params)
        return low + self.by, high + self.by

    def logpmf(self, x: Array, params: Params) -> Array:
        return self.base.logpmf(x - self.by, params)

    def logsf(self, x: Array, params: Params) -> Array | None:
        return self.base.logsf(x - self.by, params)

    def logcdf(self, x: Array, params: Params) -> Array | None:
        return self.base.logcdf(x - self.by, params)
