"""An ambiguous or faulty file is refused with its cause, and the remedy offered works."""

import gzip
import io

import pytest

from lpstat import Counts, DataError, LPStatWarning, read_counts

# The file, what the message must say, the remedy, and the observations that it then gives.
SETTLED = [
    ("a,b\n1,2\n3,4\n", "2 numeric columns: 'a', 'b'.*column='a'", {"column": "b"}, [2, 4]),
    ("0,2\n1,1\n", "column=1.*freq=2", {"column": 1, "freq": 2}, [0, 0, 1]),
    ("0 200\n1 100\n", 'delimiter="none"', {"column": 2}, [200, 100]),
    ("n\n7\n1,234\n", "'1,234' in row 3.*1234 or 1.234", {"thousands": ","}, [7, 1234]),
    ('a,n\nx,7\ny,"1,000"\n', 'decimal=","', {"decimal": ","}, [7, 1]),
    ("a,n\nx,7\ny,1.000\n", 'thousands="."', {"decimal": ","}, [7, 1000]),
    ("n\n2.0\n3,0\n1.000\n", "could mean 1000 or 1", {"rows": (2, 3)}, [2, 3]),
    ("a,n\nx,1\ny,2\nTotal,3\n", "Row 4.*totals=", {"totals": "drop"}, [1, 2]),
    ("a,n\nsun,1\ntotal,2\n", "Row 3.*'total'", {"totals": "keep"}, [1, 2]),
    ("a,n\nx,1\nSubtotal:,1\ny,2\nz,0\nw,2\n", "Row 3", {"totals": "drop"}, [1, 2, 0, 2]),
    ("n,a\n1,x\n2,y\n3,Summe\n", "Row 4", {"totals": "drop"}, [1, 2]),
    ("n\n4\n5\n6\n\n15\n\n", "Row 6.*15 is the sum", {"totals": "drop"}, [4, 5, 6]),
    ("n\n4\n5\n6\n15\n", "sum of the rows above", {"totals": "keep"}, [4, 5, 6, 15]),
    ("n\n1\n2\nSource: ours\n", "'Source: ours' in row 4.*rows=", {"rows": (None, 3)}, [1, 2]),
    ("n\nabout 5\n1\n2\n", "'about 5' in row 2", {"rows": (3, None)}, [1, 2]),
    ("a,2020\nx,1\ny,2\n", "Row 1.*header=1", {"header": 1}, [1, 2]),
    ("2020\n1\n2\n", "header=False", {"header": False}, [2020, 1, 2]),
    (",0\n0,5\n1,7\n", "header=1", {"header": True, "column": "0"}, [5, 7]),
    ("Rows,2\n\na,n\nx,1\ny,2\n", "'n' in row 3.*header=", {"header": 3}, [1, 2]),
    ("colour\nred\nblue\n", "header or a category", {"header": 1}, ["red", "blue"]),
    ("Frequency\n2\n1\n", "freq='Frequency'", {"freq": "frequency"}, [0, 0, 1]),
    ("a:n\nx:1\ny:2\n", "delimiter=", {"delimiter": ":"}, [1, 2]),
    ("n\n1\nNA\n2\n", 'row 3.*missing="drop"', {"missing": "drop"}, [1, 2]),
    ("NA\n1\n2\n", "row 1", {"missing": "drop"}, [1, 2]),
    ("a,n\nx,\ny,1\nz,2\n", "row 2", {"missing": "drop"}, [1, 2]),
]


@pytest.mark.parametrize(("text", "message", "remedy", "observations"), SETTLED)
def test_the_remedy_works(saved, text, message, remedy, observations):
    with pytest.raises(DataError, match=message):
        read_counts(saved(text))
    assert read_counts(saved(text), **remedy) == Counts(observations)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (" \n\n", {}, "empty"),
        (",,\n,,\n", {}, "empty"),
        ("visits\n", {}, "no data"),
        ("visits\n", {"column": "visits"}, "no data"),
        ("n\n1\n-2\n", {}, "'n' has -2 in row 3.*negative"),
        ("n\n1\n1.18\n", {}, "1.18 in row 3.*whole"),
        ("n\n1\n1e999\n", {}, "row 3.*finite"),
        ("n\n1\n9007199254740993\n", {}, "row 3.*limit"),
        ("n\n1\n2\n5\u00b2\n", {}, "row 4"),
        ("n\n1\n2\n1\x002\n", {}, "row 4"),
        ("n\n1\n2\n12,34,5\n", {}, "[Rr]ow 4"),
        ("n\n1\n2.5\n", {"decimal": ","}, "'2.5' in row 3.*decimal mark"),
        ("a,n\nx,7\ny,1,234\nz,2\n", {}, "Row 3 has 3 fields"),
        ("a,n\ny,1,234\nz,2,345\n", {"column": "n"}, "Row 2 has 3 fields"),
        ('"n"\n"1"5\n"2"7\n', {"column": "n"}, "[Rr]ow 2"),
        ('n,a\n1,x\n2,"open\n3,y\n', {}, "Row 3 has a quote"),
        ('n,a\n1,"open\n2,y\n3,"again\n', {}, "Row 2 has a quote"),
        ("k,n\n0,1.5\n1,2\n", {"freq": "n"}, "1.5 in row 2.*weights"),
        ("k,n\n0,\n1,2\n", {"freq": "n", "missing": "drop"}, "row 2. Write 0"),
        ("k,n\n0,3\n1+,2\n", {"freq": "k"}, "not a frequency"),
        ("k,n\n0,3\n1,2\n,5\n", {"freq": "n", "missing": "drop"}, "Row 4.*totals"),
        ("k,n\n0-5,3\n5-9,2\n", {"freq": "n"}, "overlap"),
        ("k,n\n0,3\n", {"column": "n", "freq": 2}, "same column"),
        ("visits,b\n1,2\n", {"column": "vists"}, "Did you mean 'visits'"),
        ("n,n\n1,2\n", {"column": "n"}, "both called"),
        ("1\n2\n", {"column": "n"}, "No header"),
        ("1\n2\n", {"column": 0}, "from 1 to 1"),
        ("1\n2\n", {"header": 7}, "empty row"),
        ("1\n2\n", {"rows": (7, 9)}, "no data from row 7"),
        ("5,2,3,4,5\n1,0,0,2,1\n7,7,7,7,7\n", {}, "Each line must be one observation"),
        ("1," * 100_000 + "1\n", {}, "a line of its own"),
        ("a,n,note\nx,3,\ny,many,late\nz,1,\nw,2,ill\n", {}, "'many' in row 3"),
        (b"n\n1\n\xe9\n", {"encoding": "utf-8"}, "not valid utf-8"),
        ("n\n1\n".encode("utf-16"), {"encoding": "cp1252"}, "marks itself as utf-16"),
        ("n\n1\n".encode("utf-16")[:-1], {}, "not valid"),
        (gzip.compress(b"1\n2\n" * 99, mtime=0)[:-9], {}, "cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, r"old \.xls"),
        (bytes(range(256)), {}, "not text"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_faults(saved, content, options, message):
    with pytest.raises(DataError, match=message):
        read_counts(saved(content), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "rot13"},
        {"delimiter": "ab"},
        {"decimal": ";"},
        {"thousands": "x"},
        {"decimal": ",", "thousands": ","},
        {"header": 0},
        {"rows": 5},
        {"rows": (5, 2)},
        {"rows": (1, None), "header": 1},
        {"totals": "yes"},
        {"missing": "skip"},
        {"sheet": 1},
        {"labels": True, "bins": [0, 1]},
    ],
)
def test_an_option_is_never_ignored(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        read_counts(io.BytesIO(b"n\n1\n2\n"), **options)


def test_chance_sums_are_not_totals(saved):
    assert read_counts(saved("1\n2\n3\n")).nobs == 3
    assert read_counts(saved("k,n\n0,4\n1,5\n2,6\n3,15\n"), freq="n").nobs == 30


def test_two_rows_of_text_are_not_passed_over_in_silence(saved):
    path = saved("visits\nmany\n1\n2\n")
    with pytest.warns(LPStatWarning, match="Row 2.*'many'.*header=2"):
        read_counts(path)
    with pytest.raises(DataError, match="'many' in row 2"):
        read_counts(path, "visits")


def test_names(saved):
    assert read_counts(saved("n,N\n1,2\n"), "N") == Counts([2])
    assert read_counts(saved("town,2019,2020\nx,1,2\ny,3,4\n"), "2020") == Counts([2, 4])


@pytest.mark.parametrize(
    ("field", "remedy"),
    [("(0.26)", "write it as -0.26;"), ("0.26-", "write it as -0.26;"), ("($3)", "their unit")],
)
def test_an_accountants_negative_is_not_said_to_have_a_unit(saved, field, remedy):
    with pytest.raises(DataError, match=f"row 4.*{remedy}"):
        read_counts(saved(f"a,n\nx,0.5\ny,0.1\nz,{field}\nw,0.7\n"), "n", bins=[-5, 0, 5])
