import datetime
import io
import sys
import zipfile

import openpyxl
import pytest

from lpstat import Counts, DataError, read_counts
from lpstat.files.frame import read_frame

TABLE = [["name", "visits"], ["Ann", 3], ["Bob", 0.0], ["Cy", "12"]]
VISITS = Counts([3, 0, 12])


def workbook(hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def test_a_table_anywhere_on_its_sheet():
    rows = [["Our survey"], [], *([None, None, *row] for row in TABLE), []]
    assert read_counts(workbook(data=rows)) == VISITS


def test_notes_and_hidden_or_empty_sheets_are_passed_over():
    book = workbook(["old"], notes=[["Read me"]], old=TABLE[:2], empty=[], data=TABLE)
    assert read_counts(book) == VISITS


def test_choosing_a_sheet():
    sheets = {"ages": [["age"], [70]], "data": TABLE}
    with pytest.raises(DataError, match=r"'ages', 'data'.*sheet="):
        read_counts(workbook(**sheets))
    for options in ({"sheet": "DATA"}, {"sheet": 2}, {"sheet": "2"}, {"column": "Visits"}):
        assert read_counts(workbook(**sheets), **options) == VISITS
    with pytest.raises(DataError, match="Did you mean 'data'"):
        read_counts(workbook(**sheets), sheet="date")


def test_stored_numbers_are_never_ambiguous():
    rows = [["y", "x"], [2.9999999999999996, 1.234], ["1.000", -0.5]]
    frame = read_frame(workbook(data=rows), ["y", "x"], decimal=",")
    assert frame.to_numpy().tolist() == [[3, 1.234], [1000, -0.5]]


def test_a_class_that_became_a_date_is_refused():
    rows = [["k", "n"], [0, 5], ["1-4", 3], [datetime.date(2024, 5, 9), 2]]
    with pytest.raises(DataError, match=r"2024-05-09.* row 4"):
        read_counts(workbook(data=rows), "k", "n")


def test_formulas_give_their_saved_results():
    rows = [["n"], [3], [0], ["=A2*4"]]
    with pytest.raises(DataError, match=r"no saved result.* row 4"):
        read_counts(workbook(data=rows))
    computed = io.BytesIO()
    with zipfile.ZipFile(workbook(data=rows)) as old, zipfile.ZipFile(computed, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"A2*4</f>", b"A2*4</f><v>12</v>"))
    assert read_counts(io.BytesIO(computed.getvalue())) == VISITS


def test_refusals(monkeypatch):
    with pytest.raises(DataError, match="not a readable"):
        read_counts(io.BytesIO(workbook(data=TABLE).read(500)))
    with pytest.raises(ValueError, match="no encoding= or delimiter="):
        read_counts(workbook(data=TABLE), delimiter=";")
    book = workbook(data=TABLE)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[excel\]"):
        read_counts(book)
