"""Splits a regression's rows by a variable, and tabulates the LP terms of the groups."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.columns import is_number
from lpstat.errors import check_whole, unknown_name
from lpstat.model.inputs.columns import on_rows, plain_column
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.scoring.groups import GroupTerms, GroupTester, adjusted
from lpstat.report.fit_summary import term_name
from lpstat.report.grouping import FITTED_MEAN, split

#: Without a name, no more covariates than these are looked at.
MOST_COVARIATES = 30

_MOST_GROUPS = 100


def positions(values: Array | pd.Categorical) -> tuple[Array, list[str] | None]:
    """Return each row's place on an axis, and the names of the places if they are levels."""
    if isinstance(values, pd.Categorical) or values.dtype.kind == "b":
        return split(values, 2)
    return values.astype(float), None


def row_variables(
    analysis: RegressionAnalysis, variable: object, as_written: bool = False
) -> Mapping[str, Array | pd.Categorical]:
    """Return one variable's value for each count, or with None, those of all the variables.

    `as_written` prefers a formula's variables to the columns that statsmodels made of them.
    """
    mean = analysis.fits.mean_and_variance[0][0]
    # Rounding must not part rows whose means are equal.
    known = {FITTED_MEAN: mean.astype(np.float32).astype(float)}
    names = list(analysis.covariates.columns)
    if isinstance(variable, str) and variable in analysis.variables:
        return {variable: analysis.variables[variable].values[analysis.source]}
    if isinstance(variable, str) and variable not in names:
        names = list(dict.fromkeys([*analysis.variables, *names]))
        if variable not in (FITTED_MEAN, "mean"):
            raise ValueError(
                unknown_name("variable", variable, [FITTED_MEAN, *names[:50]])
                + " For a column that is not in the model, pass its values."
            )
        return known
    if variable is None or isinstance(variable, str):
        written = as_written and variable is None and analysis.variables.shape[1]
        table = analysis.variables if written else analysis.covariates
        wanted = table.columns[:MOST_COVARIATES] if variable is None else [variable]
        own = {name: table[name].values[analysis.source] for name in wanted}
        return known | own if variable is None else own
    read = partial(plain_column, what="The variable")
    values = on_rows(variable, analysis.covariates.index, analysis.kept, "The variable", read)
    name = getattr(variable, "name", None)
    return {
        str(name) if isinstance(name, str) or is_number(name) else "variable": values[
            analysis.source
        ]
    }


def group_terms(
    analysis: RegressionAnalysis, variable: object = None, groups: int | None = None
) -> list[GroupTerms]:
    """Return a table for one variable, or for the fitted mean and each covariate."""
    if groups is None:
        groups = int(np.clip(analysis.model.total_weight // 30, 2, 5))
    if check_whole("groups", groups, 2) > _MOST_GROUPS:
        raise ValueError(f"groups={groups} is beyond the limit of {_MOST_GROUPS}. Use fewer.")
    tester = GroupTester(analysis.fits)
    splits = (
        (name, split(values, groups, analysis.model.weights))
        for name, values in row_variables(analysis, variable).items()
    )
    return [tester.terms(name, *parts) for name, parts in splits]


def group_frame(tables: list[GroupTerms]) -> pd.DataFrame:
    rows = [
        (
            table.variable,
            label,
            round(table.sizes[g]),
            j + 1,
            term_name(j + 1),
            *(part[j, g] for part in (table.coef, table.se, table.z, table.pvalue, paid)),
        )
        for table, paid in zip(tables, adjusted(tables), strict=True)
        for g, label in enumerate(table.labels)
        for j in range(len(table.coef))
    ]
    columns = "variable group nobs term meaning estimate std_error statistic pvalue pvalue_adjusted"
    return pd.DataFrame(rows, columns=columns.split())
