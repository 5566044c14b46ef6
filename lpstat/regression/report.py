"""What a result with rows adds to a report: the tests of its parts, and dependence as a cause."""

from collections.abc import Mapping

from lpstat.audience import ask, worded
from lpstat.engine.outcome import Outcome
from lpstat.model.inputs.structure import Structure
from lpstat.model.sandwich import Sandwich
from lpstat.regression.alikeness import Alikeness
from lpstat.report.numbers import fixed, number, pvalue_clause

_UNTESTABLE = {
    "serial": "it needs three or more times in a group, and more rows than the formula can follow",
    "cluster": "it needs several rows in a group, and groups that the formula does not already fit",
}


def parts(
    structure: Structure, shape: float, tests: Mapping[str, Outcome], trend: Outcome | None
) -> list[str]:
    """List what stands behind the verdict: the default test's parts, and the test for trends."""
    lines = [f"- The distribution: {pvalue_clause(shape)}"] * bool(tests)
    for name, test in tests.items():
        time, groups = (own.name if own else "" for own in structure)
        within = f" within {groups}" * bool(groups)
        what = (
            f"Serial correlation along {time}{within}"
            if name == "serial"
            else f"Clusters by {groups}"
        )
        tested = test.calibration != "none"
        lines.append(
            f"- {what}: {pvalue_clause(test.pvalue) if tested else f'no test; {_UNTESTABLE[name]}'}"
        )
    if trend and trend.calibration != "none":
        lines.append(f"Test for smooth trends along the covariates: {pvalue_clause(trend.pvalue)}")
    return lines


def allowance(sandwich: Sandwich | None) -> list[str]:
    """Say what the test allows for, if it uses the sandwich."""
    if sandwich is None or not (sandwich.sampled or sandwich.allows_dependence):
        return []
    if not sandwich.allows_dependence:
        how = f"; {ask('groups')} allows for clusters"
        how = worded(how, shell=how, page="")
        return [f"It allows for the weights. Independence was assumed{how}."]
    where = f"along {sandwich.along}"
    if sandwich.kind == "cluster":
        where = f"within {sandwich.along} ({sandwich.units.shape[0]} clusters)"
    weights = "the weights and for " * bool(sandwich.sampled)
    return [f"It tests the distribution alone, and allows for {weights}dependence {where}."]


def dependence_detail(found: Alikeness, structure: Structure) -> str:
    time, groups = (own.name if own else "" for own in structure)
    correlation = fixed(found.correlation, 2)
    if found.name == "cluster":
        text = (
            f"Rows with the same {groups} are alike: their scores have a correlation of "
            f"{correlation}."
        )
    else:
        within = f", within {groups}" * bool(groups)
        chance = f", where chance gives {fixed(found.chance, 2)}" * (abs(found.chance) > 0.1)
        pairs = f"at lag {found.lag}" if found.lag else f"at the same {time}"
        text = (
            f"The rows are serially correlated along {time}{within}: the correlation of their "
            f"scores {pairs} is {correlation}{chance}."
        )
    if found.of_spread >= 0.1:
        part = "most" if found.of_spread > 0.6 else "part"
        text += (
            f" That accounts for {part} of the extra spread (Pearson's ratio is "
            f"{number(found.pearson, 3)})."
        )
    return text
