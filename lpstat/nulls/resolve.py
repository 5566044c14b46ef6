"""Turn whatever the user passed as `null=` into a `Family`."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from lpstat.audience import ask, worded
from lpstat.data.bin_labels import are_intervals
from lpstat.data.counts import Counts
from lpstat.errors import DataError
from lpstat.nulls import registry
from lpstat.nulls.adapters.discretized import Discretized
from lpstat.nulls.adapters.probability_table import probability_table
from lpstat.nulls.adapters.scipy_discrete import (
    PoissonBinomial,
    ScipyDiscrete,
    ScipyVariable,
    frozen_values,
)
from lpstat.nulls.adapters.template import as_template, is_listed
from lpstat.nulls.base import Family


def resolve_family(
    null: object, params: Mapping[str, object] | None = None, counts: Counts | None = None
) -> tuple[Family, Counts | None]:
    """Return the configured family, and the data with any category that only the null names."""
    if params is not None and not hasattr(params, "items"):
        raise ValueError(f'params={params!r} must map names to values, as in {{"mu": 2}}.')
    if isinstance(null, str):
        family = _named(null)
    elif isinstance(null, Family) or (isinstance(null, type) and issubclass(null, Family)):
        family = registry.as_family(null)
    elif hasattr(null, "as_family"):
        family = null.as_family()
        if counts is None:
            _check_on_counts(family)
    elif hasattr(null, "logcdf") and "scipy.stats" in sys.modules:
        family = _from_scipy(null)
    elif is_listed(null):
        family, counts = probability_table(as_template(null), counts)
    else:
        raise ValueError(
            f"null={null!r} is not a null. Give a name from lpstat.families(), a Family, a scipy "
            "distribution, or probabilities."
        )
    if isinstance(family, Discretized) and counts is not None and are_intervals(counts.values):
        raise DataError(
            f"The data are intervals such as {counts.labels[0]}, whose ends pandas rounds. For a "
            "continuous null, pass their frequencies as freq= and the edges as bins=."
        )
    if params is None and isinstance(null, str):  # the registry gave a copy already
        return family, counts
    given = {} if params is None else params
    return family.configure(**{str(name): value for name, value in given.items()}), counts


def _check_on_counts(fitted: Family) -> None:
    try:
        fitted.bind(Counts([0]))
    except DataError:
        raise DataError(
            "The null was fitted to bins or categories, which are not counts. To number them 0, 1, "
            "2, ..., pass their probabilities."
        ) from None


def _named(name: str) -> Family:
    try:
        return registry.family(name)
    except ValueError as error:
        from scipy import stats

        dist = getattr(stats, name, None)
        if isinstance(dist, stats.rv_continuous):
            remedy = f"{ask(null=Discretized.name)} with {ask(params={'dist': name})}"
            raise ValueError(f"{name} is a continuous distribution. Use {remedy}.") from None
        if isinstance(dist, stats.rv_discrete):
            also = worded(f" In Python, scipy.stats.{name} is a null too.")
            raise ValueError(f"{error}{also}") from None
        raise


def _from_scipy(null: Any) -> Family:
    from scipy import stats

    if isinstance(null, type):
        raise ValueError(
            f"scipy's {null.__name__} needs its parameters, as in {null.__name__}(...). To have "
            "them estimated, use a name from lpstat.families()."
        )
    dist = getattr(null, "dist", null)
    if getattr(dist, "name", None) == PoissonBinomial.name:
        if dist is null:
            raise ValueError(
                "The probabilities of poisson_binom cannot be estimated from its sums. Give them, "
                "as in poisson_binom([0.1, 0.6])."
            )
        return PoissonBinomial(**frozen_values(null, {"loc": 0}))
    if isinstance(dist, stats.rv_discrete):
        held = {} if dist is null else frozen_values(null, {"loc": 0})
        return ScipyDiscrete(dist).configure(**held)
    if hasattr(null, "logccdf") and (shape := np.shape(null.support()[0])):
        raise ValueError(
            f"The null {null} holds distributions of shape {shape}. Give each parameter one number."
        )
    if any("Discrete" in base.__name__ for base in type(null).__mro__):
        return ScipyVariable(null)
    return Discretized(dist=null)
