"""`Family`, the class that every null derives from."""

import copy
from collections.abc import Mapping
from typing import Any, Self

from lpstat.core.arrays import Array
from lpstat.data.counts import Counts
from lpstat.errors import unknown_name
from lpstat.nulls.parameter import Parameter, checked_value

#: Parameter values by name.
Params = Mapping[str, Array]


class Family:
    """A parametric family of distributions on 0, 1, 2, ...

    A subclass sets `name` and `parameters`, and defines `support` and `logpmf`. That is enough
    to fit, test and sharpen it; a regression also needs a parameter that is not an integer. The
    other methods are optional: they add speed or precision, and most may return ``None`` to leave
    the work to lpstat.

    Parameters
    ----------
    **fixed
        Values to hold fixed. The other parameters are estimated.

    Examples
    --------
    >>> import math, numpy as np, lpstat
    >>> class Shifted(lpstat.Family):
    ...     name = "shifted_geometric"
    ...     parameters = (lpstat.Parameter("q", lower=0, upper=1),)
    ...     def support(self, params):
    ...         return 1, math.inf
    ...     def logpmf(self, x, params):
    ...         return np.log1p(-params["q"]) + (x - 1) * np.log(params["q"])
    >>> print(lpstat.fit([1, 1, 2, 4], null=Shifted()).params.round(6).to_dict())
    {'q': 0.5}
    """

    #: What users pass as ``null=``.
    name: str = ""
    #: Other accepted names.
    aliases: tuple[str, ...] = ()
    #: How a summary names it, as in "the <title> model". Defaults to `name`.
    title: str = ""
    parameters: tuple[Parameter, ...] = ()
    #: The support is a list of cells of equal standing, such as a die's faces, with no tail.
    tabular: bool = False
    #: The probabilities make sense for categories that are named rather than counted.
    accepts_labels: bool = False
    #: The parameter that a regression's formula sets. By default the first that is no integer.
    main_parameter: str = ""
    #: Those of `parameters` whose range is wider when ``truncate=`` sets a largest value, with
    #: that range. A family that lists any defines `log_kernel`.
    bounded_parameters: tuple[Parameter, ...] = ()

    #: About how many terms `logpmf` adds up for each set of parameter values, if it must sum its
    #: own constant. lpstat counts them when it decides how many replicates to draw unasked.
    normalising_terms: int = 0

    _fixed: Mapping[str, float | None] | None = None
    # Every possible value, for a null that is given as a list of them.
    _listed: Array | None = None

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        # Other probabilities have other moments and kernels. A parent's would be wrong in silence.
        if "logpmf" in vars(cls) and "mean_and_variance" not in vars(cls):
            cls.mean_and_variance = Family.mean_and_variance  # type: ignore[method-assign]
        if "logpmf" in vars(cls) and not vars(cls).keys() & {"log_kernel", "bounded_parameters"}:
            cls.bounded_parameters = ()

    def __init__(self, **fixed: object) -> None:
        self._fixed = self._checked(fixed)

    def support(self, params: Params) -> tuple[Any, Any]:
        """Return the smallest and the largest possible value. The largest may be ``math.inf``."""
        raise NotImplementedError(f"{type(self).__name__} must define support(self, params).")

    def logpmf(self, x: Array, params: Params) -> Array:
        """Return log P(X = x).

        `x` holds whole numbers within the support, as floats. `params` maps names to arrays
        that broadcast against it.
        """
        raise NotImplementedError(f"{type(self).__name__} must define logpmf(self, x, params).")

    def log_kernel(self, x: Array, params: Params) -> Array:
        """Return `logpmf` less its normalising constant, over all of `bounded_parameters`."""
        raise NotImplementedError(
            f"{type(self).__name__} has bounded_parameters, so it must define "
            "log_kernel(self, x, params)."
        )

    def logsf(self, x: Array, params: Params) -> Array | None:
        """Optional: return log P(X > x). lpstat sums `logpmf` wherever this is NaN."""
        return None

    def logcdf(self, x: Array, params: Params) -> Array | None:
        """Optional: return log P(X <= x). lpstat sums `logpmf` wherever this is NaN."""
        return None

    def score(self, x: Array, params: Params) -> Params | None:
        """Optional: return the derivative of `logpmf` by each parameter that is not an integer."""
        return None

    def mean_and_variance(self, params: Params) -> tuple[Array, Array] | None:
        """Optional: return both, which spares a regression a sum for every row."""
        return None

    def start(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        """Optional: return rough estimates to start from. Arguments are as for `estimate`."""
        return None

    def estimate(self, x: Array, freq: Array, fixed: Params) -> Params | None:
        """Optional: return maximum-likelihood estimates for a batch of samples.

        `freq` has a row for each sample, shape (batch, cells), and `x` broadcasts against it.
        `fixed` and the result map names to arrays of shape (batch,). Return ``None`` for a
        choice of `fixed` that has no fast path, and NaN for a sample that lpstat should search.
        """
        return None

    def remark(self, params: Mapping[str, float]) -> str | None:
        """Optional: return a sentence for the summary about these parameter values."""
        return None

    def name_limit(self, ends: Mapping[str, float]) -> str | None:
        """Optional: name the distribution that results as estimates tend to these `ends`."""
        return None

    def remark_on_counts(self, counts: Counts) -> str | None:
        """Optional: return a sentence for a plain fit's summary about the data themselves."""
        return None

    def tabulate_amounts(self, amounts: Array, freq: Array, name: str | None) -> Counts | None:
        """Optional: count what the family describes, such as digits, in a file's raw numbers.

        The command line calls it with a column's distinct numbers, their frequencies and its name.
        The result's `source` tells what was done to the amounts, and is printed as a warning.
        """
        return None

    def bind(self, counts: Counts) -> "Family":
        """Optional: return a family adapted to the table's cells, such as a histogram's bins."""
        return self

    @property
    def fixed(self) -> dict[str, float]:
        """The values that are held fixed, defaults included."""
        values = {p.name: p.default for p in self.parameters} | dict(self._fixed or {})
        return {name: value for name, value in values.items() if value is not None}

    @property
    def estimated_whole(self) -> tuple[Parameter, ...]:
        """The integer parameters that were set to ``None``, to have them estimated."""
        freed = [name for name, value in (self._fixed or {}).items() if value is None]
        return tuple(p for p in whole_parameters(self) if p.name in freed)

    def configure(self, **fixed: object) -> Self:
        """Return a copy that holds these values fixed too. ``None`` frees a parameter."""
        configured = copy.copy(self)
        configured._fixed = {**(self._fixed or {}), **self._checked(fixed)}
        return configured

    def _checked(self, fixed: Mapping[str, object]) -> dict[str, float | None]:
        known = {p.name: p for p in self.parameters}
        for name in fixed.keys() - known.keys():
            for parameter in self.parameters:
                if name in parameter.aliases:
                    raise ValueError(
                        f"Unknown {self.name} parameter {name!r}. Did you mean {parameter.name!r}? "
                        f"Choose from: {', '.join(known)}."
                    )
            raise ValueError(unknown_name(f"{self.name} parameter", name, known))
        return {
            name: None if value is None else checked_value(known[name], value)
            for name, value in fixed.items()
        }

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value:g}" for name, value in self.fixed.items())
        return f"<lpstat family {self.name!r}{settings}>"


def whole_parameters(family: Family) -> tuple[Parameter, ...]:
    """Return the integer parameters that a search can estimate. A table's own ends need none."""
    return tuple(
        p for p in family.parameters if p.integer and not (p.from_range and family.tabular)
    )


def title_of(family: Family) -> str:
    return family.title or family.name or type(family).__name__


def listed_values(family: Family) -> Array | None:
    return family._listed


def settings_of(family: Family) -> dict[str, float | None]:
    """Return what was held or freed with `configure`, for a family that wraps this one."""
    return dict(family._fixed or {})
