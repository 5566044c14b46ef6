"""What `predict` returns, and the checks of its arguments."""

from collections.abc import Mapping
from typing import Literal, get_args

import pandas as pd
from numpy.typing import ArrayLike

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array
from lpstat.data.columns import as_array, whole_numbers
from lpstat.errors import check_choice, check_flag, check_level, check_mapping
from lpstat.model.rows.distribution import RowDistribution

Prediction = Literal["prob", "mean", "var", "distribution"]

_MOST_PROBABILITIES, _LISTED_UNASKED = 50_000_000, 4_000_000


def checked_request(
    data: object,
    which: Prediction,
    values: ArrayLike | None,
    exposure: ArrayLike | None,
    offset: ArrayLike | None,
    size: ArrayLike | None,
    params: Mapping[str, object] | None,
) -> dict[str, object]:
    """Check the arguments of `predict`, and return those that describe new rows."""
    check_choice("prediction", which, get_args(Prediction))
    if values is not None and which != "prob":
        raise ValueError(
            f"{ask('values')} is for {ask(which='prob')}, not {which!r}. Leave it out."
        )
    check_mapping("params", params)
    given = {"exposure": exposure, "offset": offset, "size": size, **(params or {})}
    if data is None and any(value is not None for value in given.values()):
        raise ValueError("exposure=, offset= and size= describe new rows. Pass data= too.")
    return given


def tilt_name(sharpened: object) -> Literal["sharpened", "shrunk"] | None:
    """Say which tilt the argument `sharpened` asks for, if any."""
    if isinstance(sharpened, str):
        check_choice("sharpened= option", sharpened, ("shrunk",))
        return "shrunk"
    return "sharpened" if check_flag("sharpened", sharpened) else None


def checked_interval(level: float, which: Prediction) -> float:
    if which != "mean":
        raise ValueError(
            f'interval= is for which="mean", not {which!r}. For the range of a new count, call '
            '.interval() on the prediction of which="distribution".'
        )
    return check_level("interval", level)


def predicted(
    rows: RowDistribution,
    which: Prediction,
    values: ArrayLike | None,
    response: str,
    largest: float,
    long_tailed: bool = False,
) -> pd.DataFrame | pd.Series | RowDistribution:
    """If the rows are `long_tailed`, the default values may stop short of the far tail."""
    if which == "distribution":
        return rows
    if which != "prob":
        return pd.Series(getattr(rows, which)(), rows.index, name=which)
    if values is None:
        wanted: range | Array = range(_last_value(rows, largest, long_tailed) + 1)
    elif isinstance(values, range) and len(values) > _MOST_PROBABILITIES:
        wanted = values  # refused below, before it is laid out
    else:
        wanted = whole_numbers(as_array(values).ravel(), "values")
    if len(wanted) * len(rows) > _MOST_PROBABILITIES:
        whole = worded(', or which="distribution"')
        raise ValueError(
            f"{len(rows)} rows by {len(wanted)} values are beyond the limit of "
            f"{_MOST_PROBABILITIES} probabilities. Pass fewer {ask('values')}{whole}."
        )
    columns = pd.Index(wanted, name=response)
    return pd.DataFrame(rows.pmf(columns.to_numpy()[:, None]).T, rows.index, columns)


def _last_value(rows: RowDistribution, largest: float, long_tailed: bool) -> int:
    last = max(largest, rows.ppf(1 - 1e-9).max())
    if not long_tailed or last * len(rows) <= _LISTED_UNASKED:
        return int(last)
    return int(max(largest, _LISTED_UNASKED // len(rows), rows.ppf(1 - 1e-3).max()))
