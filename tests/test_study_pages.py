"""The writer through which a study fills its page."""

import subprocess

import pandas as pd
import pytest
import study

PAGE = "# Size\n\nBefore.\n\n<!-- level -->\nold\n<!-- /level -->\n\n<!-- all -->\n<!-- /all -->\n"


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "ROOT", tmp_path)
    monkeypatch.setattr(study, "PAGES", tmp_path)
    monkeypatch.setattr(study, "TRIAL", False)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], [*author, "commit", "--allow-empty", "--no-gpg-sign", "-m", "Start"]):
        subprocess.run(["git", *command], cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "size.md").write_text(PAGE)
    return tmp_path / "size.md"


def run(rate):
    with study.Page("size") as page:
        page.table("level", ["null", "rate"], [["a|b", rate]])
        page.csv("all", pd.DataFrame({"rate": [rate]}))


def test_a_run_replaces_the_results_and_keeps_the_prose(path):
    run(0.04)
    run(0.05)
    text = path.read_text()
    assert text.startswith("# Size\n\nBefore.\n\n<!-- level -->\n\n| null | rate |\n")
    assert r"| a\|b | 0.05 |" in text
    assert "0.04" not in text
    assert text.count("at commit") == 1
    assert path.with_name("size-all.csv").read_text() == "rate\n0.05\n"


def test_only_changed_source_is_marked(path):
    run(0.05)
    assert "uncommitted" not in path.read_text()
    path.with_name("pyproject.toml").touch()
    run(0.05)
    assert "with uncommitted changes" in path.read_text()


def test_a_trial_writes_nothing(path, monkeypatch):
    monkeypatch.setattr(study, "TRIAL", True)
    run(study.sized(0.05, trial=0.5))
    assert path.read_text() == PAGE
    assert not path.with_name("size-all.csv").exists()


@pytest.mark.parametrize(("place", "message"), [("level", "unfilled"), ("other", "needs")])
def test_a_run_must_match_the_places_of_its_page(path, place, message):
    with pytest.raises(ValueError, match=message), study.Page("size") as page:
        page.text(place, "New.")
    assert path.read_text() == PAGE
