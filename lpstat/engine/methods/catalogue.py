"""The test methods by name."""

import dataclasses
from typing import Any

from lpstat.engine.methods import compressive, directed, divergences, edf
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.methods.method import Method
from lpstat.errors import check_choice, unknown_name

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
    "zeros": directed.Zeros,
    "zelterman": divergences.Zelterman,
    "valiant": divergences.Valiant,
}


def make_method(name: str, ordered: bool = True, **options: Any) -> Method:
    """Build a test. For categories with no order, only those that ignore order are allowed."""
    check_choice("test method", name, METHODS)
    kind = METHODS[name]
    known = [field.name for field in dataclasses.fields(kind)]
    for option in options.keys() - set(known):
        raise TypeError(unknown_name(f"{name} test option", option, known))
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
