"""Keeps the README true."""

import re
import shlex
from pathlib import Path

from lpstat.cli import main

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
INSTALL, TEST = re.findall(r"```sh\n(.*?)\n```", README)


def test_the_example_prints_what_is_shown(capsys):
    code, shown = (
        re.search(rf"```{kind}\n(.*?)```", README, re.S)[1] for kind in ("python", "text")
    )
    exec(code, {})
    assert shown.endswith("\n\n...\n")
    assert capsys.readouterr().out.startswith(shown.removesuffix("...\n"))


def test_the_first_command_prints_a_summary(capsys):
    main(shlex.split(INSTALL.partition("bin/lpstat ")[2]))
    assert "No clear evidence against the Poisson model" in capsys.readouterr().out


def test_ci_runs_the_second_command():
    assert TEST in (ROOT / ".ci" / "run").read_text()
