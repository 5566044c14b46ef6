"""Works out what separates a file's columns, from its first lines."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import IO, Any, NamedTuple

from lpstat.files.numerals import is_value
from lpstat.files.options import ONE_COLUMN
from lpstat.files.text import GAP, clean

# A comma comes last, because it also turns up inside the numbers and text of the others.
_CANDIDATES = "\t;|,"
_LINES = 100
_CHUNK_CHARACTERS = 2**16
#: Excel's way to state the delimiter, on a line of its own.
STATED = re.compile(r'"?sep=([ -~\t])"?\s*', re.IGNORECASE)


class Dialect(NamedTuple):
    delimiter: str
    #: Rows may differ in length, because no delimiter can have gone astray.
    ragged: bool = False


def split_rows(lines: Iterable[str], dialect: Dialect, body: bool = False) -> Iterator[list[str]]:
    """Split lines into cells. The `body` is a stream of data, in which quotes must be in order."""
    if body:
        lines = itertools.chain.from_iterable(_tidied(lines, dialect))
    elif dialect.delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=dialect.delimiter, skipinitialspace=True, strict=body)


def _tidied(stream: Any, dialect: Dialect) -> Iterator[IO[str]]:
    """Mend what the csv module would refuse or lose, many lines at a time."""
    while text := stream.read(_CHUNK_CHARACTERS):
        text += stream.readline()
        if dialect.delimiter == " ":
            text = text.replace("\t", " ")
        elif '" ' in text:
            text = re.sub(f'" +(?=[{re.escape(dialect.delimiter)}\n]|$)', '"', text)
        if '""' in text:  # how pandas writes a missing value in a file of one column
            text = re.sub('(?m)^""$', GAP, text)
        if "```" in text:  # pasted from Markdown
            text = re.sub("(?m)^```$", "", text)
        yield io.StringIO(text)


def detect_delimiter(lines: list[str]) -> str:
    if stated := STATED.fullmatch(lines[0]):
        return stated[1]
    lines = [line for line in lines if not line.isspace()][:_LINES]
    scores = {mark: _score(lines, mark) for mark in _CANDIDATES}
    best = max(scores, key=scores.__getitem__)
    if any(scores[best]):
        return best
    return " " if any(_score(lines, " ")) else ONE_COLUMN


def usual_width(rows: Iterable[list[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _score(lines: list[str], mark: str) -> tuple[int, bool, int]:
    """Count the rows of values that `mark` splits alike, and see whether a header matches."""
    rows = [[clean(cell) for cell in row] for row in split_rows(lines, Dialect(mark))]
    # A space is common inside labels, so it must separate two values to count.
    least = 2 if mark == " " else 1
    valued = [i for i, row in enumerate(rows) if sum(map(is_value, row)) >= min(least, len(row))]
    width = usual_width(rows[i] for i in valued) if valued else usual_width(rows)
    if width < 2 or (mark == " " and 2 * len(valued) < len(rows)):
        return 0, False, 0
    alike = [i for i in valued if len(rows[i]) == width]
    above = rows[valued[0] - 1] if valued and valued[0] else []
    headed = len(above) == width
    if mark in ", " and valued and not headed and _one_number_each(rows[valued[0] :], above, mark):
        return 0, False, 0
    return len(alike), headed, 0 if valued else sum(len(row) == width for row in rows)


def _one_number_each(rows: list[list[str]], above: list[str], mark: str) -> bool:
    """Tell one column of "3,0" or "1 234" from two columns that have no header."""
    lines = [mark.join(row) for row in rows if any(map(is_value, row))]
    if not all(map(is_value, lines)):
        return False
    whole = all(re.fullmatch(r"[\d.]+,0+", line) for line in lines)
    return whole or bool(above) or any(mark not in line for line in lines)
