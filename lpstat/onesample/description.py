"""Gathers the record that a plain fit's summary shows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lpstat.audience import ask, worded
from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.data.repeats import common_multiple, is_listed_by_member
from lpstat.engine.calibration import calibrate
from lpstat.engine.diagnosis import Diagnosis, Tallies, diagnose_cells
from lpstat.engine.methods.lp_test import CHECKS, LPTest
from lpstat.engine.resampling import make_plan
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import collected_warnings
from lpstat.nulls.adapters.template_noise import template_note
from lpstat.nulls.base import title_of, whole_parameters
from lpstat.nulls.null import Null
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.report.coefficients import ParameterRow
from lpstat.report.numbers import listing, number, plural, pvalue_clause
from lpstat.report.wording import dropped_fact, repeats_fact

# A gain in log-likelihood of a half is what one needless parameter brings on average.
_BETTER = 0.5


def null_in_words(analysis: Analysis) -> str:
    null = analysis.null
    text = f"the {title_of(null.family)} distribution"
    if null.fixed:
        text += " with " + listing(f"{name} = {number(v, 8)}" for name, v in null.fixed.items())
    if null.free:
        text += ", for some " + listing(parameter.name for parameter in null.free)
    return text


def data_facts(analysis: Analysis) -> list[str]:
    counts, table = analysis.counts, analysis.table
    axis, seen = table.axis, np.flatnonzero(table.freq)
    line = plural(counts.nobs, "observation") + (f" of {counts.name}" if counts.name else "")
    if isinstance(axis, BinAxis):
        line += f", in {plural(len(counts), 'bin')} from {axis.label(0, len(counts) - 1)}"
    elif isinstance(axis, LabelAxis):
        line += f", in {len(counts)} {'ordered' if axis.ordered else 'unordered'} categories"
    else:
        ends = dict.fromkeys(axis.label(table.low[row], table.high[row]) for row in seen[[0, -1]])
        line += f", {'all equal to' if len(ends) == 1 else 'values'} {' to '.join(ends)}"
    facts = [line]
    if table.grouped:
        classes = [axis.label(a, b) for a, b in zip(table.low, table.high, strict=True) if b > a]
        shown = ", ".join(classes[:6]) + ", ..." * (len(classes) > 6)
        facts.append(f"Grouped, in the estimate and the test alike: {shown}")
    if counts.dropped:
        facts.append(dropped_fact(counts.dropped))
    if any(counts.outside):
        below, above = counts.outside
        facts.append(f"Left out because they are outside the bins: {below} below, {above} above.")
    if type(table.axis) is Axis and is_listed_by_member(table.low, table.freq):
        facts.append(
            "The frequencies are multiples of their values, as when a group's size is listed once "
            "for each member. If so, what follows misleads: keep one row a group, and fit again."
        )
    return [*facts, *repeats_fact(common_multiple(table.freq), by_row=False)]


def _from_table(analysis: Analysis) -> list[str]:
    """Name the parameters that were read off the table's range."""
    null = analysis.null
    return [name for name in null.fixed if name not in null.family.fixed]


def parameter_rows(analysis: Analysis, errors: Mapping[str, float]) -> list[ParameterRow]:
    null, from_table = analysis.null, _from_table(analysis)
    if type(analysis.table.axis) is not Axis and null.family.accepts_labels:
        return []  # they would only count the categories
    inside = null.interior(analysis.params)[0]
    status = {p.name: "" if ok else "at its limit" for p, ok in zip(null.free, inside, strict=True)}
    limits, pinned = analysis.uncertainty.limits, analysis.uncertainty.pinned
    status |= dict.fromkeys([*limits, *pinned], "at its limit")
    status |= dict.fromkeys(null.fixed, "fixed") | dict.fromkeys(from_table, "from the table")
    return [
        ParameterRow(name, float(value[0]), errors[name], status[name])
        for name, value in analysis.params.items()
    ]


def null_notes(analysis: Analysis, rejected: bool | None = None) -> list[str]:
    family, table = analysis.null.family, analysis.table
    notes = [family.remark({name: float(value[0]) for name, value in analysis.params.items()})]
    notes.append(family.remark_on_counts(analysis.counts))
    notes += limit_notes(analysis)
    notes.append(template_note(family, analysis.counts))
    from_table = _from_table(analysis)
    if from_table and type(table.axis) is Axis:
        verb = (
            "was not given, so it comes" if len(from_table) == 1 else "were not given, so they come"
        )
        notes.append(f"{listing(from_table)} {verb} from the range of the table.")
        notes.append(_wrong_guess(analysis, from_table, rejected))
    if isinstance(family, Truncated):
        kept = table.axis.phrase(family.low, family.high)
        notes.append(f"Only values of {kept} could be observed; the null is conditional on that.")
    if analysis.options.support == "observed":
        notes.append("The null is renormalised on the range of the data, as in the paper.")
    if not table.ordered:
        notes.append("The categories have no order, so the test is one that ignores order.")
    if not analysis.converged:
        notes.append("The estimates did not converge, so every number here may be off.")
    return [note for note in notes if note]


def limit_notes(analysis: Analysis) -> list[str]:
    """Say which estimates have no standard error although they look ordinary, and why."""
    limits, pinned = analysis.uncertainty.limits, analysis.uncertainty.pinned
    notes = [
        f"{name} is estimated at the edge of what the data allow, so it has no standard "
        f"error{worded('; conf_int() gives its range')}."
        for name in pinned
    ]
    if limits:
        name = analysis.null.family.name_limit(limits)
        moves = listing(f"{key} goes to {_end_in_words(end)}" for key, end in limits.items())
        these = "The value shown only stands" if len(limits) == 1 else "The values shown only stand"
        notes.append(
            f"The likelihood is highest in the {f'{name} ' if name else ''}limit, as {moves}. "
            f"{these} in for that limit, with no standard error."
        )
    return notes


def _end_in_words(end: float) -> str:
    return number(end) if np.isfinite(end) else "minus " * (end < 0) + "infinity"


def _wrong_guess(analysis: Analysis, from_table: list[str], rejected: bool | None) -> str | None:
    """Say so if the null is rejected only because a size was taken from the largest value."""
    null, options = analysis.null, analysis.options
    guessed = [p.name for p in whole_parameters(null.family) if p.name in from_table]
    if len(guessed) != 1 or rejected is False:
        return None
    name = guessed[0]
    fixed = {key: value for key, value in null.fixed.items() if key != name}
    others = tuple(p for p in null.from_data if p.name != name)
    freed = Null(null.family.configure(**{name: None}), fixed, others, null.nobs)
    with collected_warnings() as doubts:
        better = Analysis(analysis.counts, freed, options)
    # The test may simulate, so it runs only if the estimate has changed the fit.
    if doubts or better.llf - analysis.llf < _BETTER:
        return None
    if rejected is None and _pvalue(analysis) > options.alpha:
        return None
    if not (pvalue := _pvalue(better)) > options.alpha:
        return None
    limits = better.uncertainty.limits
    limit = null.family.name_limit(limits)
    found = number(better.params[name][0], 8)
    if name in limits:
        found = f"infinite, the {limit} limit" if limit else "infinite"
    freeing = ask(params={**null.family.fixed, name: None})
    return (
        f"That guess is the cause of the rejection. With {freeing}, {name} is estimated as "
        f"{found}, and the null is not rejected ({pvalue_clause(pvalue)})."
    )


def _pvalue(analysis: Analysis) -> float:
    """Return the default test's p-value, or NaN if there is no test."""
    plan = replace(make_plan(), share=0.25)  # a side issue
    found = calibrate(LPTest(), analysis.fits, plan, analysis.options.alpha)
    return float(found.pvalue[0]) if found.testable[0] else np.nan


def least_pvalue(analysis: Analysis) -> float:
    """Return the chance of the least likely sample from a fixed table, and otherwise 0."""
    nulls = analysis.fits.nulls
    if analysis.n_parameters or not nulls.tabular:
        return 0.0
    p = nulls.p[0, nulls.p[0] > 0]
    # Two values of equal chance are mirror images, and get the same statistic.
    mirrored = len(p) == 2 and np.isclose(p[0], p[1])
    return float((1 + mirrored) * p.min() ** analysis.counts.nobs)


def why_untestable(analysis: Analysis) -> str:
    nulls = analysis.fits.nulls
    cells, estimated = np.count_nonzero(nulls.p[0] > 1e-12), int(nulls.n_estimated[0])
    if analysis.counts.nobs == 1:
        return "one observation says nothing about a distribution's shape"
    if cells == 1:
        return "every observation is the same, and the fitted null allows nothing else"
    if nulls.saturated[0]:
        return "the fitted null has shrunk onto the values seen"
    if cells - 1 > estimated:
        highest = ask(m=int(nulls.order[0]))
        return f"the estimates absorb every term up to {highest}; ask for more terms"
    return f"with {cells} cells and {plural(estimated, 'estimated parameter')}, any data would fit"


def diagnose(analysis: Analysis, tallies: Tallies) -> Diagnosis:
    fits, table = analysis.fits, analysis.table
    leading = CHECKS[LPTest().checks(fits).scaled[0].argmin()] if table.ordered else ""
    alpha = analysis.options.alpha
    return diagnose_cells(tallies, fits.design.cells, table.axis, alpha, leading)
