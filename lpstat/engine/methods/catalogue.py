"""The test methods by name."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Literal

from lpstat.data.axis import Axis
from lpstat.engine.methods import compressive, directed, divergences, edf
from lpstat.engine.methods.custom import Custom
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.methods.method import Method, Sided
from lpstat.errors import WrongTypeError, check_choice, unknown_name

MethodName = Literal[
    "lp", "compressive", "kl", "pearson", "g", "freeman-tukey", "ks", "cvm", "ad", "dispersion",
    "zeros", "zelterman", "valiant", "trend", "serial", "cluster",
]  # fmt: skip
METHODS: dict[str, type[Method]] = {
    "lp": LPTest,
    "compressive": compressive.Compressive,
    "kl": compressive.RelativeEntropy,
    "pearson": divergences.Pearson,
    "g": divergences.LikelihoodRatio,
    "freeman-tukey": divergences.FreemanTukey,
    "ks": edf.KolmogorovSmirnov,
    "cvm": edf.CramerVonMises,
    "ad": edf.AndersonDarling,
    "dispersion": directed.Dispersion,
    "zeros": directed.ZerosTest,
    "zelterman": divergences.Zelterman,
    "valiant": divergences.Valiant,
}
#: Those that only a result with rows has, and what each needs.
ROW_METHODS = {"trend": "covariates", "serial": "time=", "cluster": "groups="}


def make_method(name: str, ordered: bool = True, **options: object) -> Method:
    """Build a test. For categories with no order, only those that ignore order are allowed."""
    if not isinstance(name, str):
        raise WrongTypeError(unknown_name("test method", name, METHODS))
    if name in ROW_METHODS:
        raise ValueError(
            f"The {name} test needs rows. Fit with data= and {ROW_METHODS[name]}, as in "
            'fit("y ~ x", data=...).'
        )
    check_choice("test method", name, METHODS)
    kind = METHODS[name]
    known = _checked_options(name, kind, options)
    if ordered:
        return kind(**options)
    if kind is LPTest:  # with every term and equal weights, it is Pearson's test
        kind, known = divergences.Pearson, ["min_expected"]
    if not kind.cellwise or options.get("min_expected", 0):
        allowed = ", ".join(name for name, kind in METHODS.items() if kind.cellwise)
        raise ValueError(
            f"The {name} test{' with pooling' * kind.cellwise} depends on the order of the cells, "
            f"and these categories have none. Use one of {allowed}, without min_expected, or "
            "pass an ordered Categorical."
        )
    return kind(**dict.fromkeys(known, 0))


def custom_method(function: Callable[..., float], axis: Axis, **options: Any) -> Method:
    _checked_options("custom", Sided, options)
    return Custom(function=function, axis=axis, **options)


def _checked_options(name: str, kind: type[Method], options: Mapping[str, object]) -> list[str]:
    known = [field.name for field in dataclasses.fields(kind)]
    if unknown := sorted(options.keys() - known):
        raise TypeError(unknown_name(f"{name} test option", unknown[0], known))
    return known
