"""Decides which column holds the values, and which, if any, their frequencies.

A frequency table read as observations gives a confident wrong answer. So where the first rows
look like a table, the user is asked, and is given the arguments for both readings.
"""

from collections.abc import Collection
from typing import Literal, NoReturn

from lpstat.audience import ask, echo, together, worded
from lpstat.errors import DataError, warn
from lpstat.files.finder import ColumnFinder
from lpstat.files.first_rows import FREQUENCY, MAYBE_TALLY, SHARE, TALLY, FirstRows
from lpstat.files.numerals import DATES_FOR_CLASSES, is_date, is_rising, is_value
from lpstat.files.options import FileOptions
from lpstat.files.totals import is_margin

# Fewer values than this are often in order by chance.
_TELLING_RUN = 4


def choose_columns(
    reader: ColumnFinder, column: str | int | None, freq: str | int | Literal[False] | None
) -> tuple[int | None, int | None]:
    """Return the places of the values and the frequencies. Either may be absent."""
    table, options = FirstRows(reader.layout), reader.options
    if freq is not False and options.header is None and not options.transpose:
        _refuse_two_long_rows(table, options)
    weights = None if freq is None or freq is False else reader.find(freq)
    index = None if column is None else reader.find(column)
    if index is not None and index == weights:
        raise DataError(
            f"{ask('column')} and {ask('freq')} name the same column. Give two different ones."
        )
    if freq is None and (known := _known_table(table)) and index in (None, known[0]):
        index, weights = known
    if not options.labels:
        _refuse_dates(table, index)
    may_be_table = freq is None and weights is None
    if index is None:
        index = _only_column(table, weights, options)
        if may_be_table and index in table.layout.numeric:
            _check_not_frequencies(table, index, options.categorical)
            _check_not_row_numbers(table, index)
    elif may_be_table:
        check_not_values_of_table(table, index)
    if index is not None and weights is not None:
        check_filled_down(table, [index], weights)
    return index, weights


def check_filled_down(table: FirstRows, columns: Collection[int], weights: int) -> None:
    """To drop the empty fields of an outer factor as missing would lose most of the table."""
    for column in columns:
        if table.is_written_once(column, weights):
            raise DataError(
                f"Column {table.layout.quoted(column)} has each value once, with empty fields "
                "below it, as a pivot table or a merged range has. Fill them: choose Repeat All "
                f"Item Labels in a spreadsheet{worded(', or reset_index() in pandas')}. Write NA "
                "in any that is really missing."
            )


def _known_table(table: FirstRows) -> tuple[int, int] | None:
    """Recognise the output of ``uniq -c``, and R's ``write.csv(table(x))``."""
    if table.layout.dialect.counted:
        return 1, 0
    from_r = table.filled == [0, 1, 2] and list(map(table.layout.name, (0, 2))) == ["", "Freq"]
    return (1, 2) if from_r and table.is_serial(0) and table.keys_of(2) else None


def _only_column(table: FirstRows, weights: int | None, options: FileOptions) -> int | None:
    """Find the values when the user named no column. None if there are only frequencies."""
    others = [column for column in table.filled if column != weights]
    if weights is not None:
        others = [c for c in others if c < weights or not table.is_named(c, SHARE)]
    if not others:
        return None if weights is not None else min(table.layout.used, default=0)
    others = table.without_row_names(others)
    choices = [column for column in others if column in table.layout.numeric] or others
    if len(choices) > 1:
        _refuse_several(table, choices, weights is None, options)
    return choices[0]


def _refuse_several(
    table: FirstRows, choices: list[int], may_be_table: bool, options: FileOptions
) -> NoReturn:
    layout = table.layout
    grid = not layout.header and len(choices) > 2 and len(choices) >= len(table.filled) - 1
    reading = may_be_table and (_across(table, options) or (not grid and _down(table, choices)))
    if reading:
        advice = f"Pass {reading}. If each row is one observation, name just its column."
    elif grid:
        advice = (
            f"Each line must be one observation. If it is, name its column with {ask('column')}. "
            "If all the numbers are one sample, write them one to a line."
        )
    elif len(choices) == 2 and table.is_distinct(choices[0]) and table.is_shares(choices[1]):
        advice = (
            f"{layout.quoted(choices[1])} seems to hold shares, but a test needs the numbers of "
            "observations. Save the table with those. If each row is one observation, name just "
            "its column."
        )
    else:
        likely = (c for c in choices if table.is_whole(c) and not table.is_serial(c))
        advice = f"Choose one, as in {echo('column', layout.reference(next(likely, choices[0])))}."
    if not layout.header and any(map(is_value, map(layout.dialect.delimiter.join, table.rows))):
        advice += f" If each line is one number, pass {ask(delimiter='none')}."
    listed = ", ".join(map(layout.quoted, choices[:8])) + " and more" * (len(choices) > 8)
    kind = "numeric " * (choices[0] in layout.numeric)
    raise DataError(f"The file has {len(choices)} {kind}columns: {listed}. {advice}")


def _down(table: FirstRows, choices: list[int]) -> str:
    """Word the arguments for a table whose values run down a column, if this may be one."""
    for weights in choices:
        named = table.is_named(weights, TALLY, MAYBE_TALLY) or is_margin(table.layout.name(weights))
        if named and (keys := table.keys_of(weights)) and not table.names_units(*keys):
            return table.as_table(keys[0], weights)
    key, *rest = table.filled
    rest = [column for column in rest if not table.is_named(column, SHARE)]
    if len(rest) > 1 and table.is_row_names(key) and table.is_serial(key):
        key, *rest = rest if table.is_distinct(rest[0]) else [key, *rest]
    if len(rest) == 1 and not table.layout.header:
        key, *rest = sorted([key, *rest], key=lambda column: _unlike_values(table, column))
    units = table.names_units(key) or (table.is_row_names(key) and not table.is_short)
    if units or not (rest and table.is_distinct(key) and all(map(table.is_whole, rest))):
        return ""
    return table.as_table(key, rest[0]) + ", one column of frequencies at a time" * (len(rest) > 1)


def _unlike_values(table: FirstRows, column: int) -> tuple[bool, bool, bool]:
    """A table's values do not repeat, and often rise; its frequencies often fall."""
    fields = table.fields(column)
    return not table.is_distinct(column), not is_rising(fields), is_rising(fields[::-1])


def _across(table: FirstRows, options: FileOptions) -> str:
    """Word the arguments for a table whose values run along its top row, if this may be one."""
    layout, first = table.layout, table.filled[0]
    top, *rows = [list(map(layout.name, range(layout.width)))] * bool(layout.header) + layout.sample
    top = [top[column] for column in table.filled]
    margin = is_margin(top[-1])
    named_rows = not top[0] or first in layout.textual or any(map(is_value, top))
    cornered = named_rows and not is_value(top[0])
    values = top[cornered : len(top) - margin]
    if len(values) < 3 or len(set(values)) < len(values) or not rows:
        return ""
    dropping, ending = ask(totals="drop") * margin, " for a table that runs across"
    groups = [row[first] for row in rows]
    if len(rows) == 1:
        undone = ask(header=False) * (options.header is not None and is_value(groups[0]))
        return together(ask(transpose=True), undone, ask(column=1, freq=2), dropping) + ending
    years = len(values[0].partition(".")[0]) == 4
    longer_down = first in layout.numeric and len(rows) >= len(top)
    if years or longer_down or not (cornered and is_rising(values)):
        return ""
    group = next(filter(is_margin, groups), groups[0])
    key = top[0] if top[0] or "1" in groups else 1
    ending += ", one row of frequencies at a time" * (not is_margin(group))
    header = ask(header=1) * is_value(groups[0])
    columns = echo("column", key), echo("freq", group)
    return together(ask(transpose=True), header, *columns, dropping) + ending


def _refuse_two_long_rows(table: FirstRows, options: FileOptions) -> None:
    """Whichever columns were named, rising values over their frequencies are not observations."""
    layout = table.layout
    if len(layout.sample) != 2 or layout.header or len(layout.numeric) < 3:
        return
    if is_rising(list(filter(is_value, layout.sample[0]))) and (reading := _across(table, options)):
        raise DataError(
            f"The file has two long rows. Pass {reading}. If they are two observations, pass "
            f"{ask(header=False)}."
        )


def _refuse_dates(table: FirstRows, chosen: int | None) -> None:
    """Refuse values that are partly dates. Unless chosen, they are the first of two columns."""
    layout, columns = table.layout, table.without_row_names(table.filled)
    if chosen is None and len(columns) not in (1, 2):
        return
    column = columns[0] if chosen is None else chosen
    fields = table.fields(column)
    dates = list(filter(is_date, fields))
    if 0 < len(dates) < len(fields) == len(dates) + sum(map(is_value, fields)):
        row = layout.sample_rows[[row[column] for row in layout.sample].index(dates[0])]
        raise DataError(
            f"Column {layout.quoted(column)} has {dates[0]!r} in row {row}. {DATES_FOR_CLASSES}"
        )


def _check_not_frequencies(table: FirstRows, index: int, categorical: bool) -> None:
    """The one numeric column may count the values or the categories beside it."""
    layout, keys = table.layout, table.keys_of(index)
    name, key_name = layout.reference(index), layout.name(keys[0]) if keys else ""
    reading = table.as_table(keys[0] if keys else None, index)
    ways = [reading, f"{echo('column', name)} for observations"]
    tally = table.is_named(index, TALLY)
    if not keys or table.is_named(index, FREQUENCY):
        unclear = table.is_named(index, FREQUENCY)
    elif keys[0] in layout.numeric:  # an index, which may hold the values
        # pandas and R write a bare vector as "0" and as "x", beside row numbers.
        vector = table.is_named(index, "0|x") and table.is_serial(keys[0])
        unclear = key_name in ("", "index") and not vector and (tally or table.is_short)
        ways = ways[::-1] if table.is_serial(keys[0]) and not tally else ways
        if vector and table.is_shaped_as_a_table(index):
            warn(
                f"Column {name!r} is read as observations, but tails off as a frequency table "
                f"does. Pass {', or '.join(ways)}."
            )
    else:
        labels, falling = (
            table.fields(keys[0]),
            is_rising(table.fields(index)[::-1], strictly=False),
        )
        categories = (table.is_short or falling) and not table.names_units(*keys)
        # Beside a mere letter, "n" is as likely a stand-in for any count.
        maybe = table.is_named(index, MAYBE_TALLY) and len(key_name) != 1
        # What counts by group sorts the groups; and R writes a named vector as x or V1.
        tally |= maybe and len(labels) > 2 and labels == sorted(labels)
        tally |= not key_name and table.is_named(index, "x|V1")
        unclear = categories and (tally or categorical)
        if categories and maybe and not unclear:
            warn(f"Column {name!r} is read as observations. Pass {', or '.join(ways)}.")
    if unclear:
        raise DataError(
            f"Column {name!r} could hold frequencies or observations. Pass {', or '.join(ways)}."
        )


def _check_not_row_numbers(table: FirstRows, index: int) -> None:
    labels = [column for column in table.layout.textual if not table.is_distinct(column)]
    if labels and len(table.rows) > _TELLING_RUN and table.is_serial(index):
        name, other = map(table.layout.reference, (index, labels[0]))
        raise DataError(
            f"Column {name!r} seems only to number the rows. Pass {echo('column', other)} for the "
            f"categories, or {echo('column', name)} for those numbers."
        )


def check_not_values_of_table(table: FirstRows, index: int, taken: Collection[int] = ()) -> None:
    """The column that the user named may list values, beside frequencies that are not `taken`."""

    def ways(weights: int) -> str:
        reading = table.as_table(None if taken else index, weights)  # a formula names its own
        return f"Pass {reading}, or {ask(freq=False)} if each row is one observation."

    layout = table.layout
    others = [c for c in table.filled if c not in (index, *taken) and not table.is_row_names(c)]
    for weights in others:
        if table.is_named(weights, TALLY) and index in table.keys_of(weights) and table.rows[1:]:
            raise DataError(
                f"Column {layout.quoted(weights)} may hold frequencies. {ways(weights)}"
            )
    if taken or len(others) != 1 or len(table.rows) < _TELLING_RUN or not table.is_distinct(index):
        return
    (other,) = others
    listed = index in layout.textual or is_rising(table.fields(index))
    listed |= table.is_named(other, MAYBE_TALLY)
    may_count = table.is_whole(other) and not table.is_serial(other)
    if listed and may_count and not table.is_named(index, TALLY):
        warn(f"Column {layout.quoted(index)} has each value only once. {ways(other)}")
