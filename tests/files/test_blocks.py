"""A file reads the same wherever the blocks happen to end."""

import contextlib
import csv
import io
import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lpstat import Counts, DataError, read_counts
from lpstat.files import blocks, delimiters
from lpstat.files.frame import read_frame


@contextlib.contextmanager
def blocks_of(size):
    with (
        mock.patch.object(blocks, "BLOCK_FIELDS", size),
        mock.patch.object(delimiters, "_CHUNK_CHARACTERS", size),
    ):
        yield


@given(
    st.lists(st.text('ab1,;"\né', max_size=12), min_size=1, max_size=60),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.integers(1, 300),
)
def test_no_text_in_one_cell_disturbs_the_next(notes, delimiter, quoting, size):
    out = io.StringIO()
    writer = csv.writer(out, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerows([("note", "y"), *((note, i) for i, note in enumerate(notes))])
    with blocks_of(size):
        frame = read_frame(io.StringIO(out.getvalue()), ["y"], delimiter=delimiter, totals="keep")
    assert frame.y.to_dict() == {i + 2: i for i in range(len(notes))}


@pytest.mark.parametrize("row", range(2, 70, 3))
def test_an_overfull_row_is_refused_wherever_it_stands(row):
    lines = ["a,b,c", *["x,1,2"] * 70]
    lines[row - 1 : row] = ["x,1,2,,234", "x"]  # the two have as many fields as two sound rows
    with blocks_of(60), pytest.raises(DataError, match=f"Row {row} has 5 fields"):
        read_counts(io.StringIO("\n".join(lines)), "b")


@given(
    st.lists(st.integers(0, 30) | st.integers(0, 2**53 - 1), min_size=1, max_size=30),
    st.sampled_from(["{}", "{}.0", "{},00", " {} ", "{:,}.0", "{:020}"]),
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.integers(1, 200),
)
def test_round_trip(values, style, delimiter, line_end, encoding, size):
    out = io.StringIO()
    rows = [("café", style.format(value)) for value in values]
    csv.writer(out, delimiter=delimiter, lineterminator=line_end).writerows([("a", "n"), *rows])
    with blocks_of(size):
        counts = read_counts(io.BytesIO(out.getvalue().encode(encoding)), totals="keep")
    assert counts == Counts(values)


@pytest.mark.parametrize("high", [20, 10**5, 10**8, 10**13])
def test_many_blocks(high, monkeypatch):
    monkeypatch.setattr("lpstat.files.counting._MERGE_AFTER", 5000)
    values = np.random.default_rng(0).integers(0, high, 20_000)
    text = "\n".join(map(str, values))
    with blocks_of(2**12):
        assert read_counts(io.StringIO(f"{text}\n{values.sum()}"), totals="drop") == Counts(values)
        for fault in ("oops", "-1", "NA", "1,234"):
            with pytest.raises(DataError, match="row 20001"):
                read_counts(io.StringIO(f"{text}\n{fault}\n1\n"))


def test_a_later_block_cannot_overturn_a_reading_in_silence():
    text = "a;n\nx;2.0\nx;1.000\n" + "x;5\n" * 50 + "x;1.000.000\n"
    with blocks_of(20), pytest.raises(DataError, match=r"'1\.000' in row 3"):
        read_counts(io.StringIO(text))


def test_memory_does_not_follow_the_rows(saved):
    peaks = []
    for rows in (40_000, 160_000):
        path = saved("a,n\n" + "x,1\ny,12\n" * (rows // 2))
        tracemalloc.start()
        with blocks_of(2**13):
            assert read_counts(path).nobs == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_too_many_cells_are_refused(monkeypatch):
    monkeypatch.setattr("lpstat.data.table.MAX_CELLS", 10)
    with pytest.raises(DataError, match="the limit is 10"):
        read_counts(io.StringIO("\n".join(map(str, range(20)))))


def test_a_frame_is_cleaned_like_counts(saved):
    path = saved(
        "Survey\n\nVisits ;Dose;Health;Ward;Notes\n3,0;-1,5; poor;1;?\n\n1 200;2,125;good;b;\n"
        "0;NA;good;1;x\nTotal;;;;\n",
        "utf-16",
    )
    names = ["visits", "health"], ["dose", "ward", "np"], ["ward"]
    with blocks_of(10):
        frame = read_frame(path, *names, missing="drop", totals="drop")
    expected = {
        "visits": [3, 1200, 0],
        "health": ["poor", "good", "good"],
        "dose": [-1.5, 2.125, np.nan],
        "ward": ["1", "b", "1"],
    }
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected, pd.Index([4, 6, 7], name="row")))
    with pytest.raises(DataError, match="'Dose' has a missing value in row 7"):
        read_frame(path, *names, totals="drop")
    with pytest.raises(DataError, match=r"'b' in row 6.*C\(ward\)"):
        read_frame(path, ["visits", "ward"], totals="drop")


def test_a_frame_holds_the_floats_that_were_written():
    rng = np.random.default_rng(0)
    written = pd.DataFrame({"y": rng.poisson(3, 3000), "x": rng.normal(size=3000) ** 9})
    written["rounded"] = rng.uniform(1, 9, 3000).round(3)
    frame = read_frame(io.StringIO(written.to_csv()), list(written))
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), written, check_exact=True)


@given(st.lists(st.lists(st.text('07"é ,', max_size=4), min_size=2, max_size=2), min_size=1))
def test_lines_that_skip_the_parser_split_as_it_would_split_them(rows):
    layout = mock.Mock(width=2, dialect=delimiters.Dialect(","))
    for template in ("{},{}\n", '"{}",{}\n', '"{}","{}"\n'):
        for some in (rows[:1], rows):
            text = "".join(template.format(*row) for row in some)
            if (block := blocks._plain_lines(text, layout, 1)) is None:
                continue
            parsed = list(csv.reader(io.StringIO(text), strict=True))
            assert [block.row(i) for i in range(len(block.rows))] == parsed
            for index, cells in enumerate(zip(*parsed, strict=True)):
                assert block.column(index) == list(cells)
                expected = list(map(int, cells)) if all(map(str.isdigit, cells)) else None
                found = block.whole_numbers(index)
                assert (found if found is None else found.tolist()) == expected
