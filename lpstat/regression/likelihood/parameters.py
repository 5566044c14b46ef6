"""A fitted regression's parameters, in the user's terms."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.errors import DataError
from lpstat.regression.likelihood.model import Predictor, Regression
from lpstat.regression.likelihood.newton import Maximum, derivatives, inverse_of

# A last Newton step that still moves a row's linear predictor this far has no finite end.
_RUNNING_AWAY = 0.01
_LIMIT_NOTES = {
    "alpha": "The data are not over-dispersed, so size is infinite: the Poisson limit.",
    "zero": "The data have no excess of zeros, so zero is estimated as 0.",
    "zero_alpha": "zero_size is infinite: the hurdle is at its Poisson limit.",
}


class Estimate(NamedTuple):
    name: str
    value: float
    se: float
    #: Why there is no standard error; empty if there is one.
    status: str = ""
    #: The law's own name for a parameter that has a range, and so is no plain coefficient.
    bounded: str = ""

    @quiet
    def interval(self, z: float) -> tuple[float, float]:
        """Return Wald's interval; that of a size is taken on the scale of its logarithm."""
        if self.status == "fixed":
            return self.value, self.value
        if not self.bounded:
            return self.value - z * self.se, self.value + z * self.se
        if self.bounded == "zero":
            return max(self.value - z * self.se, 0.0), min(self.value + z * self.se, 1.0)
        if self.status:
            return 0.0, np.inf
        factor = float(np.exp(z * self.se / self.value))
        return self.value / factor, self.value * factor


@quiet
def estimates(model: Regression, y: Array, top: Maximum) -> list[Estimate]:
    """List the parameters, with standard errors from the observed information."""
    at_limit = model.bounded & (top.coef == 0)
    covariance = inverse_of(derivatives(model, y[None], top.coef)[1], ~at_limit, 1e-15)[0]
    runaway, listed = runaway_terms(model, top), []
    for predictor, block in zip(model.predictors, model.blocks, strict=True):
        values = predictor.transform @ top.coef[0, block]
        errors = np.sqrt(
            np.diag(predictor.transform @ covariance[block, block] @ predictor.transform.T)
        )
        if not predictor.link:
            status = "at its limit" if at_limit[0, block.start] else ""
            listed.append(_shared(predictor.name, values[0], errors[0], status))
            continue
        for name, value, se in zip(_names(predictor), values, errors, strict=True):
            lost = name in runaway
            listed.append(Estimate(name, value, np.inf if lost else se, "unbounded" * lost))
    for name, values in model.known.items():
        if not np.ptp(values):
            listed.append(_shared(name, values[0], 0.0, "fixed"))
    taken = {entry.name for entry in listed if not entry.bounded}
    return [
        e._replace(name=f"null_{e.name}") if e.bounded and e.name in taken else e for e in listed
    ]


def _names(predictor: Predictor) -> list[str]:
    prefix = "zero_" * predictor.name.startswith("zero")
    return [prefix + label for label in predictor.labels]


def _shared(name: str, value: Array, se: float, status: str) -> Estimate:
    se = np.inf if status == "at its limit" else se
    if not name.endswith("alpha"):
        return Estimate(name, float(value), se, status, name)
    size_se = se if status else float(se / value**2)
    return Estimate(name.replace("alpha", "size"), float(1 / value), size_se, status, name)


def runaway_terms(model: Regression, top: Maximum) -> list[str]:
    """Name the coefficients whose estimates are infinite, as under separation."""
    names = []
    for predictor, block in zip(model.predictors, model.blocks, strict=True):
        drift = top.drift[0, block]
        if predictor.link and np.abs(predictor.matrix @ drift).max() > _RUNNING_AWAY:
            lengths = np.linalg.norm(np.linalg.inv(predictor.transform), axis=0)
            moves = np.abs(predictor.transform @ drift) * lengths
            names += [_names(predictor)[k] for k in np.flatnonzero(moves > 1e-3 * moves.max())]
    return names


def check_maximum(model: Regression, top: Maximum) -> None:
    if not np.isfinite(top.llf[0]):
        raise DataError(
            f"The {model.title} regression could not be fitted: its likelihood is 0 wherever the "
            "search began. Check the offset, and look for wild values."
        )
    if top.llf[0] > -1e-6:
        raise DataError(
            "The covariates predict every count exactly (perfect separation), so no estimate is "
            "finite and nothing is left to test. Leave out the term that gives the answer away."
        )


def cautions(model: Regression, top: Maximum) -> list[str]:
    """Return what deserves a warning as well as a line in the summary."""
    if not top.converged[0]:
        return [
            f"The estimates of the {model.title} regression did not converge, so the results may "
            "be off. Use fewer terms, or a simpler null."
        ]
    names = runaway_terms(model, top)
    if not names:
        return []
    return [
        f"No finite estimate exists for {', '.join(names[:5])}{', ...' * (len(names) > 5)}: some "
        "rows are separated, as when a group has only zeros, or no extra zeros. The fit is that "
        "of the limit. Merge such groups, or leave the term out."
    ]


def remarks(listed: list[Estimate]) -> list[str]:
    return [_LIMIT_NOTES[entry.bounded] for entry in listed if entry.status == "at its limit"]
