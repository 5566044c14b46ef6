"""Takes the digits of amounts."""

import sys
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation
from typing import Literal

import numpy as np

import lpstat

Amounts = Iterable[float | Decimal | str]


def leading_digits(amounts: Amounts, digits: Literal[1, 2] = 1) -> np.ndarray:
    """Return the first significant digit of each amount, or the first two.

    The digits are read from the number as it prints, to 15 digits if below 1e13. So 0.29 gives 29
    and 3 * 0.7 gives 21, where their binary values give 28 and 20. Signs are ignored, and 5 has
    the two digits 50. The result is an array in the order of `amounts`, with no index.

    Parameters
    ----------
    amounts : iterable of int, float, Decimal or str
    digits : {1, 2}

    Examples
    --------
    >>> leading_digits([1250.00, -0.29, 5], digits=2).tolist()
    [12, 29, 50]
    """
    if digits not in (1, 2):
        raise ValueError(f"digits={digits!r} must be 1 or 2.")
    if isinstance(amounts, str | Mapping) or not isinstance(amounts, Iterable):
        raise lpstat.DataError(f"amounts={amounts!r:.40} is not a list. Give a list or a column.")
    # A Series would widen float32 as it is iterated, and 0.7 would become 0.69999999.
    values = amounts.to_numpy() if hasattr(amounts, "to_numpy") else amounts
    found = []
    for position, amount in enumerate(values):
        try:
            number = Decimal(f"{amount:.15g}" if _is_computed(amount) else str(amount))
        except InvalidOperation:
            number = Decimal("NaN")
        if not number.is_finite() or not number:
            raise lpstat.DataError(
                f"The amount {str(amount)!r:.40} at position {position} has no leading digit. "
                "Give plain numbers, and leave out zeros and missing values."
            )
        first, second, *_ = (*number.as_tuple().digits, 0)
        found.append(first if digits == 1 else 10 * first + second)
    return np.array(found, dtype=np.int64)


def _is_computed(amount: object) -> bool:
    """Whether it is a double that may carry rounding error, and 15 digits hold its cents."""
    return isinstance(amount, float) and sys.float_info.min <= abs(amount) < 1e13


def second_digits(amounts: Amounts) -> np.ndarray:
    """Return the second significant digit of each amount, read as `leading_digits` reads it.

    Examples
    --------
    >>> second_digits([1250.00, -0.29, 5]).tolist()
    [2, 9, 0]
    """
    return leading_digits(amounts, digits=2) % 10
