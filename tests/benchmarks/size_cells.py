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


class Cell(NamedTuple):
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


def _truths(mean):
    """Yield (family, true parameters, those given even when the rest are estimated, bins)."""
    size = max(5, round(2.5 * mean))
    yield "poisson", {"mu": mean}, {}, None
    yield "nb", {"mu": mean, "size": 2.0}, {}, None
    yield "binomial", {"size": size, "prob": mean / size}, {"size": size}, None
    yield "geometric", {"prob": 1 / (1 + mean)}, {}, None
    yield "zip", {"mu": mean / 0.8, "zero": 0.2}, {}, None
    yield "zinb", {"mu": mean / 0.8, "size": 2.0, "zero": 0.2}, {}, None
    if mean >= 1:
        yield "uniform", {"low": 0, "high": 2 * mean}, {}, None
    bins = tuple(np.linspace(0, 2 * mean, 21))
    yield "discretized", {"loc": mean, "scale": mean / 3}, {"dist": "norm"}, bins


def all_cells(sizes=SAMPLE_SIZES, means=MEANS):
    cells = [
        Cell(family, mean, nobs, truth, given, estimated, bins)
        for mean in means
        for family, truth, given, bins in _truths(mean)
        for estimated in (False, True)
        for nobs in sizes
        # A binned normal is the same null at every scale.
        if bins is None or mean == 5
    ]
    return sorted(cells, key=lambda cell: cell.family)


def bootstrap_of(cell):
    """Return a source of samples from the cell's true null, each analysed as `fit` would."""
    given = cell.given if cell.estimated else {**cell.given, **cell.truth}
    counts = Counts([0, 1]) if cell.bins is None else Counts(freq=[1] * 20, bins=cell.bins)
    null, _ = resolve_null(cell.family, given, counts)
    params = {name: np.array([float(value)]) for name, value in cell.truth.items()}
    # Like `fit`, estimate from values and not from cells; a large sample needs finer ones for that.
    limit = CELL_LIMIT * (16 if cell.nobs > 10_000 else 1)
    design = dataclasses.replace(
        Design(null).for_simulation(params, cell.nobs, limit), by_cell=False
    )
    return Bootstrap(FittedNulls(design, params, np.array([float(cell.nobs)])))
