"""What only a regression's recommendation has to say."""

import numpy as np

from lpstat.audience import ask
from lpstat.core.arrays import Array
from lpstat.data.axis import Axis
from lpstat.model.building import trials_parameter
from lpstat.model.links import ZERO_MEAN
from lpstat.nulls.base import title_of
from lpstat.nulls.starts import regression_yardstick
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.recommendation.wording import average, with_features
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.report.numbers import listing, number, percent
from lpstat.search.advice.choice import Choice

_MOST_NAMED_ROWS = 3
# A repair that moves the predicted means by less than this share leaves them as they are.
_NOTABLE = 0.005


def description(
    choice: Choice, analysis: RegressionAnalysis, added: list[str], moved: Array | None
) -> str:
    """`added` are the terms that mend the mean. `moved` is the output of `shifts`."""
    leader, predicted = choice.leader, choice.scale is not None
    noun, plural = ("model", "models") if predicted else ("regression", "regressions")
    if not choice.is_plain:
        model, leader = average(choice, noun, plural), choice.members[0][1]
    elif predicted and choice.is_null:
        return "the predictions as they are"
    else:
        model = f"the plain {title_of(leader.family)} {noun}"
    features = [] if moved is None else [_means(moved)]
    features += [f"{listing(added)} added to the formula"] if added else []
    names = ["the zeros" if name == ZERO else name for name in leader.formulas]
    if names and predicted:
        features.append(f"{listing(names)} depending on the mean")
    elif names:
        features.append(f"{'formulas' if names[1:] else 'a formula'} for {listing(names)}")
    features += [f"means that grow as exposure^{choice.power:.2f}"] * (choice.power != 1)
    apart = f", fitted without {_rows_apart(choice, analysis)}" if len(choice.outliers) else ""
    return model + with_features(features, choice, Axis()) + apart


def shifts(before: Array, after: Array, weights: Array | None) -> Array:
    """Return the repaired means over the predicted ones: in all, and in each end's tenth."""
    weights = np.ones(len(before)) if weights is None else weights
    usable = np.isfinite(before) & np.isfinite(after)
    order = np.flatnonzero(usable)[np.argsort(before[usable], kind="stable")]
    if not (tenth := -(-len(order) // 10)):
        return np.ones(3)
    parts = order, order[:tenth], order[-tenth:]
    ratios = np.array(
        [(weights[k] @ after[k]) / max(weights[k] @ before[k], 1e-200) for k in parts]
    )
    # Means of 0 can only stay, or be raised by no factor.
    from_zero = np.where([after[k].max() > ZERO_MEAN for k in parts], np.inf, 1.0)
    return np.where([before[k].max() > ZERO_MEAN for k in parts], ratios, from_zero)


def _means(moved: Array) -> str:
    def change(ratio: float) -> str:
        if abs(ratio - 1) < _NOTABLE:
            return "unchanged"
        if ratio == np.inf:
            return "raised from 0"
        if not 0.2 < ratio < 2:
            return f"multiplied by {number(ratio, 2)}"
        return f"{'raised' if ratio > 1 else 'lowered'} by {percent(round(abs(ratio - 1), 2))}"

    whole, low, high = moved
    ends = f" in all (the lowest {change(low)}, the highest {change(high)})"
    return f"the predicted means {change(whole)}" + ends * bool(
        max(low, high) > 1.05 * min(low, high)
    )


def _rows_apart(choice: Choice, analysis: RegressionAnalysis) -> str:
    names = [*dict.fromkeys(map(str, analysis.rows[np.sort(choice.outliers)]))]
    if len(names) > _MOST_NAMED_ROWS + 1:
        names[_MOST_NAMED_ROWS:] = [f"{len(names) - _MOST_NAMED_ROWS} more"]
    return (
        f"the outliers in rows {listing(names)}" if names[1:] else f"the outlier in row {names[0]}"
    )


def cautions(choice: Choice, analysis: RegressionAnalysis, ignores_exposure: bool) -> list[str]:
    notes = [_outliers(choice, analysis)] if len(choice.outliers) else []
    if ignores_exposure:
        notes.append(
            "With this family, the means are not proportional to exposure. Do not predict far "
            "outside the exposures in the data."
        )
    elif choice.power != 1:
        notes.append(
            "The data clearly show that the means are not proportional to exposure: doubling it "
            f"multiplies them by {number(2**choice.power, 3)}. The recommended model allows for "
            "that. To fit it yourself, add the log of the exposure to the formula."
        )
    if analysis.y.max() == 1 and not (choice.scale or trials_parameter(choice.leader.family)):
        family = regression_yardstick(trials=True, zero_formula=False)
        notes.append(
            "Every count is 0 or 1. If no more is possible, use logistic regression: "
            f"{ask(null=family.name, params={trials_parameter(family): 1})}."
        )
    return notes


def _outliers(choice: Choice, analysis: RegressionAnalysis) -> str:
    them = "it" if len(choice.outliers) == 1 else "them"
    check = f"Check {_rows_apart(choice, analysis)} for a mistake."
    if choice.is_null:
        return f"{check} Setting {them} apart does not improve the other rows' fit."
    again = "" if choice.scale else f"; correct or remove {them} before you fit again"
    return f"{check} The recommended model and its gain leave {them} out{again}."
