"""`ManyResult`: what `fit_many` returns."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpstat.core.progress import ShowsProgress
from lpstat.engine.false_discovery import qvalues
from lpstat.errors import WrongTypeError, collected_warnings, unknown_name
from lpstat.many.report import ManyRecord, draw_pvalues, many_summary
from lpstat.many.run import BatchFits
from lpstat.onesample.result import FitResult
from lpstat.report import style
from lpstat.report.numbers import plural
from lpstat.report.summary import Summary
from lpstat.search.causes import causes_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lpstat.regression import RegressionResult


@dataclass(frozen=True, eq=False, repr=False)
class ManyResult(ShowsProgress):
    """A fit for each column or group. Made by `fit_many`; immutable and picklable.

    ``result[name]`` is that sample's full `FitResult`, or with an exposure its `RegressionResult`.
    Iterating gives the names.
    """

    _fitted: BatchFits
    _with_causes: bool = False

    @property
    def table(self) -> pd.DataFrame:
        """A row for each sample.

        The columns are `nobs`, `dropped`, the parameters, `llf`, `aic`, `m`, `statistic`,
        `pvalue`, `qvalue` (Benjamini and Hochberg's, among the `testable` rows), `n_resamples` (0
        where the p-value is asymptotic, and an effective number where replicates were shared),
        `testable` and `reason`. The reason is empty unless the sample could not be tested, when q
        is 1, or not even fitted, when p and q are NaN. A parameter that shares a name with
        another column gets the prefix ``param_``. With ``causes=True``, the column `cause` has the
        first of each sample's `causes`.
        """
        table = self._table.copy()
        if self._with_causes:
            first = {name: own["cause"].iloc[0] for name, own in self._causes.items() if len(own)}
            table["cause"] = pd.array(
                [first.get(index, "") for index in range(len(self))], dtype=str
            )
        return table

    @property
    def causes(self) -> pd.DataFrame:
        """`FitResult.causes` for each sample whose `pvalue` is at most alpha, under its name.

        It is worked out on first use, at some hundredths of a second for each such sample, or
        some tenths with an exposure.
        """
        names, found = self._fitted.batch.names, self._causes
        owners = np.repeat(list(found), [len(own) for own in found.values()]).astype(np.intp)
        frames = list(found.values()) or [causes_frame(())]
        return pd.concat(frames).set_axis(names[owners])

    @cached_property
    def _causes(self) -> dict[int, pd.DataFrame]:
        fitted, found = self._fitted, {}
        for index in np.flatnonzero(fitted.tests.pvalue <= fitted.single.options.alpha).tolist():
            with collected_warnings():  # the first fit of each sample has already given them
                found[index] = fitted.single.causes(fitted.batch, index)
        return found

    @property
    def params(self) -> pd.DataFrame:
        """The parameters, with a column for each, the fixed ones included."""
        fitted = self._fitted
        return pd.DataFrame(fitted.tests.params, fitted.batch.names, fitted.parameters, copy=True)

    @property
    def coef(self) -> pd.DataFrame:
        """The LP coefficients, in columns 1, 2, ... They are NaN beyond a row's own `m`."""
        tests = self._fitted.tests
        orders = pd.RangeIndex(1, int(tests.order.max()) + 1, name="order")
        names = self._fitted.batch.names
        return pd.DataFrame(tests.coef[:, : len(orders)], names, orders, copy=True)

    @property
    def pvalue(self) -> pd.Series:
        """The default test's p-value for each sample."""
        return self._table["pvalue"].copy()

    @property
    def qvalue(self) -> pd.Series:
        """The lowest false-discovery rate at which each sample's null is rejected."""
        return self._table["qvalue"].copy()

    def summary(self, top: int = 10) -> Summary:
        """Count the rejections, and list the `top` worst fits and the samples left out."""
        return many_summary(self._record, top)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the p-values against those expected if every null were true."""
        draw_pvalues(ax := style.axes_or_new(ax), self._record)
        return ax

    def __getitem__(self, name: Hashable) -> "FitResult | RegressionResult":
        batch = self._fitted.batch
        index = batch.names.get_loc(name) if name in self else None
        if not isinstance(index, int | np.integer):
            raise KeyError(unknown_name(batch.noun, name, map(str, batch.names[:20])))
        return self._fitted.single.fit(batch, int(index))

    def __contains__(self, name: Hashable) -> bool:
        if not isinstance(name, Hashable):
            raise WrongTypeError(
                f"{name!r:.60} is not one {self._fitted.batch.noun}'s name. Ask for one at a time, "
                "or use .table.loc[...] for several."
            )
        return name in self._fitted.batch.names

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fitted.batch.names)

    def __len__(self) -> int:
        return len(self._fitted.batch)

    def __repr__(self) -> str:
        samples = plural(len(self), self._fitted.batch.noun)
        return f"<ManyResult: {self._fitted.title}, {samples}; see .table and .summary()>"

    @cached_property
    def _table(self) -> pd.DataFrame:
        fitted, tests = self._fitted, self._fitted.tests
        data = {"nobs": fitted.nobs, "dropped": fitted.dropped}
        numbers = {
            "llf": tests.llf,
            "aic": 2 * fitted.n_parameters - 2 * tests.llf,
            "m": tests.order,
            "statistic": tests.statistic,
            "pvalue": tests.pvalue,
            "qvalue": qvalues(tests.pvalue, tests.testable),
            "n_resamples": tests.n_resamples,
            "testable": tests.testable,
            "reason": [fitted.reasons.get(index, "") for index in range(len(self))],
        }
        params = {
            f"param_{name}" if name in data | numbers else name: values
            for name, values in zip(fitted.parameters, tests.params.T, strict=True)
        }
        return pd.DataFrame(data | params | numbers, fitted.batch.names)

    @property
    def _record(self) -> ManyRecord:
        fitted = self._fitted
        batch, alpha = fitted.batch, fitted.single.options.alpha
        outside = sum(sum(table.outside) for table in batch.tables.values())
        facts = (fitted.title, batch.noun, alpha, batch.unassigned, outside, fitted.single.remark)
        return ManyRecord(self._table, self.params, *facts)
