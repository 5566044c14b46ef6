"""The built-in families, offered through the same hook as any plugin's."""

from lpstat.nulls.base import Family
from lpstat.nulls.binomial import Binomial
from lpstat.nulls.discretized import Discretized
from lpstat.nulls.floored import DiscreteBurr, DiscreteLognormal, DiscreteWeibull
from lpstat.nulls.geometric import Geometric
from lpstat.nulls.hooks import hookimpl
from lpstat.nulls.nb1 import NegativeBinomial1
from lpstat.nulls.negative_binomial import NegativeBinomial
from lpstat.nulls.poisson import Poisson
from lpstat.nulls.uniform import Uniform
from lpstat.nulls.zip import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson

#: The null of a call that names none.
DEFAULT_NULL = Poisson.name
#: The same, for a call whose data are cells rather than counts.
DEFAULT_CELL_NULL = Uniform.name


@hookimpl
def lpstat_families() -> list[type[Family]]:
    return [
        Poisson,
        NegativeBinomial,
        NegativeBinomial1,
        Binomial,
        Geometric,
        ZeroInflatedPoisson,
        ZeroInflatedNegativeBinomial,
        Uniform,
        Discretized,
        DiscreteLognormal,
        DiscreteWeibull,
        DiscreteBurr,
    ]
