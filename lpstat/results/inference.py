"""What `test`, `bands` and `relative_entropy` return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from lpstat.engine.entropy import EntropyLaw
from lpstat.engine.outcome import Outcome, exported
from lpstat.errors import check_level
from lpstat.report import style
from lpstat.report.fit_plots import draw_comparison
from lpstat.report.fit_summary import test_summary
from lpstat.report.records import DensityCurve
from lpstat.report.summary import Summary
from lpstat.results.exports import json_ready

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class TestResult(Outcome):
    """The result of a goodness-of-fit test.

    Attributes
    ----------
    method, title : str
        The name that `test` takes, and the name in full.
    statistic : float
    pvalue : float
        Valid after estimation and selection. It is 1 when `calibration` is ``"none"``.
    df : int or None
        The degrees of freedom of the textbook test; for the LP test, the number of terms.
    calibration : {"asymptotic", "bootstrap", "double bootstrap", "rank", "exact", "none"}
        How `pvalue` was found. ``"rank"`` is that among the draws given to `check`, ``"exact"``
        is its 0 for an impossible count, and ``"none"`` means that no test is possible.
    null_hypothesis, alternative_hypothesis : str
    pvalue_nominal : float or None
        The chi-square table's value, which need not be valid. The paper reports this one.
    n_estimated, n_resamples : int
    n_degenerate : int
        Replicates that left nothing to test, such as all zeros.
    n_failed : int
        Replicates that could not be fitted. They are left out of the p-value.
    observed, expected, ratio : float or None
        For ``"zeros"``, the zeros seen and expected, and their ratio. For ``"dispersion"``, the
        variance about the mean in the data and under the null, and `statistic` over `df`.
    null_distribution : array or None
        The statistic of each simulated sample. Where its law changes with the estimates, as the LP
        test's and Pearson's do, `pvalue` compares it after putting them all on one scale.
    """

    __test__ = False  # not a pytest class

    def summary(self) -> Summary:
        """State both hypotheses and the result."""
        return test_summary(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes but for `null_distribution`, ready for JSON."""
        return json_ready(exported(self))

    def __repr__(self) -> str:
        return (
            f"TestResult(method={self.method!r}, statistic={self.statistic:.6g}, "
            f"pvalue={self.pvalue:.4g}, df={self.df}, calibration={self.calibration!r})"
        )


@dataclass(frozen=True)
class RelativeEntropyResult:
    """An estimate of the relative entropy of the data's distribution from the null.

    Attributes
    ----------
    estimate : float
        The plug-in value, which is too large on average.
    bias, se : float
        Its upward bias and its bootstrap standard error.
    corrected : float
        ``max(estimate - bias, 0)``.
    orders : tuple of int
        The LP terms that it covers.
    n_resamples, n_failed : int
        Replicates drawn, and those left out because they could not be fitted.
    """

    estimate: float
    bias: float
    se: float
    corrected: float
    orders: tuple[int, ...]
    n_resamples: int
    n_failed: int
    _law: EntropyLaw = field(repr=False)

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return an interval that allows for the bias, and so can reach 0."""
        return self._law.interval(check_level("alpha", alpha))


@dataclass(frozen=True, eq=False)
class Bands:
    """Bands for the comparison density with all m terms.

    Attributes
    ----------
    table : DataFrame
        A row for each step of the density: `label`, `u_low`, `u_high`, `density`, and the limits
        `pointwise_low`, `pointwise_high`, `simultaneous_low` and `simultaneous_high`.
    level : float
    around : {"null", "estimate"}
    """

    table: pd.DataFrame
    level: float
    around: str
    _curve: DensityCurve = field(repr=False)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the comparison density with these bands."""
        ax = style.axes_or_new(ax)
        draw_comparison(ax, self._curve)
        return ax
