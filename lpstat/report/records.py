"""The records that a model hands over to be shown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from lpstat.core.arrays import Array
from lpstat.core.selection import Rule
from lpstat.core.sharpening import Form
from lpstat.core.terms import LPTerm, Term
from lpstat.engine.diagnosis import Diagnosis, Tallies
from lpstat.engine.effect import EffectSize
from lpstat.engine.outcome import Outcome
from lpstat.engine.term_tests import TermTests
from lpstat.report.coefficients import ParameterRow
from lpstat.report.summary import Block


class Sharpening(NamedTuple):
    """The model of the selected terms."""

    form: Form
    terms: tuple[Term, ...]
    #: theta for the maxent form, and the LP coefficients for the Fourier form.
    weights: Sequence[float]
    #: The log partition for the maxent form, and Gajek's shift for the Fourier form.
    constant: float
    kl: float
    #: The share of the probability that sharpening moves.
    moved: float
    boundary: bool
    #: Each row has its own null and its own constant, of which `constant` is the mean.
    by_row: bool = False

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(term.order for term in self.terms if isinstance(term, LPTerm))


class Reason(NamedTuple):
    """A cause, its sentence, and its share of the misfit."""

    cause: str
    detail: str
    share: float


class Advice(NamedTuple):
    """Why a null was rejected, and what to use in its place."""

    causes: Sequence[Reason]
    #: The recommended model, in a phrase; empty if none was sought.
    description: str = ""
    gain: float = 0.0
    is_null: bool = False
    #: The mean and the upper percentiles of the data and of that model.
    beside: pd.DataFrame | None = None
    #: How to fit the best model that can be reported; empty if `fit` cannot.
    call: Sequence[Block] = ()
    #: Whether the model of `call` is the recommended one itself.
    is_plain: bool = False
    #: The words before `call`, which name that model and say what it loses.
    call_lead: str = ""
    #: Those of that model. A standard error that is not known is NaN.
    parameters: Sequence[ParameterRow] = ()
    #: Whether that model is the null itself.
    reports_null: bool = False


@dataclass(frozen=True)
class FitRecord:
    """What a summary says."""

    null: str
    facts: Sequence[str]
    nobs: int
    parameters: Sequence[ParameterRow]
    llf: float
    aic: float
    notes: Sequence[str]
    terms: TermTests
    select: Rule
    test: Outcome
    alpha: float
    model: Sharpening
    effect_size: EffectSize
    #: None unless the test rejects.
    diagnosis: Diagnosis | None
    #: Why no test is possible; empty if one is.
    untestable: str = ""
    #: What rejects the null with no need of a test, in a sentence.
    refutation: str = ""
    converged: bool = True
    #: No sample of this size could have a smaller p-value.
    least_pvalue: float = 0.0
    ordered: bool = True
    #: For the parameters' t-tests. Infinity makes them z-tests.
    residual_df: float = math.inf
    #: The results of further tests, a line each.
    parts: Sequence[str] = ()
    #: Whether the test looked for dependence, or was given draws that may have it.
    dependence_allowed: bool = False
    #: If the terms' errors come from a sandwich, their variances for independent rows, times n.
    independent_variances: Array | None = None
    #: The number that divides every frequency, if that is no chance.
    repeats: int = 1
    #: False for predictions that were made elsewhere.
    has_formula: bool = True
    #: What the model in the counts of `diagnosis` is called.
    model_name: str = "sharpened"

    @property
    def unabsorbed(self) -> Array:
        """The share of each term's variance that the estimates leave."""
        own = self.independent_variances
        return self.terms.se**2 * self.nobs if own is None else own


@dataclass(frozen=True)
class Bars:
    """Counts in few enough bars to read."""

    edges: Array
    tallies: Tallies
    xlabel: str
    ylabel: str
    #: Ticks by position; empty for a plain numeric axis.
    ticks: Mapping[float, str]
    #: A pointwise 95% range for each observed count under the null.
    band: tuple[Array, Array]
    sharpened: bool
    #: The bars that a line may join: not a folded tail, and no unordered category.
    joined: slice
    #: The code of the first value in each bar, and the one after the last bar.
    cuts: Array
    #: What the model in `tallies.sharpened` is called.
    model_name: str = "sharpened"


@dataclass(frozen=True)
class DensityCurve:
    """The comparison density as steps between the `u` edges."""

    u: Array
    series: Array
    #: None if the null is kept.
    model: Array | None
    #: Pointwise and simultaneous limits, each a pair of arrays.
    pointwise: tuple[Array, Array]
    simultaneous: tuple[Array, Array]
    band_label: str
    order: int
    #: Data values by their place on the u axis.
    ticks: Mapping[float, str]
    variable: str


@dataclass(frozen=True)
class Coefficients:
    """sqrt(n) LP_j, its null standard deviation, and the cutoff of the selection rule."""

    scaled: Array
    spread: Array
    selected: Array
    cutoff: float
    rule: str


class PitHistogram(NamedTuple):
    edges: Array
    heights: Array
    #: Half the width of the pointwise 95% range about 1.
    reach: Array
