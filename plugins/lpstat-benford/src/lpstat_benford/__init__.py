"""Benford's law of leading digits, as lpstat families."""

import lpstat
from lpstat_benford._digits import leading_digits, second_digits
from lpstat_benford._families import (
    Benford,
    BenfordSecondDigit,
    BenfordTwoDigits,
    Conformity,
    mean_absolute_deviation,
)

__all__ = [
    "Benford",
    "BenfordSecondDigit",
    "BenfordTwoDigits",
    "Conformity",
    "leading_digits",
    "mean_absolute_deviation",
    "second_digits",
]


@lpstat.hookimpl
def lpstat_families() -> list[type[lpstat.Family]]:
    return [Benford, BenfordTwoDigits, BenfordSecondDigit]
