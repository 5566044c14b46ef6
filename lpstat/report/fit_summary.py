"""Lays out the summary of a fit, and of a test."""

import math
from collections.abc import Mapping
from dataclasses import replace

from lpstat.audience import ask, is_for_page, worded
from lpstat.core.terms import LPTerm
from lpstat.engine.outcome import Outcome
from lpstat.errors import check_flag
from lpstat.report import answers, numbers, wording
from lpstat.report.coefficients import coefficient_grid
from lpstat.report.explanations import explanations
from lpstat.report.numbers import fixed, number
from lpstat.report.records import Advice, FitRecord
from lpstat.report.summary import Block, Grid, Lines, Summary

# A term with less than this share of its variance left is mostly set by the estimates.
_MOSTLY_ABSORBED = 0.25
# With more terms than this, a brief summary sets them side by side, without standard errors.
_SHORT_TABLE = 5


def term_name(order: int) -> str:
    return LPTerm(order).meaning


def fit_summary(
    record: FitRecord,
    advice: Advice | None = None,
    explain: bool = False,
    exponentiate: bool = False,
) -> Summary:
    lessons = explanations(record, advice) if check_flag("explain", explain) else {}
    title = f"Density sharpening of the {record.null} null"
    return laid_out(title, fit_sections(record, advice, explain, exponentiate), lessons)


def fit_sections(
    record: FitRecord,
    advice: Advice | None,
    explain: bool,
    exponentiate: bool,
    where: str | None = None,
) -> dict[str, list[Block]]:
    """A summary with advice is brief, to fit on one screen, unless `explain` asks for it all."""
    short_verdict = advice is not None and not explain
    brief = short_verdict and not is_for_page()  # a page has room, and its reader cannot ask
    if where is None:
        where = worded(" (.recommend().model)", shell=" (see `lpstat recommend`)", page="")
    return {
        "data": [Lines(record.facts)],
        "test": answers.does_it_fit(record, advice, short_verdict),
        "causes": answers.why_not(record, advice, brief),
        "instead": answers.what_instead(record, advice, brief, where),
        "null": _null(record, exponentiate),
        "terms": _terms(record, brief),
        "model": _model(record, advice, brief),
        # Categories have no LP terms to read, so these are all that shows their misfit.
        "diagnosis": [] if brief and record.ordered else _stretches(record),
    }


def laid_out(
    title: str, sections: Mapping[str, list[Block]], lessons: Mapping[str, list[Block]]
) -> Summary:
    """Put each lesson after the section of its name."""
    blocks = [b for name, own in sections.items() for b in (*own, *lessons.get(name, ()))]
    return Summary(title, blocks)


def _null(record: FitRecord, exponentiate: bool) -> list[Block]:
    fit = f"Log-likelihood {fixed(record.llf, 2)}, AIC {fixed(record.aic, 2)}."
    # A note that opens with a parameter's name would not read as a new sentence.
    apart = [note for note in record.notes if not note[:1].isupper()]
    notes = [" ".join([fit, *(note for note in record.notes if note not in apart)]), *apart]
    if not record.parameters:
        return [Lines(notes)]
    table = coefficient_grid(record.parameters, record.residual_df, exponentiate)
    return [replace(table, notes=notes)]


def _terms(record: FitRecord, brief: bool) -> list[Block]:
    terms = record.terms
    if record.untestable or not record.ordered or not len(terms.coef):
        return []
    decimals = max(4, math.ceil(math.log10(record.nobs) / 2) + 1)
    estimated = [row.name for row in record.parameters if not row.status]
    absorber = f" by {estimated[0]}" if len(estimated) == 1 and len(estimated[0]) < 7 else ""
    folded = brief and len(terms.coef) > _SHORT_TABLE
    rows = []
    for order, (coef, se, z, pvalue) in enumerate(zip(*terms[:4], strict=True), 1):
        remarks = ["*"] * (order in record.model.orders)
        absorbed = record.unabsorbed[order - 1] < _MOSTLY_ABSORBED and record.test.n_estimated
        if absorbed and not folded:
            remarks.append(f"({'mostly ' * bool(se)}absorbed{absorber})")
        error = fixed(se, decimals) if se == 0 or se > 10**-decimals else f"{se:.1e}"
        figures = [fixed(z, 2), numbers.pvalue(pvalue, terms.simulated)]
        figures = figures if se else ["", "absorbed" * folded]
        name = f"{order} {term_name(order)}"
        rows.append([name, fixed(coef, decimals), error, *figures, " ".join(remarks)])
    header = ["LP terms", "coef", "std err", "z", "p", ""]
    note = _legend(record, brief, absorbed=any("absorbed" in row[-1] for row in rows))
    if not folded:
        return [Grid(header, rows, "lrrrrl", [note])]
    header, *rows = ([*row[:2], *row[3:]] for row in (header, *rows))
    return [Grid(header, rows, "lrrrl", [note], fold=max(4, (len(rows) + 1) // 2))]


def _legend(record: FitRecord, brief: bool, absorbed: bool) -> str:
    terms = record.terms
    text = f"Each p is for that term alone{', by simulation' * terms.simulated}."
    if brief:
        clear = {order for order, p in enumerate(terms.pvalue, 1) if p < 0.01}
        if record.select == "auto" and record.model.orders and clear - set(record.model.orders):
            text += " A star marks a large coefficient, not a small p."
        return f"{text} For more detail, use {ask(explain=True)}."
    if terms.guarded:
        text += " It allows for skew and bias, so it may not follow z."
    if absorbed:
        text += " An absorbed term is held near 0 by the estimates."
    return "* In the sharpened model. " * bool(record.model.orders) + text


def _stretches(record: FitRecord) -> list[Block]:
    rows = [
        [
            region.where,
            f"{region.observed:.0f}",
            numbers.expected_count(region.expected),
            numbers.expected_count(region.sharpened),
            f"too {'many' if region.observed > region.expected else 'few'} for the null",
        ]
        for region in (record.diagnosis.regions if record.diagnosis else ())
    ]
    header = ["Values", "seen", "null", record.model_name, ""]
    return [Grid(header, rows, "lrrrl")] if rows else []


def _model(record: FitRecord, advice: Advice | None, brief: bool) -> list[Block]:
    if not record.model.orders:
        if record.diagnosis is None:
            return []
        return [
            f"No term was selected, so the model is still the null. {ask(select='auto')} keeps one."
        ]
    model = "sharpened model" + worded(" (.model)")
    if not record.ordered:
        lead = f"With no order to smooth over, the {model} is the observed shares."
        return [f"{lead} {wording.movement(record.model)}"]
    outlier = advice is not None and any(reason.cause == "outlier" for reason in advice.causes[:1])
    formula = Lines([wording.formula(record.model)], fixed=True)
    notes = wording.caveats(record, outlier, brief)
    if brief:
        lead = f"The {model} corrects the null p0 by the starred terms Tj"
        return [" ".join([f"{lead}{'.' if notes else ':'}", *notes]), formula]
    return [
        f"The {model} describes the misfit, where p0 is the null and Tj its LP terms:",
        formula,
        " ".join([wording.movement(record.model), *notes]),
    ]


def test_summary(test: Outcome) -> Summary:
    hypotheses = Lines(
        [f"Null: {test.null_hypothesis}", f"Alternative: {test.alternative_hypothesis}"]
    )
    if test.calibration == "none":
        reason = "No test is possible: the estimates leave this statistic nothing to measure."
        return Summary(test.title, [hypotheses, reason])
    df = "" if test.df is None else f", df {test.df}"
    lines = [
        *_figures(test),
        f"Statistic {number(test.statistic, 6)}{df}",
        f"{numbers.pvalue_clause(test.pvalue)} ({wording.calibration_clause(test)})",
        *wording.simulation_notes(test),
    ]
    if test.pvalue_nominal is not None and not math.isclose(
        test.pvalue_nominal, test.pvalue, rel_tol=1e-6
    ):
        lines.append(
            f"A chi-square table would give {numbers.pvalue_clause(test.pvalue_nominal)}. That "
            "nominal value ignores selection, how parameters were estimated, and sparse cells."
        )
    return Summary(test.title, [hypotheses, Lines(lines)])


def _figures(test: Outcome) -> list[str]:
    if test.ratio is None or test.observed is None or test.expected is None:
        return []
    if test.method == "zeros":
        expected = numbers.expected_count(test.expected)
        return [
            f"Zeros: {test.observed:.0f} seen, {expected} expected; ratio {number(test.ratio, 3)}"
        ]
    return [f"Dispersion ratio {number(test.ratio, 4)}: statistic / df, near 1 under the null"]
