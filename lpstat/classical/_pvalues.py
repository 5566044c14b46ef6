"""The textbook p-value of a classical test, and the exact or simulated one on request."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np
from scipy.special import ndtr

from lpstat.core.arrays import Array
from lpstat.core.seeds import Seed
from lpstat.engine.resampling import chunk_size, make_plan, run_chunks
from lpstat.engine.staging import Tail, count_beyond
from lpstat.errors import check_choice

Draw = Callable[[int, np.random.Generator], Array]


class Reference(NamedTuple):
    """A statistic's null distribution: draw(size, rng) simulates it, using `slots` numbers each."""

    draw: Draw
    slots: int
    calibration: str


@dataclass(frozen=True)
class PValueOptions:
    """How the user wants the p-value found. A test with no direction has the tail "greater"."""

    n_resamples: int | None
    rng: Seed
    n_jobs: int | None
    progress: bool | None
    alternative: Tail = "greater"

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, get_args(Tail))

    @property
    def simulation(self) -> dict[str, Any]:
        names = ("n_resamples", "rng", "n_jobs", "progress")
        return {name: getattr(self, name) for name in names}

    def worded(self, two_sided: str, less: str, greater: str) -> str:
        return {"two-sided": two_sided, "less": less, "greater": greater}[self.alternative]

    def tail(self, z: float, cdf: Callable[[float], float] = ndtr) -> float:
        """Return the p-value of a score whose null distribution is symmetric about 0."""
        if self.alternative == "two-sided":
            return float(2 * cdf(-abs(z)))
        return float(cdf(z if self.alternative == "less" else -z))

    def textbook(self, pvalue: float, doubt: str, remedy: str = "") -> dict[str, Any]:
        """Return the result's fields for a large-sample p-value; `doubt` says why it is poor."""
        for name, value in self.simulation.items():
            if value is not None and value is not False:
                raise ValueError(
                    f"{name}={value!r} is for a simulation, but none was asked for. Pass "
                    "n_resamples=9999 too, or leave it out."
                )
        remedy = remedy or "Pass n_resamples=9999 for a simulated one."
        caution = f"{doubt}, so the large-sample p-value may be inaccurate. {remedy}"
        return {
            "pvalue": float(pvalue),
            "pvalue_nominal": float(pvalue),
            "calibration": "asymptotic",
            "caution": caution if doubt else None,
        }

    def calibrate(
        self, score: float, textbook: float, doubt: str, reference: Reference, remedy: str = ""
    ) -> dict[str, Any]:
        """Return the result's fields, simulating the null distribution of `score` if asked to."""
        if self.n_resamples is None:
            return self.textbook(textbook, doubt, remedy)
        plan = make_plan(**self.simulation)
        total = int(self.n_resamples)
        work = partial(_as_extreme, reference.draw, score, self.alternative)
        hits = sum(run_chunks(work, total, chunk_size(reference.slots), plan))
        return {
            "pvalue": (1 + hits) / (1 + total),
            "pvalue_nominal": float(textbook),
            "calibration": reference.calibration,
            "n_resamples": total,
        }


def _as_extreme(
    draw: Draw, score: float, alternative: Tail, size: int, rng: np.random.Generator
) -> int:
    observed, scores = np.array([score]), draw(size, rng)
    if alternative == "two-sided":
        observed, scores = np.abs(observed), np.abs(scores)
    at_least, at_most = count_beyond(observed, scores)
    return int((at_most if alternative == "less" else at_least)[0])
