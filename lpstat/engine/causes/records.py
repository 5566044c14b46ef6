"""What the search for causes finds."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from lpstat.nulls.settle import Truncation

CauseName = Literal[
    "overdispersion",
    "underdispersion",
    "extra_zeros",
    "few_zeros",
    "floor",
    "ceiling",
    "heaping",
    "spike",
    "outlier",
    "heavy_tail",
    "mixture",
    "shape",
    "mean_form",
    "varying_dispersion",
    "serial",
    "cluster",
]


class Remedy(NamedTuple):
    """Changes to the user's call, which have been fitted. They include those of earlier causes."""

    #: Another family's name. It replaces the user's `params` too.
    null: str | None = None
    #: The parameters to estimate after all, as ``params={name: None}`` does.
    freed: tuple[str, ...] = ()
    truncate: Truncation | None = None
    #: The smallest value, to be read as "that or less", and the largest, as "that or more".
    at_most: int | None = None
    at_least: int | None = None
    #: The values that the user held, and that stay held beside `freed`.
    held: tuple[tuple[str, float | str], ...] = ()
    #: How much lower the AIC is than the null's.
    aic_gain: float = 0.0
    estimates: Mapping[str, float] | None = None
    #: With covariates: the main formula, and those of other parameters, where they change.
    formula: str | None = None
    formulas: tuple[tuple[str, str], ...] = ()


class Stretch(NamedTuple):
    """The codes low..high, with their count, and what is expected but for the cause at hand."""

    low: float
    high: float
    observed: float
    expected: float


class Moment(NamedTuple):
    """A mean or a variance in the data's units, and what is expected but for the cause at hand."""

    observed: float
    expected: float


class Group(NamedTuple):
    weight: float
    mean: float


class Subset(NamedTuple):
    """The rows in which each variable has the value or range named in `labels`."""

    labels: tuple[str, ...]
    #: Their mean count, or their Pearson's ratio.
    moment: Moment


class Drift(NamedTuple):
    """A misfit that changes along one variable, or with a pair."""

    variables: tuple[str, ...]
    #: Where it is most clearly too low and too high; or all rows, if there are no variables.
    subsets: tuple[Subset, ...]
    #: Of the counts against the fitted means, if that is all that is wrong.
    slope: float | None = None
    #: Whether what is expected allows for other causes.
    adjusted: bool = False


class WildRow(NamedTuple):
    label: str
    value: float
    #: What the other rows predict for it.
    mean: float


class RowEvidence(NamedTuple):
    """What a cause adds when each row has its own null.

    A variance is then the residual one, and a tail's or a shape's stretch is in each row's own
    percentiles.
    """

    pearson: float | None = None
    drifts: tuple[Drift, ...] = ()
    wild: tuple[WildRow, ...] = ()
    #: What the share of extra zeros depends on: one covariate, or with none named, several.
    uneven: tuple[str, ...] | None = None
    #: How many observations the figures are from, if not from all.
    sampled: int = 0


class Cause(NamedTuple):
    """One reason for a misfit. The fields after `share` are filled where they apply."""

    name: CauseName
    #: Of the misfit, from 0 to 1.
    share: float
    #: Where it shows. For heaping, the first counts only multiples, and a second is a peak.
    stretches: tuple[Stretch, ...] = ()
    mean: Moment | None = None
    variance: Moment | None = None
    steps: tuple[int, ...] = ()
    groups: tuple[Group, ...] = ()
    #: A floor's or a ceiling's own value; for outliers, the nearest of the other values.
    edge: float | None = None
    #: Whether observations pile up on that floor or ceiling.
    piled: bool = False
    #: Whether what is expected allows for other causes, and so is not the fitted null's.
    adjusted: bool = False
    remedy: Remedy | None = None
    rows: RowEvidence | None = None
