"""The starts of one recommendation: the null, the default ones and the user's."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import DataError
from lpstat.nulls import starts as catalogue
from lpstat.nulls.base import title_of
from lpstat.nulls.cells import Cells
from lpstat.nulls.estimation import Samples
from lpstat.nulls.masses import log_mass
from lpstat.nulls.starts import Possible, Start
from lpstat.recommendation.grid import Partition

#: Anything that `fit` takes as a null, listed or by name. ``...`` stands for the default starts.
Nulls: TypeAlias = Sequence[Any] | Mapping[str, Any]


class Candidates(NamedTuple):
    #: A name for each start that no other has.
    labels: tuple[str, ...]
    starts: tuple[Start, ...]
    #: Shape (starts, cells).
    log_p: Array


@quiet
def fit_candidates(
    analysis: Analysis, nulls: Nulls | None, null: Start | None, possible: Possible, grid: Partition
) -> Candidates:
    """Fit the starts, and return those that allow the data, with their cells' log probabilities."""
    counts, sample = analysis.counts, analysis.sample
    if sample.high is None:  # without the outliers
        kept_values = sample.x[0] <= grid.cells.high[grid.seen[-1]]
        sample = Samples(sample.x[:, kept_values], sample.freq[:, kept_values])
    offered = [] if null is None else [(null, False)]
    for name, given in listed(nulls):
        if given is ...:
            offered += [(s, False) for s in catalogue.default_starts(counts, sample, possible)]
        else:
            offered.append((catalogue.named_start(name, given, counts, sample, possible), True))
    kept: dict[str, tuple[Start, Array]] = {}
    for start, asked_for in offered:
        logs = log_masses(start, grid.cells)
        total = log_sum_exp(logs)
        if not (np.isfinite(logs[grid.seen]).all() and abs(total) < 1e-3):
            if asked_for:
                raise DataError(
                    f"The {title_of(start.family)} family in {ask('nulls')} cannot give these "
                    f"data. Leave it out; {worded('lpstat.fit', shell='`lpstat fit`')} with it as "
                    "the null says why."
                )
            continue
        if any(_same(start, logs - total, *other, grid) for other in kept.values()):
            continue
        label = start.name if start.moved is None else f"{start.name} from {start.moved[1]:.0f}"
        while label in kept:
            label += "'"
        kept[label] = start, logs - total
    if not kept:
        raise DataError(f"No family could be fitted to these data. Name one in {ask('nulls')}.")
    starts, rows = zip(*kept.values(), strict=True)
    return Candidates(tuple(kept), starts, np.array(rows))


def listed(nulls: Nulls | None) -> list[tuple[str | None, Any]]:
    if nulls is None:
        return [(None, ...)]
    if isinstance(nulls, Mapping) and nulls:
        return [(str(name), null) for name, null in nulls.items()]
    if isinstance(nulls, str) or not isinstance(nulls, Sequence) or not nulls:
        raise ValueError(
            f"nulls={nulls!r} must be a list of nulls, or map names to them. Put ... in the list "
            "to keep the default ones too."
        )
    return [(None, null) for null in nulls]


def log_masses(start: Start, cells: Cells) -> Array:
    return log_mass(start.family, cells.low, cells.high, start.params)[0]


def _same(one: Start, logs: Array, other: Start, other_logs: Array, grid: Partition) -> bool:
    """Whether a start repeats another, as a default one may repeat the null."""
    alike = (one.name, one.moved is None) == (other.name, other.moved is None)
    return alike and np.allclose(logs[grid.seen], other_logs[grid.seen], rtol=1e-3, atol=1e-3)
