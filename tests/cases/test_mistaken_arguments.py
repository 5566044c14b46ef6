"""An argument of the wrong kind is named, and is not read as something else in silence."""

import io
import json

import pandas as pd
import pytest

import lpstat
from lpstat import DataError
from lpstat.cli import main

ROWS = {"x": [0, 1, 2, 3] * 5, "y": [1, 0, 3, 2, 4] * 4, "w": [1.0, 2.5] * 10}


@pytest.fixture(scope="module")
def result():
    return lpstat.fit("y ~ x", "poisson", data=ROWS)


def test_a_models_text_is_not_a_path(result):
    result.save(file := io.StringIO())
    text = file.getvalue()
    one_line = json.dumps(json.loads(text))
    for contents, wrapper in [
        (text, "StringIO"),
        (one_line, "StringIO"),
        (text.encode(), "BytesIO"),
    ]:
        with pytest.raises(DataError, match=f"a file's contents.*io.{wrapper}"):
            lpstat.load_model(contents)
        assert lpstat.load_model(getattr(io, wrapper)(contents)).params.equals(result.params)


@pytest.mark.parametrize("rows", [2, 300])
def test_a_tables_text_is_not_a_path(rows):
    with pytest.raises(FileNotFoundError, match=r"a file's contents.*io\.StringIO"):
        lpstat.read_counts("y\n" + "1\n" * rows)


def test_text_for_a_flag_gives_a_warning(result):
    for call in (
        lambda: result.tidy("params", exponentiate="no"),
        lambda: result.summary(exponentiate="False"),
    ):
        with pytest.warns(lpstat.LPStatWarning, match="is text, which is taken as True"):
            call()


def test_a_polars_expression_gets_a_remedy_that_runs():
    pl = pytest.importorskip("polars")
    data, expression = pl.DataFrame(ROWS), 1 / pl.col("w")
    with pytest.raises(DataError, match=r"data.select\(expression\).to_series\(\)"):
        lpstat.fit("y ~ 1", "poisson", data=data, weights=expression)
    weights = data.select(expression).to_series()
    assert lpstat.fit("y ~ 1", "poisson", data=data, weights=weights).nobs == 20


@pytest.mark.parametrize("name", ["row", "mean"])
def test_a_kept_column_cannot_pass_for_a_prediction(result, name, tmp_path, capsys):
    model, rows = str(tmp_path / "model.json"), str(tmp_path / "rows.csv")
    result.save(model)
    pd.DataFrame({"x": [0, 1], name: [7, 8]}).to_csv(rows, index=False)
    assert main(["predict", model, rows, "--keep", name]) == 2
    assert f"its own column {name!r}" in capsys.readouterr().err


def test_cut_with_one_interval_gives_a_warning():
    with pytest.warns(lpstat.LPStatWarning, match="with 1 interval"):
        lpstat.fit("y ~ cut(x, 1)", "poisson", data=ROWS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [10**400] * 20}, "weights has a number beyond"),
        ({"offset": [10**400] * 20}, "offset has a number beyond"),
        ({"weights": [1.0] * 19 + [1e300]}, "1e[+]300 in row 19"),
        ({"weights": [0.0] * 19 + [2.0]}, "2 in row 19"),
        ({"weights": True}, "gives no weights"),
    ],
)
def test_what_is_no_usable_number_is_named(options, message):
    with pytest.raises(DataError, match=message):
        lpstat.fit("y ~ x", data=ROWS, **options)
