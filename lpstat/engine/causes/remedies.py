"""Fits the options that might mend each cause, and keeps those that do."""

import math
from collections.abc import Iterator

from lpstat.data.axis import Axis
from lpstat.data.counts import Counts
from lpstat.data.table import Table
from lpstat.engine.causes.records import Cause, Remedy
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import collected_warnings
from lpstat.nulls import registry
from lpstat.nulls.base import Family, whole_parameters
from lpstat.nulls.null import Null
from lpstat.nulls.settle import Truncation, truncated
from lpstat.nulls.stand_ins import Fault, mended_by
from lpstat.nulls.wrappers.truncated import Truncated

# A remedy must win back this much of the log-likelihood that its cause accounts for.
ENOUGH = 0.5
# A value that was held is to blame only if freeing it wins back nearly all.
_ENOUGH_TO_FREE = 0.85
# What the few parameters of the explanation itself gain by chance, in AIC.
_LEEWAY = 8
_MOST_FREED = 3


def with_remedies(analysis: Analysis, causes: list[Cause], misfit: float) -> tuple[Cause, ...]:
    """Give each cause the first remedy that works, on top of those before it.

    `misfit` is the log-likelihood that the causes share.
    """
    so_far, mended = Remedy(), []
    for cause in causes:
        due = 2 * cause.share * misfit
        # A pile is a class whatever else is wrong with the family, which may hide the gain.
        trials = [
            (option, 0.0 if cause.piled and option.truncate == so_far.truncate else ENOUGH * due)
            for option in _options(analysis, cause, so_far)
        ]
        if cause is causes[0]:
            trials += [(option, _ENOUGH_TO_FREE * due) for option in _freeings(analysis, cause)]
        fitted = ((_fitted(analysis, option), bar) for option, bar in trials)
        useful = (r for r, bar in fitted if r and wins_back(r, so_far, bar))
        if remedy := next(useful, None):
            so_far, cause = remedy, cause._replace(remedy=remedy)
        mended.append(cause)
        if cause.name == "outlier":  # any further fit would be ruled by the outliers
            return (*mended, *causes[len(mended) :])
    return tuple(mended)


def wins_back(remedy: Remedy, so_far: Remedy, bar: float) -> bool:
    """Whether a remedy lowers the AIC by `bar` more than those before it, give or take chance."""
    return remedy.aic_gain - so_far.aic_gain > max(bar - _LEEWAY, 2)


def _parts(analysis: Analysis) -> tuple[Family, Truncation | None]:
    """Return the user's family and truncation."""
    family = analysis.null.family
    if not isinstance(family, Truncated):
        return family, None
    return family.base, (
        int(family.low) or None,
        None if math.isinf(family.high) else int(family.high),
    )


def _options(analysis: Analysis, cause: Cause, so_far: Remedy) -> Iterator[Remedy]:
    family, truncate = _parts(analysis)
    table = analysis.table
    if type(table.axis) is not Axis:
        return
    low, high = so_far.truncate or truncate or (None, None)
    seen = table.low[table.freq > 0]
    faults: dict[str, Fault] = {"extra_zeros": "zeros", "overdispersion": "spread"}
    if cause.name in faults and not so_far.freed:
        other = mended_by(
            registry.family(so_far.null) if so_far.null else family, faults[cause.name]
        )
        if other is not None:
            yield so_far._replace(null=other.name, held=tuple(family.fixed.items()))
    elif cause.name == "few_zeros" and seen[0] > 0:
        yield so_far._replace(truncate=(1, high))
    elif cause.name == "floor" and cause.edge == seen[0]:
        if cause.piled and not table.grouped and not family.tabular:
            yield so_far._replace(at_most=int(seen[0]))
        yield so_far._replace(truncate=(int(seen[0]), high))
    elif cause.name == "ceiling" and cause.edge == seen[-1]:
        if cause.piled and not table.grouped and not family.tabular:
            yield so_far._replace(at_least=int(seen[-1]))
        yield so_far._replace(truncate=(low, int(seen[-1])))


def _freeings(analysis: Analysis, cause: Cause) -> list[Remedy]:
    """Propose to estimate each parameter that was held, defaulted or read off the table."""
    null = analysis.null
    family, whole = null.family, whole_parameters(null.family)
    if cause.share < ENOUGH:  # the search for a whole number is too slow to try on the off chance
        whole = ()
    defaults = {p.name: p.default for p in family.parameters}
    given = {name: value for name, value in family.fixed.items() if value != defaults[name]}
    names = [
        p.name for p in family.parameters if p.name in null.fixed and (not p.integer or p in whole)
    ]
    return [
        Remedy(freed=(name,), held=tuple(item for item in given.items() if item[0] != name))
        for name in names[:_MOST_FREED]
    ]


def _fitted(analysis: Analysis, remedy: Remedy) -> Remedy | None:
    """Fit the null that a remedy describes; None if that fails or is in doubt."""
    old, (family, truncate) = analysis.null, _parts(analysis)
    table = analysis.table
    fixed = {name: value for name, value in old.fixed.items() if name not in remedy.freed}
    if remedy.null:
        family, fixed = registry.family(remedy.null), {}
    from_data = tuple(p for p in old.from_data if p.name in fixed)
    counts = analysis.counts
    if remedy.at_most is not None or remedy.at_least is not None:
        low, high, freq = (column[table.freq > 0] for column in table.rows)
        low[0] = low[0] if remedy.at_most is None else 0
        high[-1] = high[-1] if remedy.at_least is None else math.inf
        counts = Counts(Table(low, high, freq))
    try:
        with collected_warnings() as doubts:
            family = truncated(family, remedy.truncate or truncate, widen=True)
            null = Null(family.configure(**dict.fromkeys(remedy.freed)), fixed, from_data, old.nobs)
            mended = Analysis(counts, null, analysis.options)
    except ValueError:
        return None
    added = len(null.free) + len(from_data) - len(old.free) - len(old.from_data)
    # An end that is read off the data counts as a parameter.
    ends = zip(remedy.truncate or (None, None), truncate or (None, None), strict=True)
    added += sum(new is not None and new != before for new, before in ends)
    added += (remedy.at_most is not None) + (remedy.at_least is not None)
    gain = 2 * (mended.llf - analysis.llf - added)
    if doubts or not math.isfinite(gain):
        return None
    estimates = {p.name: float(mended.params[p.name][0]) for p in null.free}
    return remedy._replace(aic_gain=gain, estimates=estimates)
