"""Fits a null to one frequency table."""

from collections.abc import Mapping
from typing import Any

from lpstat.data.counts import Counts, table_of
from lpstat.data.frames import column_of
from lpstat.engine.options import Options, check_rank
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import DataError
from lpstat.nulls.settle import Truncation, resolve_null
from lpstat.onesample.result import FitResult


def fit_counts(
    counts: Counts,
    null: Any,
    params: Mapping[str, Any] | None,
    truncate: Truncation | None,
    options: Options,
) -> FitResult:
    check_not_empty(counts)
    resolved, counts = resolve_null(null, params, counts, truncate)
    if not table_of(counts).ordered:
        _check_unordered(options)
    analysis = Analysis(counts, resolved, options)
    listed = options.highest_listed
    if options.m is None and listed and listed > analysis.fits.nulls.order[0]:
        analysis = Analysis(counts, resolved, options._replace(m=listed))
    if analysis.options.m is not None:
        check_rank(analysis.options, int(analysis.fits.nulls.rank[0]))
    return FitResult(analysis)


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
        raise ValueError(
            "m, select and support depend on the order of the cells, and these categories have "
            "none. Leave them out, or pass an ordered Categorical."
        )


def counts_from(x: Any, freq: Any, bins: Any, data: Any, missing: str) -> Counts:
    """Tabulate the data arguments, looking up `x` and `freq` in `data` if they are names."""
    name = x if isinstance(x, str) else None
    if data is not None:
        if name is None:
            raise DataError("data= was given, so x must be a column name or a formula.")
        x, freq = column_of(data, name), column_of(data, freq) if isinstance(freq, str) else freq
    elif name is not None:
        raise DataError(
            f"x is the text {name!r:.60}. For a column name or a formula, pass data= too; for a "
            "file, use lpstat.read_counts."
        )
    return Counts(x, freq, bins=bins, missing=missing, name=name)
