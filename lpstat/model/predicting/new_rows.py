"""`ModelInputs`: what a fitted regression reads from new rows, and how it codes them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, issparse

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array
from lpstat.data.containers import column_names
from lpstat.errors import DataError, warn
from lpstat.model.design import Predictor
from lpstat.model.formula.coding import Coder, offset_key
from lpstat.model.inputs.columns import complete_rows, frame_of, total_offset
from lpstat.model.parameters import first_few
from lpstat.model.split_matrix import Matrix

# A new row may miss a relation among the fitted columns by this share of the terms' sizes.
_ESTIMABLE = 1e-7
# A column that makes less than this share of a relation is there only by rounding.
_ROUNDING = 1e-13
# Without exposure, a mean below this is left only because a link stops short of its end.
_VANISHED = 1e-12


class Aliases(NamedTuple):
    """The relations among a design's columns that held in every fitted row."""

    #: Those of the coefficients that were held at 0.
    names: Sequence[str]
    #: Sparse, with a column for each of `names`. The fitted design times this is 0.
    relations: Matrix
    #: The root mean square of each aliased column, beside which a departure is judged.
    scales: Array

    @classmethod
    def of(cls, predictor: Predictor, names: Sequence[str]) -> Self:
        own = predictor.coordinates[:, predictor.aliased]
        scales, lengths = (np.linalg.norm(part, axis=0) for part in (own, predictor.coordinates))
        relations = -predictor.transform @ own
        relations[np.abs(relations) * lengths[:, None] <= _ROUNDING * scales] = 0.0
        relations[predictor.aliased] = np.eye(len(names))
        return cls(names, csc_array(relations), scales)

    def broken_by(self, design: Matrix) -> Array:
        """Mark the new rows whose predictor would change with an aliased coefficient."""
        misses, sizes = (
            part.toarray() if issparse(part) else part
            for part in (design @ self.relations, abs(design) @ abs(self.relations))
        )
        return np.asarray((np.abs(misses) > _ESTIMABLE * (sizes + self.scales)).any(axis=1))


class NewRows(NamedTuple):
    index: pd.Index
    #: The user's columns, dense or sparse, and the offset that goes with them, by design.
    matrices: Mapping[str, Matrix]
    offsets: Mapping[str, Array]
    #: A column for each of the model's `needs`.
    given: pd.DataFrame

    def always_zero(self, means: Callable[[], Array]) -> Array:
        """Mark the rows that have no exposure and so no counts. A hurdle's may still have some."""
        if "exposure" not in self.given or self.given["exposure"].all():
            return np.zeros(len(self.index), dtype=bool)
        return np.asarray((self.given["exposure"].to_numpy() == 0) & (means() < _VANISHED))


@dataclass(frozen=True, eq=False)
class ModelInputs:
    coder: Coder
    #: The design whose offset takes in `exposure` and `offset`.
    main: str
    #: For each exposure, offset or parameter that new rows need: its column or number, if known.
    needs: Mapping[str, object]
    #: -1 if a larger predictor means smaller counts, so that more exposure must lower it.
    exposure_sign: float
    #: Which of `needs` is the number of trials, which the formula's response may give.
    trials: str | None
    #: By design, for those that have any.
    aliases: Mapping[str, Aliases]

    def read(self, data: object, given: Mapping[str, object]) -> NewRows:
        known = column_names(data)
        if lacking := [name for name in self.coder.columns if name not in known]:
            raise DataError(
                f"The model uses the column {lacking[0]!r}, which the new rows lack. Add it to "
                f"those that they have: {first_few([str(name) for name in known[:6]]) or 'none'}."
            )
        frame, extras = frame_of(data, self.coder.columns, self._wanted(data, given))
        if not len(frame):
            raise DataError("There are no rows to predict. Pass at least one.")
        complete_rows([extras], "Fill it in, or remove the row.")
        matrices = self.coder(frame)
        for name, aliases in self.aliases.items():
            _warn_of_inestimable(frame.index[aliases.broken_by(matrices[name])], aliases)
        offsets = {name: np.zeros(len(frame)) for name in matrices}
        for name, offset in offsets.items():
            if offset_key(name) in matrices:
                offset += matrices[offset_key(name)].sum(axis=1)
        offsets[self.main] += total_offset(extras, self.exposure_sign)
        return NewRows(frame.index, matrices, offsets, extras)

    def _wanted(self, data: object, given: Mapping[str, object]) -> dict[str, object]:
        for name, value in given.items():
            if value is not None and name not in self.needs:
                option = worded(f"{name}=", shell=_option(name))
                raise ValueError(f"The model was fitted with no {name}, so leave {option} out.")
        wanted = {k: own if given.get(k) is None else given[k] for k, own in self.needs.items()}
        unstated = self.trials and given.get(self.trials) is None
        if self.trials and unstated and (trials := self.coder.trials_in(data)) is not None:
            wanted[self.trials] = trials
        if lacking := [name for name, value in wanted.items() if value is None]:
            raise ValueError(
                f"The model was fitted with {lacking[0]} values, so new rows need theirs. Pass "
                f"{_option(lacking[0])}, as a number{worded(', an array')} or a column name."
            )
        return wanted


def _option(name: str) -> str:
    own = ask(name) if name in ("exposure", "offset") else ask(params={name: ...})
    return worded("size=", shell=own) if name == "size" else own


def _warn_of_inestimable(rows: pd.Index, aliases: Aliases) -> None:
    if len(rows):
        warn(
            f"The prediction for row{'s' * (len(rows) > 1)} {first_few(rows[:6].tolist())} is not "
            "estimable: no fitted row has such a combination of values, so it depends on what is "
            f"aliased and was held at 0 ({first_few(aliases.names)}). Do not rely on it, or fit a "
            "formula without that term."
        )
