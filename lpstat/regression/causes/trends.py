"""Turns a trend in the rows' scores into columns that a regression can be given."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array, quotient
from lpstat.engine.causes.departures import Departure, Kind
from lpstat.model.split_matrix import SplitMatrix
from lpstat.regression.causes.models import MOST_ADDED, Addition, Form, Models
from lpstat.regression.causes.repairs import beyond_span
from lpstat.regression.grouping import FITTED_MEAN, row_variables, split
from lpstat.regression.trends import Feature

Variable: TypeAlias = Array | pd.Categorical
Target = Feature | Literal["zeros"]
_KINDS: dict[Target, Kind] = {"mean": "mean", "dispersion": "varying", "zeros": "zero_formula"}
# The logarithm differs enough from a line to be worth a try if the values span this ratio.
_WIDE = 4.0


class Additions:
    """Lists each set of columns once, in `models.additions`."""

    def __init__(self, models: Models) -> None:
        self._models = models
        own = row_variables(models.null.analysis, None, as_written=True)
        self.variables: Mapping[str, Variable] = own
        self._ones = np.ones((len(models.y), 1))
        self._known: dict[tuple[Target, tuple[str, ...]], list[Departure]] = {}

    def recalibrations(self, only: Form | None = None) -> list[Departure]:
        """Move all the means together, where the formula cannot: as with predictions."""
        line = self._models.line
        ones = self._ones
        forms: dict[Form, Array] = {"level": ones}
        if np.ptp(line) > 1e-6 and self._adds(line[:, None] - line.mean(), ones):
            forms["slope"] = np.column_stack([ones, line])
        found = self._listed("mean", (), forms.items(), 1.0)
        return [d for d in found if only in (None, self._models.additions[d.at].form)]

    def along(
        self, feature: Feature, variables: tuple[str, ...], smooth: Array, choices: float
    ) -> list[Departure]:
        """Offer the plain forms that a statistician would try, and the `smooth` functions."""
        return self._listed(feature, variables, self._forms(feature, variables, smooth), choices)

    def for_zeros(self, shares: Array | None = None) -> list[Departure]:
        """Offer the main formula for the extra zeros, or the variable that `shares` follow most."""
        models, names = self._models, [name for name in self.variables if name != FITTED_MEAN]
        if shares is None:
            plain = models.given or not 1 < models.main.width <= MOST_ADDED
            columns = models.line[:, None] if plain else models.main.matrix.toarray()
            return self._listed("zeros", (), [("line", columns)], 1.0)
        if len(names) < 2:
            return []

        def missed(name: str) -> float:
            columns, centred = _centred(self.variables[name]), shares - shares.mean()
            return float(
                np.var(centred - columns @ np.linalg.lstsq(columns, centred, rcond=None)[0])
            )

        name = min(names, key=missed)
        return self._listed(
            "zeros", (name,), [("line", _centred(self.variables[name]))], len(names)
        )

    def siblings(self, departure: Departure) -> list[Departure]:
        """Return all the forms of the same trend."""
        return next(forms for forms in self._known.values() if departure in forms)

    def has_line(self, name: str) -> bool:
        """Whether the formula has this number as it stands."""
        return not self._adds(_centred(self.variables[name]), self._ones)

    def _listed(
        self,
        feature: Target,
        variables: tuple[str, ...],
        forms: Iterable[tuple[Form, Array]],
        choices: float,
    ) -> list[Departure]:
        if (feature, variables) not in self._known:
            kind, ones = _KINDS[feature], SplitMatrix(self._ones)
            found, listed = self._known.setdefault((feature, variables), []), self._models.additions
            for form, columns in forms:
                width = (
                    self._adds(columns) if kind == "mean" else beyond_span(ones, columns).shape[1]
                )
                if width:
                    found.append(Departure(kind, len(listed)))
                    listed.append(Addition(variables, form, columns, width, choices))
        return self._known[feature, variables]

    def _adds(self, columns: Array, *given: Array) -> int:
        return beyond_span(self._models.main.matrix.beside(*given), columns).shape[1]

    def _forms(
        self, feature: Feature, variables: tuple[str, ...], smooth: Array
    ) -> Iterator[tuple[Form, Array]]:
        values = [self._models.line if v == FITTED_MEAN else self.variables[v] for v in variables]
        first, *others = map(_centred, values)
        if others:
            yield "line", (first[:, :, None] * others[0][:, None]).reshape(len(first), -1)
        elif not is_factor(values[0]):
            numbers = np.asarray(values[0], dtype=float)
            # A line that follows the fitted means is a recalibration, which is the plainer name.
            if feature == "dispersion" or self._adds(first, self._ones, self._models.line[:, None]):
                yield "line", first
            if feature == "mean":
                yield "square", np.hstack([first, first**2])
                if variables != (FITTED_MEAN,) and 0 < _WIDE * numbers.min() < numbers.max():
                    yield "log", _centred(np.log(numbers))
                smooth = np.hstack([smooth, first, first**2])
        yield "smooth", smooth


def is_factor(values: Variable) -> bool:
    """A number with two values is one, for all that a curve could do."""
    if isinstance(values, pd.Categorical):
        return True
    return bool(((values == values.min()) | (values == values.max())).all())


def _centred(values: Variable) -> Array:
    """Return a number in standard units, or a factor's indicators less their means."""
    if is_factor(values):
        codes = split(values, 2)[0]
        columns = (codes[:, None] == np.arange(1, codes.max() + 1)).astype(float)
    else:
        columns = np.asarray(values, dtype=float)[:, None]
    return quotient(columns - columns.mean(axis=0), columns.std(axis=0))
