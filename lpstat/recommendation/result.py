"""`Recommendation`: what `recommend` returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NoReturn, overload

import pandas as pd

from lpstat.core.progress import ShowsProgress
from lpstat.data.counts import Counts
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import check_choice
from lpstat.files.source import File
from lpstat.model.distribution import Distribution
from lpstat.recommendation import plots, tables, wording
from lpstat.recommendation.candidates import Nulls
from lpstat.recommendation.search import Recipe, search
from lpstat.report import style
from lpstat.report.summary import Summary
from lpstat.results.exports import json_ready

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PlotKind = Literal["density", "tail"]


class Recommendation(ShowsProgress):
    """The model to predict and simulate with, and how it was made. Made by `recommend`.

    It is immutable and picklable.
    """

    _counts: Counts
    _found: Recipe

    def __init__(self, counts: Counts, found: Recipe) -> None:
        vars(self).update(_counts=counts, _found=found)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A recommendation is immutable, so {name} cannot be set.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A recommendation is immutable, so {name} cannot be deleted.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Recommendation, (self._counts, self._found)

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
        return self._found.model

    def save(self, path: File) -> None:
        """Write `model` to a JSON file, as its own `save` does. `load_model` opens it."""
        self.model.save(path)

    @property
    def family(self) -> str:
        """The name of the leading start."""
        return self._found.start.name

    @property
    def params(self) -> pd.Series:
        """The parameters of the leading start."""
        return pd.Series(tables.parameters(self._found), dtype=float, name="params")

    @property
    def terms(self) -> pd.DataFrame:
        """What was added to the leading start; empty for a plain family.

        The columns are `term`, `meaning`, `theta` (its coefficient in the exponent), `weight`
        (its share, for what is averaged in) and `detail`.
        """
        return tables.terms(self._found, self._counts)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each start, the leading one first.

        The columns are `weight`, `gain` (once sharpened), `plain_gain` and `n_params`.
        """
        return tables.candidates(self._found)

    @property
    def null(self) -> str:
        """The name of the null that gains are measured from."""
        return self._found.null.name

    @property
    def gain(self) -> float:
        """By how much the log score of 100 new observations should exceed the null's."""
        return self._found.gain

    @property
    def is_plain(self) -> bool:
        """Whether `family` with `params` is enough, so that nothing was added."""
        return self._found.is_plain

    @property
    def is_null(self) -> bool:
        """Whether the recommendation is the null itself."""
        return self.is_plain and self._found.start is self._found.null

    @property
    def description(self) -> str:
        """The model in a phrase, to follow the word "Use"."""
        return wording.description(self._found, self._counts)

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
        return wording.summary(self._found, self._counts, self._side_by_side, explain)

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
        return plots.pictured(self._found, self._counts, wording.title(self._found))

    def to_dict(self) -> dict[str, Any]:
        """Return the results in built-in types that strict JSON accepts."""
        members = ("nobs", "null", "family", "params", "description", "gain", "is_plain", "is_null")
        frames = {
            "terms": self.terms.to_dict("records"),
            "table": self.table.to_dict("index"),
            "side_by_side": self.side_by_side.to_dict("index"),
        }
        return json_ready({name: getattr(self, name) for name in members} | frames)

    def __repr__(self) -> str:
        return f"<Recommendation: {self.description}; see .summary()>"


def recommend_for(
    analysis: Analysis, nulls: Nulls | None = None, with_null: bool = True
) -> Recommendation:
    """Recommend for a fitted null, which without `with_null` is only the yardstick."""
    return Recommendation(analysis.counts, search(analysis, nulls, with_null))
