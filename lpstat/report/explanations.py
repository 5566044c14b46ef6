"""The lessons of `summary(explain=True)`: each number, worked through with this data's values."""

import math

import numpy as np

from lpstat.report import numbers
from lpstat.report.numbers import fixed, number, percent
from lpstat.report.records import Advice, FitRecord
from lpstat.report.summary import Block

_PATTERNS = {
    1: ("higher values", "lower values"),
    2: ("values at both ends", "values in the middle"),
    3: (
        "values just below the middle and at the top",
        "values at the bottom and just above the middle",
    ),
    4: ("values at both ends and at the centre", "values on the two shoulders"),
}


def explanations(record: FitRecord, advice: Advice | None) -> dict[str, list[Block]]:
    """Return the paragraphs that follow each section of the summary."""
    lessons = {"null": _null(record)}
    if not (record.untestable or record.refutation):
        lessons |= {"test": _test(record), "diagnosis": _diagnosis(record)}
        if record.ordered:
            lessons |= {"terms": _terms(record), "model": _model(record)}
    if advice is not None:
        lessons |= {"causes": _causes(advice), "instead": _instead(advice)}
    return {name: [f"> {text}" for text in texts] for name, texts in lessons.items()}


def _causes(advice: Advice) -> list[str]:
    if not advice.causes:
        return []
    largest = max(reason.share for reason in advice.causes)
    return [
        "The misfit is the log-likelihood by which the null falls short of the data's own "
        "frequencies, less what chance alone would leave. Each cause is a change to the null that "
        "wins some of it back, with the estimates refitted: here the first is credited with "
        f"{largest:.0%}. A cause is judged after allowing for the others, "
        "so extra zeros are not also called over-dispersion. Causes describe; they are not tests."
    ]


def _instead(advice: Advice) -> list[str]:
    if not advice.description:
        return []
    text = (
        "A model's log score is the sum of the log probabilities that it gives to new "
        "observations. It is estimated by leaving each observation out in turn."
    )
    if advice.is_null:
        return [f"{text} A misfit can be real, and yet too slight to learn from so few data."]
    factor = math.exp(min(advice.gain / 100, 700))
    text += (
        f" A gain of {numbers.gain(advice.gain)} per 100 makes a typical new observation "
        f"{number(factor, 3 if factor > 1.02 else 5)} times as likely as under the null. The "
        "recommended model is chosen among many families, or is an average of several, so it is "
        "the one to predict with. The sharpened model below only corrects the null, and shows the "
        "shape of the misfit."
    )
    if advice.beside is not None and len(advice.beside):
        text += (
            " The recommended model's mean and percentiles should be near the data's, though the "
            "highest rest on few values."
        )
    return [text]


def _null(record: FitRecord) -> list[str]:
    texts = ["The null is the model on trial."]
    for row in [row for row in record.parameters if not row.status and math.isfinite(row.se)][:1]:
        texts.append(
            f"{row.name} = {number(row.value)} makes these data most likely. From sample to "
            f"sample it would vary by about {number(row.se, 3)}, its standard error."
        )
    if not math.isfinite(record.llf):
        return [" ".join(texts)]
    count = round((record.aic + 2 * record.llf) / 2)
    texts.append(
        f"The log-likelihood, {fixed(record.llf, 2)}, is the log of the probability of the data. "
        f"AIC = 2 * {count} + 2 * {fixed(-record.llf, 2)} = {fixed(record.aic, 2)} charges for "
        "each parameter taken from the data. It ranks models, lower being better, but cannot "
        "say whether any of them fits."
    )
    return [" ".join(texts)]


def _terms(record: FitRecord) -> list[str]:
    terms, nobs = record.terms, record.nobs
    index = int(np.argmax(np.abs(terms.coef) * (terms.se > 0)))
    order, coef, se = index + 1, terms.coef[index], terms.se[index]
    patterns = _PATTERNS.get(order)
    meaning = (
        f"Its sign says that there are more {patterns[int(coef < 0)]} than the null expects."
        if patterns
        else f"T{order} crosses zero {order} times, so it describes a ripple of that fineness."
    )
    errors = (
        f"With nothing estimated, every standard error is 1/sqrt({nobs}) = {number(nobs**-0.5, 3)}."
    )
    if record.independent_variances is not None:
        errors = (
            "The standard errors come from how much the scores vary among the independent units "
            "of these data, once the estimates have absorbed their part."
        )
    elif record.test.n_estimated:
        errors = errors.replace("error is", "error would be") + (
            " Estimation pulls the null towards the data, which shrinks them: term "
            f"{terms.se.argmin() + 1} is left with {number(terms.se.min(), 3)}."
        )
    return [
        "Each value gets a score T1 for its rank under the null. T2, T3, ... are a parabola, a "
        "cubic and so on in that rank, each built to have mean 0 and variance 1 if the null is "
        f"true. A coefficient is just the mean of such a score over the {nobs} observations, so "
        f"it should be near 0. {errors}",
        f"The largest is term {order}: z = {number(coef, 3)} / {number(se, 3)} = "
        f"{fixed(terms.z[index], 2)}, and chance alone gives so large a z with "
        f"{numbers.pvalue_clause(terms.pvalue[index], terms.simulated)}. {meaning} The "
        f"paper's rule of thumb calls a term large beyond 2/sqrt({nobs}) = "
        f"{number(2 * nobs**-0.5, 3)}.",
    ]


def _test(record: FitRecord) -> list[str]:
    test = record.test
    how = (
        f"The test adds up the squares of the {len(record.terms.coef)} LP coefficients below, with "
        "less weight on the higher orders, and multiplies by n, to get "
        f"{number(test.statistic, 4)}. It also checks the most extreme values, and "
        "looks for spikes."
        if record.ordered
        else "The test adds up (seen - expected)^2 / expected over the categories: that gives "
        f"{number(test.statistic, 4)}."
    )
    if record.independent_variances is not None:
        how = (
            f"The test divides each of the {len(record.terms.coef)} LP coefficients below by its "
            "robust standard error, and adds up the squares, with less weight on the higher "
            f"orders and on absorbed terms, to get {number(test.statistic, 4)}."
        )
    if any(part.startswith("- ") for part in record.parts):
        how += (
            " Half of the level goes to independence: do rows that follow each other, or share a "
            "group, have similar scores T1?"
        )
    share = "almost no" if test.pvalue < 0.001 else f"{percent(test.pvalue)} of"
    side = "at most" if test.pvalue <= record.alpha else "above"
    moral = (
        "That says the misfit is real, not that it is large."
        if test.pvalue <= record.alpha
        else "That does not prove the null true: these data just cannot tell it from the truth."
    )
    return [
        f"{how} If the null were true, {share} samples of this size would look as bad. That share "
        f"is the p-value, and it is {side} {percent(record.alpha)}. {moral}"
    ]


def _diagnosis(record: FitRecord) -> list[str]:
    if record.diagnosis is None or not record.diagnosis.regions:
        return []
    region = record.diagnosis.regions[0]
    return [
        f"Read the first row so: {region.observed:.0f} observations are at {region.where}, where "
        f"the null expects {numbers.expected_count(region.expected)} and the {record.model_name} "
        f"model {numbers.expected_count(region.sharpened)}. These stretches were picked because "
        "they differ most, so they describe the misfit; they are not further tests."
    ]


def _model(record: FitRecord) -> list[str]:
    model = record.model
    if not model.orders:
        return []
    return [
        "The factor after p0(x) is the comparison density: above 1 it raises a value's "
        f"probability, and below 1 it lowers it. Cohen's w, {number(record.effect_size.w, 3)}, is "
        "the typical distance from 1 of the data's own ratio to the null, less what sampling "
        "noise adds to it. The relative entropy, "
        f"{number(model.kl, 3)}, is the gain in log-likelihood per observation of the maxent form."
    ]
