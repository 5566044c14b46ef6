"""A test for each term of a regression's formulas, given all the others."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc, fdtrc

from lpstat.core.arrays import Array
from lpstat.errors import warn
from lpstat.model.covariance import UNBOUNDED, coefficient_covariance
from lpstat.model.design import Predictor
from lpstat.model.newton import Maximum
from lpstat.model.regression import Regression
from lpstat.model.starting import fitted

# A direction with less than this share of the largest variance has none, as with few clusters.
_SINGULAR = 1e-10


class TermTest(NamedTuple):
    term: str
    df: int
    #: That of the model without the term.
    aic: float
    statistic: float
    pvalue: float
    method: str


def term_tests_of(
    model: Regression, y: Array, top: Maximum, robust: Array | None, residual_df: float
) -> Iterator[TermTest]:
    """Test by the likelihood ratio, or by Wald's statistic if there is a `robust` covariance."""
    plain = None if robust is None else coefficient_covariance(model, y, top)
    for place, (predictor, block) in enumerate(zip(model.predictors, model.blocks, strict=True)):
        for label, columns in _droppable(predictor):
            name = f"{predictor.name}_" * bool(place) + label
            smaller, llf = _without(model, y, top, place, columns, name)
            df, aic = model.width - smaller.width, 2 * smaller.width - 2 * llf
            statistic: float | None = 2 * max(float(top.llf[0]) - llf, 0.0)
            if robust is not None and plain is not None and df:
                both = robust[block, block], plain[block, block]
                statistic = _wald(predictor, columns, top.coef[0, block], *both)
            if statistic is None or not df:
                yield TermTest(name, df, aic, 0.0, 1.0, "none")
            elif np.isfinite(residual_df):
                pvalue = float(fdtrc(df, residual_df, statistic / df))
                yield TermTest(name, df, aic, statistic, pvalue, "Wald")
            else:
                method = "likelihood ratio" if robust is None else "Wald"
                yield TermTest(name, df, aic, statistic, float(chdtrc(df, statistic)), method)


def _droppable(predictor: Predictor) -> Iterator[tuple[str, list[int]]]:
    """Yield the terms that no interaction contains. The test of any other depends on the coding."""
    terms = predictor.terms
    for label, term in terms.items():
        if term.variables and not any(term.variables < other.variables for other in terms.values()):
            yield label, list(term.columns)


def _without(
    model: Regression, y: Array, top: Maximum, place: int, columns: list[int], name: str
) -> tuple[Regression, float]:
    whole, predictors = model.predictors[place], list(model.predictors)
    predictors[place] = part = whole.without(columns)
    smaller = replace(model, predictors=tuple(predictors))
    starts = [top.coef[0, block] for block in model.blocks]
    starts[place] = part.total(whole.matrix.times(starts[place])) / len(y)
    found = fitted(smaller, y, np.concatenate(starts))
    if not found.converged[0]:
        warn(f"The fit without {name} did not converge, so its row may be off. Fit it by itself.")
    return smaller, float(found.llf[0])


def _wald(
    predictor: Predictor, columns: list[int], coef: Array, covariance: Array, plain: Array
) -> float | None:
    """Returns None if the covariance has too low a rank, or an estimate is not finite."""
    rest = np.delete(predictor.coordinates, columns, axis=1)
    lengths = np.linalg.norm(rest, axis=0)
    contrasts = null_space((rest[:, lengths > 0] / lengths[lengths > 0]).T, 1e-10)
    variances, axes = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    usual = (contrasts * (plain @ contrasts)).sum(axis=0).max()
    scale = min(max(variances[-1], usual), 1.0)
    if variances[0] <= _SINGULAR * scale or variances[-1] > UNBOUNDED / 100:
        return None
    return float(((coef @ contrasts @ axes) ** 2 / variances).sum())
