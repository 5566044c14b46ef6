import json
from pathlib import Path

import numpy as np
import pytest

import lpstat

COMMAND = "recommend visits.csv --column visits"


def test_it_prints_what_the_function_finds(run):
    found = lpstat.recommend(lpstat.datasets.load("earthquakes"))
    findings, _, pointer = run("recommend --dataset earthquakes").out.rpartition("\n\n")
    assert found.summary().as_text().startswith(findings.partition("To fit it:")[0])
    assert "lpstat fit --dataset earthquakes --null nb\n" in findings
    assert pointer == "--save writes the model to a file.\n"
    assert json.loads(run("recommend --dataset earthquakes --json").out) == found.to_dict()


def test_a_null_and_the_starts_are_passed_on(run):
    flags = "--null binomial --param size=9 --nulls nb,geometric --json"
    found = json.loads(run(f"{COMMAND} {flags}").out)
    assert found["null"] == "binomial"
    assert set(found["table"]) <= {"binomial", "nb", "geometric"}


def test_a_saved_model_opens_and_may_be_saved_over(run):
    assert run(f"{COMMAND} --save model.json").status == 0
    assert run("recommend --dataset earthquakes --save model.json --report page.html").status == 0
    expected = lpstat.recommend(lpstat.datasets.load("earthquakes")).model
    values = np.arange(80)
    np.testing.assert_allclose(lpstat.load_model("model.json").pmf(values), expected.pmf(values))
    assert "negative binomial" in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("target", ["visits.csv", "other.json", "new.csv"])
def test_a_model_never_replaces_data(run, target):
    Path("other.json").write_text("[1, 2]")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = run(f"{COMMAND} --save {target}")
    assert outcome.status == 2
    assert f"--save {target}" in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_parameter_needs_its_null(run):
    outcome = run(f"{COMMAND} --param size=5")
    assert (outcome.status, outcome.out) == (2, "")
    assert "Add --null" in outcome.err


def test_pi_in_a_formula_need_not_be_a_column(run):
    outcome = run('fit visits.csv --formula "visits ~ I(age * pi)" --json')
    assert (outcome.status, outcome.err) == (0, "")
