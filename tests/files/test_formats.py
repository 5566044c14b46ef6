"""Stata, Parquet and archives are read; any other format is named."""

import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lpstat import Counts, DataError, LPStatWarning, read_counts
from lpstat.files.frame import read_frame

SAMPLES = Path(__file__).parent / "samples"
FRAME = pd.DataFrame({"y": [3, 0, np.nan, 3], "x": np.float32([1.234, 0.7, np.nan, -2])})
SIZES = pd.Categorical(["small", "large", "small"], ["small", "medium", "large"], ordered=True)


def written(write, **options):
    write(file := io.BytesIO(), **options)
    return io.BytesIO(file.getvalue())


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("spare", [0, 20])
@pytest.mark.parametrize("method", ["to_parquet", "to_stata"])
def test_typed_tables_keep_their_numbers_and_gaps(method, spare):
    write = getattr(FRAME.assign(**{f"v{i}": 1 for i in range(spare)}), method)
    counts = read_counts(written(write), "Y", missing="drop")
    assert (counts, counts.dropped) == (Counts([3, 0, 3]), 1)
    frame = read_frame(written(write), ["y"], ["x", "np"], missing="drop")
    np.testing.assert_array_equal(frame.x, FRAME.x)
    with pytest.raises(DataError, match="Unknown column 'z'"):
        read_counts(written(write), "z")
    with pytest.raises(ValueError, match="has no decimal="):
        read_counts(written(write), "y", decimal=",")
    with pytest.raises(DataError, match="not readable as"):
        read_counts(io.BytesIO(written(write).read(150)))


def test_parquet_keeps_its_categories():
    write = pd.DataFrame({"size": SIZES, "y": [1, 2, 2]}).to_parquet
    assert read_counts(written(write), "size") == Counts(SIZES)
    frame = read_frame(written(write), ["y", "size"])
    assert list(frame["size"].cat.categories) == ["small", "medium", "large"]


def test_parquet_keeps_an_index_that_is_a_range():
    table = pd.DataFrame({"plots": [5, 2]}, pd.RangeIndex(3, 5, name="nests"))
    assert read_counts(written(table.to_parquet), "nests", "plots") == Counts({3: 5, 4: 2})


def test_value_labels_of_stata():
    frame = pd.DataFrame({"y": [0, 5, 99], "g": [1, 2, 1]})
    labels = {"y": {0: "none", 5: "5 or more", 99: "refused"}, "g": {1: "north", 2: "south"}}
    frame.loc[3] = [2, 2]
    file = written(frame.to_stata, value_labels=labels, write_index=False).getvalue()
    assert read_counts(io.BytesIO(file), "g").to_series().to_dict() == {"north": 2, "south": 2}
    with pytest.warns(LPStatWarning, match="99 is labelled 'refused'"):
        read_counts(io.BytesIO(file), "y", rows=(4, 4))
    counts = read_counts(io.BytesIO(file), "y", na_values=99, missing="drop")
    assert counts == Counts([0, 2, "5+"])


def test_parquet_needs_its_extra(monkeypatch):
    file = written(FRAME.to_parquet)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match=r"\[parquet\]"):
        read_counts(file)


def test_zip_archives():
    one = {"d/": "", "d/a.csv": "y\n1\n2\n", "__MACOSX/d/._a.csv": "?", "README.txt": "Read me"}
    assert read_counts(zipped(one)) == Counts([1, 2])
    two = one | {"b.dta": (SAMPLES / "d.dta").read_bytes()}
    with pytest.raises(DataError, match=r"'d/a\.csv', 'b\.dta'.*sheet='d/a\.csv'"):
        read_counts(zipped(two))
    assert read_counts(zipped(two), sheet="b.dta").nobs == 40
    for name in ("licenses_2024.csv", "License.csv", "readme_counts.csv", "license_fees.txt"):
        with pytest.raises(DataError, match=f"'{name}', 'old.csv'. Choose"):
            read_counts(zipped({name: "y\n1\n", "old.csv": "y\n2\n", "LICENSE": "Free"}))
    assert read_counts(zipped({"a.csv": "y\n1\n", "A.csv": "y\n2\n"}), sheet="A.csv") == Counts([2])
    for members, words in [({}, "no file of data"), ({"a.zip": zipped(one).read()}, "readable")]:
        with pytest.raises(DataError, match=words):
            read_counts(zipped(members))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: SAMPLES / "d.json", "JSON"),
        (lambda: io.StringIO("[0, 4, 1]"), "JSON"),
        (lambda: io.StringIO(FRAME.to_json()), "JSON"),
        (lambda: io.StringIO(FRAME.to_html()), "HTML"),
        (lambda: SAMPLES / "d.rds", r"\.rds"),
        (lambda: written(FRAME.to_feather), "Feather"),
        (lambda: written(FRAME.to_pickle), "pickle"),
        (lambda: written(np.save, arr=[1]), r"\.npy"),
        (lambda: written(np.savez, x=[1]), r"\.npz"),
        (lambda: zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (lambda: io.BytesIO(b"$FL2@(#) SPSS DATA FILE"), "SPSS"),
    ],
)
def test_another_format_is_named(make, name):
    with pytest.raises(DataError, match=f"{name}.*does not read"):
        read_counts(make())


def test_a_carriage_return_in_a_workbook_makes_no_row():
    frame = pd.DataFrame({"y": [1, 2, 2], "note": ["a", "moved@@7", "b"]})
    with zipfile.ZipFile(written(frame.to_excel, index=False)) as book:
        parts = {name: book.read(name).replace(b"@@", b"&#13;") for name in book.namelist()}
    assert read_counts(zipped(parts), "y") == Counts([1, 2, 2])
