"""Fits a null to one frequency table."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from lpstat.audience import ask, worded
from lpstat.core.progress import shows_progress
from lpstat.data.columns import Missing
from lpstat.data.counts import Counts, table_of
from lpstat.data.frames import columns_of
from lpstat.engine.options import Options, check_rank
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import DataError
from lpstat.nulls.adapters.template_noise import warn_of_noisy_template
from lpstat.nulls.base import Family
from lpstat.nulls.settle import Truncation, resolve_null, truncated
from lpstat.onesample.result import FitResult


@shows_progress
def fit_counts(
    counts: Counts,
    null: object,
    params: Mapping[str, object] | None,
    truncate: Truncation | None,
    options: Options,
) -> FitResult:
    check_not_empty(counts)
    resolved, counts = resolve_null(null, params, counts, _observable(counts, truncate))
    _check_nothing_lost_within(counts, resolved.family)
    warn_of_noisy_template(resolved.family, counts)
    if not table_of(counts).ordered:
        _check_unordered(options)
    analysis = Analysis(counts, resolved, options)
    listed = options.highest_listed
    if options.m is None and listed and listed > analysis.fits.nulls.order[0]:
        analysis = Analysis(counts, resolved, options._replace(m=listed))
    if analysis.options.m is not None:
        check_rank(analysis.options, int(analysis.fits.nulls.rank[0]))
    return FitResult(analysis)


def _observable(counts: Counts, truncate: Truncation | None) -> Truncation | None:
    """Narrow `truncate` to the range that a histogram's axis could record."""
    recorded = table_of(counts).recorded
    if recorded is None or truncate is None:
        return recorded if truncate is None else truncate
    truncated(Family(), truncate)  # refuses one that is malformed
    highs = [end for end in (truncate[1], recorded[1]) if end is not None]
    return max(truncate[0] or 0, recorded[0]), min(highs, default=None)


def _check_nothing_lost_within(counts: Counts, family: Family) -> None:
    table = table_of(counts)
    if table.recorded is None or table.grouped or family.tabular:
        return
    if (gaps := np.diff(table.low) > 1).any():
        raise DataError(
            f"The histogram's axis has no place for {table.low[gaps.argmax()] + 1}, so how often "
            "it occurred is unknown. Use an axis with no gaps, or {value: probability} as the null."
        )


def check_not_empty(counts: Counts) -> None:
    if counts.nobs:
        return
    if any(counts.outside):
        raise DataError(f"All {sum(counts.outside)} values are outside the bins. Widen the bins.")
    cause = (
        f"all {counts.dropped} values are missing"
        if counts.dropped
        else "there are no observations"
    )
    raise DataError(f"The data are empty: {cause}. Pass at least one count.")


def _check_unordered(options: Options) -> None:
    if options.m is not None or options.select not in ("auto", "all") or options.support != "full":
        flags = f"{ask('m')}, {ask('select')} and {ask('support')}"
        names = worded("m, select and support", shell=flags)
        raise ValueError(
            f"{names} depend on the order of the cells, and these categories have none. Leave "
            f"them out{worded(', or pass an ordered Categorical')}."
        )


def counts_from(
    x: object, freq: object, bins: ArrayLike | None, data: object, missing: Missing
) -> Counts:
    """Tabulate the data arguments, looking up `x` and `freq` in `data` if they are names."""
    name = x if isinstance(x, str) else None
    if data is not None:
        if name is None:
            raise DataError("data= was given, so x must be a column name or a formula.")
        columns = columns_of(data, [name, freq] if isinstance(freq, str) else [name])
        x, freq = columns[name], columns[freq] if isinstance(freq, str) else freq
    elif name is not None:
        raise DataError(
            f"x is the text {name!r:.60}. For a column name or a formula, pass data= too; for a "
            "file, use lpstat.read_counts."
        )
    return Counts(x, freq, bins=bins, missing=missing, name=name)
