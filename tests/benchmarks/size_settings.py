"""The nulls of the size study, and how to draw analysed samples from one."""

import dataclasses
from typing import NamedTuple

import numpy as np

from lpstat import Counts
from lpstat.engine.tables.design import Design
from lpstat.engine.tables.fits import Bootstrap
from lpstat.engine.tables.fitted_nulls import FittedNulls
from lpstat.nulls.settle import resolve_null

SAMPLE_SIZES = (15, 40, 200, 2000, 100_000)
MEANS = (0.1, 1, 5, 30, 1000)
# Wide nulls are drawn on merged cells, as lpstat's own bootstrap draws them.
CELL_LIMIT = 512


class Setting(NamedTuple):
    family: str
    mean: float
    nobs: int
    truth: dict
    given: dict
    estimated: bool
    bins: tuple | None = None

    def __str__(self):
        kind = "estimated" if self.estimated else "fixed"
        return f"{self.family}-{kind}-mean{self.mean:g}-n{self.nobs}"


def _truths(mean, size=2.0, zero=0.2, prob=0.4, reach=3, bins=20):
    """Yield (family, true parameters, those given even when the rest are estimated, bins)."""
    trials = max(5, round(mean / prob))
    yield "poisson", {"mu": mean}, {}, None
    yield "nb", {"mu": mean, "size": size}, {}, None
    yield "binomial", {"size": trials, "prob": mean / trials}, {"size": trials}, None
    yield "geometric", {"prob": 1 / (1 + mean)}, {}, None
    yield "zip", {"mu": mean / (1 - zero), "zero": zero}, {}, None
    yield "zinb", {"mu": mean / (1 - zero), "size": size, "zero": zero}, {}, None
    if mean >= 1:
        yield "uniform", {"low": 0, "high": round(2 * mean)}, {}, None
    edges = tuple(np.linspace(0, 2 * mean, bins + 1))
    yield "discretized", {"loc": mean, "scale": mean / reach}, {"dist": "norm"}, edges


def tuning_grid(sizes=SAMPLE_SIZES, means=MEANS):
    """Return the settings on which the default test's thresholds were chosen."""
    settings = [
        Setting(family, mean, nobs, truth, given, estimated, bins)
        for mean in means
        for family, truth, given, bins in _truths(mean)
        for estimated in (False, True)
        for nobs in sizes
        # A binned normal is the same null at every scale.
        if bins is None or mean == 5
    ]
    return sorted(settings, key=lambda setting: setting.family)


def drawn_settings(seed, count):
    """Draw each setting's family, parameters and sample size, and whether it is estimated."""
    rng = np.random.default_rng(seed)

    def log_uniform(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    for _ in range(count):
        mean = log_uniform(0.1, 1000)
        # Half of the samples are small, since that is where a level fails.
        nobs = round(log_uniform(15, 200) if rng.random() < 0.5 else log_uniform(200, 100_000))
        shapes = log_uniform(0.3, 20), *rng.uniform([0.05, 0.05, 2], [0.5, 0.8, 5]).round(2)
        truths = list(_truths(mean, *shapes, bins=rng.integers(8, 41)))
        family, truth, given, bins = truths[rng.integers(len(truths))]
        yield Setting(family, mean, nobs, truth, given, bool(rng.random() < 2 / 3), bins)


def bootstrap_of(setting):
    """Return a source of samples from the setting's true null, each analysed as `fit` would."""
    given = setting.given if setting.estimated else {**setting.given, **setting.truth}
    bins = setting.bins
    counts = Counts([0, 1]) if bins is None else Counts(freq=[1] * (len(bins) - 1), bins=bins)
    null, _ = resolve_null(setting.family, given, counts)
    params = {name: np.array([float(value)]) for name, value in setting.truth.items()}
    # Like `fit`, estimate from values and not from cells; a large sample needs finer ones for that.
    limit = CELL_LIMIT * (16 if setting.nobs > 10_000 else 1)
    design = dataclasses.replace(
        Design(null).for_simulation(params, setting.nobs, limit), by_cell=False
    )
    return Bootstrap(FittedNulls(design, params, np.array([float(setting.nobs)])))
