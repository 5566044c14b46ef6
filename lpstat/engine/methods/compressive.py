"""The paper's tests on selected terms: compressive chi-square and relative entropy."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from lpstat.core.arrays import Array
from lpstat.core.selection import Rule, checked_rule
from lpstat.data.table import Table
from lpstat.engine.methods.method import Method
from lpstat.engine.quadratic import quadratic_pvalue, theory_holds
from lpstat.engine.tables.fits import Fits


@dataclass(frozen=True)
class _OnSelectedTerms(Method):
    #: Overrides the fit's own rule.
    select: Rule | None = None

    #: Stands in for "auto", which is itself the outcome of a test.
    automatic = "threshold"

    def __post_init__(self) -> None:
        if self.select is not None:
            object.__setattr__(self, "select", checked_rule(self.select))

    def check(self, fits: Fits, table: Table) -> None:
        order = fits.nulls.order[0]
        if isinstance(self.select, tuple) and max(self.select, default=0) > order:
            raise ValueError(
                f"select={list(self.select)} goes beyond m={order}. Fit with a larger m."
            )

    def rule(self, fits: Fits) -> Rule:
        rule = fits.design.select if self.select is None else self.select
        return self.automatic if rule == "auto" else rule

    def df(self, fits: Fits) -> Array:
        return fits.chosen(self.rule(fits)).sum(axis=1)

    def nominal(self, fits: Fits) -> Array:
        df = self.df(fits)
        return np.where(df > 0, chdtrc(np.maximum(df, 1), self.chi_square(fits)), 1.0)

    def chi_square(self, fits: Fits) -> Array:
        return self.statistic(fits)


@dataclass(frozen=True)
class Compressive(_OnSelectedTerms):
    """n sum LP_j^2 over the selected terms."""

    title = "Compressive chi-square test"

    def statistic(self, fits: Fits) -> Array:
        return fits.nobs * (fits.coef**2 * fits.chosen(self.rule(fits))).sum(axis=1)

    def asymptotic(self, fits: Fits) -> Array:
        rule = self.rule(fits)
        if isinstance(rule, str) and rule != "all":  # terms chosen by the data
            return super().asymptotic(fits)
        weights = tuple(
            float(isinstance(rule, str) or j + 1 in rule) for j in range(fits.coef.shape[1])
        )
        trusted = theory_holds(fits.nulls, weights, tolerance=0.03)[fits.index]
        return np.where(trusted, quadratic_pvalue(fits, weights), np.nan)


@dataclass(frozen=True)
class RelativeEntropy(_OnSelectedTerms):
    """The relative entropy from the null of the maxent model of the selected terms."""

    title = "Relative entropy test"
    dense = True
    automatic = "all"

    def statistic(self, fits: Fits) -> Array:
        return fits.maxent(fits.chosen(self.rule(fits))).kl

    def chi_square(self, fits: Fits) -> Array:
        return 2 * fits.nobs * self.statistic(fits)
