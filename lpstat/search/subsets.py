"""Shows a trend by the groups of rows in which it is clearest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, quotient
from lpstat.report.grouping import FITTED_MEAN, split
from lpstat.report.numbers import number
from lpstat.search.constants import CLEAR
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit

_GROUPS = 4
# A row with less variance than this is all but certain, and says nothing of the spread.
_SURE = 1e-6


class Subset(NamedTuple):
    #: As in "where age is 20 to 34", or "where it is 20 to 34" if it follows another.
    where: str
    #: The mean count, or Pearson's ratio, and what is expected of it.
    observed: float
    expected: float
    #: Their difference in standard errors.
    z: float
    #: The same, with the variable always named.
    full: str = ""
    #: Its position among the groups.
    at: int = 0


def named(variable: str) -> str:
    return f"the {variable}" if variable == FITTED_MEAN else variable


def subsets(
    fit: Fit, variables: tuple[str, ...], of_mean: bool, ends: bool, like: Sequence[Subset] = ()
) -> list[Subset]:
    """Return the groups that are most clearly too high and too low, or those at the `ends`.

    With `like`, they are the same groups as those, if this fit has them.
    """
    mean, variance = fit.moments
    groups = _GROUPS if len(variables) == 1 else 2
    cuts = [split(fit.problem.variables[name], groups, fit.problem.weights) for name in variables]
    shape = [len(labels) for _, labels in cuts]
    code = np.ravel_multi_index([own for own, _ in cuts], shape)

    def total(by_row: Array) -> Array:
        return np.bincount(code, np.where(fit.weights > 0, fit.weights * by_row, 0.0))

    if of_mean:
        sizes = total(np.ones(1))
        observed, expected = (quotient(total(part), sizes) for part in (fit.y, mean))
        z = quotient((observed - expected) * sizes, np.sqrt(total(variance)))
    else:
        sizes = total(variance >= _SURE)
        observed = quotient(
            total(quotient((fit.y - mean) ** 2, variance) * (variance >= _SURE)), sizes
        )
        expected, usual = (
            np.ones(len(sizes)),
            np.median(observed[sizes > 0]) if sizes.any() else 1.0,
        )
        z = np.log(np.maximum(observed, 1e-3) / usual) * np.sqrt(sizes / 2)
    filled = np.flatnonzero(sizes) if sizes.any() else np.arange(len(sizes))
    z = np.nan_to_num(z)
    found: list[Subset] = []
    places = {*filled[[0, -1] if ends else [z[filled].argmax(), z[filled].argmin()]].tolist()}
    if like and {own.at for own in like} <= {*filled.tolist()}:
        places = {own.at for own in like}
    for at in sorted(places):
        labels = [
            names[place]
            for (_, names), place in zip(cuts, np.unravel_index(at, shape), strict=True)
        ]
        pairs = zip(map(named, variables), labels, strict=True)
        full = "where " + " and ".join(f"{name} is {label}" for name, label in pairs)
        where = f"where it is {labels[0]}" if found and len(variables) == 1 else full
        figures = float(observed[at]), float(expected[at]), float(z[at])
        found.append(Subset(where, *figures, full, at))
    return found


def most_extra_zeros(null: Fit) -> Subset:
    """Return the group of rows, by any one variable, that has most clearly too many zeros."""
    chances, found = np.exp(null.log_probability(np.zeros(len(null.y)))), []
    for name, values in null.problem.variables.items():
        codes, labels = split(values, _GROUPS, null.weights)
        seen, due, squares = (
            np.bincount(codes, null.weights * own) for own in (null.y == 0, chances, chances**2)
        )
        z = (seen - due) / np.sqrt(due - squares + 0.25)
        at = int(z.argmax())
        found.append(Subset(f"where {named(name)} is {labels[at]}", seen[at], due[at], z[at]))
    return max(found, key=lambda subset: subset.z)


def spread_along(evidence: Evidence, variable: str) -> Finding:
    """Say how the spread changes with a variable."""
    allowed = subsets(evidence.without.unwarped, (variable,), False, False)
    own = subsets(evidence.null, (variable,), False, False, allowed)
    ratios = ", and ".join(f"{number(subset.observed, 2)} {subset.where}" for subset in own)
    lead = f"The spread changes with {named(variable)}"
    sentence = f"{lead}: Pearson's ratio is {ratios}, against 1 expected under the null."
    plan = evidence.without.plan
    hidden = plan.family or plan.apart or max(abs(subset.z) for subset in own) < CLEAR
    if hidden and not evidence.is_alone and [s.at for s in own] == [s.at for s in allowed]:
        ratios = " and ".join(number(subset.observed, 2) for subset in allowed)
        sentence += f" The same ratios are {ratios} {evidence.allowing}."
    return Finding("varying_dispersion", sentence, own[0].observed, 1.0, "varying dispersion")


def spread_by_mean(evidence: Evidence) -> Finding:
    return spread_along(evidence, FITTED_MEAN)
