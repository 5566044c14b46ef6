"""Reading a CSV of 2 million rows, against pandas reading and counting the same column."""

import tempfile
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from measure import fresh_process, race, seconds
from study import Page, sized

import lpstat

ROWS, PIECE = sized((2_000_000, 100_000), trial=(2000, 1000))
ENGINES = ("c", "pyarrow")


def cases(rng):
    """Yield a name, a function that gives the lines of one piece, a header and pandas' options."""

    def repeated(lines):
        text = "\n".join(lines) + "\n"
        return lambda: text

    def drawn(high, step=1):
        return lambda: "\n".join(map(str, (step * rng.integers(0, high, PIECE)).tolist())) + "\n"

    counts = rng.negative_binomial(1, 0.15, PIECE).tolist()
    survey = lpstat.datasets.load("nmes", as_frame=True).sample(PIECE, replace=True, random_state=1)
    header, *plain = survey.to_csv(index=False).splitlines()
    quoted = survey.to_csv(index=False, header=False, quoting=2).splitlines()
    yield "one column", repeated(map(str, counts)), "visits", {}
    yield "seven columns", repeated(plain), header, {}
    yield "seven columns, text quoted", repeated(quoted), header, {}
    european = (f"{i % 97};{count},0\r" for i, count in enumerate(counts))
    yield "semicolons, `3,0`, CRLF", repeated(european), "ward;visits", {"sep": ";", "decimal": ","}
    yield "one column, 10,000 distinct values", drawn(10**4), "visits", {}
    yield "one column, a million possible values", drawn(10**6), "visits", {}
    yield "the same, spread up to 10^9", drawn(10**6, 1000), "visits", {}
    yield "5 million possible values, up to 10^9", drawn(5 * 10**6, 200), "visits", {}


def measure(path, options):
    def ours():
        assert lpstat.read_counts(path, "visits").nobs == ROWS

    def pandas(**more):
        assert pd.read_csv(path, **options, **more).visits.value_counts(sort=False).sum() == ROWS

    peers = [partial(pandas, usecols=["visits"], engine=engine) for engine in ENGINES]
    own, *times = race([ours, *peers], rounds=3, repeats=1)
    best, engine = min(zip(times, ENGINES, strict=True))
    read = f"pandas.read_csv({str(path)!r}, usecols=['visits'], engine={engine!r}, **{options})"
    programs = [
        f"import lpstat; lpstat.read_counts({str(path)!r}, 'visits')",
        f"import pandas; {read}.visits.value_counts(sort=False)",
    ]
    return (
        f"{own:.2f}",
        f"{best:.2f} ({engine})",
        f"{own / best:.1f}",
        f"{seconds(pandas, 1):.2f}",
        *(f"{fresh_process(code)[1]:.0f}" for code in programs),
    )


def table():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"
        for name, piece, header, options in islice(
            cases(np.random.default_rng(0)), sized(None, trial=4)
        ):
            with path.open("w", newline="") as file:
                file.write(header + "\n")
                file.writelines(piece() for _ in range(ROWS // PIECE))
            size = f"{path.stat().st_size / 1e6:.0f}"
            yield name, size, *measure(path, options)


if __name__ == "__main__":
    with Page("reading") as page:
        columns = ["file", "MB", "lpstat, s", "pandas at its best, s", "lpstat / pandas"]
        columns += ["as usually written, s", "lpstat, MB", "pandas, MB"]
        page.table("files", columns, table())
