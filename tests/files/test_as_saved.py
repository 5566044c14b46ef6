"""A file as people really save it gives the same counts as a clean one."""

import gzip
import io
from importlib import resources

import numpy as np
import pandas as pd
import pytest

import lpstat
from lpstat import Counts, LPStatWarning, read_counts

VISITS = Counts([3, 0, 12, 3])
CLEAN = "name,visits\nAnn,3\nBob,0\nCy,12\nDi,3\n"

SAME = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr crlf": CLEAN.replace("\n", "\r\r\n"),
    "no final line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": "| name | visits |\n|---|--:|\n| Ann | 3 |\n| Bob | 0 |\n| Cy | 12 |\n| Di | 3 |\n",
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal comma": "name;visits\nAnn;3,0\nBob;0,0\nCy;12,00\nDi;3,0\n",
    "decimal point": "name,visits\nAnn,3.0\nBob,0.\nCy,1.2e1\nDi,+3\n",
    "three decimals": "visits\n3.000\n0.000\n12.000\n3.000\n",
    "one column, decimal comma": "visits\n3,0\n0,0\n12,0\n3,0\n",
    "spaces": ' name , visits \nAnn ,  3\n "B,ob" , "0" \nCy,\u00a012\nDi,3\t\n',
    "letter case": CLEAN.replace("visits", "VISITS"),
    "title": "Survey of 2020\n" + CLEAN,
    "title with a comma": "Survey of Leeds, 2020 to 2024\n\n" + CLEAN,
    "title with quotes": '"Best" survey\n' + CLEAN,
    "padded title": "Visits,\n,\n" + CLEAN,
    "title, one column": "Visits to the doctor\nvisits\n3\n0\n12\n3\n",
    "title, semicolons": "Leeds, UK\nMay, 2020\n" + CLEAN.replace(",", ";"),
    "details": "Rows,4\n\nname,town,visits\nAnn,a,3\nBob,b,0\nCy,c,12\nDi,d,3\n",
    "units": CLEAN.replace("visits\n", "visits\n,(per year)\n"),
    "empty rows": "\n\nname,visits\n\nAnn,3\n  \nBob,0\n,\nCy,12\n\u00a0\nDi,3\n,,,,\n\n",
    "trailing delimiters": "name,visits\nAnn,3,\nBob,0,,\nCy,12, \nDi,3\n",
    "empty first column": "".join(f",{line}\n" for line in CLEAN.split()),
    "quoted": '"name","visits"\n"A, ""n""\nn","3"\n"","0"\n"Cy","12"\n"Di","3"\n',
    "inch marks": CLEAN.replace("Ann", '5" nail').replace("Cy", '6" nail'),
    "lists in a cell": "tags,visits\na;b,3\nc;d,0\ne;f,12\ng;h,3\n",
    "full-width digits": CLEAN.replace("12", "\uff11\uff12"),
    "dos end": CLEAN + "\x1a",
    "nul padding": CLEAN.replace("12", "12\0\0"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "months": "month,visits\n2024-01,3\n2024-02,0\n2024-03,12\n2024-04,3\n",
}


@pytest.mark.parametrize("column", [None, "visits"])
@pytest.mark.parametrize("kind", SAME)
def test_same_counts(saved, kind, column):
    assert read_counts(saved(SAME[kind]), column) == VISITS


@pytest.mark.parametrize(
    "text",
    [
        "3\n0\n12\n3",
        "3,0\n0,0\n12,0\n3,0\n",
        "3\n0,0\n12\n3\n",
        "Ann,3\nBob,0\nCy,12\nDi,3\n",
        "Survey\nAnn,3\nBob,0\nCy,12\nDi,3\n",
        "# made by a script\n\n   3\n   0\n  12\n   3\n",
    ],
)
def test_no_header(saved, text):
    assert read_counts(saved(text)) == VISITS


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850"],
)
def test_encodings(saved, encoding):
    path = saved("Größe;name\n3;Zoë\n0;a\n12;b\n3;c\n", encoding)
    counts = read_counts(path, "GRÖSSE")
    assert (counts, counts.name) == (VISITS, "Größe")


@pytest.mark.parametrize(("name", "encoding"), [("число", "cp1251"), ("表数", "cp932")])
def test_a_named_column_shows_the_code_page(saved, name, encoding):
    assert read_counts(saved(CLEAN.replace("visits", name), encoding), name).name == name


def test_a_code_page_is_guessed_aloud_and_only_where_it_matters(saved):
    assert read_counts(saved(CLEAN.replace("Ann", "Аня"), "cp1251")) == VISITS
    path = saved("colour,n\ncafé,2\nrouge,5\n", "cp1252")
    with pytest.warns(LPStatWarning, match="encoding="):
        guessed = read_counts(path, freq="n")
    assert guessed == read_counts(path, freq="n", encoding="cp1252")
    assert guessed.labels == ["café", "rouge"]


@pytest.mark.parametrize(
    "numbers",
    [
        ["1,234", "1,234,567"],
        ["1.234", "1.234.567"],
        ["1 234", "1 234 567"],
        ["1\u202f234", "1\u00a0234\u00a0567"],
        ["1'234", "1\u2019234\u2019567"],
        ["1,234.0", "1,234,567.00"],
        ["1.234,0", "1.234.567,00"],
        ["1,234", "12,34,567"],
    ],
)
@pytest.mark.parametrize("row", ["{}", 'a,"{}"', "a;{}"])
def test_thousands(saved, numbers, row):
    path = saved("\n".join(map(row.format, ["n", "7", *numbers])))
    assert read_counts(path) == Counts([7, 1234, 1234567])


def test_columns_lined_up_with_spaces(saved):
    path = saved("value  freq\n    0   570\n    1   203 \n    2     9\n")
    assert read_counts(path, "value", "freq") == Counts(freq=[570, 203, 9])


def test_tables_of_classes(saved):
    path = saved("k,n\n0,10\n1,26\n2,35\n3,24\n4+,5\n")
    result = lpstat.fit(read_counts(path, freq="n"))
    assert result.params["mu"] == pytest.approx(1.904715, abs=1e-6)
    path = saved("0-4;7\n5 \u2013 9;0\n10 or more;2\n")
    assert read_counts(path, 1, "2") == Counts({"0-4": 7, "5-9": 0, "10+": 2})


def test_frequencies_alone_belong_to_0_1_2(saved):
    assert read_counts(saved("n\n5\n0\n2\n"), freq="n") == Counts(freq=[5, 0, 2])


def test_probabilities_follow_the_order_of_the_file(saved):
    counts = read_counts(saved("colour,n\nred,70\nblue,20\ngreen,10\n"), freq="n")
    assert lpstat.fit(counts, [0.7, 0.2, 0.1]).statistic == pytest.approx(0, abs=1e-12)


def test_labels(saved):
    expected = Counts(["Type 1", "Type 2", "Type 1"])
    assert read_counts(saved("Type 1\nType 2\nType 1\n")) == expected
    assert (
        read_counts(saved("Blood\nBlood type\nType 1\nType 2\nType 1\n"), "blood type") == expected
    )
    assert read_counts(saved("k\n1\n2\nother\n1\n"), labels=True).labels == ["1", "2", "other"]
    assert len(read_counts(saved("k\ncaf\u00e9\ncafe\u0301\n"), "k")) == 1
    with pytest.warns(LPStatWarning, match="'AA' and 'Aa'"):
        assert len(read_counts(saved("gene\nAA\nAa\nAA\n"), "gene")) == 2


def test_truth_values(saved):
    assert read_counts(saved("won\nTRUE\nfalse\nTrue\n")) == Counts([1, 0, 1])


def test_measurements_and_bin_contents(saved):
    counts = read_counts(saved("mass\n-0,5\n0,25\n1,125\n7\nNA\n"), bins=[-1, 0, 2], missing="drop")
    assert (counts.freq.tolist(), counts.outside, counts.dropped) == ([1, 2], (0, 1), 1)
    assert read_counts(saved("1\n2\n"), freq=1, bins=[-1, 0, 2]) == counts


def test_missing_values_are_counted(saved):
    counts = read_counts(saved("a,n\nx,3\ny,\nz,NA\nw\n\nv,1\n"), missing="drop")
    assert (counts, counts.dropped) == (Counts([3, 1]), 3)
    written = pd.Series([3, np.nan, 1], name="n").to_csv(index=False)
    assert read_counts(saved(written), missing="drop").dropped == 1
    assert read_counts(saved("k,n\n0,4\nNA,3\n1,9\n"), "k", "n", missing="drop").dropped == 3


def test_nothing_but_missing_values(saved):
    counts = read_counts(saved("n\nNA\nNA\n"), missing="drop")
    assert (counts.nobs, counts.dropped) == (0, 2)


def test_streams_and_gzip(saved):
    for stream in (io.StringIO(CLEAN), io.BytesIO(CLEAN.encode("utf-16"))):
        assert read_counts(stream) == VISITS
        assert not stream.closed
    assert read_counts(saved(gzip.compress(CLEAN.encode()))) == VISITS


def test_real_data():
    with (resources.files("lpstat.datasets") / "nmes1988.csv").open("rb") as file:
        assert read_counts(file, "visits") == lpstat.datasets.load("nmes")


def test_a_name_is_never_code(saved, tmp_path):
    name = f"open('{tmp_path / 'made'}'+'.txt'+''*0)"
    assert read_counts(saved(CLEAN.replace("visits", name)), name).name == name
    assert [path.name for path in tmp_path.iterdir()] == ["counts.csv"]
