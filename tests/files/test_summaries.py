"""Summary tables that cannot be read as they stand are refused, with no advice that misleads."""

import io

import pandas as pd
import pytest

from lpstat import Counts, DataError, read_counts
from lpstat.cli import main

ROWS = pd.DataFrame({"y": [0, 0, 0, 1, 1, 2], "g": list("aababb")})
OUTLINE = "y,g,n\n0,a,2\n,b,1\n1,a,1\n,b,1\n2,b,1\n"


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_merged_cells_are_not_missing_values(tmp_path, missing):
    pytest.importorskip("openpyxl")
    table, path = ROWS.groupby(["y", "g"]).size().rename("n"), tmp_path / "t.xlsx"
    table.to_excel(path)
    with pytest.raises(DataError, match=r"'y' has each value once.*reset_index"):
        read_counts(path, "y", "n", missing=missing)
    table.reset_index().to_excel(path)
    assert read_counts(path, "y", "n", missing=missing) == Counts(ROWS.y)


def test_an_outline_is_refused_in_a_formula(tmp_path, capsys):
    (path := tmp_path / "t.csv").write_text(OUTLINE)
    assert main(["fit", str(path), "--formula", "y ~ g", "--freq", "n", "--missing", "drop"]) == 1
    assert "Repeat All Item Labels" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        "y,g,n\n0,a,2\n0,b,1\n1,a,2\n,b,4\n",
        "y,name,n\n0,none,3\n1,one,2\n,unknown,4\n",
        "y,g,n\n0,a,3\nNA,b,4\n1,a,2\n",
    ],
)
def test_real_gaps_are_still_dropped(text):
    counts = read_counts(io.StringIO(text), "y", "n", missing="drop")
    assert counts.to_series().to_dict() == {0: 3, 1: 2}


@pytest.mark.parametrize("scale", [1, 100])
def test_the_values_of_a_table_of_shares_are_not_offered_as_observations(scale):
    text = (scale * ROWS.y.value_counts(normalize=True)).round(2).to_csv()
    with pytest.raises(DataError, match="seems to hold shares"):
        read_counts(io.StringIO(text))
