"""Rules that choose which LP terms enter the model."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from lpstat.core.arrays import Array
from lpstat.errors import check_choice, check_whole, is_listing

RULES = ("threshold", "aic", "bic", "all")

Rule = str | tuple[int, ...]
#: What users pass as ``select=``.
Selection = Literal["auto", "threshold", "aic", "bic", "all"] | Sequence[int]


def checked_rule(select: object) -> Rule:
    """Return the name of a rule, "auto" included, or a sorted tuple of orders."""
    if not is_listing(select):
        if isinstance(select, int):
            raise ValueError(f"select={select} must be a rule or a list, as in select=[{select}].")
        check_choice("selection rule", select, ("auto", *RULES))
        return str(select)
    return tuple(sorted({check_whole("An order in select", order) for order in select}))


def cutoff(rule: str, nobs: Array | float) -> Array:
    """Return the |LP| that a term must exceed.

    Adding terms from the largest down while AIC or BIC improves keeps just those whose square
    beats the penalty, so each rule is a cutoff.
    """
    penalty = {"threshold": 4.0, "aic": 2.0, "bic": np.log(nobs), "all": 0.0}[rule]
    return np.sqrt(penalty / np.asarray(nobs))


def select_terms(coef: Array, order: Array, nobs: Array, rule: Rule) -> Array:
    """Mark the chosen terms, shape (batch, m), among each row's first `order`."""
    orders = np.arange(1, coef.shape[1] + 1)
    available = orders <= order[:, None]
    if not isinstance(rule, str):
        return available & np.isin(orders, rule)
    if rule == "all":
        return available
    # The margin keeps a coefficient that equals the cutoff out, however it was rounded.
    return available & (np.abs(coef) > cutoff(rule, nobs)[:, None] * (1 + 1e-12))


def shrinkage(coef: Array, nobs: float) -> float:
    """Return a James-Stein factor for selected coefficients: 0 if they only just reach 2/sqrt(n).

    One factor for all keeps them the moments of a distribution, a mixture of data and null.
    Shrinking each on its own can ask for moments that no distribution has.
    """
    luck, total = len(coef) * float(cutoff("threshold", nobs)) ** 2, float(coef @ coef)
    return 1 - luck / total if total > luck else 0.0
