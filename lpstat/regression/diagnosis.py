"""`diagnose`: the same analysis for a count model that statsmodels has already fitted."""

import re
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.core.selection import Selection
from lpstat.core.sharpening import Form
from lpstat.engine.options import checked_options
from lpstat.errors import DataError, warn
from lpstat.model.building import check_response, trials_parameter
from lpstat.model.design import DesignMatrix
from lpstat.model.formula.syntax import no_random_effects
from lpstat.model.inputs.columns import structure_on_rows
from lpstat.model.newton import log_likelihood
from lpstat.model.starting import fitted
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.arguments import arguments_of_statsmodels
from lpstat.regression.result import RegressionResult
from lpstat.regression.statsmodels_coder import (
    coder_of,
    variables_of,
    varying_columns,
)
from lpstat.regression.statsmodels_covariance import df_of, given_covariance, sandwich_of
from lpstat.regression.statsmodels_fit import read

# Estimates this far below the maximum log-likelihood are a seventh of a standard error off.
_SHORTFALL = 0.01


def diagnose(
    results: Any,
    *,
    m: int | None = None,
    select: Selection = "auto",
    form: Form = "maxent",
    alpha: float = 0.05,
    time: object = None,
    groups: object = None,
) -> RegressionResult:
    """Test a fitted statsmodels count model, show how it fails, and sharpen it.

    Parameters
    ----------
    results : statsmodels results
        Of ``Poisson``, ``NegativeBinomial``, ``NegativeBinomialP`` or ``GeneralizedPoisson``, or
        their zero-inflated, truncated and hurdle forms; of ``Logit`` or ``Probit``; or of a
        ``GLM`` with the Poisson, negative binomial or binomial family. It is left unchanged. A
        robust `cov_type` is kept: the standard errors are statsmodels' own, and the test allows
        for the dependence that they allow for.
    m, select, form, alpha
        As for `fit`.
    time, groups : str or array_like, optional
        As for `fit`. A name is looked up in the table that the model's formula was given.

    Raises
    ------
    TypeError
        For any other model: `check` takes its predictions.
    ValueError
        For a fit that is not plain maximum likelihood, or that has another link or weights.

    Warns
    -----
    LPStatWarning
        If the estimates fall short of the maximum. The test needs the maximum, and uses it.

    Examples
    --------
    >>> import lpstat, statsmodels.formula.api as smf
    >>> nmes = lpstat.datasets.load("nmes", as_frame=True)
    >>> fitted = smf.poisson("visits ~ chronic", nmes).fit(disp=0)
    >>> lpstat.diagnose(fitted).pvalue < 0.001
    True
    """
    options = checked_options(m, select, form, "full", alpha)
    reading = read(results)
    model, y, notes = reading.model, reading.y, reading.notes
    used, first, source = np.unique(reading.source, return_index=True, return_inverse=True)
    labels, missing = (
        results.model.data.row_labels,
        getattr(results.model.data, "missing_row_idx", []),
    )
    # Rows keep the numbers that they had before statsmodels left any out.
    places = np.arange(len(results.model.data.endog) + len(missing))
    numbers = np.delete(places, missing)[used]
    kept = np.isin(places, numbers)
    index = pd.Index(numbers) if labels is None else pd.Index(labels)[used]
    check_response(model, y, index[source])
    _check_r_spellings(reading.designs, notes)
    top = fitted(model, y, reading.coef)
    gain = top.llf[0] - log_likelihood(model, y[None], reading.coef[None])[0]
    if gain > _SHORTFALL:
        notes.append(
            f"statsmodels' estimates were {gain:.3g} short of the maximum log-likelihood. The "
            "estimates here are those at the maximum."
        )
        warn(notes[-1])
    needs: dict[str, object] = {
        name: None
        for name in ("exposure", "offset")
        if getattr(results.model, name, None) is not None
    }
    if trials := trials_parameter(model.family):
        needs[trials] = None if np.ptp(model.known[trials]) else model.known[trials][0]
    formula, response = getattr(results.model, "formula", None), results.model.endog_names
    if len(missing):
        notes.append(f"statsmodels left out {len(missing)} of the rows for missing values.")
    if unseen := len(results.model.data.endog) - len(results.model.endog):
        notes.append(f"statsmodels left out {unseen} of the rows, whose counts it truncates.")
    designs = _named_apart(reading.designs)
    coder = coder_of(results.model, designs)
    table = getattr(results.model.data, "frame", None)
    sandwich = sandwich_of(results, reading)
    # A covariance that was computed short of the maximum, or that failed, is computed again.
    given = given_covariance(results, reading) if sandwich and gain <= _SHORTFALL else None
    analysis = RegressionAnalysis(
        model,
        y,
        top,
        options,
        str(response if isinstance(response, str) else response[0]),
        f"statsmodels' {type(results.model).__name__}"
        + (f", {formula}" if isinstance(formula, str) else ""),
        pd.DataFrame(
            {name: values[first] for name, values in varying_columns(designs).items()}, index
        ),
        source,
        coder,
        needs,
        kept,
        notes=notes,
        variables=variables_of(results.model, coder, index, numbers),
        structure=structure_on_rows(index, kept, source, table, time=time, groups=groups),
        arguments=arguments_of_statsmodels(results.model),
        freq=reading.freq,
        sandwich=sandwich,
        given_covariance=None if given is None else (given, results.cov_type, df_of(results)),
    )
    return RegressionResult(analysis.checked())


def _check_r_spellings(designs: dict[str, DesignMatrix], notes: list[str]) -> None:
    """statsmodels evaluates R's (1 | g) and I(x ^ 2) as Python's operators on bits."""
    labels = (label for design in designs.values() for label in design.labels)
    for label in dict.fromkeys(labels):
        code = re.sub(r"""\[.*\]|".*"|'.*'""", "", label)
        if re.match(r"1 ?\|", code):
            raise DataError(f"{no_random_effects(label)} statsmodels took it for a bitwise or.")
        if re.match(r"I\(.*\^", code):
            notes.append(f"statsmodels takes ^ in {label} for a bitwise xor. For a power, use **.")
            warn(notes[-1])


def _named_apart(designs: dict[str, DesignMatrix]) -> dict[str, DesignMatrix]:
    """Name the inflation's columns apart from other columns that statsmodels calls the same."""
    main = next(iter(designs.values()))
    known = dict(zip(main.labels, main.matrix.T, strict=True))

    def name(label: str, values: Array) -> str:
        return label if np.array_equal(known.get(label, values), values) else f"inflate_{label}"

    return {
        key: design
        if design is main
        else design._replace(labels=[*map(name, design.labels, design.matrix.T)])
        for key, design in designs.items()
    }
