"""Reading a CSV of 2 million rows, against pandas reading and counting the same column.

python tests/benchmarks/reading.py [ROWS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import fresh_process, print_table, seconds

import lpstat

PIECE = 100_000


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


def measure(path, options, rows):
    def ours():
        assert lpstat.read_counts(path, "visits").nobs == rows

    options = {"usecols": ["visits"], **options}
    own = seconds(ours, 2)
    peer = seconds(lambda: pd.read_csv(path, **options).visits.value_counts(sort=False), 2)
    _, own_memory = fresh_process(f"import lpstat; lpstat.read_counts({str(path)!r}, 'visits')")
    read = f"pandas.read_csv({str(path)!r}, **{options})"
    _, peer_memory = fresh_process(f"import pandas; {read}.visits.value_counts(sort=False)")
    return (
        f"{own:.2f}",
        f"{peer:.2f}",
        f"{own / peer:.2f}",
        f"{own_memory:.0f}",
        f"{peer_memory:.0f}",
    )


def table(rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"
        for name, piece, header, options in cases(np.random.default_rng(0)):
            with path.open("w", newline="") as file:
                file.write(header + "\n")
                file.writelines(piece() for _ in range(rows // PIECE))
            size = f"{path.stat().st_size / 1e6:.0f}"
            yield name, size, *measure(path, options, rows // PIECE * PIECE)


if __name__ == "__main__":
    columns = ["file", "MB", "lpstat, s", "pandas, s", "ratio", "lpstat, MB", "pandas, MB"]
    print_table(columns, table(int(sys.argv[1]) if sys.argv[1:] else 2_000_000))
