"""A Parquet or Stata file gives what its DataFrame gives."""

import datetime
import decimal
import io
import json
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpstat
from lpstat import Counts, DataError, LPStatWarning, read_counts
from lpstat.cli import main
from lpstat.files.frame import read_frame
from lpstat.model.inputs.columns import plain_column

AWKWARD = ["NA", "None", "null", "-", "moved\r7", "a,b", '"', " a", "a", "A", "1,234", "é", "# x"]
CLASSES = ["0", "01", "2", "3-4", "5+"]


def parquet(frame, **options):
    return io.BytesIO(pd.DataFrame(frame).to_parquet(**options))


def stata(frame, **labels):
    file = io.BytesIO()
    pd.DataFrame(frame).to_stata(file, write_index=False, version=118, value_labels=labels or None)
    return io.BytesIO(file.getvalue())


def outcome(read):
    try:
        counts = read()
    except DataError:
        return "refused"
    return counts, counts.dropped


@st.composite
def columns(draw, height, kinds):
    def some(values, gaps=True):
        values = st.sampled_from([*values, *[None] * (gaps and draw(st.booleans()))])
        return draw(st.lists(values, min_size=height, max_size=height))

    def categories(levels):
        return pd.Categorical(some(levels), levels, draw(st.booleans()))

    makers = {
        "int": lambda: np.array(some([0, 1, 2, 3, 10, 1234], False), "int32"),
        "float": lambda: np.array(some([0, 1, 2, 1000, 1.234]), float),
        "text": lambda: pd.Series(some(AWKWARD), dtype=object),
        "classes": lambda: pd.Series(some(CLASSES), dtype=object),
        "labels": lambda: categories(draw(st.permutations([*AWKWARD[:1], *AWKWARD[4:]]))),
        "nullable": lambda: pd.array(some([0, 1, 7, 2**40]), "Int64"),
        "bool": lambda: pd.array(some([True, False]), "boolean"),
        "decimal": lambda: pd.Series(some(list(map(decimal.Decimal, "012"))), dtype=object),
        "empty text": lambda: pd.Series(some(["", "a", "b"]), dtype=object),
        "numbered": lambda: pd.Categorical(some([1, 2, 10]), ordered=draw(st.booleans())),
    }
    return makers[draw(st.sampled_from(list(makers)[:kinds]))]()


@st.composite
def saved_frames(draw):
    """Draw a DataFrame, and the bytes of a file that holds it."""
    height, is_stata = draw(st.integers(1, 12)), draw(st.booleans())
    frame = pd.DataFrame({name: draw(columns(height, 5 if is_stata else 10)) for name in "abc"})
    frame["w"] = draw(st.lists(st.integers(1, 9), min_size=height, max_size=height))
    frame = frame.drop(columns=[name for name in "bc" if frame[name].isna().all()])
    frame["a"] = frame["a"] if frame["a"].notna().any() else 1
    if not is_stata:
        return frame, parquet(frame, row_group_size=draw(st.integers(1, 12))).read()
    file = stata(frame).read()
    return pd.read_stata(io.BytesIO(file)).replace("", None), file


@settings(max_examples=40, deadline=None, derandomize=True)
@given(saved_frames(), st.sampled_from(["raise", "drop"]), st.sampled_from([False, "w"]))
def test_a_file_gives_what_its_dataframe_gives(saved, missing, freq):
    frame, file = saved
    with mock.patch("lpstat.files.typed._BATCH_ROWS", 5):
        found = outcome(lambda: read_counts(io.BytesIO(file), "a", freq, missing=missing))
        read = read_frame(io.BytesIO(file), ["w", *frame], freq=False, missing="drop")
    weights = frame["w"].array if freq else None
    assert found == outcome(lambda: Counts(frame["a"].array, weights, missing=missing))
    for name in frame:  # as a formula, groups= or time= is given them
        ours, theirs = (pd.Series(plain_column(table[name], name)) for table in (read, frame))
        pd.testing.assert_series_equal(ours, theirs, check_categorical=False)
        if theirs.dtype == "category":
            assert list(ours.cat.categories) == list(theirs.cat.categories)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ site + dose", {}),
        ("y ~ region + size", {"exposure": "hours"}),
        ("y ~ 1", {"groups": "site", "time": "day"}),
    ],
)
def test_the_command_line_fits_what_python_fits(tmp_path, capsys, formula, options):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "note": rng.choice(AWKWARD, 90),
            "y": rng.poisson(3, 90),
            "site": rng.choice(["01", "1", "02", "10"], 90),
            "dose": pd.Categorical(rng.choice([1, 2, 10], 90)),
            "region": rng.choice(["NA", "EU", "None"], 90),
            "size": pd.Categorical(rng.choice(list("SML"), 90), list("SML"), ordered=True),
            "hours": rng.uniform(1, 2, 90).astype("float32"),
            "day": pd.date_range("2024-01-01", periods=90),
        }
    )
    frame.to_parquet(path := tmp_path / "d.parquet")
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    assert main(["fit", str(path), "--json", "--formula", formula, *flags]) == 0
    found, expected = (
        json.loads(capsys.readouterr().out),
        lpstat.fit(formula, data=frame, **options),
    )
    assert found["params"] == pytest.approx(dict(expected.params))
    assert (found["nobs"], found["pvalue"]) == (90, pytest.approx(expected.pvalue))


def test_text_in_another_column_makes_no_row():
    file = parquet({"y": [1, 2, 2], "note": ["", "moved\r7", "x"]})
    assert read_counts(file, "y") == Counts([1, 2, 2])


def test_categories_of_polars():
    frame = pl.DataFrame({"y": [1, 2, 3], "c": list("bab"), "e": list("bab")})
    frame = frame.cast({"c": pl.Categorical, "e": pl.Enum(list("cba"))})
    frame.write_parquet(file := io.BytesIO())
    for name in "ce":
        read = read_frame(io.BytesIO(file.getvalue()), ["y", name])
        levels = (list(plain_column(table[name], name).categories) for table in (read, frame))
        assert next(levels) == next(levels)


@pytest.mark.parametrize(
    ("codes", "labels", "options", "expected"),
    [
        ([0, 0, 1, 2, 3], ["None", "1", "2", "3 or more"], {}, [0, 0, 1, 2, "3+"]),
        ([0, 1, 2], ["No visits", "1", "2+"], {}, [0, 1, "2+"]),
        ([1, 2, 3], ["?", "Never", "1-2", "3-5"], {}, [0, "1-2", "3-5"]),
        ([0, 1, 3], ["0", "1", "2", "Refused"], {"na_values": 3}, [0, 1]),
        ([0, 1, 3], ["0", "1", "2", "Refused"], {"na_values": "refused"}, [0, 1]),
        ([0, 1, 2, 0], ["low", "high", "Refused"], {"na_values": 2}, {"low": 2, "high": 1}),
        ([2, 1, 0], ["None", "mild", "bad"], {}, {"None": 1, "mild": 1, "bad": 1}),
        ([0, 1, 2], ["yes", "other", "other"], {}, {"yes": 1, "other": 2}),
    ],
)
def test_value_labels(codes, labels, options, expected):
    file = stata({"y": codes}, y=dict(enumerate(labels)))
    counts = read_counts(file, missing="drop", **options)
    if isinstance(expected, dict):
        assert list(counts.to_series().items()) == list(expected.items())
    else:
        assert counts == Counts(expected)
    assert counts.nobs + counts.dropped == len(codes)


def test_value_labels_in_a_formula():
    data = {"y": [0, 1, 2], "g": [2, 1, 2], "age": [20, 30, 90]}
    labels = {"y": {0: "None", 1: "1", 2: "2+"}, "g": {1: "south", 2: "north"}, "age": {90: "90+"}}
    frame = read_frame(stata(data, **labels), ["y", "g", "age"], categories=["age"])
    assert list(frame.y) == ["0", "1", "2+"]
    assert frame.g.dtype == pd.CategoricalDtype(["south", "north"])
    assert list(frame.g.cat.categories) + list(frame.age) == ["south", "north", 20, 30, "90+"]
    with pytest.raises(DataError, match=r"'90\+'.*C\(age\)"):
        read_frame(stata(data, **labels), ["y", "age"])


@pytest.mark.parametrize("save", [parquet, stata])
def test_the_options_of_any_file(save):
    table = {"k": ["0", "1", "2+", "Total"], "n": [5, 3, 2, 10]}
    expected = Counts({0: 5, 1: 3, "2+": 2})
    assert read_counts(save(table), "k", "n", totals="drop") == expected
    assert read_counts(save(table), "k", "n", rows=(None, 4)) == expected
    with pytest.warns(LPStatWarning, match="Row 5 says 'Total'"):
        assert read_counts(save(table), "n", False).nobs == 4
    across = {"k": ["n"], "a": [5], "b": [3]}
    assert read_counts(save(across), 1, 2, transpose=True) == Counts({"a": 5, "b": 3})
    assert read_counts(save({"x": [0.5, 1.234]}), bins=[0, 1, 2]) == Counts(
        freq=[1, 1], bins=[0, 1, 2]
    )
    assert read_counts(save({"x": [10, 2, 2]}), labels=True).labels == ["10", "2"]
    assert read_counts(save({"n": [4, 2]}), freq="n") == Counts({0: 4, 1: 2})
    assert (
        read_counts(save({"x": [1, 9], "n": [9, 1]}), "x", "n", na_values=9, missing="drop").nobs
        == 9
    )
    assert read_counts(save({"x": ["1", "2", "NA"]}), missing="drop") == Counts([1, 2])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([1, -1], "-1 in row 3"),
        ([1, 2**53 + 1], "row 3, beyond"),
        ([1, None], "missing value in row 3"),
        (["1", "2", "x"], "'x' in row 4.*na_values='x'"),
        ([[1], [2]], "list or a record in row 2"),
        (np.zeros(0), "no data"),
    ],
)
def test_a_refusal_names_the_row(values, words):
    with pytest.raises(DataError, match=words):
        read_counts(parquet({"y": values}))


@pytest.mark.parametrize("day", [datetime.date(2024, 1, 1), pd.Timestamp("2024-01-01")])
def test_dates_are_counted_as_categories_with_a_warning(day):
    with pytest.warns(LPStatWarning, match="not counts"):
        assert read_counts(parquet({"y": [day, day]})).to_series().to_dict() == {str(day): 2}
    with pytest.raises(DataError, match=r"2024-01-01.*not a number"):
        read_counts(parquet({"y": [day, day]}), bins=[0, 1])


@pytest.mark.parametrize("save", [parquet, stata])
@pytest.mark.parametrize(
    "options",
    [
        ["y ~ n + I(n^2)"],
        ["y ~ as.numeric(n) + I(code == '02')"],
        ["gappy ~ 1", "--exposure", "wide"],
        ["cbind(y, n) ~ day", "--null", "binomial"],
        ["y ~ C(day)", "--null", "binomial", "--param", "size=n"],
    ],
)
def test_text_is_read_as_numbers_where_only_they_will_do(save, options, tmp_path, capsys):
    rng = np.random.default_rng(0)
    y, n = rng.poisson(3, 120), rng.integers(12, 15, 120)
    frame = pd.DataFrame({"y": y, "n": n.astype(str), "gappy": ["NA", *map(str, y[1:])]})
    frame["wide"] = [*(f"1,{k:03},000" for k in n[1:]), "NA"]
    frame["code"], frame["day"] = ["01", "02"] * 60, pd.to_datetime(["2024-01", "2024-02"] * 60)
    (tmp_path / "typed").write_bytes(save(frame).read())
    frame.assign(code=[1, 2] * 60).to_csv(tmp_path / "text", index=False)
    found = []
    for name, code in ("typed", "'02'"), ("text", "2"):
        given = [option.replace("'02'", code) for option in options]
        main(["fit", str(tmp_path / name), "--json", "--missing", "drop", "--formula", *given])
        params = json.loads(capsys.readouterr().out)["params"]
        found.append({name.replace(f"== {code}", "== 2"): x for name, x in params.items()})
    assert found[0] == pytest.approx(found[1])


def test_fractions_stored_as_text_get_a_warning(tmp_path, capsys):
    frame = {"y": np.arange(120) % 7, "dose": ["0.5", "1.5"] * 60}
    (tmp_path / "typed").write_bytes(parquet(frame).read())
    main(["fit", str(tmp_path / "typed"), "--json", "--formula", "y ~ dose"])
    assert "write as.numeric(dose)" in capsys.readouterr().err


def test_a_shell_finds_the_owner_of_a_method_and_predicts_from_the_same_file(tmp_path, capsys):
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(120), "D")
    frame = pd.DataFrame({"y": np.arange(120) % 7, "x": np.arange(120) % 5, "day": days})
    frame["n"] = 1 + np.arange(120) % 11
    formula = "y ~ day.dt.month + x.clip(1, 3) + np.round(log(n))"
    file, model = str(tmp_path / "typed"), str(tmp_path / "model.json")
    frame.astype({"n": str}).to_parquet(file)
    main(["fit", file, "--json", "--formula", formula, "--save", model])
    capsys.readouterr()
    main(["predict", model, file])
    means = pd.read_csv(io.StringIO(capsys.readouterr().out))["mean"]
    assert list(means) == pytest.approx(
        list(lpstat.fit(formula, data=frame).predict(frame, "mean"))
    )
