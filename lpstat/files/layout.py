"""Finds the table in a file's first rows: its header, its columns and where its data begin."""

import itertools
import re
from collections.abc import Sequence
from typing import IO, NamedTuple

from lpstat.errors import DataError
from lpstat.files.delimiters import STATED, Dialect, is_numbered, split_rows, usual_width
from lpstat.files.header import HeaderSearch, column_kinds
from lpstat.files.numerals import is_rising, is_value
from lpstat.files.options import FileOptions
from lpstat.files.text import clean, is_legacy

# The rows that are studied: up to this much text, within these numbers of lines.
_SAMPLE_CHARACTERS = 2**15
_FEWEST_LINES, _MOST_LINES = 20, 2000
_COMMENT = re.compile(r"#( |$)")


class Layout(NamedTuple):
    dialect: Dialect
    #: The header's fields as they stand in the file; empty if there is no header.
    header: list[str]
    #: The number of rows above the data.
    skipped: int
    #: The most fields that a row may fill.
    width: int
    #: The columns that have a name or hold anything, counted from 0.
    used: list[int]
    #: The columns that hold mostly numbers or classes, and those that hold mostly other text.
    numeric: list[int]
    textual: list[int]
    #: The first rows of data, cleaned and of equal length, and their numbers in the file.
    sample: list[list[str]]
    sample_rows: list[int]

    def name(self, column: int) -> str:
        return clean(self.header[column]) if column < len(self.header) else ""

    def quoted(self, column: int) -> str:
        """Refer to a column as the user would: by its name, or else its number."""
        return f"{self.name(column)!r:.60}" if self.name(column) else str(column + 1)

    def reference(self, column: int) -> str | int:
        """Return a value for column= or freq= that finds this column and no other."""
        name, names = self.name(column), list(map(clean, self.header))
        if names.count(name) != 1 or len(name) > 50 or is_legacy(self.header[column]):
            return column + 1
        return name if name or str(column + 1) in names else column + 1


def find_layout(
    lines: list[str], dialect: Dialect, options: FileOptions, wanted: Sequence[str | int]
) -> Layout:
    """Study the first rows."""
    raw = list(split_rows(lines, dialect))
    if STATED.fullmatch(lines[0]):
        raw[0] = []
    _align_header(raw, lines, dialect)
    search = HeaderSearch(raw, dialect.ragged, options)
    header, start = None, (options.first_row or 1) - 1
    if not dialect.counted:
        header = search.header(wanted)
        start = search.start(header)
    names = [] if header is None else raw[header]
    below = start if start < len(raw) else 0 if header is None else header + 1
    body = {i + 1: row for i, row in search.rows.items() if i >= below}
    # In a column of labels, "# 1" is a comment only if the file opens with one.
    data = {number: row for number, row in body.items() if not _COMMENT.match(row[0])}
    opened = lines[0].startswith("# ") and header != 0 and bool(data)
    if opened or 0 in column_kinds(list(data.values()))[0]:
        body, dialect = data, dialect._replace(comments=True)
    rows = [list(map(clean, names)), *body.values()]
    used = {i for row in rows for i, field in enumerate(row) if field}
    width = 2 if dialect.counted else len(names) or usual_width(body.values()) or 1
    width = max(used, default=0) + 1 if dialect.ragged else width
    rows = [(row + [""] * width)[:width] for row in body.values()]
    inside = sorted(column for column in used if column < width)
    return Layout(dialect, names, start, width, inside, *column_kinds(rows), rows, list(body))


def _align_header(raw: list[list[str]], lines: list[str], dialect: Dialect) -> None:
    """Set names above their columns: numpy puts "#" before them, and R names no row names."""
    filled = [i for i, row in enumerate(raw) if any(row)]
    notes = list(itertools.takewhile(lambda i: _COMMENT.match(raw[i][0]), filled))
    rows = [raw[i] for i in filled[len(notes) :]]
    if notes and dialect.delimiter == " ":
        *others, last = notes
        for i in others:
            raw[i] = []
        names, width = [name.rstrip(",") for name in raw[last][1:]], usual_width(rows)
        if len(names) != width - 1 or not is_numbered(rows):  # else "#" names the row numbers
            raw[last] = names if len(names) == width else []
    elif len(rows) > 1 and not dialect.ragged and not dialect.counted:
        top, *rows = rows
        quoted = all(line.startswith('"') for line in lines if not line.isspace())
        one_short = all(len(row) == len(top) + 1 for row in rows)
        if one_short and _are_row_names(top, rows, quoted, dialect):
            top.insert(0, "")


def _are_row_names(top: list[str], rows: list[list[str]], quoted: bool, dialect: Dialect) -> bool:
    """The other causes of one field too many are a title, and a delimiter within every row."""
    names = [row[0] for row in rows]
    if len(set(names)) < len(names) or not all(top) or not any(row[-1].strip() for row in rows):
        return False
    numbered = is_numbered(rows)
    if len(top) == 1:  # R calls a bare vector x
        return quoted + numbered + (top == ["x"]) > 1
    if quoted or dialect.delimiter == "\t":
        return True
    if dialect.delimiter == " ":
        return is_rising(names) or not any(map(is_value, names + top))
    return numbered and not all(re.fullmatch(r"\d{3}", row[-1]) for row in rows)


def first_lines(stream: IO[str], options: FileOptions) -> list[str]:
    stream.seek(0)
    lines: list[str] = []
    size, least = 0, _FEWEST_LINES + (options.header or 0)
    while (size < _SAMPLE_CHARACTERS or len(lines) < least) and (line := stream.readline()):
        lines.append(line)
        if not line.isspace():
            size += max(len(line), _SAMPLE_CHARACTERS // _MOST_LINES)
    if not size:
        raise DataError("The file is empty. Check that it was saved, or that the pipe sent data.")
    return lines
