"""The table of a model's estimates, as a DataFrame and in a summary."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array, quiet
from lpstat.errors import check_flag
from lpstat.model.uncertainty import critical_value
from lpstat.report import numbers
from lpstat.report.numbers import fixed, number
from lpstat.report.summary import Grid

_RATIOS = {"log": "rate ratio", "logit": "odds ratio"}
# A robust error below this share of the null's own comes from counts that do not vary at all.
VANISHED = 1e-5

PROFILE_IS_NOT_ROBUST = (
    "Profile intervals take the null to be true, and the rows to be a simple random sample. For "
    'intervals that follow the sandwich covariance, use method="wald".'
)


class ParameterRow(NamedTuple):
    name: str
    value: float
    se: float
    #: Why there is no standard error, such as "fixed"; empty if there is one.
    status: str = ""
    #: The link of the formula that it is a coefficient of. Empty for a family's own parameter.
    link: str = ""


def wald_test(row: ParameterRow, df: float) -> tuple[float, float]:
    """Test a coefficient against 0. Both figures are NaN for a parameter that is no coefficient."""
    if not row.link:
        return math.nan, math.nan
    if row.status or not row.value:
        return 0.0, 1.0
    z = row.value / row.se if row.se else math.copysign(math.inf, row.value)
    return z, float(2 * (ndtr(-abs(z)) if math.isinf(df) else stdtr(df, -abs(z))))


def covariance_frame(matrix: Array, errors: pd.Series) -> pd.DataFrame:
    """Label it. A parameter with no finite error has an infinite variance, and no covariances."""
    finite = np.isfinite(errors.to_numpy())
    matrix = np.where(np.outer(finite, finite), (matrix + matrix.T) / 2, 0.0)
    np.fill_diagonal(matrix, errors.to_numpy() ** 2)
    return pd.DataFrame(matrix, errors.index, errors.index)


def after_rejection(
    own: list[ParameterRow], robust: list[ParameterRow], cov_type: str, described: str
) -> tuple[list[ParameterRow], str]:
    """Return the table to show for a null that is rejected, and a note on its errors."""
    if any(new.se < VANISHED * old.se for old, new in zip(own, robust, strict=True)):
        return own, "These standard errors take the null to be true, so do not rely on them."
    return robust, (
        f"As the null is rejected, these standard errors are {described} "
        f"({ask(cov_type=cov_type)}){worded(', unlike .bse')}."
    )


def check_exponentiable(rows: Sequence[ParameterRow]) -> None:
    if any(row.link == "probit" for row in rows):
        raise ValueError(
            "The exponential of a probit coefficient is no ratio of rates or odds. Leave out "
            f"{ask(exponentiate=True)}, and compare predicted means."
        )


@quiet
def coefficient_frame(
    rows: Sequence[ParameterRow], limits: pd.DataFrame, df: float, exponentiate: bool
) -> pd.DataFrame:
    tests = np.reshape([wald_test(row, df) for row in rows], (-1, 2))
    frame = pd.DataFrame(
        {
            "term": pd.array([row.name for row in rows], dtype=str),
            "estimate": np.array([row.value for row in rows]),
            "std_error": np.array([row.se for row in rows]),
            "statistic": tests[:, 0],
            "pvalue": tests[:, 1],
            "conf_low": limits["lower"].to_numpy(),
            "conf_high": limits["upper"].to_numpy(),
        }
    )
    if check_flag("exponentiate", exponentiate):
        check_exponentiable(rows)
        own = [bool(row.link) for row in rows], ["estimate", "conf_low", "conf_high"]
        frame.loc[own] = np.exp(frame.loc[own])
    return frame


def coefficient_grid(
    rows: Sequence[ParameterRow],
    df: float = math.inf,
    exponentiate: bool = False,
    title: str = "Null model",
) -> Grid:
    if all(math.isnan(row.se) for row in rows):
        return Grid([title, "estimate"], [[row.name, number(row.value)] for row in rows], "lr")
    header, lines = [title, "estimate", "std err"], []
    for row in rows:
        lines.append([row.name, _estimate(row.value, row.se), row.status or _error(row.se)])
    if not any(row.link for row in rows):
        return Grid(header, lines, "lrr")
    header += ["z" if math.isinf(df) else "t", "p"]
    exponentiate = check_flag("exponentiate", exponentiate)
    if exponentiate:
        check_exponentiable(rows)
        names = {_RATIOS.get(row.link, "ratio") for row in rows if row.link}
        header[1:3] = [names.pop() if len(names) == 1 else "ratio", "95% interval"]
    for row, line in zip(rows, lines, strict=True):
        z, pvalue = wald_test(row, df)
        line += ["", ""] if row.status or not row.link else [fixed(z, 2), numbers.pvalue(pvalue)]
        if exponentiate:
            line[1:3] = _as_ratio(row, df) if row.link else [line[1], row.status or f"se {line[2]}"]
    return Grid(header, lines, "lrrrr")


@quiet
def _as_ratio(row: ParameterRow, df: float) -> list[str]:
    reach = 0.0 if row.status else critical_value(0.05, df) * row.se
    ratio, low, high = (number(float(np.exp(row.value + k * reach)), 4) for k in (0, -1, 1))
    return [ratio, row.status or f"{low} to {high}"]


def _estimate(value: float, se: float) -> str:
    """Show five digits, or more if the standard error is finer than that."""
    finer = math.log10(abs(value) / se) + 2 if 0 < se < abs(value) < math.inf else 0
    return number(value, max(5, min(math.ceil(finer), 12)))


def _error(se: float) -> str:
    return number(se, 3) if math.isfinite(se) else "unbounded"
