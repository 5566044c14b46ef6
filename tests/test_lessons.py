"""The lessons run, and what they store is what they print today."""

import json
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

LESSONS = sorted((Path(__file__).parents[1] / "docs" / "lessons").glob("*.ipynb"))
LARGEST = 80_000  # bytes


def steps(lesson):
    cells = json.loads(lesson.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def test_there_are_three_small_lessons():
    assert [lesson.stat().st_size < LARGEST for lesson in LESSONS] == [True] * 3


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.stem)
def test_the_stored_output_is_current(lesson, capsys):
    variables = {}
    pyplot.close("all")
    with matplotlib.rc_context():
        for step in steps(lesson):
            exec("".join(step["source"]), variables)
            drawn = len(pyplot.get_fignums())
            pyplot.close("all")
            texts = [output for output in step["outputs"] if output.get("name") == "stdout"]
            pictures = [o for o in step["outputs"] if "image/png" in o.get("data", ())]
            stored = "".join(line for output in texts for line in output["text"])
            remedy = "Run python docs/lessons/execute.py, and read the lesson again."
            assert capsys.readouterr().out.split() == stored.split(), remedy
            assert (len(pictures), len(step["outputs"])) == (drawn, len(texts) + drawn), remedy
