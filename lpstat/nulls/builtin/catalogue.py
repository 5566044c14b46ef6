"""The built-in families, offered through the same hook as any plugin's."""

from lpstat.nulls.adapters.discretized import Discretized
from lpstat.nulls.base import Family
from lpstat.nulls.builtin.binomial import Binomial
from lpstat.nulls.builtin.floored import DiscreteBurr, DiscreteLognormal, DiscreteWeibull
from lpstat.nulls.builtin.geometric import Geometric
from lpstat.nulls.builtin.nb1 import NegativeBinomial1
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.builtin.poisson import Poisson
from lpstat.nulls.builtin.uniform import Uniform
from lpstat.nulls.builtin.zip import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from lpstat.nulls.hooks import hookimpl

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
