"""`ClassicalResult`, and the summary that derives its statistic from LP coefficients."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from lpstat.engine.outcome import exported
from lpstat.report import wording
from lpstat.report.fit_summary import term_name
from lpstat.report.numbers import number, pvalue_clause
from lpstat.report.summary import Block, Grid, Lines, Summary
from lpstat.results.exports import json_ready
from lpstat.results.inference import TestResult

SHOWN_ROWS = 12
# From here on, rounding error can reach the units.
_LONGEST_IN_FULL = 1e13


class Lesson(NamedTuple):
    """How one test arises from the LP expansion, in this data's values."""

    facts: Sequence[str]
    idea: str
    coefficients: Block
    identity: Sequence[str]
    #: The textbook formula, evaluated for comparison only: no attribute is taken from it.
    classical: Sequence[str]
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClassicalResult(TestResult):
    """The result of a classical test. It unpacks as ``statistic, pvalue``.

    Attributes
    ----------
    method, title : str
        The name of the function, and the name of the test in full.
    statistic : float
        The classical statistic, computed from LP coefficients.
    pvalue : float
        The textbook's large-sample value with no continuity correction, unless another was asked
        for or the null has estimated parameters.
    pvalue_nominal : float
        The textbook's value, always.
    df : int or None
        The degrees of freedom. None for a z test.
    zstatistic : float or None
        The signed standard score, for a test that has a direction.
    coef : Series or DataFrame
        LP coefficients by order. Where samples are compared, a row for each sample.
    components : Series or None
        Where the statistic is a sum, its terms.
    calibration : {"asymptotic", "exact", "permutation", "bootstrap"}
    caution : str or None
        Why `pvalue` may be inaccurate for these data, and what to do about it.
    null_hypothesis, alternative_hypothesis : str
    nobs : int
        The number of observations.
    n_estimated, n_resamples : int

    Examples
    --------
    >>> from lpstat import classical
    >>> statistic, pvalue = classical.chisquare([4, 6, 17, 16, 8, 9])
    >>> round(statistic, 6), round(pvalue, 6)
    (14.2, 0.014388)
    """

    nobs: int
    zstatistic: float | None = None
    caution: str | None = None
    _coef: pd.Series | pd.DataFrame = field(compare=False)
    _components: pd.Series | None = field(default=None, compare=False)
    _lesson: Lesson = field(compare=False)

    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        return self._coef.copy()

    @property
    def components(self) -> pd.Series | None:
        return None if self._components is None else self._components.copy()

    def summary(self) -> Summary:
        """State both hypotheses, and derive the classical statistic from the LP coefficients."""
        lesson = self._lesson
        hypotheses = [
            f"Null: {self.null_hypothesis}",
            f"Alternative: {self.alternative_hypothesis}",
        ]
        blocks = [
            Lines(lesson.facts),
            Lines(hypotheses),
            lesson.idea,
            lesson.coefficients,
            Lines(["From the LP coefficients:", *_indented(lesson.identity)], fixed=True),
            Lines(["By the classical formula:", *_indented(lesson.classical)], fixed=True),
            *lesson.notes,
            Lines(self._conclusion()),
            f"Caution: {self.caution}" if self.caution else "",
        ]
        return Summary(self.title, blocks)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, ready for JSON."""
        names = ["nobs", "zstatistic", "caution", "components"]
        coef = self._coef
        coef = dict(coef.iterrows()) if isinstance(coef, pd.DataFrame) else coef
        return json_ready(
            {**exported(self), **{name: getattr(self, name) for name in names}, "coef": coef}
        )

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        caution = ", caution: see .summary()" if self.caution else ""
        return f"Classical{super().__repr__().removeprefix('Test')[:-1]}{caution})"

    def _conclusion(self) -> list[str]:
        if self.calibration == "permutation":
            how = f"{self.n_resamples} random permutations"
        else:
            how = "exact" if self.calibration == "exact" else wording.calibration_clause(self)
        df = "" if self.df is None else f", df {self.df}"
        lines = [
            f"Statistic {short(self.statistic)}{df}: {pvalue_clause(self.pvalue)} ({how})",
            *wording.simulation_notes(self),
        ]
        textbook = pvalue_clause(self.pvalue_nominal or 0.0)
        if textbook != pvalue_clause(self.pvalue):
            lines.append(f"The textbook approximation gives {textbook}.")
        return lines


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def short(value: float) -> str:
    """Write a value of an identity, the same whichever route computed it. Halves are exact."""
    size = abs(value)
    if not size < _LONGEST_IN_FULL:
        return f"{value:.6g}"
    # Rounding error goes first, or it would decide which way a final 5 is rounded.
    value = round(value, 2) if size >= 1e9 else float(f"{value:.11g}") * (size > 1e-14)
    return number(value, 15 if 2 * value % 1 == 0 else 6)


def order_label(order: int) -> str:
    return f"{order} {term_name(order)}".strip()


def grid(table: pd.DataFrame, corner: str) -> Grid:
    """Show the first rows of a table of numbers, and count the others."""
    head = table.head(SHOWN_ROWS)
    rows = [[str(label), *map(short, values)] for label, *values in head.itertuples()]
    if len(table) > len(head):
        rows.append([f"and {len(table) - len(head)} more", *["..."] * table.shape[1]])
    return Grid([corner, *map(str, table.columns)], rows, "l" + "r" * table.shape[1])


def order_grid(columns: Mapping[str, object]) -> Grid:
    """Show arrays that have an entry for each LP order."""
    table = pd.DataFrame(columns)
    return grid(table.rename(index=lambda row: order_label(row + 1)), "LP term")
