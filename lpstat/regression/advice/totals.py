"""Keeps the total of the predicted means, which a long tail or a far row can carry away."""

from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quiet
from lpstat.model.rows.strata import FINE
from lpstat.model.rows.tilt import Tilt
from lpstat.regression.advice.blend import Blend, Member, RowLaws
from lpstat.regression.advice.covariates import MAIN, Covariates
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.sharpened import NEAR_ENOUGH, WeightedRows, mean_of, with_mean

# Rows that stand for all: while a level is sought, and for a total to about 0.2%.
_FEW, _MANY = 200, 3000
_FINE_CELLS, _MOST_STEPS, _LONGEST_STEP = 128, 8, 3.0
# A null whose total is off that of the counts by more than this ratio has none worth keeping.
_ABSURD = 1.25


def representatives(sizes: Array, count: int) -> tuple[Array, Array]:
    """Pick rows evenly along the running total of their sorted `sizes`, and give them weights."""
    if len(sizes) <= count:
        return np.arange(len(sizes)), np.ones(len(sizes))
    sizes = np.clip(np.nan_to_num(sizes), 1e-200, 1e200)
    order = np.argsort(sizes, kind="stable")
    running = np.cumsum(sizes[order])
    marks = (np.arange(count) + 0.5) / count * running[-1]
    rows, times = np.unique(order[np.searchsorted(running, marks)], return_counts=True)
    return rows, times * running[-1] / count / sizes[rows]


class Total(NamedTuple):
    """What the means of `rows` should add up to."""

    wanted: float
    is_nulls: bool
    rows: Covariates
    null: RowLaws
    null_means: Array
    #: The main coefficients that raise every row's predictor by 1.
    level: Array

    def shifted(self, member: Member, shift: float) -> Member:
        coef = member.coef.copy()
        coef[: len(self.level)] += shift * self.level
        return member._replace(coef=coef)

    @quiet
    def _sizes(self, member: Member) -> Array:
        """Guess each row's share of the total, from the null's mean and the main predictor."""
        main = self.rows.designs[MAIN]
        line = main.matrix.times(member.coef[: main.width]) * member.spec.sign + main.offset
        own = np.exp(line - line.max())
        return own / own.sum() + self.null_means / self.null_means.sum()

    def of(self, member: Member | None) -> float:
        if member is None:
            return float(self.null_means.sum())
        laws = member.laws(self.rows)
        if (exact := laws.exact_means()) is not None:
            return float(exact.sum())
        rows, weights = representatives(self._sizes(member), _MANY)
        return float(weights @ laws.some(rows).means())

    @quiet
    def shift_for(self, member: Member, leeway: float) -> float | None:
        """Return the change of level that leaves the log of the total within `leeway`, if any."""
        picked, weights = representatives(self._sizes(member), _FEW if leeway else _MANY)
        rows = self.rows.some(picked)

        def sampled(shift: float) -> float:
            return float(np.log(weights @ self.shifted(member, shift).laws(rows).means()))

        # The sample only shows how the total changes, since it may miss the rows that make it.
        correction = np.log(self.of(member) / self.wanted) - sampled(0.0)

        def excess(shift: float) -> float:
            return float(sampled(shift) + correction)

        shift, now, slope = 0.0, excess(0.0), member.spec.sign
        goal, tolerance = np.clip(now, -leeway, leeway), max(leeway / 5, 1e-4)
        for _ in range(_MOST_STEPS):
            if not np.isfinite(now):
                return None
            if abs(now - goal) < tolerance:
                return shift
            step = float(np.clip((goal - now) / slope, -_LONGEST_STEP, _LONGEST_STEP))
            after = excess(shift + step)
            shift, now, slope = shift + step, after, (after - now) / step or slope
        return None

    def kept_by(self, blend: Blend) -> tuple[Tilt, float]:
        """Add the mean's term to the tilt, if the total needs it. Returns the total too."""
        pairs = zip(blend.weights, blend.members, strict=True)
        untilted = sum(weight * self.of(member) for weight, member in pairs)
        if not blend.tilt.terms and abs(untilted / self.wanted - 1) <= NEAR_ENOUGH:
            return blend.tilt, untilted
        sizes = sum(self._sizes(member) for member in blend.members if member is not None)
        picked, weights = representatives(self.null_means / self.null_means.sum() + sizes, _FEW)
        laws, tilt = blend.laws(self.rows.some(picked), self.null.some(picked)), blend.tilt
        table = laws.tabulated(_FINE_CELLS, FINE.depth, tilt.order, tilt.cuts)
        wider = tilt.with_mean_term()
        part = WeightedRows.of(table, wider, weights)
        ratio = untilted / (weights @ (part.p * part.x).sum(axis=1))
        if not abs(ratio * mean_of([part], wider) / self.wanted - 1) <= NEAR_ENOUGH / 2:
            tilt = wider = with_mean([part], wider, self.wanted / ratio)
        return tilt, float(ratio * mean_of([part], wider))


def total_for(
    analysis: RegressionAnalysis, rows: Covariates, null: RowLaws, means: Array, estimated: bool
) -> Total | None:
    """Keep the null's total if it is `estimated` and sane, and otherwise that of the counts."""
    level, wanted, counted = rows.level(MAIN), float(means.sum()), float(analysis.y.sum())
    is_nulls = estimated and counted / _ABSURD < wanted < counted * _ABSURD
    is_nulls |= (estimated and wanted == np.inf) or analysis.model.classes is not None
    sizes = means if 0 < wanted < np.inf else np.ones(len(means))
    total = Total(wanted if is_nulls else counted, is_nulls, rows, null, sizes, level)
    # With no intercept, the formula itself says that the total is not to be fitted.
    return total if level @ level > 1 - 1e-8 and 0 < total.wanted < np.inf else None
