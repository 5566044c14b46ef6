"""The figures that show each cause, in the data's units."""

import math

import numpy as np

from lpstat.core.arrays import Array, quotient
from lpstat.engine.causes.departures import CEILINGS, FLOORS, Explanation, of_kind
from lpstat.engine.causes.findings import fullest_and_emptiest
from lpstat.engine.causes.records import (
    Cause,
    Drift,
    Moment,
    RowEvidence,
    Stretch,
    Subset,
    WildRow,
)
from lpstat.engine.diagnosis import deviance_residual
from lpstat.nulls.cells import Cells
from lpstat.nulls.row_stand_ins import MEAN, own_of
from lpstat.regression.causes.models import ODD_KINDS, Addition
from lpstat.regression.causes.repairs import Repair
from lpstat.regression.causes.search import RowSearch
from lpstat.regression.causes.trends import is_factor
from lpstat.regression.grouping import FITTED_MEAN, split
from lpstat.regression.scoring.fits import RowFits

_TAILS = np.array([0.05, 0.01, 0.001, 0.0001])
_PERCENTILES = Cells(np.arange(0.0, 101.0, 10.0))
# A number is cut into so many groups to show a trend, and in two if it is one of a pair.
_GROUPS = 5
# In standard errors.
_SHOWN = 2.5
# A row with less variance is sure of its count, as under separation, and shows no spread.
_SURE = 1e-9


def with_evidence(
    cause: Cause, part: Explanation, best: Repair, without: Repair, search: RowSearch
) -> Cause:
    """`part` is the cause's own in the `best` explanation, and `without` the fit that lacks it."""
    cause = cause._replace(adjusted=bool(without.explanation), rows=RowEvidence())
    y = search.y

    def tally(value: int, fit: Repair) -> Stretch:
        return Stretch(value, value, best.count(y == value), fit.expected_at(value))

    match cause.name:
        case "overdispersion" | "underdispersion":
            return _spread(cause, without, search.null)
        case "heavy_tail":
            return cause._replace(stretches=(long_tail(without.fits),))
        case "mixture":
            return cause._replace(groups=tuple(best.groups[0]))
        case "outlier":
            return cause._replace(rows=RowEvidence(wild=_wild_rows(best, search)))
        case "mean_form" | "varying_dispersion":
            return cause._replace(
                rows=RowEvidence(drifts=_drifts(cause, part, best, without, search))
            )
        case "extra_zeros":
            zeros = Stretch(0, 0, best.count(y == 0), best.counted_zeros)
            uneven = next((a.variables for a in search.models.added(part, "zero_formula")), None)
            if uneven == () and search.models.given:  # predictions have no formula
                uneven = (FITTED_MEAN,)
            # A null with a parameter for its zeros has their number right.
            shown = () if search.models.layers.zeros and uneven is not None else (zeros,)
            return cause._replace(stretches=shown, rows=RowEvidence(uneven=uneven))
        case "few_zeros":
            tallies = (tally(0, fit) for fit in (search.null, without))
            return cause._replace(stretches=(max(tallies, key=lambda s: s.expected),))
        case "spike":
            values = sorted({d.at for d in part})
            return cause._replace(stretches=tuple(tally(at, without) for at in values))
        case "floor" | "ceiling":
            edge = min(of_kind(part, *FLOORS, *CEILINGS) or part).at
            piled = bool(of_kind(part, "low_pile", "high_pile", *ODD_KINDS))
            low, high = (0, edge - 1) if cause.name == "floor" else (edge + 1, math.inf)
            beyond = search.null.count((y >= low) & (y <= high))
            stretch = Stretch(low, high, beyond, without.expected(low, high))
            stretch = tally(edge, without) if piled else stretch
            return cause._replace(stretches=(stretch,), edge=float(edge), piled=piled)
    return cause._replace(stretches=odd_percentiles(without.fits))


def _spread(cause: Cause, without: Repair, null: Repair) -> Cause:
    """Quote the null's own figures, which users can check, unless other causes distort them."""
    if without.model.classes is not None:
        without = null
    own, adjusted = (fit.fits.dispersion for fit in (null, without))
    departures = np.log([own.ratio[0], own.observed[0] / own.expected[0]])
    plain = (departures / np.log(adjusted.ratio[0]) > 0.5).all() and without.tame.all()
    cause = cause._replace(adjusted=cause.adjusted and not plain)
    found = spread_in(cause, (null if plain else without).fits)
    ratio = found.rows and found.rows.pearson
    # Another cause may hide it from every figure that a user could check.
    shown = ratio and (ratio > 1) == (cause.name == "overdispersion")
    return found if shown else cause


def spread_in(cause: Cause, fits: RowFits) -> Cause:
    if fits.nulls.grouped:  # a class has no residual
        return cause._replace(rows=RowEvidence())
    observed, expected, ratio = (float(figure[0]) for figure in fits.dispersion[:3])
    # Rows with large means rule the variance, which can then point the other way.
    variance = Moment(observed, expected) if (observed > expected) == (ratio > 1) else None
    return cause._replace(variance=variance, rows=RowEvidence(pearson=ratio))


def _percentile_counts(fits: RowFits, levels: Array, side: int) -> Array:
    """Count the rows whose tail is below each level, spreading each over its own value's chance."""
    here = np.exp(fits.model.log_probability(fits.y, fits.nulls.values))[0]
    beyond = np.maximum(np.exp(fits.log_tails[0, :, side]) - here / 2, 0.0)
    shares = (((level - beyond) / np.maximum(here, 1e-300)).clip(0, 1) for level in levels)
    return np.array([fits.nulls.row_sum(share) for share in shares])


def long_tail(fits: RowFits) -> Stretch:
    """Find the percentile beyond which the rows most clearly overfill their own tails."""
    observed, expected = _percentile_counts(fits, _TAILS, 1), _TAILS * fits.nobs[0]
    best = deviance_residual(observed, expected + 0.1).argmax()
    return Stretch(100 * (1 - _TAILS[best]), 100, observed[best], expected[best])


def odd_percentiles(fits: RowFits) -> tuple[Stretch, ...]:
    observed = np.diff(_percentile_counts(fits, _PERCENTILES.edges / 100, 0))
    expected = np.full(len(observed), observed.mean())
    found = fullest_and_emptiest(_PERCENTILES, observed, expected)
    return tuple(stretch._replace(high=stretch.high + 1) for stretch in found)


def _wild_rows(best: Repair, search: RowSearch) -> tuple[WildRow, ...]:
    rows = np.flatnonzero(~best.tame)
    family = best.layers.untruncated
    moments = family.mean_and_variance(own_of(family, best.values))
    about = best.values.get(MEAN.name, np.nan)  # a stand-in's, which is near its mean
    if best.layers.counting == search.models.layers.counting and search.models.given:
        about = search.null.fits.mean_and_variance[0][0]
    means = np.broadcast_to(moments[0] if moments else about, search.y.shape)
    labels = search.null.analysis.rows
    ranked = rows[np.argsort(best.log_chances(search.y)[rows], kind="stable")]
    return tuple(WildRow(str(labels[row]), search.y[row], float(means[row])) for row in ranked)


def _drifts(
    cause: Cause, part: Explanation, best: Repair, without: Repair, search: RowSearch
) -> tuple[Drift, ...]:
    """Describe each trend, the one that is worst to leave out first."""
    listed = search.models.additions
    trends = of_kind(part, "mean", "varying")
    if len(trends) > 1:
        trends.sort(key=lambda trend: -search.fit(best.explanation - {trend}, best).loss)
    by_mean = Addition((FITTED_MEAN,), "line", np.zeros(0), 1, 1.0)
    additions = [listed[trend.at] for trend in trends] + [by_mean] * (len(trends) < len(part))
    found = {}
    for added in additions:
        in_mean = cause.name == "mean_form"
        # The null's own means are the ones that users can check, if they show the trend.
        for fit in (search.null, without) if in_mean and without.tame.all() else (without,):
            drift, strength = _drift(in_mean, added, fit, best, search)
            if strength > _SHOWN:
                break
        found[drift.variables] = drift if strength > _SHOWN / 2 else drift._replace(subsets=())
    return tuple(found.values())


def _drift(
    in_mean: bool, added: Addition, fit: Repair, best: Repair, search: RowSearch
) -> tuple[Drift, float]:
    """Also returns how clear the subsets make it, in standard errors."""
    mean, variance = (part[0] for part in fit.fits.mean_and_variance)
    y, slope, variables = fit.analysis.y, None, added.variables
    if added.form == "slope":
        variables, slope = (FITTED_MEAN,), _slope(best, search)
    if len(variables) > 1:  # it is a number's effect that depends on a factor
        variables = tuple(sorted(variables, key=lambda v: is_factor(search.additions.variables[v])))
    groups = _GROUPS if len(variables) == 1 else 2
    model, columns = fit.analysis.model, search.additions.variables
    cuts = [split(columns[name][fit.tame], groups, model.weights) for name in variables]
    shape = [len(labels) for _, labels in cuts]
    code = np.ravel_multi_index([c for c, _ in cuts], shape) if cuts else np.zeros(len(y), int)

    def total(by_row: Array) -> Array:
        return np.bincount(code, model.weighted(by_row))

    sizes = total(np.ones(len(y)))
    if in_mean:
        observed, expected = (quotient(total(part), sizes) for part in (y, mean))
        strength = quotient((observed - expected) * sizes, np.sqrt(total(variance)))
    else:
        varies = ~(variance < _SURE)
        sizes, expected = total(varies), np.ones(len(sizes))
        observed = quotient(total(quotient((y - mean) ** 2, variance) * varies), sizes)
        usual = np.median(observed[sizes > 0]) if varies.any() else 1.0
        strength = np.log(np.maximum(observed, 1e-3) / usual) * np.sqrt(sizes)
    subsets, filled = [], np.flatnonzero(sizes) if sizes.any() else np.arange(len(sizes))
    straight = added.form in ("line", "slope") and len(variables) == 1
    extremes = [int(strength[filled].argmax()), int(strength[filled].argmin())]
    ends = filled[[0, -1] if straight else extremes].tolist()
    for at in sorted(set(ends)):
        places = np.unravel_index(at, shape) if cuts else ()
        labels = tuple(names[place] for (_, names), place in zip(cuts, places, strict=True))
        subsets.append(Subset(labels, Moment(float(observed[at]), float(expected[at]))))
    if fit.model.classes is not None:  # a class has no value to average
        subsets = []
    drift = Drift(variables, tuple(subsets), slope, adjusted=bool(fit.explanation))
    return drift, float(np.abs(strength[ends]).max())


def _slope(best: Repair, search: RowSearch) -> float:
    """Regress the mended means on the null's, on the link's scale.

    On their own scale, means that are all too low would pass for too flat.
    """
    means = search.additions.variables[FITTED_MEAN][best.tame], best.fits.mean_and_variance[0][0]
    pairs = np.array([search.models.on_line(np.asarray(own), best.tame) for own in means])
    finite = np.isfinite(means).all(axis=0)  # a power law may have no mean
    if finite.sum() < 2:
        return 0.0
    weights = search.models.weights[best.tame][finite]
    return float(quotient(*np.cov(pairs[:, finite], bias=True, aweights=weights)[0, ::-1]))
