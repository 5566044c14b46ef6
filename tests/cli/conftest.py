import io
import shlex
from typing import NamedTuple

import pytest

from lpstat.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run a command line in an empty folder that holds only visits.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    rows = zip("abcdefghijkl", [0, 1, 2, 1, 3, 0, 2, 5, 1, 1, 2, 4], range(12), strict=True)
    text = "name,visits,age\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows)
    (tmp_path / "visits.csv").write_text(text)

    def run(line, stdin=""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        return Outcome(main(shlex.split(line)), *capsys.readouterr())

    return run
