"""`Recommendation`: what `recommend` returns."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NoReturn, overload

import pandas as pd

from lpstat.audience import ask, worded
from lpstat.core.progress import ShowsProgress
from lpstat.data.axis import Axis
from lpstat.data.counts import Counts, table_of
from lpstat.data.repeats import common_multiple
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import check_choice
from lpstat.files.source import File
from lpstat.model.distribution import Distribution
from lpstat.nulls.base import title_of
from lpstat.nulls.starts import name_of
from lpstat.recommendation import plots, tables, wording
from lpstat.recommendation.call import Call, sample_call, shown
from lpstat.recommendation.models import model_of
from lpstat.report import style
from lpstat.report.answers import side_by_side
from lpstat.report.coefficients import ParameterRow, coefficient_grid
from lpstat.report.numbers import number, percent, plural
from lpstat.report.records import Advice, Reason
from lpstat.report.summary import Block, Lines, Summary, Verdict
from lpstat.report.wording import repeats_fact
from lpstat.results.exports import json_ready
from lpstat.search.advice.candidates import Nulls
from lpstat.search.advice.choice import Choice
from lpstat.search.advice.recommending import for_sample
from lpstat.search.stepwise import Search

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PlotKind = Literal["density", "tail"]


class Recommendation(ShowsProgress):
    """The model to predict and simulate with, and how it was made. Made by `recommend`.

    It is immutable and picklable.
    """

    _counts: Counts
    _choice: Choice

    def __init__(self, counts: Counts, choice: Choice) -> None:
        vars(self).update(_counts=counts, _choice=choice)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A recommendation is immutable, so {name} cannot be set.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A recommendation is immutable, so {name} cannot be deleted.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Recommendation, (self._counts, self._choice)

    @property
    def counts(self) -> Counts:
        """The data, as a frequency table."""
        return self._counts

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self._counts.nobs

    @property
    def model(self) -> Distribution:
        """The recommended distribution."""
        return self._model_and_reserve[0]

    @cached_property
    def _model_and_reserve(self) -> tuple[Distribution, float]:
        return model_of(self._choice, self._axis)

    @property
    def _axis(self) -> Axis:
        return table_of(self._counts).axis

    def save(self, path: File) -> None:
        """Write `model` to a JSON file, as its own `save` does. `load_model` opens it."""
        self.model.save(path)

    @property
    def call(self) -> str:
        """A call of `lpstat.fit` that gives the best model to report, with finite standard errors.

        In it, `x` stands for your sample, which `counts` holds as a table, less any outliers that
        the description names. If `is_plain`, that model is the recommended one. Otherwise it gains
        less: see the first row of `table`.
        """
        return "" if self._call is None else str(self._call)

    @property
    def _call(self) -> Call | None:
        family, values = self._choice.leader.family, self._choice.report.values
        whole = [p.name for p in family.parameters if p.integer or p.from_range]
        counted = type(self._axis) is Axis
        held = {name: float(values[name][0]) for name in whole * counted}
        sample = self._choice.sample
        return sample_call(family, held, round(sample.outliers.sum()) if sample else 0)

    @property
    def family(self) -> str:
        """The name of the family in `call`."""
        return name_of(self._choice.leader.family)

    @property
    def params(self) -> pd.Series:
        """The estimates of the model in `call`."""
        values = {row.name: row.value for row in self._parameters}
        return pd.Series(values, dtype=float, name="params")

    @property
    def _parameters(self) -> list[ParameterRow]:
        values, errors = self._choice.report
        return [
            ParameterRow(p.name, float(values[p.name][0]), se, "" if se else "fixed")
            for p in self._choice.leader.family.parameters
            for se in [errors[p.name]]
        ]

    @property
    def terms(self) -> pd.DataFrame:
        """What the model has beyond the family in `call`; empty for a plain family.

        The columns are `term`, `meaning`, `theta` (its coefficient in the exponent), `weight`
        (its share, for what is averaged in) and `detail`.
        """
        return tables.terms(self._choice, self._axis)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each candidate. That of `call` comes first.

        The columns are `weight`, `gain` (once any slopes are shrunk), `plain_gain` and `n_params`.
        """
        return tables.candidates(self._choice)

    @property
    def null(self) -> str:
        """The name of the null that gains are measured from."""
        return name_of(self._choice.null.family)

    @property
    def gain(self) -> float:
        """By how much the log score of 100 new observations should exceed the null's."""
        return self._choice.gain

    @property
    def is_plain(self) -> bool:
        """Whether `family` with `params` is enough, so that nothing was added."""
        return self._choice.is_plain

    @property
    def is_null(self) -> bool:
        """Whether the recommendation is the null itself."""
        return self._choice.is_null

    @property
    def description(self) -> str:
        """The model in a phrase, to follow the word "Use"."""
        choice, axis, leader = self._choice, self._axis, self._choice.leader
        if choice.is_plain:
            values = self.params.items() if leader.n_params or not leader.family.tabular else ()
            shown = ", ".join(f"{name} = {number(value, 4)}" for name, value in values)
            model = f"the plain {title_of(leader.family)} model" + f" ({shown})" * bool(shown)
        else:
            model = wording.average(choice, "model", "families")
        sample = choice.sample
        apart = [tables.outliers(sample, axis)] if sample and sample.outliers.any() else []
        return model + wording.with_features(apart, choice, axis)

    @property
    def side_by_side(self) -> pd.DataFrame:
        """The mean and upper percentiles, in the columns `data` and `model`.

        It is empty for categories. What grouped classes hide from the data is NaN.
        """
        return self._side_by_side.copy()

    @cached_property
    def _side_by_side(self) -> pd.DataFrame:
        return tables.side_by_side(self.model.mean, self.model.ppf, self._counts)

    def summary(self, explain: bool = False) -> Summary:
        """Report the model, its gain and its making. `explain` adds a guide to each part."""
        choice, call, guides = self._choice, self._call, wording.GUIDES
        opening = " ".join([f"Use {self.description}.", *self._verdict()])
        blocks: list[Block] = [Lines(self._facts()), Verdict([opening]), *self._cautions()]
        blocks.append(guides["gain"] * explain)
        if call is not None:
            blocks += [wording.call_lead(choice), *shown(call)]
        if self._parameters:
            table = coefficient_grid(self._parameters, title="Parameter")
            blocks.append(replace(table, html_only=choice.sample is None and not explain))
        if not choice.is_plain:
            blocks += [wording.making(choice, self._axis), guides["terms"] * explain]
        if len(self._side_by_side):
            blocks += [*side_by_side(self._side_by_side), guides["beside"] * explain]
        shrunk = any(own.shrunk for own in choice.candidates)
        blocks += wording.candidates(choice, shrunk, explain, worded(": see .table"))
        return Summary("What to use", [*blocks, self._how_to_use()])

    def _facts(self) -> list[str]:
        counts = self._counts
        data = f"{counts.name}, " if counts.name else ""
        dropped = f"; {counts.dropped} missing left out" if counts.dropped else ""
        repeats = repeats_fact(common_multiple(counts.freq), by_row=False)
        return [f"Data: {data}{plural(counts.nobs, 'observation')}{dropped}", *repeats]

    def _verdict(self) -> list[str]:
        choice, reserve = self._choice, self._model_and_reserve[1]
        kept = (
            f"Its range is only an estimate, so {percent(reserve)} of the probability is kept for "
            "values beyond it."
        )
        null = f"the {title_of(choice.null.family)} null"
        return wording.verdict(choice, self.nobs, null) + [kept] * bool(reserve)

    def _cautions(self) -> list[str]:
        note = "The model to report leaves the outliers out, so remove them before you fit it."
        return [note] * bool(len(self._choice.outliers))

    def _how_to_use(self) -> str:
        use = "The distribution is .model: it has pmf, cdf, sf, ppf, rvs and save."
        return worded(use, shell=f"{ask('save')} writes the model to a file.", page="")

    @overload
    def plot(self, kind: None = None, ax: None = None) -> "Figure": ...
    @overload
    def plot(self, kind: PlotKind, ax: "Axes | None" = None) -> "Axes": ...
    def plot(self, kind: PlotKind | None = None, ax: "Axes | None" = None) -> "Figure | Axes":
        """Draw the data with the model, and their upper tails on a log scale; or one `kind`."""
        painters = plots.painters(self._pictured, self._counts)
        if kind is not None:
            check_choice("plot kind", kind, painters)
            painters[kind](ax := style.axes_or_new(ax))
            return ax
        if ax is not None:
            raise ValueError('ax= is for one plot. Give a kind, such as "density".')
        figure, axes = style.panels(1, len(painters), self._pictured.title)
        for paint, panel in zip(painters.values(), axes, strict=True):
            paint(panel)
        return figure

    @property
    def _pictured(self) -> plots.Pictured:
        return plots.pictured(self._choice, self.model, self._axis)

    def to_dict(self) -> dict[str, Any]:
        """Return the results in built-in types that strict JSON accepts."""
        members = ("nobs", "null", "family", "params", "description", "gain", "is_plain", "is_null")
        frames = {
            "terms": self.terms.to_dict("records"),
            "table": self.table.to_dict("index"),
            "side_by_side": self.side_by_side.to_dict("index"),
        }
        return json_ready(
            {name: getattr(self, name) for name in members} | frames | {"call": self.call}
        )

    def __repr__(self) -> str:
        return f"<Recommendation: {self.description}; see .summary()>"


def recommend_for(
    search: Search, analysis: Analysis, nulls: Nulls | None = None, with_null: bool = True
) -> Recommendation:
    """Recommend for a fitted null, which without `with_null` is only the yardstick."""
    return Recommendation(analysis.counts, for_sample(search, analysis, nulls, with_null))


def advice_of(found: Recommendation, causes: Sequence[Reason]) -> Advice:
    """Return what a fit's summary says of its recommendation."""
    choice, call, described = found._choice, found._call, found.description
    if choice.null_is_degenerate and choice.gain <= 0:
        described += (
            " (it predicts no better on the whole, but the null's estimates are not finite, "
            "and all but rule out counts that are possible)"
        )
    # The call that made the summary is no advice.
    is_new = call is not None and not choice.reports_the_null
    return Advice(
        causes,
        described,
        found.gain,
        found.is_null,
        found.side_by_side,
        shown(call, explained=False) if call and is_new else [],
        found.is_plain,
        wording.call_lead(choice),
        found._parameters,
        choice.reports_the_null,
    )
