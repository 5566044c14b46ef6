"""Writes one sheet of an .xlsx workbook as CSV, so that both are cleaned in one way."""

import contextlib
import csv
import itertools
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import IO, TYPE_CHECKING

from lpstat.audience import echo
from lpstat.errors import DataError, unknown_name
from lpstat.files.numerals import is_value
from lpstat.files.text import clean, fold

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

# A sheet of notes has fewer rows than this, and a header stands within them.
_FIRST_ROWS = 30


def write_sheet(
    file: IO[bytes], wanted: str | int | None, names: Sequence[str], out: IO[str]
) -> None:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ImportError(
            "Reading .xlsx needs openpyxl, lpstat's [excel] extra. Run `pip install openpyxl`, or "
            "save the sheet as CSV."
        ) from None
    with contextlib.ExitStack() as stack:

        def sheets(computed: bool) -> dict[str, "Worksheet"]:
            book = load_workbook(file, read_only=True, data_only=computed, keep_links=False)
            stack.callback(book.close)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
            return {sheet.title: sheet for sheet in book.worksheets}

        try:
            typed = sheets(computed=False)
            title = _find_data(typed, names) if wanted is None else find_named(list(typed), wanted)
            rows = _rows(typed[title], lambda: sheets(computed=True)[title])
            csv.writer(out, lineterminator="\n").writerows(rows)
        except (DataError, MemoryError):
            raise
        except Exception as error:  # a damaged archive fails in many ways
            raise DataError(
                f"The file is not a readable .xlsx workbook ({error!s:.80}). Save it again as "
                ".xlsx or CSV."
            ) from None


def _find_data(sheets: dict[str, "Worksheet"], names: Sequence[str]) -> str:
    """Pick the one visible sheet with the columns `names`, or else with more than notes."""
    used, named, tables = [], [], []
    for title, sheet in sheets.items():
        filled = (row for row in sheet.values if any(value is not None for value in row))
        rows = list(itertools.islice(filled, _FIRST_ROWS)) if sheet.sheet_state == "visible" else []
        fields = {fold(clean(str(value))) for row in rows for value in row if value is not None}
        if rows:
            used.append(title)
        if names and fields.issuperset(fold(clean(name)) for name in names):
            named.append(title)
        if len(rows) == _FIRST_ROWS or any(is_value(c) or c.startswith("=") for c in fields):
            tables.append(title)
    choices = named or tables or used or list(sheets)[:1]
    if len(choices) > 1:
        raise DataError(
            f"The workbook has data in the sheets {', '.join(map(repr, choices))}. Choose one, as "
            f"in {echo('sheet', choices[0])}."
        )
    return choices[0]


def find_named(titles: list[str], wanted: str | int) -> str:
    for title in sorted(titles, key=lambda title: title != wanted):
        if isinstance(wanted, str) and fold(title).strip() == fold(wanted).strip():
            return title
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise DataError(unknown_name("sheet", wanted, titles))


def _rows(sheet: "Worksheet", open_computed: Callable[[], "Worksheet"]) -> Iterator[list[str]]:
    """Yield each row's text. Stored results are opened only once a formula is met."""
    computed = None
    for index, row in enumerate(sheet.iter_rows()):
        if computed is None and any(field.data_type == "f" for field in row):
            computed = itertools.islice(open_computed().iter_rows(), index, None)
        results = row if computed is None else next(computed)
        texts = [_text(field, result) for field, result in zip(row, results, strict=True)]
        yield texts if any(texts) else []


def _text(field: "Cell", result: "Cell") -> str:
    value = result.value
    if value is None:
        # A formula that no spreadsheet program has run must not pass for an empty field.
        uncomputed = field.data_type == "f" and result.data_type == "n"
        return "(formula with no saved result)" if uncomputed else ""
    if not isinstance(value, float):
        return str(value).replace("\r", "\n")  # the csv module would not quote a carriage return
    if value.is_integer():
        return str(int(value))
    # To the 15 digits that a spreadsheet shows, and with no decimal mark that could be misread.
    sign, digits, exponent = Decimal(f"{value:.15g}").as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
