"""Codes new rows as a formula coded the fitted ones, and survives pickling unchanged."""

import io
import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import FunctionType
from typing import Any, Protocol, Self

import cloudpickle
import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.model.design import DesignMatrix
from lpstat.model.inputs.columns import check_finite

QUOTING = 'Write an unusual column name as Q("my name").'


class Coder(Protocol):
    """Turns a frame of `columns` into a design matrix for each parameter that has a formula.

    The columns of a formula's offset(...) terms come under the parameter's `offset_key`.
    """

    columns: Sequence[str]

    def __call__(self, frame: pd.DataFrame) -> dict[str, Array]: ...


def offset_key(parameter: str) -> str:
    return f"offset({parameter})"


@contextmanager
def formula_errors(text: str) -> Iterator[None]:
    from patsy import PatsyError

    try:
        # A term that is not finite is reported afterwards, with its row.
        with np.errstate(all="ignore"):
            yield
    except (PatsyError, SyntaxError) as error:
        reason = getattr(error, "message", None) or getattr(error, "msg", "")
        raise DataError(f"The formula {text!r:.200} cannot be used: {reason}. {QUOTING}") from None


def checked_design(matrix: Array, labels: Sequence[str], rows: pd.Index) -> DesignMatrix:
    design = DesignMatrix(np.asarray(matrix, dtype=float), list(labels))
    check_finite(design.matrix, [f"The term {label}" for label in labels], rows)
    return design


class FormulaCoder:
    """`designs` holds what patsy or formulaic learnt for each parameter, such as a centre."""

    def __init__(
        self,
        text: str,
        designs: Mapping[str, Any],
        columns: Sequence[str],
        levels: Mapping[str, pd.Index],
    ) -> None:
        self.columns, self._text, self._designs, self._levels = columns, text, designs, levels

    def __call__(self, frame: pd.DataFrame) -> dict[str, Array]:
        frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))
        for name, levels in self._levels.items():
            frame[name] = same_levels(frame[name], levels)
        return {
            name: checked_design(
                self._matrix(design, frame), design.column_names, frame.index
            ).matrix
            for name, design in self._designs.items()
        }

    def _matrix(self, design: Any, frame: pd.DataFrame) -> Array:
        from patsy import NAAction, build_design_matrices

        with formula_errors(self._text):
            if hasattr(design, "get_model_matrix"):
                return _by_formulaic(design, frame)
            return build_design_matrices([design], frame, NAAction(NA_types=[]))[0]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        stored = io.BytesIO()
        _DesignPickler(stored).dump((self._text, self._designs, self.columns, self._levels))
        return _loaded, (stored.getvalue(),)


class _DesignPickler(cloudpickle.Pickler):
    """patsy declines to be pickled. To learn a design again would depend on the user's frame."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and hasattr(value, "__patsy_stateful_transform__"):
            from patsy import stateful_transform

            return stateful_transform, (value.__patsy_stateful_transform__,)
        if type(value).__module__.startswith("patsy.") and hasattr(value, "__dict__"):
            if isinstance(value, tuple | np.ndarray):
                return NotImplemented
            return _rebuilt, (type(value), vars(value))
        return super().reducer_override(value)


def _rebuilt(kind: type, state: dict[str, object]) -> object:
    value: object = object.__new__(kind)
    vars(value).update(state)
    return value


def _loaded(stored: bytes) -> FormulaCoder:
    return FormulaCoder(*pickle.loads(stored))


def same_levels(values: pd.Series, levels: pd.Index) -> pd.Categorical:
    codes = levels.get_indexer(values.astype(object))
    if (codes < 0).any():
        row = codes.argmin()
        raise DataError(
            f"{values.name} is {values.iloc[row]!r} in row {values.index[row]}, which the fit "
            f"never saw. Use one of {levels[:20].tolist()}."
        )
    return pd.Categorical.from_codes(codes, levels)


def _by_formulaic(design: Any, frame: pd.DataFrame) -> Array:
    from formulaic import model_matrix
    from formulaic.errors import FormulaicError

    try:
        # It would only warn, and code a level that it never saw as the baseline.
        for factor, (_, fitted) in design.encoder_state.items():
            if "categories" in fitted:
                fresh = model_matrix(
                    f"0 + `{factor}`" if factor in frame else f"0 + {factor}",
                    frame,
                    context={"np": np},
                )
                new = fresh.model_spec.encoder_state[factor][1].get(
                    "categories", frame.get(factor, ())
                )
                same_levels(pd.Series(list(new), name=factor), pd.Index(fitted["categories"]))
        return design.get_model_matrix(frame, na_action="ignore", context={"np": np})
    except FormulaicError as error:
        raise DataError(f"The new rows do not suit the formula: {error}.") from None
