"""The sentences of a summary: the verdict, the diagnosis and the repair."""

import math

from lpstat.audience import ask, worded
from lpstat.engine.outcome import Outcome, cannot_reject
from lpstat.report.numbers import listing, number, percent, plural
from lpstat.report.records import FitRecord, Sharpening

RULE_NAMES = {"threshold": "the 2/sqrt(n) rule", "aic": "AIC", "bic": "BIC"}


def calibration_clause(test: Outcome, brief: bool = False) -> str:
    how = test.calibration
    if how == "rank":
        how += f" among {test.n_resamples} draws"
    elif test.n_resamples:
        how += f" of {test.n_resamples} samples"
    if test.n_estimated and not brief:
        how += f", allowing for {plural(test.n_estimated, 'estimated parameter')}"
    return how


def simulation_notes(test: Outcome) -> list[str]:
    notes, fitted = [], test.n_resamples - test.n_failed
    if 0 < fitted < 19:
        notes.append(f"So short a simulation can give no p-value below 1/{fitted + 1}.")
    elif test.n_resamples and test.pvalue * (test.n_resamples + 1) < 2.5:
        notes.append("That is about the least that this simulation can give; p may be far smaller.")
    if test.n_degenerate:
        notes.append(f"{test.n_degenerate} of the simulated samples left nothing to test.")
    if test.n_failed:
        notes.append(
            f"{test.n_failed} of the simulated samples could not be fitted. The data could, so "
            "they are compared with the others."
        )
    return notes


def too_few(count: int, calibration: str, alpha: float) -> str:
    noun = "draw" if calibration == "rank" else "simulated sample"
    return (
        f"With {plural(count, noun)} no p-value is below 1/{count + 1}, so nothing can be rejected "
        f"at the {percent(alpha)} level"
    )


def undecided(record: FitRecord) -> str:
    """Say why the test can answer neither yes nor no, if that is so."""
    test, level = record.test, percent(record.alpha)
    if record.refutation:
        return ""
    if record.untestable:
        return f"No test is possible: {record.untestable}."
    if cannot_reject(test, record.alpha):
        fitted = test.n_resamples - test.n_failed
        text = f"{too_few(fitted, test.calibration, record.alpha)}."
        if fitted and test.pvalue * (fitted + 1) < 1 + 1e-9:
            text += " The data look worse than every one of them, so the model may well be wrong."
        if test.calibration == "rank":
            text += f" Pass at least {math.ceil(1 / record.alpha) - 1} draws, and if you can 1,000."
        return text
    if record.least_pvalue > record.alpha and test.pvalue > record.alpha:
        return (
            f"No sample of {record.nobs} could be rejected at the {level} level, whatever its "
            "values. Collect more."
        )
    if not record.converged:
        return (
            "The estimates did not converge, and the test is valid only where they do. Where the "
            f"search stopped, the {record.null} model is "
            f"{'not ' * (test.pvalue > record.alpha)}rejected at the {level} level."
        )
    return ""


def verdict(record: FitRecord, kept: bool = True) -> str:
    level, model = percent(record.alpha), f"the {record.null} model"
    if record.refutation:
        return f"The {record.null} model is rejected at any level. {record.refutation}"
    if reason := undecided(record):
        return reason
    if record.test.pvalue <= record.alpha:
        return f"The {record.null} model is rejected at the {level} level."
    outcome = ", so it is kept as is" if kept and not record.model.orders else ""
    text = f"No clear evidence against {model} at the {level} level{outcome}."
    if record.nobs < 50:
        text += f" With only {record.nobs} observations, only a large misfit would show."
    stray = _stray_terms(record) if kept or record.model.orders else ""
    return " ".join(filter(None, [text, stray]))


def _stray_terms(record: FitRecord) -> str:
    """Account for terms that look large although the test does not reject."""
    terms, orders = record.terms, record.model.orders
    if not record.ordered:
        return ""
    if orders:
        rule = RULE_NAMES.get(str(record.select), f"your choice of {ask('select')}")
        return f"The sharpened model below has {_terms(orders)} only because of {rule}."
    large = [j + 1 for j, c in enumerate(terms.coef) if abs(c) * math.sqrt(record.nobs) > 2]
    if not large or record.select != "auto":
        return ""
    passes = f"{_terms(large).capitalize()} pass{'es' * (len(large) == 1)} the 2/sqrt(n) rule"
    if len(terms.coef) >= 4 and len(large) == 1:
        return f"{passes}, but among {len(terms.coef)} terms one often does by chance."
    return f"{passes}, but the evidence as a whole is too weak to act on."


def _terms(orders: "list[int] | tuple[int, ...]") -> str:
    return f"term{'s' * (len(orders) > 1)} {listing(orders)}"


def formula(model: Sharpening) -> str:
    # Large coefficients cancel each other, so they keep three decimals.
    largest = max(abs(value) for value in (1.0, model.constant, *model.weights))
    digits = min(3 + len(f"{largest:.0f}"), 12)
    terms = [
        f"{'-' if weight < 0 else '+'} {number(abs(weight), digits)}*{term.name}"
        for term, weight in zip(model.terms, model.weights, strict=True)
    ]
    if model.by_row:
        terms += ["+ lambda*x", "- c"]
    elif model.constant:
        terms.append(f"{'+' if model.constant < 0 else '-'} {number(abs(model.constant), digits)}")
    body = " ".join(terms)
    if model.form == "maxent":
        return f"p(x) = p0(x) * exp({body.removeprefix('+ ').replace('- ', '-', body[0] == '-')})"
    return f"p(x) = p0(x) * {'max(0, ' if model.constant else '('}1 {body})"


def movement(model: Sharpening) -> str:
    if model.by_row:  # the entropy is that of the terms alone, which would move the means too
        return (
            f"It moves {percent(model.moved)} of the probability. These terms put the data at a "
            f"relative entropy of {number(model.kl, 3)} from the null."
        )
    return (
        f"It moves {percent(model.moved)} of the probability, and its relative entropy from the "
        f"null is {number(model.kl, 3)}."
    )


def shortfall(record: FitRecord, brief: bool = False) -> str:
    """Say what the sharpened model still gets wrong."""
    diagnosis = record.diagnosis
    if diagnosis is None:
        return ""
    left = [record.unabsorbed[order - 1] for order in record.model.orders]
    held = math.hypot(*(record.terms.coef[order - 1] for order in record.model.orders))
    if left and max(left) < 0.01 and held < 0.05:
        return (
            "These terms are all but absorbed by the estimates, so they understate the misfit, "
            "and sharpening hardly mends it. Change the null instead."
        )
    missed = [region.where for region in diagnosis.regions if not region.repaired]
    if missed:
        if brief and len(missed) > 1:
            return f"It still misses in {len(missed)} places."
        where = listing(missed) if len(missed) < 3 else f"{len(missed)} of the stretches below"
        return f"It still misses at {where}."
    return ""


def caveats(record: FitRecord, outlier: bool, brief: bool) -> list[str]:
    """Explain the formula's own symbols, and say where the sharpened model falls short."""
    model, notes = record.model, []
    if model.by_row and brief:
        notes.append("In each row, lambda keeps the mean and c normalises.")
    elif model.by_row:
        notes.append(
            "Each row has its own p0 and Tj, a lambda that keeps the mean of its p0, and a c that "
            f"makes its probabilities add up to 1{worded('; see .predict()')}. Far from that "
            "mean, lambda*x is held level."
        )
    notes.append("Do not rely on it: outliers distort it." if outlier else shortfall(record, brief))
    if model.boundary and model.form == "maxent" and brief:
        notes.append("It is at a boundary, and all but rules out some values that were not seen.")
    elif model.boundary and model.form == "maxent":
        notes.append(
            "The data lie on the boundary of what these terms can describe, so no finite theta "
            "is exact. This model is all but the limit, and gives almost no probability to some "
            f"values that were not seen; {ask(form='fourier')} or fewer terms is gentler."
        )
    if model.constant and model.form == "fourier":
        notes.append("The series dips below zero, so it was lowered and cut off at 0 (Gajek).")
    return [note for note in notes if note]


def dropped_fact(dropped: int) -> str:
    return f"Dropped: {plural(dropped, 'observation')} with a missing value."


def repeats_fact(factor: int, by_row: bool) -> list[str]:
    if factor == 1:
        return []
    what = "Every distinct row's frequency" if by_row else "Every frequency"
    remedy = (
        f"keep one row in {factor} of each kind"
        if by_row
        else f"divide the frequencies by {factor}"
    )
    return [
        f"{what} is a multiple of {factor}, so the data may have been repeated or scaled. If so, "
        f"the evidence here is overstated: {remedy}, and fit again."
    ]


def unexposed_fact(count: int) -> str:
    return f"Left out: {plural(count, 'observation')} with an exposure of 0 and a count of 0."
