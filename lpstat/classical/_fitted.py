"""What the one-sample tests take from `lpstat.fit`: the null, and p-values after estimation."""

from typing import Any

from lpstat.classical._pvalues import PValueOptions
from lpstat.errors import DataError
from lpstat.onesample.description import data_facts, null_notes
from lpstat.onesample.result import FitResult, analysis_of
from lpstat.report.numbers import listing, number

_FROM_TEST = ("pvalue", "calibration", "n_estimated", "n_resamples", "n_degenerate", "n_failed")


def given_fit(fitted: FitResult, **extras: object) -> FitResult:
    """Accept a fit in place of the data, and refuse the options that it has already settled."""
    for name, value in extras.items():
        if value is not None:
            raise ValueError(f"A fit brings its own data and null. Leave {name} out.")
    return fitted


def fit_facts(fitted: FitResult) -> list[str]:
    analysis = analysis_of(fitted)
    facts = data_facts(analysis)
    if free := analysis.null.free:
        values = (f"{p.name} = {number(fitted.params[p.name])}" for p in free)
        facts.append(f"Estimated from the data: {listing(values)}")
    return facts + null_notes(analysis)


def fitted_pvalue(
    fitted: FitResult, asked: PValueOptions, textbook: float, doubt: str, **options: Any
) -> dict[str, Any]:
    """Return the result's p-value fields. After estimation, the textbook's value is not valid."""
    if analysis_of(fitted).fits.design.is_simple and asked.n_resamples is None:
        return asked.textbook(textbook, doubt)
    test = fitted.test(**options, **asked.simulation)
    if test.calibration == "none":
        raise DataError(
            f"No test is possible on {fitted.nobs} observed: the data could not have disagreed "
            "with this null. Give more data, or hold the parameters fixed."
        )
    return {name: getattr(test, name) for name in _FROM_TEST} | {"pvalue_nominal": textbook}
