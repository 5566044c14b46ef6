"""The sharpened regression p0_i(x) d_i(x): each row's own terms, with weights that all share."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.sharpening import fourier_density
from lpstat.regression.scoring.nodes import Nodes, Sheet
from lpstat.regression.scoring.scores import RowFits, wildness

_SOLVER_CELLS = 2**21
_MOMENT_TOLERANCE = 1e-10
# A direction with this little variance left means that the mass is pressed onto a face.
_FLAT_DIRECTION = 1e-8


class Tilt(NamedTuple):
    """A comparison density for any row, fitted or new."""

    form: str
    orders: tuple[int, ...]
    #: theta for the maxent form, and the LP coefficients for the Fourier form.
    weights: Array
    #: A row goes without a term that is wilder there than in any row that it was fitted to.
    limits: Array

    def terms(self, sheet: Sheet) -> Array:
        rows = np.array(self.orders, dtype=np.intp) - 1
        return sheet.basis[:, rows] * (wildness(sheet.fourth)[:, rows] <= self.limits)[:, :, None]

    @quiet
    def log_ratio(self, sheet: Sheet) -> tuple[Array, Array]:
        """Return log d by cell, and each node's normalising constant."""
        if not self.orders:
            return np.zeros(sheet.p.shape), np.zeros(len(sheet.p))
        if self.form == "fourier":
            coef = np.tile(self.weights, (len(sheet.p), 1))
            density, shift = fourier_density(sheet.p, self.terms(sheet), coef)
            return np.log(density), shift
        series = self.weights @ self.terms(sheet)
        constant = log_sum_exp(np.log(sheet.p) + series)
        return series - constant[:, None], constant

    @quiet
    def probabilities(self, sheet: Sheet) -> Array:
        return np.exp(np.log(sheet.p) + self.log_ratio(sheet)[0]) if self.orders else sheet.p


class SharedMaxent(NamedTuple):
    theta: Array
    #: The mean over the rows.
    log_partition: float
    kl: float
    boundary: bool


def fourier_tilt(fits: RowFits, orders: tuple[int, ...]) -> Tilt:
    rows = np.array(orders, dtype=np.intp) - 1
    wild = fits.wildness[:, rows]
    wildest = np.where(wild <= fits.limits[0, rows], wild, 0.0).max(axis=0)
    limits = np.minimum(fits.limits[0, rows], np.maximum(1.1 * wildest, max(fits.nobs / 2, 5)))
    return Tilt("fourier", orders, fits.coef[0, rows], limits)


@quiet
def solve_shared(nodes: Nodes, tilt: Tilt) -> SharedMaxent:
    """Find the theta at which the rows' mean expected scores are `tilt`'s coefficients.

    That is the maximum of the likelihood, with the null held where it is.
    """
    goal, theta = tilt.weights, np.zeros(len(tilt.orders))
    if not tilt.orders:
        return SharedMaxent(theta, 0.0, 0.0, False)
    nodes, weights = nodes.thinned(_SOLVER_CELLS * 10 // max(len(goal), 10))
    parts = [(weights[s.nodes], np.log(s.p), tilt.terms(s)) for s in nodes.sheets()]

    def partition(theta: Array) -> float:
        return float(sum(w @ log_sum_exp(log_p + theta @ terms) for w, log_p, terms in parts))

    constant = 0.0
    for _ in range(100):
        mean, hessian = _mean_and_covariance(parts, theta)
        matched = np.abs(goal - mean).max() < _MOMENT_TOLERANCE * (1 + np.abs(goal).max())
        flat = np.linalg.eigvalsh(hessian)[0] < _FLAT_DIRECTION
        if matched or flat:
            break
        step = np.linalg.solve(hessian + 1e-15 * np.eye(len(goal)), goal - mean)
        for _ in range(80):
            trial = partition(theta + step)
            if trial - constant - step @ goal < 1e-13:
                break
            step /= 2
        else:
            break
        theta, constant = theta + step, trial
    boundary = flat or not matched
    return SharedMaxent(theta, constant, max(float(theta @ goal) - constant, 0.0), bool(boundary))


def _mean_and_covariance(
    parts: list[tuple[Array, Array, Array]], theta: Array
) -> tuple[Array, Array]:
    mean, covariance = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
    for weights, log_p, terms in parts:
        logs = log_p + theta @ terms
        model = np.exp(logs - log_sum_exp(logs)[:, None])
        own = terms @ model[:, :, None]
        spread = (terms - own) * np.sqrt(model * weights[:, None])[:, None, :]
        mean += weights @ own[:, :, 0]
        covariance += (spread @ spread.transpose(0, 2, 1)).sum(axis=0)
    return mean, covariance
