"""Formulas drawn at random give R's designs. random_formulas.R writes them and the answers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lpstat import DataError
from lpstat.model.formula.formula import Formula
from lpstat.model.formula.stored import coder_as_data, coder_from_data
from lpstat.model.inputs.columns import frame_of

HERE = Path(__file__).parent
ANSWERS = pd.read_csv(HERE / "random_formulas.csv")
DATA = pd.read_csv(HERE / "random_formulas_data.csv").assign(y=1)
DATA["o"] = pd.Categorical(DATA.o, ["low", "mid", "high"], ordered=True)
DATA.index += 1
OLD, NEW = (frame_of(rows, list(DATA), {})[0] for rows in (DATA[:200], DATA[200:]))


def complete(formula, frame):
    return formula.complete(frame, np.ones(len(frame), dtype=int), None)


def fingerprint(formula):
    kept = complete(formula, OLD)
    designs, offsets, coder = formula.learnt(OLD, "mu", kept=kept)
    matrix, rows = designs["mu"].matrix, OLD.index[kept].to_numpy()
    coef, _, rank, _ = np.linalg.lstsq(matrix, np.sin(rows), rcond=1e-10)
    stored = coder_from_data(json.loads(json.dumps(coder_as_data(coder))))
    new = NEW[complete(formula, NEW)]
    return {
        "rows": rows.sum(),
        "width": matrix.shape[1],
        "rank": rank,
        "columns": np.arcsinh(np.cos(rows) @ matrix).sum(),
        "fitted": np.cos(rows) @ matrix @ coef,
        "offset": np.cos(rows) @ offsets["mu"] if offsets else 0,
        "new": lambda: np.cos(new.index.to_numpy()) @ stored(new)["mu"] @ coef,
    }


@pytest.mark.parametrize("batch", range(8))
def test_the_designs_are_rs(batch):
    for answer in ANSWERS[batch::8].to_dict("records"):
        side = answer["side"]
        try:
            formula = Formula(f"y ~ {side}", list(DATA), {}, {})
        except DataError as error:  # R drops both terms in silence
            assert "the intercept cannot be crossed" in str(error), side
            continue
        ours = fingerprint(formula)
        if not np.isnan(answer["new"]):
            assert ours["new"]() == pytest.approx(answer["new"], rel=2e-6, abs=1e-7), side
        # Where R has columns to spare, we may have fewer with the same span.
        is_leaner = answer["rank"] <= ours["width"] < answer["width"]
        for name in (
            "rows",
            "rank",
            "fitted",
            "offset",
            *(() if is_leaner else ("width", "columns")),
        ):
            assert ours[name] == pytest.approx(answer[name], rel=2e-6, abs=1e-7), (side, name)
