"""Files are written whole or not at all, and no way of ending shows a traceback."""

import base64
import errno
import json
import os
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest

FIT = "fit visits.csv --column visits"
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


def listing():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_all_outputs_at_once(run):
    name = "<script>x</script> $^$"
    Path("a&amp;b.csv").write_text(f"{name}\n0\n1\n1\n2\n5\n")
    status, out, err = run("fit 'a&amp;b.csv' --plot p.png --report r.html --json")
    assert (status, json.loads(out)["nobs"], err) == (0, 5, "")
    files = listing()
    assert set(files) == {"visits.csv", "a&amp;b.csv", "p.png", "r.html"}
    assert files["p.png"].startswith(b"\x89PNG")
    page = Tags(files["r.html"].decode())
    assert page.links == ["data:image/png;base64," + base64.b64encode(files["p.png"]).decode()]
    assert "script" not in page.tags
    assert all(words in page.text for words in (name, "a&amp;b.csv", "LP test"))


def test_one_kind_of_plot_in_another_format(run):
    assert run(f"{FIT} --kind rootogram --plot p.SVG").status == 0
    assert Path("p.SVG").read_text("utf-8").count('id="axes_') == 1


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--report ./visits.csv", "overwrite the input"),
        ("--report p.png --plot ./p.png", "same file"),
        ("--plot p.png --report absent/r.html", "no folder"),
        ("--report .", "is a folder"),
        ("--plot p.txt", ".png"),
        ("--plot p.png --report old.html --kind pie", "Unknown plot kind"),
        ("--plot p.png --report old.html --param mu=-1", "mu=-1"),
    ],
)
def test_a_mistake_writes_nothing(run, flags, words):
    Path("old.html").write_text("old")
    before = listing()
    status, out, err = run(f"{FIT} --json {flags}")
    assert (bool(status), out, listing()) == (True, "", before)
    assert words in err


@pytest.mark.parametrize(
    ("failure", "status", "err"),
    [
        (OSError(errno.ENOSPC, "No space"), 1, "lpstat: error: p.png: No space.\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_a_failure_in_the_second_file_leaves_neither(run, monkeypatch, failure, status, err):
    Path("r.html").write_text("old")
    before, written = listing(), []

    def write_until_full(descriptor):
        written.append(descriptor)
        if len(written) == 2:
            raise failure

    monkeypatch.setattr(os, "fsync", write_until_full)
    assert run(f"{FIT} --kind density --report r.html --plot p.png --json") == (status, "", err)
    assert listing() == before


@posix
def test_links_and_modes(run):
    Path("alias.html").symlink_to("visits.csv")
    assert "overwrite the input" in run(f"{FIT} --report alias.html").err
    Path("private.png").touch(mode=0o600)
    Path("link.png").symlink_to("private.png")
    assert run(f"{FIT} --kind density --plot link.png").status == 0
    assert Path("link.png").is_symlink()
    assert Path("private.png").read_bytes().startswith(b"\x89PNG")
    assert Path("private.png").stat().st_mode & 0o777 == 0o600


def test_a_bug_is_one_line_unless_its_traceback_is_wanted(run, monkeypatch):
    monkeypatch.setattr("lpstat.fit", lambda *args: 1 / 0)
    status, _, err = run(FIT)
    assert (status, err.count("\n"), "--traceback" in err) == (1, 1, True)
    with pytest.raises(ZeroDivisionError):
        run(f"{FIT} --traceback")


def process(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.run([sys.executable, *arguments], check=False, timeout=120, **options)


@posix
def test_a_closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    done = process("-m", "lpstat", "datasets", stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_an_ascii_terminal():
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = process("-m", "lpstat", "fit", "-", input="größe\n1\n2\n".encode(), env=environment)
    assert done.returncode == 0
    assert rb"gr\xf6\xdfe" in done.stdout


def test_redirected_input_is_not_overwritten(run):
    with open("visits.csv") as file:
        done = process("-m", "lpstat", "fit", "-", "--report", "visits.csv", stdin=file)
    assert (done.returncode, b"overwrite the input" in done.stderr) == (2, True)


def test_the_main_job_imports_nothing_heavy():
    done = process("-X", "importtime", "-m", "lpstat", "fit", "--dataset", "polonium", text=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert {"lpstat.cli", "numpy"} <= imported
    assert not imported & {"matplotlib", "statsmodels", "scipy.stats", "joblib", "openpyxl"}


@posix
@pytest.mark.parametrize(
    "flags", ["--report other.csv", "--report notes", "--report link.html", "--plot link.png"]
)
def test_no_output_overwrites_a_file_of_data(run, flags):
    for name in ("other.csv", "notes"):
        Path(name).write_text("1\n2\n")
    for name in ("link.html", "link.png"):
        Path(name).symlink_to("other.csv")
    before = listing()
    status, _, err = run(f"{FIT} {flags}")
    assert (status, "may hold data" in err, listing()) == (2, True, before)
