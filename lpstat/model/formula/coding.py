"""`Coder`: codes new rows as a formula coded the fitted ones."""

import io
import pickle
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from types import FunctionType
from typing import Any, Self

import cloudpickle
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.containers import column_names
from lpstat.errors import DataError
from lpstat.model.formula.layout import DesignLayout
from lpstat.model.formula.tree import DataColumn, FunctionCall, bare, columns_of
from lpstat.model.formula.variables import Expression, Variable
from lpstat.model.inputs.columns import frame_of
from lpstat.model.split_matrix import Matrix


def offset_key(parameter: str) -> str:
    return f"offset({parameter})"


@dataclass(frozen=True, eq=False)
class Coder:
    """Turns a frame of `columns` into a design matrix for each parameter that has a formula.

    The columns of a formula's offset(...) terms come under the parameter's `offset_key`. A wide
    design may be sparse. `stored.py` turns a coder into plain data, and back.
    """

    layouts: Mapping[str, DesignLayout]
    #: The number of trials, if the response names it, as cbind(hits, k - hits) does.
    trials: Variable | None = None

    @cached_property
    def columns(self) -> list[Any]:
        return columns_of(*(v.tree for layout in self.layouts.values() for v in layout.variables))

    def __call__(self, frame: pd.DataFrame) -> dict[str, Matrix]:
        for layout in self.layouts.values():
            for variable in layout.variables:
                variable.refuse_gaps(frame)
        return {name: layout.on(frame) for name, layout in self.layouts.items()}

    def trials_in(self, data: object) -> Array | None:
        """Return the number of trials in each row, if `data` have the columns that give it."""
        names = [] if self.trials is None else columns_of(self.trials.tree)
        if self.trials is None or not names or not {*names} <= {*column_names(data)}:
            return None
        return self.trials.values(frame_of(data, names, {})[0])[:, 0]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        stored = io.BytesIO()
        _Pickler(stored).dump((self.layouts, self.trials))
        return _loaded, (stored.getvalue(),)


def trials_of(
    responses: Sequence[Expression], frame: pd.DataFrame, freq: Array, kept: Array
) -> Variable | None:
    """Return k, if the successes and the failures are written as hits and k - hits."""
    for one, other in permutations([bare(response.tree) for response in responses], 2):
        if not (isinstance(other, FunctionCall) and other.function.name in ("-", "operator.sub")):
            continue
        total, part = map(bare, other.arguments)
        if isinstance(one, DataColumn) and isinstance(part, DataColumn) and one.name == part.name:
            label = total.name if isinstance(total, DataColumn) else "the number of trials"
            with suppress(DataError):
                return Expression(str(label), total).learnt(frame, freq, kept).variable
    return None


class _Pickler(cloudpickle.Pickler):
    """Pickles the user's own functions, and objects of patsy, which decline to be pickled."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and hasattr(value, "__patsy_stateful_transform__"):
            from patsy import stateful_transform

            return stateful_transform, (value.__patsy_stateful_transform__,)
        is_patsys = type(value).__module__.startswith("patsy.") and hasattr(value, "__dict__")
        if is_patsys and not isinstance(value, tuple) and not hasattr(value, "__array__"):
            return _rebuilt, (type(value), vars(value))
        return super().reducer_override(value)


def _rebuilt(kind: type, state: dict[str, object]) -> object:
    value: object = object.__new__(kind)
    vars(value).update(state)
    return value


def _loaded(stored: bytes) -> Coder:
    return Coder(*pickle.loads(stored))
