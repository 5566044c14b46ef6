"""A regression's recommendation in tables and in words."""

import math

import numpy as np
import pandas as pd

from lpstat.audience import ask, ask_fit, worded
from lpstat.core.arrays import Array
from lpstat.data.axis import Axis
from lpstat.model.building import trials_parameter
from lpstat.model.regression import Regression
from lpstat.nulls.base import title_of
from lpstat.nulls.starts import regression_yardstick
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.recommendation import tables
from lpstat.recommendation.wording import GUIDES, additions, with_features
from lpstat.regression.advice.call import Call
from lpstat.regression.advice.remedies import Specification
from lpstat.regression.advice.search import Choice
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.description import data_facts
from lpstat.report.answers import side_by_side
from lpstat.report.numbers import fixed, gain, listing, number, percent
from lpstat.report.summary import WIDTH, Block, Grid, Lines, Summary, Verdict

_MOST_LINES, _MOST_NAMED_ROWS = 8, 3
_CANDIDATES = (
    "Each candidate was fitted. A further formula has the same terms as the main one. "
    '"As it is" has free coefficients, as in a plain fit; "shrunk" has them drawn towards 0, as '
    "far as the data suggest. The weights are those that predict best together."
)


def candidates(choice: Choice) -> pd.DataFrame:
    entries = choice.entries
    columns = {
        "weight": choice.weights,
        "gain": [choice.gain_of(entry.score) for entry in entries],
        "plain_gain": [choice.gain_of(entry.plain_score) for entry in entries],
        "n_params": [entry.n_params for entry in entries],
    }
    frame = pd.DataFrame(columns, pd.Index([entry.label for entry in entries], name="family"))
    others = np.arange(len(entries)) != choice.leader
    return frame.iloc[np.lexsort((-frame["plain_gain"], -choice.weights, others))]


def parameters(model: Regression, coef: Array) -> pd.Series:
    """Name the estimates as a regression's `params` does."""
    named = {}
    for predictor, block in zip(model.predictors, model.blocks, strict=True):
        values, name = predictor.transform @ coef[block], predictor.name
        if predictor.constant and values.size:
            named[f"null_{name}" if name in named else name] = predictor.link.value(values)[0]
        else:
            prefix = f"{name}_" * (predictor is not model.predictors[0])
            named |= {prefix + k: v for k, v in zip(predictor.labels, values, strict=True)}
    fixed_ones = {name: values[0] for name, values in model.known.items() if not np.ptp(values)}
    return pd.Series(named | fixed_ones, dtype=float, name="params")


def terms(choice: Choice) -> pd.DataFrame:
    rows = [
        (
            term.name,
            tables.meaning(term, Axis()),
            theta,
            math.nan,
            tables.detail_of(term, theta, Axis()),
        )
        for term, theta in choice.terms.items()
    ]
    if not choice.is_plain:
        others = candidates(choice)["weight"].iloc[1:]
        if (others := others[others > 0]).size:
            named = listing(
                f"{label} ({percent(round(weight, 2) or weight)})"
                for label, weight in others.items()
            )
            detail = f"it is averaged with {named}"
            rows.append(("other starts", "average", math.nan, others.sum(), detail))
        if choice.entries[choice.leader].member is not None:
            detail = "its coefficients are shrunk, so that noise is not copied"
            rows.append(("shrinkage", "shrinkage", math.nan, math.nan, detail))
    return tables.terms_frame(rows)


def _formulas(spec: Specification | None, of_mean: bool) -> list[str]:
    names = ["the zeros" if name == ZERO else name for name in (spec.formulas if spec else [])]
    if names and of_mean:
        return [f"{listing(names)} depending on the mean"]
    return [f"{'formulas' if names[1:] else 'a formula'} for {listing(names)}"] if names else []


def description(choice: Choice, analysis: RegressionAnalysis) -> str:
    member = choice.entries[choice.leader].member
    spec = member and member.spec
    if spec is None:
        model = "the predictions as they are" if choice.is_plain else "the sharpened predictions"
    else:
        noun = "model around the predicted means" if choice.scale else "regression"
        model = (
            f"{'the plain' if choice.is_plain else 'a sharpened'} {title_of(spec.family)} {noun}"
        )
    features = _formulas(spec, choice.scale is not None)
    features += [f"means that grow as exposure^{choice.power:.2f}"] * (choice.power != 1)
    apart = f", fitted without {_rows_apart(choice, analysis)}" if choice.outliers else ""
    return model + with_features(features, choice.terms, Axis()) + apart * (spec is not None)


def _rows_apart(choice: Choice, analysis: RegressionAnalysis) -> str:
    names = [*dict.fromkeys(str(analysis.rows[outlier.position]) for outlier in choice.outliers)]
    if len(names) > _MOST_NAMED_ROWS + 1:
        names[_MOST_NAMED_ROWS:] = [f"{len(names) - _MOST_NAMED_ROWS} more"]
    return (
        f"the outliers in rows {listing(names)}" if names[1:] else f"the outlier in row {names[0]}"
    )


def _cautions(choice: Choice, analysis: RegressionAnalysis) -> list[str]:
    notes = [_outliers(choice, analysis)] if choice.outliers else []
    if choice.ignores_exposure:
        notes.append(
            "With a family that you chose, the means are not proportional to exposure. Do not "
            "predict far outside the exposures in the data."
        )
    elif choice.power != 1:
        notes.append(
            "The data clearly show that the means are not proportional to exposure: doubling it "
            f"multiplies them by {number(2**choice.power, 3)}. The recommended model allows for "
            "that. To fit it yourself, add the log of the exposure to the formula."
        )
    return notes


def _outliers(choice: Choice, analysis: RegressionAnalysis) -> str:
    reasons = {
        f"Row {analysis.rows[position]} has covariates far from those of all the other rows."
        if far
        else f"Row {analysis.rows[position]} has a count of {analysis.y[position]:.0f}, where the "
        f"other rows' fit expects {number(expected, 3)}.": None
        for position, expected, far in choice.outliers
    }
    one, rows = len(reasons) == 1, _rows_apart(choice, analysis)
    them = "it" if one else "them"
    sentences = [f"Check {rows} for a mistake.", *[*reasons][:_MOST_NAMED_ROWS]]
    if choice.blend is None:
        return " ".join([*sentences, f"Setting {them} apart does not improve the other rows' fit."])
    sentences.append(f"The recommended model and its gain leave {them} out")
    sentences[-1] += "." if choice.scale else f"; correct or remove {them} before you fit again."
    return " ".join(sentences)


def summary(
    choice: Choice,
    analysis: RegressionAnalysis,
    call: Call | None,
    beside: pd.DataFrame,
    explain: bool,
) -> Summary:
    opening = f"Use {description(choice, analysis)}. {_verdict(choice, analysis)}"
    blocks: list[Block] = [
        Lines(data_facts(analysis)),
        Verdict([opening]),
        *_cautions(choice, analysis),
        GUIDES["gain"] * explain,
    ]
    blocks += _how(choice, call)
    blocks += [GUIDES["terms"] * (explain and bool(choice.terms))]
    blocks += [*side_by_side(beside), GUIDES["beside"] * explain]
    blocks += ["Both lines are for all rows, outliers included." * bool(choice.outliers)]
    table, largest = candidates(choice), abs(choice.gain_of(choice.score))
    digits = 2 if largest < 10 else 1 if largest < 1000 else 0
    shown = (np.arange(len(table)) < _MOST_LINES) | (table.index == choice.entries[0].label)
    rows = [
        [
            str(row.Index),
            fixed(row.weight, 2),
            fixed(row.plain_gain, digits),
            fixed(row.gain, digits),
        ]
        for row in table[shown].itertuples()
    ]
    blocks += [Grid(["Candidate", "weight", "gain as it is", "gain shrunk"], rows, "lrrr")]
    notes = [_CANDIDATES * explain]
    if not shown.all():
        notes.append(f"{len(table)} candidates were tried in all{worded(': see .table')}.")
    if table["plain_gain"].max() > choice.gain_of(choice.score) + 0.1:
        notes.append("The best of these gains is partly luck, so it is not simply chosen.")
    if choice.used < analysis.nobs - len(choice.outliers):
        notes.append(f"The candidates were compared on {choice.used} observations, evenly spread.")
    notes.append(worded("The fitted rows' distributions are .model."))
    saving = f"{ask('save')} writes the model to a file, for `lpstat predict`."
    how = worded(".predict() gives those of new rows.", shell=saving, page="")
    notes.append(how * (choice.scale is None))
    return Summary("What to use", [*blocks, " ".join(filter(None, notes))])


def _verdict(choice: Choice, analysis: RegressionAnalysis) -> str:
    sentences = ["It is enough: nothing more elaborate is clearly better."] * choice.is_plain
    if choice.blend is not None and choice.gain_of(choice.score) <= 0:
        sentences.append(
            "It should predict no better than the null on the whole. But the null's estimates "
            "are not finite, so that in some rows it all but rules out counts that are possible."
        )
    elif choice.blend is not None:
        null = "the predictions" if choice.scale else f"the {analysis.model.title} null"
        sentences.append(
            f"Its estimated gain in log score over {null} is {gain(choice.gain_of(choice.score))} "
            "per 100 new observations."
        )
    if analysis.y.max() == 1 and not (choice.scale or trials_parameter(analysis.model.family)):
        family = regression_yardstick(trials=True, zero_formula=False)
        sentences.append(
            "But every count is 0 or 1. If no more is possible, use logistic regression: "
            f"{ask(null=family.name, params={trials_parameter(family): 1})}."
        )
    return " ".join(sentences)


def _how(choice: Choice, call: Call | None) -> list[Block]:
    """Give the call, and say what the recommended model adds to it."""
    blocks: list[Block] = []
    leader = choice.entries[choice.leader]
    if call is not None:
        lead = "To fit it:" if choice.is_plain else "To fit its leading family:"
        blocks += [lead, *shown(call)]
    model = worded(".model and .predict() add", shell="The recommended model adds")
    if not choice.is_plain:
        own = choice.gain_of(leader.plain_score)
        alone = f"That alone gains {gain(own)}. " * (0 < own < choice.gain_of(choice.score))
        heading = f"{alone}{model} this:" if call else "In detail:"
        blocks.append(Lines([heading, *additions(terms(choice), choice.terms)]))
    return blocks


def shown(call: Call) -> list[Block]:
    """Show the call as Python, as a command or in words."""
    options = {"formula": call.formula, **call.options, "null": call.family}
    blocks: list[Block] = [Lines(ask_fit(call.lines(WIDTH - 2), **options), fixed=True)]
    if call.variables and (note := worded("There, {} must hold the values that you gave.")):
        blocks.append(note.format(listing(call.variables)))
    return blocks
