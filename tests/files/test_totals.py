"""Totals, subtotals and averages are never data; rows that only sound like them are."""

import io
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lpstat import Counts, DataError, LPStatWarning, read_counts
from lpstat.files import blocks, delimiters

SAMPLES = Path(__file__).parent / "samples"
ROWS = "site,nests\nA,3\nB,0\nC,2\nD,1\nE,5\n"


@pytest.mark.parametrize(
    ("name", "row", "observations"),
    [
        ("sub.csv", 4, [3, 4, 1, 5]),
        ("totalx.csv", 6, [3, 0, 2, 1]),
        ("mean_row2.csv", 7, [3, 0, 2, 1, 4]),
    ],
)
def test_saved_files(name, row, observations):
    with pytest.raises(DataError, match=f"Row {row} looks like a totals row"):
        read_counts(SAMPLES / name)
    assert read_counts(SAMPLES / name, totals="drop") == Counts(observations)


@pytest.mark.parametrize(
    "foot",
    ["All,11", "All sites,11", "Sum of nests,11", "Mean,2.2", "Mittelwert,2", "Median,2", "N,5",
     "Max,5\nMin,0", "Total,11\nStd. dev.,1.9\nCount,5", "Nord Ergebnis,11\nGesamtergebnis,11"],
)  # fmt: skip
def test_a_foot(saved, foot):
    with pytest.raises(DataError, match="Row 7 looks like a totals row"):
        read_counts(saved(ROWS + foot))
    assert read_counts(saved(ROWS + foot), totals="drop") == Counts([3, 0, 2, 1, 5])


@pytest.mark.parametrize("totals", ["raise", "drop"])
@pytest.mark.parametrize("rows", ["Max,4", "Max,5\nF,1", "All Saints,2", "Total Recall,7\nF,1"])
def test_a_name_is_no_total(saved, rows, totals):
    assert read_counts(saved(ROWS + rows), totals=totals).nobs == 6 + rows.count("\n")


def test_total_as_a_category_further_along(saved):
    path = saved("car,loss,claims\na,total,1\nb,part,2\nc,total,3\nd,part,0\n")
    assert read_counts(path, totals="drop") == Counts([1, 2, 3, 0])


def test_average_as_a_category(saved):
    assert read_counts(saved("grade,n\nGood,9\nPoor,5\nAverage,20\n"), freq="n").nobs == 34


@pytest.mark.parametrize("text", [ROWS + "Total nests,12", ROWS + "Average,4"])
def test_a_total_that_does_not_add_up_is_pointed_out(saved, text):
    with pytest.warns(LPStatWarning, match="Row 7.*read as data"):
        assert read_counts(saved(text)).nobs == 6


def test_subtotals_with_no_label_are_not_left_in(saved):
    path = saved("site,nests\nNorth,7\nA,3\nB,4\nSouth,6\nD,1\nE,5\nGrand Total,13\n")
    with pytest.raises(DataError, match="2 times the total in row 8"):
        read_counts(path, totals="drop")


@given(
    st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=15), min_size=1, max_size=6),
    st.integers(1, 100),
)
def test_subtotals_are_found_wherever_the_blocks_end(groups, size):
    lines = ["region,site,nests"]
    for region, group in enumerate(groups):
        lines += [f"r{region},s,{count}" for count in group] + [f"r{region} Total,,{sum(group)}"]
    lines.append(f"Grand Total,,{sum(map(sum, groups))}")
    with (
        mock.patch.object(blocks, "BLOCK_FIELDS", size),
        mock.patch.object(delimiters, "_CHUNK_CHARACTERS", size),
    ):
        counts = read_counts(io.StringIO("\n".join(lines)), "nests", totals="drop")
    assert counts == Counts([count for group in groups for count in group])
