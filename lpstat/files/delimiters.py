"""Works out what separates a file's columns, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, NamedTuple

from lpstat.files.missing import is_missing
from lpstat.files.numerals import bare_amount, is_value
from lpstat.files.options import ONE_COLUMN, FileOptions
from lpstat.files.text import GAP, clean, fold

# A comma comes last, because it also turns up inside the numbers and text of the others.
_CANDIDATES = "\t;|,"
_LINES = 100
_CHUNK_CHARACTERS = 2**18
_COUNTED = re.compile(r"( *[1-9]\d*)(?: (\S.*)?)?")
# R's write.table: quoted text and bare numbers, with one space between them.
_QUOTED_AND_SPACED = re.compile(r'"(\\.|[^"\\])*"( ("(\\.|[^"\\])*"|[-+\w.,:]+))*\n?')
#: Excel's way to state the delimiter, on a line of its own.
STATED = re.compile(r'"?sep=([ -~\t])"?\s*', re.IGNORECASE)


class Dialect(NamedTuple):
    delimiter: str
    #: Rows may differ in length, because no delimiter can have gone astray.
    ragged: bool = False
    #: The output of ``uniq -c``: a frequency, a space, and the rest of the line.
    counted: bool = False
    #: A backslash comes before a quote within a field, as R's write.table has it.
    escaped: bool = False
    #: Lines that begin with "# " are comments.
    comments: bool = False


def split_rows(lines: Iterable[str], dialect: Dialect, strict: bool = False) -> Iterator[list[str]]:
    """Split lines into fields. If `strict`, a stray quote is an error."""
    if dialect.delimiter == " " and not dialect.counted:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    if dialect.counted:
        return (line.strip().split(" ", 1) for line in lines)
    escape = "\\" if dialect.escaped else None
    return csv.reader(
        lines, delimiter=dialect.delimiter, escapechar=escape, skipinitialspace=True, strict=strict
    )


def tidy_chunks(stream: IO[str], dialect: Dialect) -> Iterator[str]:
    """Yield many lines at a time, and mend what the csv module would refuse or lose."""
    while text := stream.read(_CHUNK_CHARACTERS):
        text += stream.readline()
        quoted = '"' in text  # one character is much quicker to look for than two
        if quoted and dialect.delimiter != " " and '" ' in text:
            text = re.sub(f'" +(?=[{re.escape(dialect.delimiter)}\n]|$)', '"', text)
        if quoted and '""' in text:  # how pandas writes a missing value in a file of one column
            text = re.sub('(?m)^""$', GAP, text)
        if dialect.comments and "#" in text:
            text = re.sub('(?m)^#( [^"\n]*)?$', "", text)
        if "`" in text:  # pasted from Markdown
            text = re.sub("(?m)^```$", "", text)
        yield text


def detect_dialect(lines: list[str], options: FileOptions, wanted: Sequence[str | int]) -> Dialect:
    stated = STATED.fullmatch(lines[0])
    lines = [line for line in lines if not line.isspace()]
    if options.amounts:
        lines = [bare_amount(line.strip()) + "\n" for line in lines]
    delimiter = options.delimiter or (stated and stated[1])
    if not delimiter and not options.header and _is_counted(lines, wanted):
        return Dialect(" ", counted=True)
    # Notes above a table have commas of their own.
    telling = [line for line in lines if not line.startswith("# ")]
    notes = lines[: lines.index(telling[0])] if telling else lines
    dialect = Dialect(delimiter or _delimiter((notes[-1:] + telling)[:_LINES], wanted))
    escapes = any('\\"' in line for line in lines) and not _is_well_quoted(lines, dialect)
    return dialect._replace(escaped=escapes)


def _is_counted(lines: list[str], wanted: Sequence[str | int]) -> bool:
    """GNU's uniq sets its counts in seven columns. BSD's four are too common to tell numbers by."""
    matches = [match for line in lines if (match := _COUNTED.fullmatch(line.rstrip("\n")))]
    if len(matches) < len(lines) or not any(match[2] for match in matches):
        return False
    if not set(map(str, wanted)) <= {"1", "2"}:
        return False
    widths = {len(match[1]) for match in matches if match[1][0] == " "}
    rests = [(match[2] or "").split() for match in matches]
    if all(len(rest) > 1 and is_value(rest[-1]) and is_value(rest[0]) for rest in rests):
        return False
    return widths == {7} or (widths == {4} and not any(is_value(" ".join(r)) for r in rests))


def _is_well_quoted(lines: list[str], dialect: Dialect) -> bool:
    try:
        return bool(list(split_rows(lines, dialect, strict=True)))
    except csv.Error:
        return False


def _delimiter(lines: list[str], wanted: Sequence[str | int]) -> str:
    if len(lines) > 1 and all(map(_QUOTED_AND_SPACED.fullmatch, lines)) and '" ' in lines[1]:
        return " "
    scores = {mark: _score(lines, mark) for mark in _CANDIDATES}
    best = max(scores, key=scores.__getitem__)
    spaced = _score(lines, " ")
    only_in_note = lines[0].startswith("# ") and not scores[best][0] and spaced[0]
    if any(scores[best]) and not only_in_note:
        return best
    return " " if any(spaced) or _has_spaced_labels(lines, wanted) else ONE_COLUMN


def _has_spaced_labels(lines: list[str], wanted: Sequence[str | int]) -> bool:
    """Tell a column of labels beside another from one column such as "Type 1", "Type 2"."""
    top, *rows = ([fold(clean(field)) for field in row] for row in split_rows(lines, Dialect(" ")))
    names = {fold(clean(name)) for name in wanted if isinstance(name, str)}
    width = usual_width(rows)
    whole_line = any(" ".join(row) in names for row in [top, *rows])
    if width < 2 or whole_line or len(top) not in (width - 1, width):
        return False
    columns = list(zip(*(row for row in rows if len(row) == width), strict=True))
    # A stray row is refused later, by its number.
    if len(columns[0]) < 0.9 * len(rows):
        return False
    headed = not any(map(is_value, top))
    if headed and names and names <= set(top):
        return True
    numeric = any(all(is_value(c) or is_missing(c) for c in fields) for fields in columns)
    # Separate columns name each row, or else combine freely.
    levels, combined = [len(set(fields)) for fields in columns], len(set(map(tuple, rows)))
    free = min(levels) > 1 and combined >= 1.5 * max(levels)
    return numeric and ((max(levels) == len(rows) > 2 and min(levels) > 1) or (headed and free))


def usual_width(rows: Iterable[list[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def is_numbered(rows: list[list[str]]) -> bool:
    return all(row[:1] == [str(number)] for number, row in enumerate(rows, 1))


def _score(lines: list[str], mark: str) -> tuple[int, bool, int]:
    """Count the rows of values that `mark` splits alike, and see whether a header matches."""
    rows = [[clean(field) for field in row] for row in split_rows(lines, Dialect(mark))]
    # A space is common inside labels, so it must separate two values to count.
    least = 2 if mark == " " else 1
    valued = [i for i, row in enumerate(rows) if sum(map(is_value, row)) >= min(least, len(row))]
    width = usual_width(rows[i] for i in valued) if valued else usual_width(rows)
    alike = [i for i in valued if len(rows[i]) == width]
    above = rows[valued[0] - 1] if valued and valued[0] else []
    headed = len(above) == width or (above[:1] == ["#"] and len(above) == width + 1)
    below = len(rows) - (valued[0] if headed and len(rows) <= 3 and valued else 0)
    if width < 2 or (mark == " " and 2 * len(valued) < below):
        return 0, False, 0
    if mark in ", " and valued and not headed and _one_number_each(rows[valued[0] :], above, mark):
        return 0, False, 0
    return len(alike), headed, 0 if valued else sum(len(row) == width for row in rows)


def _one_number_each(rows: list[list[str]], above: list[str], mark: str) -> bool:
    """Tell one column of "3,0" or "1 234" from two columns that have no header."""
    lines = [mark.join(row) for row in rows if any(map(is_value, row))]
    if not all(map(is_value, lines)):
        return False
    if mark == " " and len(rows) > 2 and is_numbered(rows):
        return False  # R's row names
    whole = all(re.fullmatch(r"[\d.]+,0+", line) for line in lines)
    return whole or bool(above) or any(mark not in line for line in lines)
