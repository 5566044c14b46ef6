"""The time to turn a formula and a table into a design, beside formulaic."""

from functools import partial

import formulaic
import numpy as np
import pandas as pd
from measure import peak_megabytes, race
from study import Page, sized

from lpstat.model.formula.formula import Formula
from lpstat.model.inputs.columns import frame_of

TERMS = "a + b + c + d + e + g"
SIZES = [(500_000, 10), (100_000, 200), (30_000, 15_000)]


def design(data):
    formula = Formula(f"y ~ {TERMS}", list(data), {}, {})
    return formula.learnt(frame_of(data, formula.covariates, {})[0], "mu")


def timings():
    rng = np.random.default_rng(0)
    for rows, levels in sized(SIZES, trial=[(1000, 10)]):
        data = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("abcde"))
        data = data.assign(g=pd.Categorical(rng.permutation(rows) % levels), y=1)
        outputs = ("sparse", "numpy") if levels < 1000 else ("sparse",)
        peers = [partial(formulaic.model_matrix, TERMS, data, output=kind) for kind in outputs]
        ours, *theirs = race([work := partial(design, data), *peers], 2, 2)
        times = [f"{ours:.3f}", f"{min(theirs):.3f}", f"{ours / min(theirs):.2f}"]
        yield [f"{rows:,}", f"{levels:,}", *times, f"{peak_megabytes(work):.0f}"]


if __name__ == "__main__":
    with Page("formula-speed") as page:
        header = ["rows", "levels", "lpstat, s", "formulaic, s", "ratio", "peak MB"]
        page.table("speed", header, timings())
