"""From data to a recommended model: fit the starts, sharpen, average, and prefer what is plain."""

import math
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.progress import shows_progress
from lpstat.engine.tables.analysis import Analysis
from lpstat.model.distribution import Distribution
from lpstat.nulls.starts import Possible, Start, name_of, possible_values, safety_net
from lpstat.recommendation.averaging import NET_WEIGHT, Average, average
from lpstat.recommendation.candidates import Candidates, Nulls, fit_candidates, log_masses
from lpstat.recommendation.grid import Partition, grid_for, quantile
from lpstat.recommendation.models import averaged_model, plain_model
from lpstat.recommendation.outliers import outliers_in, with_outliers
from lpstat.recommendation.sharpening import Sharpened, sharpen_all
from lpstat.recommendation.tails import log_safety_net

# In log-likelihood. Noise earns a parameter this much in 7% of samples.
_PARAMETER_COST = 1.6
# All the sharpened starts together must have this much more log evidence than a plain family,
# and this much for each e-fold in their number. A true family is then kept in 9 samples of 10.
_MARGIN, _MARGIN_PER_START = 1.5, 0.45
# A family's excess kurtosis over n is the part of its variance's squared relative error that
# comes from the tail. Beyond this, the sample cannot vouch for that tail.
_MOST_KURTOSIS = 0.2


class Recipe(NamedTuple):
    """All that was found."""

    #: It leaves out the `outliers`, which are frequencies on its cells.
    grid: Partition
    outliers: Array
    null: Start
    candidates: Candidates
    sharpened: Sharpened
    average: Average
    #: The position of the start that describes the model best.
    leader: int
    is_plain: bool
    model: Distribution
    #: The probability kept for values beyond a plain family's estimated range.
    reserve: float
    #: Estimated gains over the null per 100 new observations: of the model, and of each start.
    gain: float
    plain_gains: Array
    sharpened_gains: Array

    @property
    def start(self) -> Start:
        return self.candidates.starts[self.leader]


@shows_progress
@quiet
def search(analysis: Analysis, nulls: Nulls | None, with_null: bool) -> Recipe:
    table, family, nobs = analysis.table, analysis.null.family, analysis.counts.nobs
    count = analysis.n_parameters
    null = Start(name_of(family), family, analysis.params, count, True)
    possible = possible_values(analysis.null, analysis.params, analysis.counts)
    whole = grid_for(table, possible)
    apart = outliers_in(table, whole) * (not possible.tabular)
    grid = whole._replace(freq=whole.freq - apart)
    candidates = fit_candidates(analysis, nulls, null if with_null else None, possible, grid)
    starts = candidates.starts
    sizes = np.array([start.n_params for start in starts])
    fit = sharpen_all(candidates.log_p, _PARAMETER_COST * sizes, grid, table)
    log_net, nets = _safety_net(possible, grid)
    blend = average(fit, candidates.log_p, log_net, grid)
    log_p, rest = with_outliers(blend.log_p, grid, apart)

    # Out of sample: Akaike's correction for parameters, and as much for choosing each named term.
    seen, freq = whole.seen, whole.freq[whole.seen]
    baseline = float(log_masses(null, grid.cells)[seen] @ freq)
    baseline = (baseline if np.isfinite(baseline) else analysis.llf) - count  # it may underflow
    plain_gains = candidates.log_p[:, seen] @ freq - sizes - baseline
    gains = blend.start_scores + rest - sizes - len(fit.named) - baseline
    gain = blend.score + rest - blend.weights @ sizes - len(fit.named) - baseline

    leader = None if apart.any() else _plain(candidates, null, fit, blend, grid, plain_gains, gain)
    if is_plain := leader is not None:
        model, reserve = plain_model(starts[leader], nets, log_p, grid, table.axis)
        gain = 0.0 if starts[leader] is null else plain_gains[leader]
    else:
        # A start that is counted from 0 is easier to describe, so it leads unless far behind.
        leader = int(np.argmax(blend.weights * [1 if s.moved else 2 for s in starts]))
        parts = [*zip(blend.weights.tolist(), starts, strict=True)]
        parts += [(share * NET_WEIGHT / nobs, net) for share, net in nets]
        model, reserve = averaged_model(parts, log_p, grid, table.axis), 0.0
    found = grid, apart, null, candidates, fit, blend, leader, is_plain, model, reserve
    return Recipe(*found, float(100 * gain / nobs), 100 * plain_gains / nobs, 100 * gains / nobs)


def _safety_net(possible: Possible, grid: Partition) -> tuple[Array, list[tuple[float, Start]]]:
    """Give every cell a chance. Also returns weighted families for the shape within the cells."""
    smallest, median = grid.span.smallest, float(quantile(grid.cells.low, grid.freq, 0.5))
    whole = safety_net(possible, median)
    if possible.tabular and (possible.listed is not None or not grid.span.is_far(grid.cells).any()):
        return log_masses(whole, grid.cells), [(1.0, whole)]
    logs = log_safety_net(grid.cells, smallest, median - smallest + 1)
    if possible.tabular or not smallest:
        return logs, [(1.0, whole)]
    # The net that starts at 0 is needed only for the values below the data.
    return logs, [(1.0, safety_net(possible, median, smallest)), (0.1, whole)]


def _plain(
    candidates: Candidates,
    null: Start,
    fit: Sharpened,
    blend: Average,
    grid: Partition,
    plain_gains: Array,
    gain: float,
) -> int | None:
    """Return the position of a plain family that is enough, if there is one."""
    starts = candidates.starts
    merits = candidates.log_p[:, grid.seen] @ grid.freq[grid.seen]
    merits += [-_PARAMETER_COST * s.n_params if s.standard else -math.inf for s in starts]
    best, has_null = int(np.argmax(merits > merits.max() - 1e-6)), starts[0] is null
    if has_null and plain_gains[best] <= 1e-6:
        best = 0
    lead = log_sum_exp(fit.evidence.ravel()) + max(blend.roughness, 0.0) - merits.max()
    if lead < _MARGIN + _MARGIN_PER_START * math.log(len(starts)) or gain < plain_gains[best]:
        p, x = np.exp(candidates.log_p[best]), grid.cells.middle
        squares = (x - p @ x) ** 2
        if not p @ squares**2 / (p @ squares) ** 2 - 3 > _MOST_KURTOSIS * grid.nobs:
            return best
    # Nothing replaces the null that is not expected to predict better.
    return 0 if has_null and gain <= 0 else None
