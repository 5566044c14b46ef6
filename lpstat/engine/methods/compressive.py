"""The paper's tests on selected terms: compressive chi-square and relative entropy."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from lpstat.core.arrays import Array
from lpstat.core.chisquare import weighted_chi2_sf
from lpstat.core.selection import Rule, checked_rule
from lpstat.data.table import Table
from lpstat.engine.methods.method import Method
from lpstat.engine.quadratic import (
    NormalReplicates,
    eigenvalues,
    quadratic_pvalue,
    stretch,
    theory_holds,
)
from lpstat.engine.resampling import DEFAULT_SEED
from lpstat.engine.scored import Projected, Scored
from lpstat.engine.staging import DEFAULT_RESAMPLES, affordable, hits_among

_NORMAL_DRAWS = 19_999


@dataclass(frozen=True)
class _OnSelectedTerms(Method):
    #: Overrides the fit's own rule.
    select: Rule | None = None

    #: Stands in for "auto", which is itself the outcome of a test.
    automatic = "threshold"
    on_sums = True

    def __post_init__(self) -> None:
        if self.select is not None:
            object.__setattr__(self, "select", checked_rule(self.select))

    def check(self, fits: Scored, table: Table) -> None:
        order = fits.nulls.order[0]
        if isinstance(self.select, tuple) and max(self.select, default=0) > order:
            raise ValueError(
                f"select={list(self.select)} goes beyond m={order}. Fit with a larger m."
            )

    def rule(self, fits: Projected) -> Rule:
        rule = fits.nulls.select if self.select is None else self.select
        return self.automatic if rule == "auto" else rule

    def prepared(self, fits: Scored) -> Scored:
        # A replicate that went without a term named in advance would score 0 on it.
        named = not isinstance(self.rule(fits), str)
        return fits.holding(int(fits.nulls.order.max())) if named else fits

    def df(self, fits: Scored) -> Array:
        return fits.chosen(self.rule(fits)).sum(axis=1)

    def nominal(self, fits: Scored) -> Array:
        df = self.df(fits)
        return np.where(df > 0, chdtrc(np.maximum(df, 1), self.chi_square(fits)), 1.0)

    def chi_square(self, fits: Scored) -> Array:
        return self.statistic(fits)


@dataclass(frozen=True)
class Compressive(_OnSelectedTerms):
    """n sum LP_j^2 over the selected terms."""

    title = "Compressive chi-square test"

    def statistic(self, fits: Projected) -> Array:
        return fits.nobs * (fits.coef**2 * fits.chosen(self.rule(fits))).sum(axis=1)

    def asymptotic(self, fits: Scored) -> Array:
        rule, nulls = self.rule(fits), fits.nulls
        orders = range(1, fits.coef.shape[1] + 1)
        weights = tuple(float(isinstance(rule, str) or order in rule) for order in orders)
        trusted = theory_holds(nulls, weights, tolerance=0.03)[fits.index]
        if rule == "all" or not isinstance(rule, str):
            return np.where(trusted, quadratic_pvalue(fits, weights), np.nan)
        # No formula allows for selection. Where refitting is slow, repeat it on normal draws.
        pvalue = np.full(len(fits), np.nan)
        if affordable(DEFAULT_RESAMPLES, nulls.cost) == DEFAULT_RESAMPLES:
            return pvalue
        observed = self.statistic(fits)
        for sample in np.flatnonzero(trusted).tolist():
            source = NormalReplicates.under(nulls, fits.index[sample])
            draws, _ = source.draw(_NORMAL_DRAWS, np.random.default_rng(DEFAULT_SEED))
            pvalue[sample] = hits_among(observed[[sample]], self.statistic(draws)).pvalue(
                "greater"
            )[0]
        # Beyond the draws' reach, the sum over all the terms bounds the p-value.
        reach = np.maximum(
            np.sqrt(observed) - np.linalg.norm(fits.per_sample(nulls.bias), axis=1), 0
        )
        least = reach**2 * stretch(nulls)[fits.index]
        bound = weighted_chi2_sf(least, nulls.derived(eigenvalues, weights)[fits.index])
        return np.where(pvalue * _NORMAL_DRAWS < 1, np.minimum(pvalue, bound), pvalue)


@dataclass(frozen=True)
class RelativeEntropy(_OnSelectedTerms):
    """The relative entropy from the null of the maxent model of the selected terms."""

    title = "Relative entropy test"
    dense = True
    automatic = "all"

    def statistic(self, fits: Projected) -> Array:
        return fits.maxent(fits.chosen(self.rule(fits))).kl

    def chi_square(self, fits: Scored) -> Array:
        return 2 * fits.nobs * self.statistic(fits)
