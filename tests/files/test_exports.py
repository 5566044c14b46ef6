"""What other programs write is read right, at once or by the arguments that the error gives.

samples/r holds what R's write.csv, write.csv2, write.table, write.dta, print and cat made of the
same observations: as vectors, data frames, and one-way and two-way tables with margins.
"""

import ast
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from lpstat import Counts, DataError, LPStatWarning, fit, read_counts
from lpstat.cli import main

SAMPLES = Path(__file__).parent / "samples"
X = np.loadtxt(SAMPLES / "oneline.csv", delimiter=",", dtype=int)
NESTS = Counts(X)
COLOURS = np.repeat(["red", "dark blue", "green", "white"], [19, 11, 7, 3])
WIDE = pd.DataFrame({"site": [f"s{i}" for i in range(40)], "nests": X, "colour": COLOURS})
WIDE = WIDE.assign(side=["east", "west"] * 20, visit=np.repeat([1, 2], 20))
FRAME, TABLE = WIDE[["site", "nests"]], np.column_stack([NESTS.values, NESTS.freq])

ARGUMENTS = re.compile(r"""(\w+=('[^']*'|"[^"]*"|-?\w+)(, (?=\w+=))?)+""")
FLAGS = re.compile(r"(--(transpose|labels|no-\w+) ?|--\w+ ('[^']*'|[^\s,;]*[^\s,.;]) ?)+")


def by_python(path, **options):
    """Read a file, adding the first arguments that each error offers."""
    for _ in range(3):
        try:
            return read_counts(path, **options)
        except DataError as error:
            call = ast.parse(f"f({ARGUMENTS.search(str(error))[0]})", mode="eval").body
            options |= {word.arg: ast.literal_eval(word.value) for word in call.keywords}
    pytest.fail(f"still refused with {options}")


@pytest.fixture
def by_command(capsys):
    def run(path, flags=""):
        words = ["fit", str(path), "--json", *shlex.split(flags)]
        for _ in range(3):
            status, (out, err) = main(words), capsys.readouterr()
            if not status:
                assert not err
                return json.loads(out)
            words += shlex.split(FLAGS.search(err)[0])
        pytest.fail(f"still refused with {words}")

    return run


@pytest.fixture
def check(by_command):
    def check(path):
        if "colours" in path.name:
            assert sorted(by_python(path).freq) == [3, 7, 11, 19]
            assert by_command(path, "--null uniform")["nobs"] == 40
        else:
            assert by_python(path) == NESTS
            result = by_command(path)
            assert (result["nobs"], result["params"]["mu"]) == (40, pytest.approx(1.575))

    return check


SAVED = (
    "d.csv.zip d.dta miss_dota.csv miss_m99.csv miss_null.csv np_h2.txt oneline.csv pd_index.csv "
    "pd_vc.csv pivot_blank.csv pivot_de.csv r_table.csv r_table_t.csv r_wt.txt r_wt_nq.txt "
    "r_wt_tab.txt uniq.txt wide.csv"
)


@pytest.mark.parametrize("name", SAVED.split())
def test_saved_files(check, name):
    check(SAMPLES / name)


@pytest.mark.parametrize("path", sorted((SAMPLES / "r").iterdir()), ids=lambda path: path.name)
def test_r(check, path):
    check(path)


PANDAS = {
    "series": WIDE.nests,
    "unnamed": pd.Series(X),
    "filtered": FRAME.set_axis(np.arange(40) * 3),
    "counts": WIDE.nests.value_counts(),
    "counts of floats": WIDE.nests.astype(float).value_counts().sort_index(),
    "counts unnamed": pd.Series(X).value_counts(),
    "counts reset": WIDE.nests.value_counts().reset_index(),
    "counts across": WIDE.nests.value_counts().to_frame().T,
    "percent": WIDE.nests.value_counts().to_frame().assign(percent=lambda f: f["count"] * 2.5),
    "size": WIDE.groupby("nests").size(),
    "size flat": WIDE.groupby("nests", as_index=False).size(),
    "size reset": WIDE.groupby("nests").size().reset_index(),
    "two-level counts": WIDE[["side", "nests"]].value_counts(),
    "two-level size": WIDE.groupby(["nests", "visit"]).size(),
    "two-level index": WIDE.set_index(["side", "site"])[["nests"]],
    "cross": pd.crosstab(WIDE.nests, WIDE.side, margins=True),
    "cross across": pd.crosstab(WIDE.side, WIDE.nests, margins=True),
    "cross numbered": pd.crosstab(WIDE.nests, WIDE.visit, margins=True),
    "cross numbered across": pd.crosstab(WIDE.visit, WIDE.nests, margins=True),
    "cross three-way": pd.crosstab([WIDE.side, WIDE.nests], WIDE.visit, margins=True),
    "pivot of counts": FRAME.pivot_table("site", "nests", aggfunc="count", margins=True),
    "pivot of sums": FRAME.pivot_table("nests", "site", aggfunc="sum", margins=True),
    "colours": WIDE.colour,
    "colours counts": WIDE.colour.value_counts(),
    "colours size": WIDE.groupby("colour").size(),
    "colours size flat": WIDE.groupby("colour", as_index=False).size(),
    "colours cross": pd.crosstab(WIDE.colour, WIDE.side, margins=True),
}


@pytest.mark.parametrize("kind", PANDAS)
def test_pandas(check, tmp_path, kind):
    PANDAS[kind].to_csv(path := tmp_path / f"{kind}.csv")
    check(path)


def uniq(values, width=7):
    return "".join(
        f"{n:{width}} {value}\n" for value, n in pd.Series(values).value_counts().items()
    )


WRITERS = {
    "savetxt": lambda path: np.savetxt(path, X, header="nests\nMay, 2020", footer="the end"),
    "savetxt row": lambda path: np.savetxt(path, [X]),
    "savetxt table": lambda path: np.savetxt(path, TABLE),
    "savetxt across": lambda path: np.savetxt(path, TABLE.T),
    "savetxt names": lambda path: np.savetxt(path, TABLE, "%d", header="May, 2020\nnests, plots"),
    "savetxt commas": lambda path: np.savetxt(path, TABLE, "%d", ",", "\n", "nests,plots", "end"),
    "savetxt note": lambda path: np.savetxt(path, TABLE, "%4d", header="made by a long script"),
    "to_string": lambda path: path.write_text(FRAME.to_string()),
    "spaces": lambda path: FRAME.to_csv(path, sep=" "),
    "merged cells.xlsx": PANDAS["two-level counts"].to_excel,
    "polars counts": lambda path: pl.Series("nests", X).value_counts().write_csv(path),
    "polars len": lambda path: pl.DataFrame({"x": X}).group_by("x").len().write_csv(path),
    "polars colours": lambda path: pl.Series("colour", COLOURS).value_counts().write_csv(path),
    "uniq": lambda path: path.write_text(uniq(X)),
    "uniq of BSD": lambda path: path.write_text(uniq(np.sort(X), 4)),
    "uniq colours": lambda path: path.write_text(uniq(COLOURS)),
    "uniq colours of BSD": lambda path: path.write_text(uniq(COLOURS, 4)),
    "d.parquet": FRAME.to_parquet,
    "counts.parquet": PANDAS["counts"].to_frame().to_parquet,
    "counts.dta": PANDAS["counts"].to_frame().to_stata,
    "d.csv.bz2": FRAME.to_csv,
    "d.csv.xz": FRAME.to_csv,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_other_writers(check, tmp_path, kind):
    WRITERS[kind](path := tmp_path / kind)
    check(path)


@pytest.mark.parametrize("name", ["nests", "colours"])
@pytest.mark.parametrize(
    ("header", "total"),
    [
        ("Étiquettes de lignes;Nombre de site", "Total général"),
        ("Etiquetas de fila;Cuenta de site", "Total general"),
        ("Rijlabels;Aantal van site", "Eindtotaal"),
        ("Названия строк;Количество по полю site", "Общий итог"),
        ("行ラベル;個数 / site", "総計"),
        ("value;Count - site", "Total Result"),
    ],
)
def test_pivot_tables(check, tmp_path, header, total, name):
    rows = pd.Series(X if name == "nests" else COLOURS).value_counts().sort_index()
    path = tmp_path / name
    path.write_text(f";\n{header}\n{rows.to_csv(sep=';', header=False)}{total};40\n", "utf-8")
    check(path)


def test_a_pivot_table_with_numbered_columns(check, saved):
    table = pd.crosstab(WIDE.nests, WIDE.visit, margins=True, margins_name="Grand Total")
    check(saved("Count of site,Column Labels,,\n" + table.rename_axis("Row Labels").to_csv()))


@pytest.mark.parametrize("axes", [("nests", "side"), ("side", "nests")])
def test_a_two_way_table_with_no_margin_gives_one_group_and_says_so(saved, axes):
    path = saved(pd.crosstab(*(WIDE[axis] for axis in axes)).to_csv())
    with pytest.raises(DataError, match=r"freq='east'.*frequencies at a time"):
        read_counts(path)
    assert by_python(path).expand().tolist() == sorted(X[::2])


def test_columns_of_two_levels(saved):
    path = saved(FRAME.groupby("site").agg({"nests": ["sum", "count"]}).to_csv())
    assert read_counts(path, "sum") == NESTS


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("pd_vc.csv", "--column nests"),
        ("np_h2.txt", "--column nests --freq plots"),
        ("wide.csv", "--column nests --freq plots"),
        ("r_table_t.csv", "--column 1 --freq 2"),
        ("r_table.csv", "--column x"),
        ("uniq.txt", "--column 2"),
        ("pivot_blank.csv", "--column 1 --freq 2"),
        ("pd_vc.csv", "--formula nests~1"),
        ("r/long.csv", "--formula x~g"),
        ("r_wt.txt", "--formula nests~1"),
        ("miss_m99.csv", "--formula nests~1 --na -98,-99"),
        ("pivot_de.csv", "--formula Zeilenbeschriftungen~1 --freq 2"),
    ],
)
def test_flags_that_a_user_would_try(by_command, name, flags):
    assert by_command(SAMPLES / name, flags)["nobs"] == 40


@pytest.mark.parametrize("name", ["ward.csv", "code.csv", "grade.csv"])
def test_labels_that_look_like_numbers_or_gaps(by_command, name):
    result = by_command(SAMPLES / name, "--column 1 --freq n --labels --null uniform")
    assert result["nobs"] == 75
    assert result["pvalue"] == pytest.approx(np.exp(-1), abs=0.03)  # chi-square 2 on 2 df
    assert len(read_counts(SAMPLES / name, 1, "n", labels=True)) == 3


def test_categories_are_not_taken_for_observations(by_command, saved):
    peas = fit(["a", "b", "c", "d"], [9, 3, 3, 1], freq=[315, 108, 101, 32])
    for path in (SAMPLES / "labtab.csv", saved("pea,seeds\nb,315\na,108\nd,101\nc,32\n")):
        result = by_command(path, "--null 9,3,3,1")
        assert (result["nobs"], result["statistic"]) == (556, pytest.approx(peas.statistic))
    assert read_counts(SAMPLES / "uniq_lab.txt").labels == ["blue", "dark red", "green", "red"]


def test_row_numbers_are_not_taken_for_observations(saved):
    text = (SAMPLES / "idlab.csv").read_text()
    expected = Counts({"red": 3, "blue": 1, "green": 1})
    assert read_counts(saved(text)) == by_python(saved(text.replace("id", "ball"))) == expected


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("site,count\nx,9\ny,4\nz,2\n", None),
        ("bed,count\nB1,9\nB2,4\nB3,2\n", None),
        ("year,count\n2001,9\n2002,4\n2003,2\n", "count"),
        ("site,y,n\na,9,20\nb,4,20\nc,2,30\n", "y"),
        ("site,eggs,count\na,9,1\nb,4,1\nc,2,3\n", "eggs"),
        ("# name y\n1 a 9\n2 b 4\n3 c 2\n", "y"),
    ],
)
def test_observations_are_not_taken_for_a_table(saved, text, column):
    assert read_counts(saved(text), column) == Counts([9, 4, 2])


def test_a_space_within_labels_is_no_delimiter(saved):
    path = saved("Tumour kind\n" + "Type 1\nType 2\nStage 3\n" * 5)
    assert read_counts(path, header=1).labels == ["Stage 3", "Type 1", "Type 2"]
    assert read_counts(saved(WIDE[["side", "nests"]].to_csv(sep=" ", index=False))) == NESTS


def test_a_likely_table_can_be_read_as_observations(saved):
    assert read_counts(SAMPLES / "pd_vc.csv", "nests", False) == Counts([0, 1, 2, 3, 4, 6])
    with pytest.warns(LPStatWarning, match="column='nests', freq='plots'"):
        assert read_counts(SAMPLES / "np_h2.txt", "nests").nobs == 6
    with pytest.warns(LPStatWarning, match="column='result', freq='n'"):
        assert read_counts(SAMPLES / "grade.csv").nobs == 3


@pytest.mark.parametrize("options", [{}, {"freq": "n"}, {"column": "visits", "freq": "n"}])
@pytest.mark.parametrize("date", ["4-Jan", "Jan-04", "04. Jan", "1/4/2024", "2024-01-04"])
def test_classes_that_became_dates(saved, date, options):
    path = saved((SAMPLES / "tab_dates.csv").read_text().replace("4-Jan", date))
    with pytest.raises(DataError, match=f"'{date}' in row 3.*spreadsheet.*into dates"):
        read_counts(path, **options)


def test_a_bare_vector_with_a_tables_shape_is_pointed_out(saved):
    x = np.random.default_rng(0).poisson(3, 500)
    assert read_counts(saved(pd.Series(x).to_csv()), header=1) == Counts(x)
    path = saved(pd.Series(np.bincount(x)).to_csv())
    with pytest.warns(
        LPStatWarning, match="column=1, freq='0' for a frequency table, or column='0'"
    ):
        read_counts(path, header=1)
    assert read_counts(path, column=1, freq="0", header=1) == Counts(freq=np.bincount(x))
    assert read_counts(path, column="0", header=1) == Counts(np.bincount(x))
