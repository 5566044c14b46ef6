"""`diagnose`: the same analysis for a count model that statsmodels has already fitted."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.columns import as_floats
from lpstat.engine.options import checked_options
from lpstat.errors import DataError, warn
from lpstat.regression.inputs.columns import check_finite
from lpstat.regression.inputs.statsmodels_fit import StatsmodelsFit, read
from lpstat.regression.likelihood.building import check_response, finish
from lpstat.regression.likelihood.model import Terms
from lpstat.regression.likelihood.newton import log_likelihood
from lpstat.regression.result import RegressionResult
from lpstat.regression.study import Study

# Estimates this far below the maximum log-likelihood are a seventh of a standard error off.
_SHORTFALL = 0.01


def diagnose(
    results: Any,
    *,
    m: int | None = None,
    select: str | Sequence[int] = "auto",
    form: str = "maxent",
    alpha: float = 0.05,
) -> RegressionResult:
    """Test a fitted statsmodels count model, show how it fails, and sharpen it.

    Parameters
    ----------
    results : statsmodels results
        Of ``Poisson``, ``NegativeBinomial``, ``NegativeBinomialP``, ``ZeroInflatedPoisson``,
        ``ZeroInflatedNegativeBinomialP`` or ``HurdleCountModel``; or of a ``GLM`` with the
        Poisson, negative binomial or binomial family. It is left unchanged.
    m, select, form, alpha
        As for `fit`.

    Raises
    ------
    TypeError
        For any other model.
    ValueError
        For a fit that is not plain maximum likelihood, or a variant such as NB1.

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
    labels = results.model.data.row_labels
    kept = np.isin(np.arange(len(results.model.endog)), used)
    index = pd.Index(used) if labels is None else pd.Index(labels)[used]
    check_response(model, y, index[source])
    top = finish(model, y, reading.coef)
    gain = top.llf[0] - log_likelihood(model, y[None], reading.coef[None])[0]
    if gain > _SHORTFALL:
        notes.append(
            f"statsmodels' estimates were {gain:.3g} short of the maximum log-likelihood. The "
            "estimates here are those at the maximum."
        )
        warn(notes[-1])
    needs: dict[str, Any] = {
        name: None
        for name in ("exposure", "offset")
        if getattr(results.model, name, None) is not None
    }
    if "size" in model.known:
        needs["size"] = None if np.ptp(model.known["size"]) else model.known["size"][0]
    formula, response = getattr(results.model, "formula", None), results.model.endog_names
    if dropped := len(getattr(results.model.data, "missing_row_idx", ())):
        notes.append(f"statsmodels left out {dropped} of the rows for missing values.")
    study = Study(
        model,
        y,
        top,
        options,
        str(response if isinstance(response, str) else response[0]),
        f"statsmodels' {type(results.model).__name__}"
        + (f", {formula}" if isinstance(formula, str) else ""),
        pd.DataFrame(_varying(reading, first), index),
        source,
        _StatsmodelsCoder(results.model, reading),
        needs,
        kept,
        notes=notes,
    )
    return RegressionResult(study.checked())


def _zero_names(reading: StatsmodelsFit) -> list[str]:
    """Name the inflation's columns, apart from other columns that statsmodels calls the same."""
    if reading.zero_terms is None:
        return []
    main = dict(zip(reading.terms.labels, reading.terms.matrix.T, strict=True))
    pairs = zip(reading.zero_terms.labels, reading.zero_terms.matrix.T, strict=True)
    return [n if np.array_equal(main.get(n, v), v) else f"inflate_{n}" for n, v in pairs]


def _varying(reading: StatsmodelsFit, rows: Array) -> dict[str, Array]:
    columns = dict(zip(reading.terms.labels, reading.terms.matrix.T, strict=True))
    if reading.zero_terms is not None:
        columns |= dict(zip(_zero_names(reading), reading.zero_terms.matrix.T, strict=True))
    return {name: values[rows] for name, values in columns.items() if np.ptp(values)}


def _constants(terms: Terms) -> list[Any]:
    """Return each column's name, or its value if it has only one."""
    pairs = zip(terms.labels, terms.matrix.T, strict=True)
    return [name if np.ptp(values) else float(values[0]) for name, values in pairs]


class _StatsmodelsCoder:
    """Codes new rows by the model's formula, or else takes its columns by name."""

    def __init__(self, model: Any, reading: StatsmodelsFit) -> None:
        formula = getattr(model, "formula", None)
        self._data = model.data if isinstance(formula, str) else None
        self._parts = [_constants(reading.terms)] if self._data is None else []
        if reading.zero_terms is not None:
            self._parts.append(_constants(reading.zero_terms._replace(labels=_zero_names(reading))))
        self._copies = sum(bool(p.link) for p in reading.model.predictors)
        names = [name for part in self._parts for name in part if isinstance(name, str)]
        if isinstance(formula, str):
            right = formula.partition("~")[2]
            mentioned = (
                rf"(?<![\w.]){re.escape(str(name))}(?![\w.(])" for name in model.data.frame
            )
            names += [
                n for n, m in zip(model.data.frame, mentioned, strict=True) if re.search(m, right)
            ]
        self.columns: Sequence[str] = list(dict.fromkeys(names))

    def __call__(self, frame: pd.DataFrame) -> list[Array]:
        matrices = [] if self._data is None else [self._by_formula(self._data, frame)]
        for part in self._parts:
            columns = [
                as_floats(np.asarray(frame[c]), c) if isinstance(c, str) else np.full(len(frame), c)
                for c in part
            ]
            matrices.append(np.column_stack(columns))
            check_finite(matrices[-1], part, frame.index)
        return matrices * self._copies  # a hurdle's two parts share one design

    @staticmethod
    def _by_formula(data: Any, frame: pd.DataFrame) -> Array:
        from patsy import NAAction, PatsyError, dmatrix

        design = getattr(data, "model_spec", None) or data.design_info
        frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))
        try:
            with np.errstate(all="ignore"):
                if hasattr(design, "get_model_matrix"):
                    matrix = _by_formulaic(design, frame)
                else:
                    matrix = dmatrix(design, frame, NA_action=NAAction(NA_types=[]))
        except PatsyError as error:
            raise DataError(f"The new rows do not suit the formula: {error.message}.") from None
        matrix = np.asarray(matrix, dtype=float)
        check_finite(matrix, design.column_names, frame.index)
        return matrix


def _by_formulaic(design: Any, frame: pd.DataFrame) -> Any:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings():
        # It would only warn, and code a level that it never saw as the baseline.
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            return design.get_model_matrix(frame, na_action="ignore")
        except (DataMismatchWarning, FormulaicError) as error:
            reason = str(error).partition(". They")[0]
            raise DataError(f"The new rows do not suit the formula: {reason}.") from None
