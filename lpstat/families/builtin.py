"""The built-in families, offered through the same hook as any plugin's."""

from lpstat.families.base import Family
from lpstat.families.binomial import Binomial
from lpstat.families.discretized import Discretized
from lpstat.families.geometric import Geometric
from lpstat.families.hooks import hookimpl
from lpstat.families.negative_binomial import NegativeBinomial
from lpstat.families.poisson import Poisson
from lpstat.families.uniform import Uniform
from lpstat.families.zero_inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson

#: The null of a call that names none.
DEFAULT_NULL = Poisson.name
#: The same, for a call whose data are cells rather than counts.
DEFAULT_CELL_NULL = Uniform.name


@hookimpl
def lpstat_families() -> list[type[Family]]:
    return [
        Poisson,
        NegativeBinomial,
        Binomial,
        Geometric,
        ZeroInflatedPoisson,
        ZeroInflatedNegativeBinomial,
        Uniform,
        Discretized,
    ]
