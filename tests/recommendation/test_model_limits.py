"""A model file beyond a stated limit is refused before it costs time or memory."""

import io
import json
import tracemalloc

import pytest

import lpstat
from lpstat import limits

POISSON = {"kind": "family", "name": "poisson", "params": {"mu": 2}}


def file_of(base, **others):
    law = {"kind": "reweighted", "base": base, "edges": [0, "inf"], "log_ratio": [0]}
    document = {"format": "lpstat-model", "version": 1, "axis": {"kind": "counts"}, "law": law}
    return io.StringIO(json.dumps(document | {"check": {"values": [0], "log_p": [-2]}} | others))


def mixture(count, law=POISSON):
    parts = [{"weight": 1 / count, "law": law}] * count
    return {"kind": "mixture", "components": parts, "tail": None}


def nested(depth, **wrapper):
    return {**wrapper, "base": nested(depth - 1, **wrapper)} if depth else POISSON


def hurdles(depth):
    hurdle = {"kind": "hurdle", "zero": 0.1, "base": hurdles(depth - 1) if depth else POISSON}
    return {"kind": "reweighted", "base": hurdle, "edges": [0, 1, "inf"], "log_ratio": [0, 0]}


@pytest.mark.parametrize(
    ("start", "words"), [(b"y,x\n", "not an lpstat"), (b'{"format": "lpstat-model"', "limit")]
)
def test_a_huge_file_is_not_read(tmp_path, start, words):
    with open(path := tmp_path / "huge", "wb") as file:
        file.write(start)
        file.truncate(3 * 10**9)  # a hole, which takes no room
    tracemalloc.start()
    with pytest.raises(lpstat.DataError, match=words):
        lpstat.load_model(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    path.unlink()
    assert peak < 3e7


def test_an_endless_stream_is_refused(monkeypatch):
    class Endless:
        def read(self, size):
            return b"lpstat-model".ljust(size)

    monkeypatch.setattr("lpstat.model.saved.model_file.MAX_MODEL_BYTES", 10**7)
    with pytest.raises(lpstat.DataError, match="limit is 10,000,000"):
        lpstat.load_model(Endless())


@pytest.mark.parametrize(
    ("base", "words"),
    [
        (mixture(20_000), "20,000 components in a mixture, and the limit is 1,000"),
        (mixture(60, mixture(60)), "distributions"),
        (mixture(1000) | {"edges": [0] * 200_000}, "cells times components"),
        (nested(520, kind="shifted", by=0), "levels of nesting"),
        ([[]] * 200_000, "lists and objects"),
        ({"kind": "scipy", "name": "zipfian", "params": {"a": 0.5, "n": 1e15}}, "n of zipfian"),
        ({**POISSON, "params": {"mu": 10**400}}, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_model_beyond_a_limit_is_refused(base, words):
    with pytest.raises(lpstat.DataError, match=words):
        lpstat.load_model(file_of(base))


@pytest.mark.parametrize(
    ("limit", "base", "words"),
    [
        ("MAX_MODEL_CALLS", hurdles(30), "more work"),
        ("MAX_MODEL_VALUES", {"kind": "table", "values": [0] * 2000}, "values"),
        ("MAX_CELLS", {"kind": "table", "values": [0] * 2000}, "cells in a table"),
    ],
)
def test_the_limits_that_take_long_to_reach(monkeypatch, limit, base, words):
    monkeypatch.setattr(limits, limit, 1000)
    with pytest.raises(lpstat.DataError, match=words):
        lpstat.load_model(file_of(base))


@pytest.mark.parametrize("base", [mixture(100), nested(150, kind="shifted", by=0)])
def test_large_models_within_the_limits_open(base):
    assert lpstat.load_model(file_of(base)).mean() == pytest.approx(2)


def test_brackets_in_text_are_not_counted_and_any_unicode_is_read():
    text = file_of(POISSON, notes=["\\", '"' + "[" * 1000, '\\"{']).read()
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert lpstat.load_model(io.BytesIO(text.encode(encoding))).mean() == pytest.approx(2)
