"""Keeps the README true."""

import re
import shlex
from pathlib import Path

import numpy as np
from pytest import approx

import lpstat
from lpstat.cli import main

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
INSTALL, TEST = re.findall(r"```sh\n(.*?)\n```", README)


def test_the_examples_gain_holds_on_new_data():
    x = np.random.default_rng(0).permutation(lpstat.datasets.load("cigarettes").expand())
    gains = []
    for train, test in [(x[::2], x[1::2]), (x[1::2], x[::2])]:
        res = lpstat.fit(train, null="nb")
        gains += list(100 * (res.recommend().model.logpmf(test) - res.null.logpmf(test)))
    claimed = float(re.search(r"over\s+the\s+null\s+is\s+([\d.]+)", README)[1])
    assert np.mean(gains) == approx(claimed, abs=2 * np.std(gains) / len(x) ** 0.5)


def test_the_first_command_prints_a_summary(capsys):
    main(shlex.split(INSTALL.partition("bin/lpstat ")[2]))
    assert "No clear evidence against the Poisson model" in capsys.readouterr().out


def test_ci_runs_the_second_command():
    assert TEST in (ROOT / ".ci" / "run").read_text()
