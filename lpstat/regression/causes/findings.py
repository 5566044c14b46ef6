"""`row_causes`: the causes of a misfit, when each row has its own null."""

import math
from dataclasses import replace

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.core.work import counted_work
from lpstat.engine.causes.departures import (
    CEILINGS,
    FLOORS,
    SHAPE,
    Departure,
    Explanation,
    of_kind,
    parameter_price,
)
from lpstat.engine.causes.findings import find_causes, spread_name
from lpstat.engine.causes.proposals import FEW, PROMISING, RARE
from lpstat.engine.causes.records import Cause, CauseName, Moment, RowEvidence, Stretch
from lpstat.engine.causes.shares import credits_of, lacking, shares_of, tail_explains_spread
from lpstat.engine.diagnosis import deviance_residual
from lpstat.engine.resampling import DEFAULT_SEED
from lpstat.engine.tables.analysis import Analysis
from lpstat.model.design import Predictor
from lpstat.model.newton import maximise
from lpstat.model.orthonormal import orthonormalised
from lpstat.model.regression import Regression
from lpstat.nulls.null import Null
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.causes.evidence import long_tail, odd_percentiles, spread_in, with_evidence
from lpstat.regression.causes.models import MIXTURE, ODD_KINDS, SPREADS, WILD
from lpstat.regression.causes.remedies import with_row_remedies
from lpstat.regression.causes.repairs import (
    ORDERS,
    SETTLED,
    Repair,
    refitted,
    spread_score,
)
from lpstat.regression.causes.search import WILDER, RowSearch
from lpstat.regression.sampling import Sample, design_effects, observations, weighted_counts
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.trends import Trends, find_trends

#: The search runs on a sample of the first size, and if that shows nothing, of the second.
SEARCHED_ROWS = (6000, 50_000)
# A count with a log probability above this was certain.
_CERTAIN = -1e-12


@quiet
def row_causes(
    analysis: RegressionAnalysis, rejected: bool, trends: Trends | None = None
) -> tuple[Cause, ...]:
    """Explain the misfit, the most important cause first.

    If the distribution is not `rejected`, the causes are the trends that their own test finds.
    `trends` is the outcome of that test, if it is at hand.
    """
    if not _is_one_sample(analysis):
        return _searched_causes(analysis, rejected, trends)
    if rejected and _may_have_weighted_outlier(analysis):
        causes = _searched_causes(analysis, rejected, trends)
        if any(cause.name == "outlier" for cause in causes):
            return causes
    return _plain_causes(analysis) if rejected else ()


def _searched_causes(
    analysis: RegressionAnalysis, rejected: bool, trends: Trends | None
) -> tuple[Cause, ...]:
    dependent = analysis.sandwich is not None and analysis.sandwich.allows_dependence
    regular = analysis.fits.nulls.regular[0] and not dependent
    found = (trends or find_trends(analysis)).found if not (rejected and regular) else None
    if not (rejected or found):
        return ()
    telling = _telling_rows(analysis)
    nobs = len(telling) if analysis.freq is None else int(analysis.freq[telling].sum())
    # A trend alone takes few fits, and may be faint.
    sizes = sorted({analysis.model.sample_size(size) for size in SEARCHED_ROWS})
    for size in sizes if rejected else sizes[-1:]:
        sample = _searched_rows(analysis, telling, size, rejected)
        inflation = _inflation(analysis, sample.size)
        with counted_work() as work:
            search = RowSearch(_fitted_to(sample, analysis), work, inflation, found)
            columns = ((trend, trend.columns[sample.rows]) for trend in found or ())
            best = search.best() if rejected else search.along(columns)
        # The robust test of trends rejects too often where a few heavy rows set the estimates.
        if not rejected and analysis.has_sampling_weights and search.is_slight(best):
            return ()
        if best.explanation or search.proposer.heaping or nobs <= size:
            break
    else:
        faint = _faint_cause(analysis.fits)
        along = row_causes(analysis, False, trends) if rejected and faint.name == "shape" else ()
        return along or (faint,)
    causes, parts, due = _shared_out(best, search, rejected, nobs)
    causes = with_row_remedies(_confirmed(causes, search), parts, due, best, search)
    sampled = round(search.nobs) * (nobs > size)
    return tuple(
        c._replace(rows=(c.rows or RowEvidence())._replace(sampled=sampled)) for c in causes
    )


def _faint_cause(fits: RowFits) -> Cause:
    """Name a misfit that only all the rows together show, by the score tests of the null."""
    spread, zeros = spread_score(fits), float(fits.zeros.z[0])
    gain = max(spread**2, zeros**2) / 2
    share = gain / max(gain, _left_over(fits), 1e-9)
    if gain < parameter_price(fits.nobs[0]) / 2 or share < 0.5:
        return Cause("shape", 1.0, odd_percentiles(fits), rows=RowEvidence())
    if abs(spread) >= abs(zeros):
        return spread_in(Cause("overdispersion" if spread > 0 else "underdispersion", share), fits)
    tally = Stretch(0, 0, fits.zeros.observed[0], fits.zeros.expected[0])
    return Cause("extra_zeros" if zeros > 0 else "few_zeros", share, (tally,), rows=RowEvidence())


def _confirmed(causes: list[Cause], search: RowSearch) -> list[Cause]:
    """Leave out later causes that predictions have right, and only their repair put back."""
    if not search.models.given:
        return causes
    fits = search.null.fits
    against = {
        "extra_zeros": -fits.zeros.z[0],
        "few_zeros": fits.zeros.z[0],
        "overdispersion": -fits.dispersion.z[0],
        "underdispersion": fits.dispersion.z[0],
    }

    def is_shown(cause: Cause) -> bool:
        if cause.name == "mean_form" and cause.rows:
            return not all(drift.adjusted for drift in cause.rows.drifts)
        return bool(against.get(cause.name, -math.inf) < -PROMISING)

    return [causes[0], *filter(is_shown, causes[1:])]


def _is_one_sample(analysis: RegressionAnalysis) -> bool:
    model = analysis.model
    main, *others = model.predictors
    alike = main.width == 1 and not np.ptp(main.matrix.toarray()) and not np.any(main.offset)
    fixed = not any(np.ptp(values) for values in model.known.values())
    return bool(alike and fixed and all(p.constant for p in others))


def _may_have_weighted_outlier(analysis: RegressionAnalysis) -> bool:
    """A weighted table could not tell one wild count from a crowd of them, or from none."""
    if not analysis.has_sampling_weights or not np.ptp(analysis.model.weighted(np.ones(1))):
        return False
    logs = np.unique(analysis.fits.log_tails[0].min(axis=1))
    return bool(_wildest(logs, analysis.nobs).size)


def _plain_causes(analysis: RegressionAnalysis) -> tuple[Cause, ...]:
    """Those of the plain fit, less the remedies that a formula cannot be given."""
    model = analysis.model
    fixed = {name: float(values[0]) for name, values in model.known.items()}
    null = Null(model.family, fixed, nobs=analysis.nobs)
    table = Analysis(weighted_counts(analysis), null, analysis.options)
    whole = {p.name for p in model.family.parameters if p.integer}
    return tuple(
        cause._replace(remedy=None) if cause.remedy and whole & {*cause.remedy.freed} else cause
        for cause in find_causes(table, design_effects(analysis, model.total_weight)[1])
    )


def _telling_rows(analysis: RegressionAnalysis) -> Array:
    """Leave out predictions that were certain and right: they would seem to vary too little."""
    model = analysis.model
    if not model.predictors[0].held:
        return np.arange(len(analysis.y))
    values = model.values([eta[0] for eta in model.etas(analysis.top.coef)])
    rows = np.flatnonzero(model.log_probability(analysis.y, values) < _CERTAIN)
    return rows if len(rows) > FEW else np.arange(len(analysis.y))


def _wildest(logs: Array, nobs: int) -> Array:
    """Return the places of the few log tails that are far below the next, and beyond chance."""
    *worst, next_worst = np.argsort(logs, kind="stable")[: FEW + 1]
    bar = min(WILDER * logs[next_worst], math.log(RARE / nobs))
    return np.array([place for place in worst if logs[place] < bar], dtype=np.intp)


def _searched_rows(
    analysis: RegressionAnalysis, telling: Array, size: int, with_wild: bool
) -> Sample:
    """Return about `size` observations, or all. A table of fewer rows keeps its proportions."""
    whole = observations(analysis, size, telling)
    if len(telling) <= size:
        return whole
    rng, logs = np.random.default_rng(DEFAULT_SEED), analysis.fits.log_tails[0].min(axis=1)
    wild = _wildest(logs, analysis.nobs) if with_wild else telling[:0]
    if whole.weights is None:
        rows = rng.choice(whole.rows, size, replace=False)
        wild = wild[~np.isin(wild, rows)]
        rows[: len(wild)] = wild
        return Sample(np.sort(rows))
    kept = np.isin(whole.rows, wild)
    others = rng.permutation(np.flatnonzero(~kept))
    tame = Sample(whole.rows[others], whole.weights[others]).thinned(size)
    scale = tame.size / whole.weights[others].sum()
    rows = np.append(tame.rows, whole.rows[kept])
    order = np.argsort(rows, kind="stable")
    return Sample(rows[order], np.append(tame.each, scale * whole.weights[kept])[order])


def _fitted_to(sample: Sample, analysis: RegressionAnalysis) -> RegressionAnalysis:
    own = sample.of(analysis)
    if analysis.freq is None and len(own.y) == len(analysis.y):
        return own
    model, start = own.model, analysis.top.coef
    if analysis.freq is not None:  # repeats leave the columns far from orthonormal
        etas, model = model.etas(start), replace(model, predictors=_orthonormal(model))
        pairs = zip(model.predictors, etas, strict=True)
        start = np.hstack([p.total(eta - p.offset) / len(p.matrix) for p, eta in pairs])
    top = maximise(model, own.y[None], start, SETTLED**2)
    return refitted(own, model, slice(None), top)


def _orthonormal(model: Regression) -> tuple[Predictor, ...]:
    return tuple(
        p
        if p.constant or p.held
        else p.with_matrix(orthonormalised(p.matrix.combined(np.eye(p.width))).matrix)
        for p in model.predictors
    )


def _inflation(analysis: RegressionAnalysis, size: float) -> tuple[float, float]:
    """Return how much more the sums of the first two scores vary than over independent rows."""
    fits, nobs = analysis.fits, len(analysis.y)
    sums = fits.drawn_sums(np.ones((1, nobs)), min(2, int(fits.nulls.order[0])))
    if sums is None or len(sums) < 2 or not sums.size:
        return design_effects(analysis, size)
    effects = np.maximum(sums[:, :, 0].var(axis=0, ddof=1) / nobs, 1.0)
    return float(effects[0]), float(effects[-1])


def _shared_out(
    best: Repair, search: RowSearch, rejected: bool, nobs: int
) -> tuple[list[Cause], dict[CauseName, Explanation], dict[CauseName, float]]:
    """Return the causes, the departures of each, and the log-likelihood that is surely its own."""
    parts: dict[CauseName, Explanation] = {}
    for departure in sorted(best.explanation):
        name = _name(departure, best, search)
        parts[name] = parts.get(name, frozenset()) | {departure}
    gains, without = credits_of(parts, best, search)
    scale = max(search.gain(best), 1e-9) / max(sum(gains.values()), 1e-9)
    gains = {name: gain * scale for name, gain in gains.items()}
    if "outlier" in gains and np.count_nonzero(~best.tame) <= FEW and best.model.weights is None:
        gains["outlier"] *= search.nobs / nobs  # a sample has them all, but few of the others
    left = _left_over(best.fits, search.inflation[1]) if rejected else 0.0
    if search.proposer.heaping:
        gains["heaping"], left = (
            search.proposer.heaping[1],
            max(left - search.proposer.heaping[1], 0.0),
        )
        if "extra_zeros" in gains and _are_rounded_down(best, search, search.proposer.heaping[0]):
            gains["heaping"] += gains.pop("extra_zeros")
    elif left > 2 * parameter_price(search.nobs) * max(search.inflation) or not gains:
        gains["shape"], left = gains.get("shape", 0.0) + max(left, 1e-9), 0.0
        without.setdefault("shape", best)
    misfit = sum(gains.values()) + left
    shares = shares_of(gains, 1 - left / misfit, search.nobs)
    if not rejected:
        shares = {name: gains[name] / misfit for name in sorted(gains, key=lambda n: -gains[n])}
    causes = [
        search.proposer.heaping[0]._replace(share=share)
        if name == "heaping" and search.proposer.heaping
        else with_evidence(
            Cause(name, share), parts.get(name, frozenset({SHAPE})), best, without[name], search
        )
        for name, share in shares.items()
    ]
    alone = {name: without[name].loss - best.loss for name in parts}
    return causes, parts, {name: min(gain, alone.get(name, gain)) for name, gain in gains.items()}


def _are_rounded_down(best: Repair, search: RowSearch, heaping: Cause) -> bool:
    """Whether the rounding that made the heaps would make about as many zeros as are extra."""
    y, count = search.y, search.null.count
    heaps, step = heaping.stretches[0], max(heaping.steps)
    rounded = (heaps.observed - heaps.expected) / max(count(y > step / 2) - heaps.expected, 1)
    # Rounding makes no more zeros than it makes of the first multiple.
    made = min(rounded * best.expected(1, step // 2), count(y == step))
    extra = count(y == 0) - best.counted_zeros
    return bool(extra < 2 * made + 2 * math.sqrt(max(extra, 0)))


def _left_over(fits: RowFits, inflation: float = 1.0) -> float:
    """Return the log-likelihood that the first LP terms would still gain, beyond chance."""
    coef = np.nan_to_num(fits.coef[0, :ORDERS])
    return max(float(fits.nobs[0] * coef @ coef) - inflation * len(coef), 0.0) / 2


def _name(departure: Departure, best: Repair, search: RowSearch) -> CauseName:
    (kind, at), models = departure, search.models
    if kind in SPREADS:
        if models.reshapes_variance(kind):
            return "varying_dispersion"
        fits = lacking(frozenset({departure}), best, search).fits
        if models.body == "steady" or (kind == "narrower" and models.body):
            return "underdispersion" if kind == "narrower" else "overdispersion"
        if fits.nulls.grouped:
            return "overdispersion" if spread_score(fits) > 0 else "underdispersion"
        return spread_name(Moment(fits.dispersion.ratio[0], 1.0))
    if search.is_tail(departure, best):
        without = lacking(frozenset({departure}), best, search)
        if departure == MIXTURE and not models.dispersion:  # it stands for the spread too
            rest = best.explanation - {MIXTURE}
            smooth = min(search.fit(rest | {Departure(k)}, best).loss for k in SPREADS[:2])
            if not tail_explains_spread(smooth - best.loss, without.loss - smooth, search):
                return "overdispersion"
        tail = long_tail(without.fits)
        excess = deviance_residual(np.array(tail.observed), np.array(tail.expected))
        return "heavy_tail" if excess > PROMISING else "shape"
    if kind in ODD_KINDS:
        y, without = search.y[best.tame], search.fit(best.explanation - {departure}, best)
        more = best.count(search.y == at) > without.expected_at(at)
        if at == 0:
            return "extra_zeros" if more else "few_zeros"
        ends = {d.at: d.kind for d in of_kind(best.explanation, *FLOORS, *CEILINGS)}
        if more and at == y.max() and (at in ends or at == search.null.fits.nulls.cells.high[-1]):
            return "ceiling"
        return "floor" if more and at in ends and at > 1 else "spike"
    if departure == ("floor", 1):
        return "few_zeros"
    names: dict[CauseName, tuple[str, ...]] = {
        "mixture": (MIXTURE.kind,),
        "floor": FLOORS,
        "ceiling": CEILINGS,
        "outlier": (WILD,),
        "mean_form": ("mean",),
        "varying_dispersion": ("varying",),
    }
    return next((name for name, kinds in names.items() if kind in kinds), "extra_zeros")
