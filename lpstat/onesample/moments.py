"""`from_moments`: sharpening when only a mean, or a mean and a variance, is known."""

from collections.abc import Mapping

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp
from lpstat.core.sharpening import FORMS, Form, fourier_density
from lpstat.core.terms import lp_terms
from lpstat.core.tilt_likelihood import series
from lpstat.data.axis import Axis
from lpstat.data.columns import is_number
from lpstat.engine.tables.design import Design, exact_cells
from lpstat.engine.tables.fitted_nulls import FittedNulls
from lpstat.errors import DataError, check_choice
from lpstat.nulls.settle import resolve_fixed
from lpstat.results.sharpened import SharpenedDistribution, sharpen


def from_moments(
    null: object,
    params: Mapping[str, object] | None = None,
    *,
    mean: float,
    variance: float | None = None,
    form: Form = "maxent",
) -> SharpenedDistribution:
    """Sharpen a fully specified null until it has the given moments.

    A mean sets the first LP term, and a variance the second. For a uniform null, whose first
    term is linear in x, the maxent form is Jaynes' solution of the loaded-die problem.

    Parameters
    ----------
    null, params
        As for `fit`, with every parameter given. A vector has the values 0, 1, 2, ...
    mean : float
    variance : float, optional
    form : {"maxent", "fourier"}

    Examples
    --------
    >>> import lpstat
    >>> die = lpstat.from_moments("uniform", params={"low": 1, "high": 6}, mean=4.5)
    >>> die.pmf([1, 2, 3, 4, 5, 6]).round(4).tolist()
    [0.0544, 0.0788, 0.1142, 0.1654, 0.2398, 0.3475]
    """
    check_choice("form", form, FORMS)
    given = {"mean": mean} if variance is None else {"mean": mean, "variance": variance}
    for name, value in given.items():
        if not is_number(value) or not 0 <= value < np.inf:
            raise DataError(f"{name}={value!r} must be a finite number, 0 or more.")
    resolved = resolve_fixed(null, params, "from_moments")
    values = resolved.fixed_params()
    design = Design(resolved, exact_cells(resolved, values), m=len(given))
    nulls = FittedNulls(design, values, np.ones(1))
    coef = _matching_terms(nulls, mean, variance, form) if nulls.rank[0] == len(given) else None
    if coef is None:
        wanted = " and ".join(f"{name}={value}" for name, value in given.items())
        raise DataError(
            f"No sharpening of this null has {wanted}. Give moments that its support "
            f"({Axis().phrase(design.cells.low[0], design.cells.high[-1])}) can reach, or a null "
            "that is nearer to them."
        )
    solution = sharpen(nulls, lp_terms(range(1, len(given) + 1)), coef, form)
    return SharpenedDistribution(nulls, solution, Axis())


def _matching_terms(
    nulls: FittedNulls, mean: float, variance: float | None, form: Form
) -> Array | None:
    """Return the LP coefficients that give these moments, or None if there are none."""
    from scipy.optimize import least_squares

    p, basis = nulls.p, nulls.basis
    offset = nulls.design.cells.middle - mean
    gaps = np.array([offset] if variance is None else [offset, offset**2 - variance])
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps /= np.sqrt((gaps - (gaps @ p[0])[:, None]) ** 2 @ p[0])[:, None]

    def model(weights: Array) -> Array:
        if form == "fourier":
            return p[0] * fourier_density(p, basis, weights[None])[0][0]
        logs = nulls.log_p + series(weights[None], basis)
        return np.exp(logs[0] - log_sum_exp(logs))

    tolerances = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None}
    with np.errstate(all="ignore"):
        found = least_squares(
            lambda w: gaps @ model(w), np.full(len(gaps), 1e-3), "3-point", **tolerances
        )
    if not np.abs(found.fun).max() < 1e-8:
        return None
    return found.x if form == "fourier" else basis[0] @ model(found.x)
