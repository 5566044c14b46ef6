"""The part of a power-series family that Hoaglin and Tukey's plot divides out."""

from scipy.special import gammaln

from lpstat.audience import ask_plot
from lpstat.core.arrays import Array
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.builtin.binomial import Binomial
from lpstat.nulls.builtin.geometric import Geometric
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.builtin.poisson import Poisson
from lpstat.nulls.wrappers.truncated import Truncated


def log_series_coefficient(family: Family, x: Array, params: Params) -> Array:
    """Return log a(x), where p(x) is proportional to a(x) t^x. Less this, log p is a line."""
    if isinstance(family, Truncated):
        return log_series_coefficient(family.base, x, params)
    if isinstance(family, Geometric):
        return 0 * x
    if isinstance(family, Binomial):
        return gammaln(params["size"] + 1) - gammaln(x + 1) - gammaln(params["size"] - x + 1)
    if isinstance(family, NegativeBinomial) and params["size"][0] < 1e10:
        return gammaln(x + params["size"]) - gammaln(params["size"]) - gammaln(x + 1)
    if isinstance(family, Poisson | NegativeBinomial):
        return -gammaln(x + 1)
    raise ValueError(
        f"The {title_of(family)} null has no Poissonness plot. It exists for the Poisson, "
        f"negative binomial, binomial and geometric; for others, try {ask_plot('rootogram')}."
    )
