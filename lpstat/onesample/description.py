"""Gathers the record that a plain fit's summary shows."""

from collections.abc import Mapping

import numpy as np

from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.engine.diagnosis import Diagnosis, Tallies, diagnose_cells, find_contrasts
from lpstat.engine.methods.lp_test import CHECKS, LPTest
from lpstat.engine.tables.analysis import Analysis
from lpstat.nulls.base import title_of
from lpstat.nulls.truncated import Truncated
from lpstat.report.numbers import listing, number, plural
from lpstat.report.records import ParameterRow
from lpstat.report.wording import dropped_fact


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
    return facts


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
    status |= dict.fromkeys(null.fixed, "fixed") | dict.fromkeys(from_table, "from the table")
    return [
        ParameterRow(name, float(value[0]), errors[name], status[name])
        for name, value in analysis.params.items()
    ]


def null_notes(analysis: Analysis) -> list[str]:
    family, table = analysis.null.family, analysis.table
    notes = [family.remark({name: float(value[0]) for name, value in analysis.params.items()})]
    notes.append(family.remark_on_counts(analysis.counts))
    from_table = _from_table(analysis)
    if from_table and type(table.axis) is Axis:
        verb = (
            "was not given, so it comes" if len(from_table) == 1 else "were not given, so they come"
        )
        notes.append(f"{listing(from_table)} {verb} from the range of the table.")
    if isinstance(family, Truncated):
        kept = table.axis.phrase(family.low, family.high)
        notes.append(f"Only values of {kept} could be observed; the null is conditional on that.")
    if analysis.options.support == "observed":
        notes.append("The null is renormalised on the range of the data, as in the paper.")
    if not table.ordered:
        notes.append("The categories have no order, so the test is one that ignores order.")
    if not analysis.estimates.converged[0]:
        notes.append("The estimates did not converge, so every number here may be off.")
    return [note for note in notes if note]


def why_untestable(analysis: Analysis) -> str:
    nulls = analysis.fits.nulls
    cells, estimated = np.count_nonzero(nulls.p[0] > 1e-12), int(nulls.n_estimated[0])
    if analysis.counts.nobs == 1:
        return "one observation says nothing about a distribution's shape"
    if cells == 1:
        return "every observation is the same, and the fitted null allows nothing else"
    if cells - 1 > estimated:
        return f"the estimates absorb every term up to m={nulls.order[0]}; ask for more terms"
    return f"with {cells} cells and {plural(estimated, 'estimated parameter')}, any data would fit"


def diagnose(analysis: Analysis, tallies: Tallies) -> Diagnosis:
    fits, table = analysis.fits, analysis.table
    plain = type(table.axis) is Axis and not table.grouped
    leading = CHECKS[LPTest().checks(fits).scaled[0].argmin()] if table.ordered else ""
    contrasts = find_contrasts(fits) if plain else []
    alpha = analysis.options.alpha
    return diagnose_cells(tallies, fits.design.cells, table.axis, alpha, contrasts, leading)
