"""From data to a recommended model: fit the starts, sharpen, average, and prefer what is plain."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.data.axis import Axis
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import DataError
from lpstat.nulls import starts as catalogue
from lpstat.nulls.base import title_of
from lpstat.nulls.cells import Cells
from lpstat.nulls.distribution import Distribution
from lpstat.nulls.masses import log_mass, support_range
from lpstat.nulls.mixture import Component, Mixture, PowerTail
from lpstat.nulls.starts import Possible, Start
from lpstat.recommendation.averaging import NET_WEIGHT, Average, average
from lpstat.recommendation.grid import Grid, grid_for, quantile, thinned
from lpstat.recommendation.sharpening import Sharpened, sharpen_all

#: Anything that `fit` takes as a null, listed or by name. ``...`` stands for the default starts.
Nulls: TypeAlias = Sequence[Any] | Mapping[str, Any]

# In log-likelihood. Noise earns a parameter this much in 7% of samples.
_PARAMETER_COST = 1.6
# A plain family is kept unless the evidence for something more is this much greater.
_PLAIN_MARGIN = 1.0
_UNUSUAL_COST = 2.0
# The heaviest whole-number index that leaves a variance.
_TAIL_INDEX = 3.0


class Search(NamedTuple):
    """All that was found."""

    grid: Grid
    null: Start
    starts: list[Start]
    sharpened: Sharpened
    average: Average
    #: The start that describes the model best.
    leader: int
    is_plain: bool
    model: Distribution
    #: The probability kept for values beyond a plain family's estimated range.
    reserve: float
    #: Estimated gains over the null per 100 new observations: of the model, and of each start.
    gain: float
    plain_gains: Array
    sharpened_gains: Array


@quiet
def search(analysis: Analysis, nulls: Nulls | None, with_null: bool) -> Search:
    table, family = analysis.table, analysis.null.family
    possible = catalogue.possible_values(analysis.null, analysis.params, analysis.counts)
    grid = grid_for(table, possible)
    count = len(analysis.null.free) + len(analysis.null.from_data)
    null = Start(catalogue.name_of(family), family, analysis.params, count, True)
    starts, log_p = _candidates(analysis, nulls, null if with_null else None, possible, grid)
    seen, freq = grid.seen, grid.freq[grid.seen]
    sizes = np.array([start.n_params for start in starts])
    fit = sharpen_all(log_p, _PARAMETER_COST * sizes, grid, table)
    net = catalogue.safety_net(possible, float(quantile(grid.cells.low, grid.freq, 0.5)))
    blend = average(fit, _log_masses(net, grid.cells), grid)
    likelihoods = log_p[:, seen] @ freq
    unusual = _UNUSUAL_COST * np.array([not start.standard for start in starts])
    merits = likelihoods - _PARAMETER_COST * sizes - unusual
    leader = int(np.argmax(merits > merits.max() - 1e-6))
    rival = log_sum_exp((fit.evidence - unusual[:, None])[:, 1:].ravel()) - math.log(3)
    is_plain = bool(merits[leader] + _PLAIN_MARGIN > rival + max(blend.roughness, 0.0))
    is_plain &= starts[leader].standard
    # Akaike's correction for the starts' parameters, and as much again for each term's choice.
    plain_scores, scores = likelihoods - sizes, blend.start_scores - sizes - len(fit.named)
    score, reserve = blend.score - blend.weights @ sizes - len(fit.named), 0.0
    if is_plain:
        model, reserve = _plain_model(starts[leader], net, possible, grid, table.axis)
        score = plain_scores[leader]
    else:
        leader = int(blend.weights.argmax())
        parts = [(*pair,) for pair in zip(blend.weights, starts, strict=True)]
        model = _on_cells([*parts, (NET_WEIGHT / grid.nobs, net)], blend.log_p, grid, table.axis)
    baseline = _log_masses(null, grid.cells)[seen] @ freq - count
    if not np.isfinite(baseline):  # a cell's probability has underflowed
        baseline = analysis.llf - count
    gains = [100 * (total - baseline) / grid.nobs for total in (score, plain_scores, scores)]
    gain = 0.0 if is_plain and starts[leader] is null else float(gains[0])
    return Search(
        grid, null, starts, fit, blend, leader, is_plain, model, reserve, gain, *gains[1:]
    )


def _candidates(
    analysis: Analysis, nulls: Nulls | None, null: Start | None, possible: Possible, grid: Grid
) -> tuple[list[Start], Array]:
    """Fit the starts, and return those that allow the data, with their cells' log probabilities."""
    counts, sample = analysis.counts, thinned(analysis.sample, grid)
    offered = [] if null is None else [(null, False)]
    for name, given in _listed(nulls):
        if given is ...:
            offered += [(s, False) for s in catalogue.default_starts(counts, sample, possible)]
        else:
            offered.append((catalogue.named_start(name, given, counts, sample, possible), True))
    kept: dict[str, tuple[Start, Array]] = {}
    for start, asked_for in offered:
        logs = _log_masses(start, grid.cells)
        total = log_sum_exp(logs)
        if not (np.isfinite(logs[grid.seen]).all() and abs(total) < 1e-3):
            if asked_for:
                raise DataError(
                    f"The {title_of(start.family)} family in nulls= cannot give these data. "
                    "Leave it out; lpstat.fit with it as the null says why."
                )
            continue
        if any(_same(start, other) for other, _ in kept.values()):
            continue
        name = start.name
        while name in kept:
            name += "'"
        kept[name] = start if name == start.name else start._replace(name=name), logs - total
    if not kept:
        raise DataError("No family could be fitted to these data. Name one in nulls=.")
    return [start for start, _ in kept.values()], np.array([logs for _, logs in kept.values()])


def _same(one: Start, other: Start) -> bool:
    if one.name != other.name or one.params.keys() != other.params.keys() or not one.params:
        return False
    return all(np.allclose(v, other.params[name], rtol=1e-3) for name, v in one.params.items())


def _listed(nulls: Nulls | None) -> list[tuple[str | None, Any]]:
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


def _log_masses(start: Start, cells: Cells) -> Array:
    return log_mass(start.family, cells.low, cells.high, start.params)[0]


def _plain_model(
    start: Start, net: Start, possible: Possible, grid: Grid, axis: Axis
) -> tuple[Distribution, float]:
    """Return the family itself, with a reserve for any possible values that it rules out."""
    first, last = support_range(start.family, start.params)
    logs, spare = _log_masses(start, grid.cells), _log_masses(net, grid.cells)
    ruled_out = (grid.cells.high < first) | (grid.cells.low > last) | (np.exp(logs).max() == 1)
    ruled_out &= np.isneginf(logs) & np.isfinite(spare)
    if not ruled_out.any():
        cells = Cells(np.array([first, last + 1])).split_at(grid.fine.edges)
        return Distribution(start.family, start.params, cells, axis=axis), 0.0
    reserve = NET_WEIGHT / (grid.nobs + 1)
    spare += math.log(reserve) - log_sum_exp(spare[ruled_out])
    logs = np.where(ruled_out, spare, logs + math.log1p(-reserve))
    return _on_cells([(1.0, start), (reserve * 1e-6, net)], logs, grid, axis), reserve


def _on_cells(
    parts: list[tuple[float, Start]], log_p: Array, grid: Grid, axis: Axis
) -> Distribution:
    """Give the cells these probabilities. Within each, the average of the starts sets the shape."""
    cells, total = grid.cells, sum(weight for weight, _ in parts)
    fine = grid.fine
    tail = PowerTail(float(fine.low[-1]), _TAIL_INDEX) if math.isinf(fine.high[-1]) else None
    family = Mixture([Component(w / total, s.family, s.params) for w, s in parts], tail)
    base = log_mass(family, cells.low, cells.high, {})[0]
    log_ratio = np.where(np.isfinite(base), log_p - log_sum_exp(log_p) - base, -np.inf)
    if type(axis) is not Axis:
        fine = Cells(np.arange(cells.edges[0], cells.edges[-1] + 1))
    return Distribution(family, {}, fine, log_ratio[cells.locate(fine.low)], axis, resolved=True)
