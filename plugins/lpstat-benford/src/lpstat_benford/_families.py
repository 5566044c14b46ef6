"""The three digit tests, and the mean absolute deviation by which auditors judge them."""

import bisect
from collections.abc import Mapping
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

import lpstat
from lpstat_benford._digits import leading_digits, second_digits

Band = Literal[
    "close conformity", "acceptable conformity", "marginally acceptable conformity", "nonconformity"
]
_BANDS: tuple[Band, ...] = get_args(Band)


class Conformity(NamedTuple):
    """The mean absolute deviation of the digits' shares from Benford's, and its band."""

    mad: float
    band: Band
    #: The upper ends of the first three bands.
    limits: tuple[float, float, float]
    #: The mean of `mad` in samples of this size that do follow the law.
    expected: float


class Benford(lpstat.Family):
    """The first digit is d with probability log10(1 + 1/d)."""

    name = "benford"
    aliases: tuple[str, ...] = ("first_digit",)
    title = "Benford"
    tabular = True
    #: What is counted.
    place = "first digit"
    #: Nigrini's conventional limits for the mean absolute deviation.
    mad_limits = (0.006, 0.012, 0.015)

    def support(self, params: Mapping[str, np.ndarray]) -> tuple[int, int]:
        return 1, 9

    def logpmf(self, x: np.ndarray, params: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.log(np.log10(1 + 1 / x))

    def digits_of(self, amounts: np.ndarray) -> np.ndarray:
        """Return what this test counts in each amount."""
        return leading_digits(amounts)

    def remark_on_counts(self, counts: lpstat.Counts) -> str | None:
        if _obstacle(counts, self):
            return None
        mad, band, limits, expected = _conformity(counts, self)
        text = (
            f"The mean absolute deviation (MAD) is {mad:.3g}: {band}, by Nigrini's limits of "
            f"{limits[0]:g}, {limits[1]:g} and {limits[2]:g}."
        )
        if expected > limits[0]:
            text += (
                f" Those suit larger samples: in one of {counts.nobs}, chance alone gives a MAD of "
                f"about {expected:.2g}, so go by the p-value."
            )
        from_amounts = counts.source and (counts.name or "").startswith(f"the {self.place} of ")
        return f"{counts.source} {text}" if from_amounts else text

    def tabulate_amounts(
        self, amounts: np.ndarray, freq: np.ndarray, name: str | None
    ) -> lpstat.Counts | None:
        if _are_digits(amounts[freq > 0], self):
            return None
        zero = amounts == 0
        if not freq[~zero].any():
            raise lpstat.DataError("Every amount is 0, which has no digits. Check the column.")
        short = np.isin(np.abs(amounts), range(1, 10)) & (self.place != Benford.place)
        cases = {
            "Amounts of 0, which have no digits and are left out": zero,
            "Negative amounts, which are counted by their size": amounts < 0,
            "Whole amounts below 10, which are given a second digit of 0": short,
        }
        notes = [
            f"{case}: {int(freq[rows].sum())}." for case, rows in cases.items() if freq[rows].any()
        ]
        return lpstat.Counts(
            self.digits_of(amounts[~zero]),
            freq[~zero],
            name=f"the {self.place} of {name or 'each amount'}",
            source=" ".join(notes) or None,
        )


class BenfordTwoDigits(Benford):
    """The same law for the first two digits, read as a number from 10 to 99."""

    name = "benford2"
    aliases = ("first_two_digits",)
    title = "two-digit Benford"
    place = "first two digits"
    mad_limits = (0.0012, 0.0018, 0.0022)

    def support(self, params: Mapping[str, np.ndarray]) -> tuple[int, int]:
        return 10, 99

    def digits_of(self, amounts: np.ndarray) -> np.ndarray:
        return leading_digits(amounts, digits=2)


class BenfordSecondDigit(Benford):
    """The second digit, from 0 to 9, whatever the first."""

    name = "benford_second"
    aliases = ("second_digit",)
    title = "second-digit Benford"
    place = "second digit"
    mad_limits = (0.008, 0.010, 0.012)

    def support(self, params: Mapping[str, np.ndarray]) -> tuple[int, int]:
        return 0, 9

    def logpmf(self, x: np.ndarray, params: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.log(np.log10(1 + 1 / np.add.outer(x, np.arange(10, 100, 10))).sum(axis=-1))

    def digits_of(self, amounts: np.ndarray) -> np.ndarray:
        return second_digits(amounts)


def mean_absolute_deviation(
    digits: ArrayLike | Mapping[int, int] | lpstat.Counts, null: str | Benford = "benford"
) -> Conformity:
    """Return the mean, over all possible digits, of |observed share - Benford's share|.

    Parameters
    ----------
    digits : array_like, mapping or Counts
        The digits, or their frequencies. `leading_digits` and `second_digits` take them from
        amounts.
    null : {"benford", "benford2", "benford_second"}

    Examples
    --------
    >>> found = mean_absolute_deviation(leading_digits([2**k for k in range(1000)]))
    >>> round(found.mad, 4), found.band
    (0.0007, 'close conformity')
    """
    family = lpstat.family(null) if isinstance(null, str) else null
    if not isinstance(family, Benford):
        raise ValueError(f"null={null!r} must be 'benford', 'benford2' or 'benford_second'.")
    counts = lpstat.Counts(digits)
    if obstacle := _obstacle(counts, family):
        raise lpstat.DataError(obstacle)
    return _conformity(counts, family)


def _cells(family: Benford) -> np.ndarray:
    low, high = family.support({})
    return np.arange(low, high + 1)


def _are_digits(values: np.ndarray, family: Benford) -> bool:
    return bool(np.isin(values, _cells(family)).all())


def _obstacle(counts: lpstat.Counts, family: Benford) -> str | None:
    """Say why these counts have no mean absolute deviation, if they have none."""
    if not counts.nobs:
        return "There are no digits. Pass at least one."
    possible = set(map(str, _cells(family)))
    seen = (label for label, freq in zip(counts.labels, counts.freq, strict=True) if freq)
    if (stray := next((label for label in seen if label not in possible), None)) is None:
        return None
    low, high = family.support({})
    return (
        f"{stray!r} cannot be the {family.place} of an amount ({low} to {high}). Take the digits "
        "with leading_digits or second_digits, and name the null that matches."
    )


def _conformity(counts: lpstat.Counts, family: Benford) -> Conformity:
    from scipy import stats  # slow to import, and every use of lpstat loads this plugin

    cells, n = _cells(family), counts.nobs
    law = np.exp(family.logpmf(cells.astype(float), {}))
    freq = dict(zip(counts.labels, counts.freq, strict=True))
    shares = np.array([freq.get(str(cell), 0) for cell in cells]) / n
    mad = float(np.abs(shares - law).mean())
    # De Moivre's formula for a binomial's mean absolute deviation.
    above = np.floor(n * law) + 1
    expected = (2 * above * (1 - law) * stats.binom.pmf(above, n, law)).mean() / n
    limits = family.mad_limits
    return Conformity(mad, _BANDS[bisect.bisect_left(limits, mad)], limits, float(expected))
