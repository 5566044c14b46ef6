"""`diagnose`: the same analysis for a count model that statsmodels has already fitted."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.core.selection import Selection
from lpstat.core.sharpening import Form
from lpstat.data.columns import as_floats
from lpstat.engine.options import checked_options
from lpstat.errors import DataError, warn
from lpstat.model.building import check_response, trials_parameter
from lpstat.model.design import DesignMatrix
from lpstat.model.formula.coding import FormulaCoder, checked_design
from lpstat.model.formula.syntax import no_random_effects
from lpstat.model.inputs.columns import plain_column, structure_on_rows, with_factors
from lpstat.model.newton import log_likelihood
from lpstat.model.starting import fitted
from lpstat.regression.advice.arguments import arguments_of_statsmodels
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.result import RegressionResult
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
        ``GLM`` with the Poisson, negative binomial or binomial family. It is left unchanged.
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
    main = next(iter(designs.values()))
    coder = _StatsmodelsCoder(results.model, designs)
    table = getattr(results.model.data, "frame", None)
    analysis = RegressionAnalysis(
        model,
        y,
        top,
        options,
        str(response if isinstance(response, str) else response[0]),
        f"statsmodels' {type(results.model).__name__}"
        + (f", {formula}" if isinstance(formula, str) else ""),
        pd.DataFrame({name: values[first] for name, values in _varying(designs).items()}, index),
        source,
        coder,
        needs,
        kept,
        notes=notes,
        variables=coder.variables(results.model, index, numbers, main.matrix[first]),
        structure=structure_on_rows(index, kept, source, table, time=time, groups=groups),
        arguments=arguments_of_statsmodels(results.model),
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


def _varying(designs: dict[str, DesignMatrix]) -> dict[str, Array]:
    pairs = (zip(design.labels, design.matrix.T, strict=True) for design in designs.values())
    return {name: values for pair in pairs for name, values in pair if np.ptp(values)}


class _StatsmodelsCoder:
    """Codes new rows by the model's formula, or else takes its columns by name."""

    def __init__(self, model: Any, designs: dict[str, DesignMatrix]) -> None:
        formula, main = getattr(model, "formula", None), next(iter(designs.values()))
        self._by_formula, names = None, []
        if isinstance(formula, str):
            right = formula.partition("~")[2]
            names = [
                name
                for name in model.data.frame
                if re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.(])", right)
            ]
            learnt = getattr(model.data, "model_spec", None) or model.data.design_info
            shared = {name: learnt for name, design in designs.items() if design is main}
            self._by_formula = FormulaCoder(formula, shared, names, {})
            designs = {name: design for name, design in designs.items() if name not in shared}
        # Each column's name, or its value if it has only one.
        self._by_name = {
            key: [n if np.ptp(v) else float(v[0]) for n, v in zip(labels, matrix.T, strict=True)]
            for key, (matrix, labels) in designs.items()
        }
        self.columns: Sequence[str] = list(dict.fromkeys([*_varying(designs), *names]))

    def variables(self, model: Any, index: pd.Index, places: Array, design: Array) -> pd.DataFrame:
        """Return the formula's variables on the rows in use, if they still give `design`."""
        found = pd.DataFrame(index=index)
        if self._by_formula is None:
            return found
        try:
            frame = pd.DataFrame(
                {name: model.data.frame[name] for name in self._by_formula.columns}
            )
            frame = frame.loc[index] if frame.index.is_unique else frame.iloc[places]
            coded = next(iter(self._by_formula(frame).values()))
        except (LookupError, ValueError):  # the user's frame has changed since the fit
            return found
        if coded.shape != design.shape or not np.allclose(coded, design):
            return found
        for name, column in frame.items():
            with suppress(DataError):  # dates, say, by which no rows are grouped
                found[name] = plain_column(column, name)
        found = found.dropna(axis="columns")
        levelled = r"""\bC\(\s*(?:Q\(["'])?{}(?:["']\))?\s*[,)]"""
        factors = [n for n in found if re.search(levelled.format(re.escape(str(n))), model.formula)]
        return with_factors(found, factors)

    def __call__(self, frame: pd.DataFrame) -> dict[str, Array]:
        matrices = {} if self._by_formula is None else self._by_formula(frame)
        for key, part in self._by_name.items():
            columns = [
                as_floats(np.asarray(frame[c]), c) if isinstance(c, str) else np.full(len(frame), c)
                for c in part
            ]
            matrices[key] = checked_design(
                np.column_stack(columns), [*map(str, part)], frame.index
            ).matrix
        return matrices
