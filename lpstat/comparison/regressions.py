"""What `compare` does differently for regressions."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.data.axis import Axis
from lpstat.data.columns import Missing
from lpstat.engine.options import Options
from lpstat.errors import DataError, warn
from lpstat.model.building import main_parameter, trials_parameter
from lpstat.model.formula.written import sides_of
from lpstat.model.inputs.columns import frame_of
from lpstat.model.rows.strata import FINE
from lpstat.model.rows.tilt import UNSHARPENED
from lpstat.nulls.base import Family
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.settle import Truncation
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.regression.description import data_facts
from lpstat.regression.problem import search_rows
from lpstat.regression.result import RegressionResult
from lpstat.regression.row_result import analysis_of_rows
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.margins import Margin, margin_of
from lpstat.regression.scoring.row_nulls import RowDesign
from lpstat.report.records import Bars
from lpstat.results.bars import bars_of
from lpstat.routing import formula_in
from lpstat.search.causes import in_few_words

if TYPE_CHECKING:
    from lpstat.model.formula.formula import Formula

# Standard errors by which a score test names a misfit.
_CLEAR = 2.0
_MANY_ROWS, _COARSER = 100, FINE._replace(budget=2**17, step=0.1, cells=64, depth=22.0)
# Rows times the terms of a family's own sum, beyond which a fit takes over about 10 s.
_MOST_SUMMED = 5e6


class Setting(NamedTuple):
    """What all the fits of one comparison share."""

    data: object
    variables: Mapping[str, Any]
    truncate: Truncation | None
    options: Options
    missing: Missing
    freq: object
    extras: Mapping[str, object]

    def fit(self, formula: "Formula", family: Family) -> RegressionResult:
        from lpstat.regression.fitting import fit_formula

        extras, data = {"freq": self.freq, **self.extras}, self.data
        return fit_formula(
            formula, data, family, None, self.truncate, self.options, self.missing, **extras
        )


def entrants(
    texts: Sequence[object],
    formulas: Sequence["Formula | None"],
    named: Mapping[str, Any],
    setting: Setting,
    by_default: bool,
) -> dict[str, Callable[[], RegressionResult]]:
    """Pair each family with each formula. One with no zeros of its own goes without their terms."""
    parsed = [formula for formula in formulas if formula is not None]
    if len(parsed) < len(formulas):
        raise ValueError(
            f"{texts[formulas.index(None)]!r:.200} is not a formula, as the others are."
        )
    if len({tuple(formula.responses) for formula in parsed}) > 1:
        raise ValueError("The formulas have different responses, whose AICs cannot be compared.")
    families = {name: resolve_family(null, None)[0] for name, null in named.items()}
    response = frame_of(setting.data, parsed[0].response_columns, {}, parsed[0].response_column)[0]
    nobs = len(response) if by_default else 0  # a family that was named is fitted at any cost
    found: dict[str, Callable[[], RegressionResult]] = {}
    for formula in parsed:
        left, right, others = sides_of(formula.text, [])
        after_bar = others.get(ZERO)
        simpler = formula_in(f"{left} ~ {right}", setting.data, setting.variables) or formula
        for name, family in families.items():
            has_zeros = any(p.name == ZERO and ZERO not in family.fixed for p in family.parameters)
            own = formula if has_zeros else simpler
            terms = f"{right} | {after_bar}" if after_bar and has_zeros else right
            cut = len(parsed) == 1 and bool(after_bar) and not has_zeros
            fit = partial(_fitted, setting, own, family, cut, nobs)
            found.setdefault(name if len(parsed) == 1 else f"{name}: {terms}", fit)
    return found


def _fitted(
    setting: Setting, formula: "Formula", family: Family, cut: bool, nobs: int
) -> RegressionResult:
    if reason := _inapplicable(family, len(formula.responses) > 1):
        raise DataError(reason).as_mismatch(reason)
    if nobs * family.normalising_terms > _MOST_SUMMED:
        raise ValueError(f"Skipped: it is slow on so many rows. Name it in {ask('nulls')}.")
    result = setting.fit(formula, family)
    if cut:
        warn("With no extra zeros to model, the terms after | were left out.")
    return result


def _inapplicable(family: Family, has_failures: bool) -> str:
    try:
        main_parameter(family)
    except ValueError:
        return "Not applicable: there is no parameter for a formula to set."
    trials = trials_parameter(family)
    if trials is None:
        return "Not applicable to successes out of a number of trials." * has_failures
    # Trials that were read off the largest count would gain likelihood on any data.
    known = has_failures or trials in family.fixed
    return "Not applicable without trials, as in cbind(successes, failures) ~ x." * (not known)


def in_order(
    fits: Mapping[str, RegressionResult], rows: dict[str, dict[str, Any]]
) -> dict[str, RegressionResult]:
    analyses = {name: analysis_of_rows(fit) for name, fit in fits.items()}
    kept = [analysis.kept for analysis in analyses.values()]
    if not all(np.array_equal(own, kept[0]) for own in kept):
        raise DataError(
            f"With {ask(missing='drop')} the formulas keep different rows, so their AICs cannot "
            "be compared. Remove the incomplete rows first."
        )
    # Rounding lets a nested family that merely ties come after the simpler one.
    order = sorted(fits, key=lambda name: (round(fits[name].aic, 6), analyses[name].model.width))
    return {name: fits[name] for name in order}


def scored(fit: RegressionResult, share: float) -> RowFits:
    """Score a family that is behind more coarsely, if its rows are many and slow to tabulate."""
    analysis = analysis_of_rows(fit)
    model = analysis.model
    if share < 1 and model.nobs > _MANY_ROWS and not model.has_short_cuts:
        fits = RowFits(RowDesign(model, resolution=_COARSER), analysis.y[None], analysis.top)
        if fits.nulls.usable[0]:
            return fits
    return analysis.fits


def causes_of(fit: RegressionResult) -> str:
    return in_few_words(search_rows(analysis_of_rows(fit), "rejected"))


def symptoms_of(fits: RowFits) -> str:
    """Describe a misfit by two score tests, which cost far less than a search for its causes."""
    spread, zeros = fits.dispersion.z[0], fits.zeros.z[0]
    others = {p.name for p in fits.model.predictors[1:] if not p.held}
    if ZERO in others:
        zeros = 0.0  # their number is estimated, so what is left of this test shows something else
    elif others and zeros > _CLEAR:
        spread = max(spread, 0.0)  # the zeros have raised the estimate of the dispersion
    named = {
        "over-dispersed" if spread > 0 else "under-dispersed": abs(spread),
        "too many zeros" if zeros > 0 else "too few zeros": abs(zeros),
    }
    clear = sorted((text for text in named if named[text] > _CLEAR), key=lambda text: -named[text])
    return ", ".join(clear) or "wrong shape"


def facts(fits: Mapping[str, Any]) -> list[str]:
    """Describe the data, and the model with the most terms unless the table names each one's."""
    analyses = [analysis_of_rows(fit) for fit in fits.values()]
    lines = data_facts(max(analyses, key=lambda analysis: len(analysis.described)))
    mains = (sides_of(analysis.arguments.formula, [])[1] for analysis in analyses)
    named = all(f": {main}" in name for name, main in zip(fits, mains, strict=True))
    return [line for k, line in enumerate(lines) if k != 1 or not named]


def _margin(fit: RegressionResult) -> Margin:
    analysis = analysis_of_rows(fit)
    return margin_of(analysis.fits.nulls.strata, analysis.y, UNSHARPENED)


def bars_for(fit: RegressionResult) -> Bars:
    analysis, (cells, tallies, *_) = analysis_of_rows(fit), _margin(fit)
    return bars_of(tallies, cells, Axis(), analysis.fits.nulls.grouped, analysis.response, False)


def expected_in(bars: Bars, fit: RegressionResult) -> Array:
    cells, tallies, *_ = _margin(fit)
    bar = np.searchsorted(bars.cuts, cells.points, side="right")
    return np.bincount(bar, tallies.expected, len(bars.cuts) + 1)[1:-1]
