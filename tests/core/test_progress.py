import io
import itertools
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import lpstat
from lpstat.core import progress

rng = np.random.default_rng(0)
DATA = {"x": rng.normal(size=60), "y": rng.poisson(4, 60)}


@pytest.fixture
def screen(monkeypatch):
    """Return a function that makes standard error a terminal, on a clock with the given step."""

    def watch(step, terminal=True):
        stream = io.StringIO()
        stream.isatty = lambda: terminal
        monkeypatch.setattr(sys, "stderr", stream)
        clock = itertools.count(0.0, step)
        monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=clock.__next__))
        return stream

    return watch


@pytest.mark.parametrize(
    "made, call",
    [
        (lambda: None, lambda _: lpstat.fit("y ~ x", "nb", data=DATA)),
        (lambda: None, lambda _: lpstat.recommend(DATA["y"])),
        (lambda: lpstat.fit("y ~ x", data=DATA), lambda res: res.summary()),
        (lambda: lpstat.fit("y ~ x", data=DATA), lambda res: res.recommend()),
        (lambda: lpstat.fit("y ~ x", data=DATA), lambda res: res.model),
        (lambda: lpstat.check(DATA["y"], mean=9), lambda res: res.causes),
    ],
)
@pytest.mark.parametrize("step, terminal", [(3, True), (3, False), (0, True)])
def test_only_a_long_call_on_a_terminal_shows_progress(screen, made, call, step, terminal):
    result = made()
    stream = screen(step, terminal)
    call(result)
    assert ("lpstat" in stream.getvalue()) == (step > 0 and terminal)
    assert "\n" not in stream.getvalue()  # one line, which is cleared
    assert not progress._drawn


def test_progress_false_silences_all_of_a_call(screen):
    res = lpstat.fit("y ~ x", data=DATA)
    stream = screen(3)
    res.test(n_resamples=19, progress=False)
    assert stream.getvalue() == ""


def test_an_error_clears_the_line(screen):
    @progress.shows_progress
    def failing():
        progress.tick()
        raise KeyboardInterrupt

    stream = screen(3)
    with pytest.raises(KeyboardInterrupt):
        failing()
    assert "working" in stream.getvalue()
    assert not progress._drawn


def test_reading_a_file_shows_progress(screen, tmp_path):
    (path := tmp_path / "counts.csv").write_text("y\n1\n2\n2\n")
    stream = screen(3)
    assert lpstat.read_counts(path).nobs == 3
    assert "working" in stream.getvalue()
