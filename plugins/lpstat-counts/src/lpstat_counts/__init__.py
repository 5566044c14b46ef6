"""Seven more count distributions for lpstat."""

import lpstat
from lpstat_counts._beta_binomial import BetaBinomial
from lpstat_counts._com_poisson import ComPoisson
from lpstat_counts._generalized_poisson import GeneralizedPoisson
from lpstat_counts._hurdle import HurdleNegativeBinomial, HurdlePoisson
from lpstat_counts._log_series import LogSeries
from lpstat_counts._zipf import Zipf

__all__ = [
    "BetaBinomial",
    "ComPoisson",
    "GeneralizedPoisson",
    "HurdleNegativeBinomial",
    "HurdlePoisson",
    "LogSeries",
    "Zipf",
]


@lpstat.hookimpl
def lpstat_families() -> list[type[lpstat.Family]]:
    return [
        ComPoisson,
        GeneralizedPoisson,
        BetaBinomial,
        LogSeries,
        Zipf,
        HurdlePoisson,
        HurdleNegativeBinomial,
    ]
