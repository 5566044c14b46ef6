"""The JSON file that holds a distribution. docs/model-format.md defines it."""

import contextlib
import hashlib
import json
import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar

import numpy as np

from lpstat.core.arrays import log_sum_exp, quiet
from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.errors import DataError
from lpstat.files.source import File
from lpstat.files.writing import write_files
from lpstat.limits import MAX_MODEL_BYTES
from lpstat.model.saved.families import (
    MissingFamilyError,
    Record,
    build,
    describe,
    increasing,
    numbers,
    probes,
    stored,
)
from lpstat.model.saved.size import (
    BeyondLimitError,
    check_document,
    check_limit,
    check_text,
    limited_work,
)
from lpstat.nulls.masses import log_mass, log_pmf
from lpstat.nulls.wrappers.reweighted import Reweighted

FORMAT, VERSION = "lpstat-model", 1
# Loose enough for a library to mend its last digits, and far tighter than a change of meaning.
_TOLERANCE = 1e-5
# A longer file must name its format within this many bytes, as `write` does in its first line.
_HEAD_BYTES = 2**22

_Model = TypeVar("_Model")


def write(law: Reweighted, path: File) -> None:
    values = probes(law, {})
    document = {
        "format": FORMAT,
        "version": VERSION,
        "axis": _axis_record(law.axis),
        "law": describe(law, {}),
        "check": {"values": stored(values), "log_p": stored(log_pmf(law, values, {})[0])},
    }
    document["sha256"] = _digest(document)
    lines = (f'"{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    text = "{\n " + ",\n ".join(lines) + "\n}\n"
    _parsed(text.encode(), "The saved model", _as_it_is)  # write nothing that cannot be opened
    write_files({path: text.encode()})


def read(path: File, finish: Callable[[Reweighted], _Model]) -> _Model:
    """Open a model. `finish` wraps it and tries it out, within the same limit on work."""
    if hasattr(path, "read"):
        return _parsed(_contents(path, "The file"), "The file", finish)
    subject = f"The file {os.fspath(path)!r}"
    with open(os.path.expanduser(path), "rb") as file:
        text = _contents(file, subject, os.fstat(file.fileno()).st_size)
    return _parsed(text, subject, finish)


def _contents(file: Any, subject: str, size: int = 0) -> bytes:
    """Read no more of a file than it takes to refuse it. A pipe's `size` is not known."""
    parts: list[bytes] = []
    total, named = 0, False
    while part := file.read(_HEAD_BYTES):
        parts.append(part.encode() if isinstance(part, str) else part)
        total += len(parts[-1])
        named = named or FORMAT.encode() in b"".join(parts[-2:]).replace(b"\0", b"")
        if total >= _HEAD_BYTES and not named:
            raise _no_model(subject)
        with _stating_limits(subject):
            check_limit(max(size, total), MAX_MODEL_BYTES, "bytes")
    text = b"".join(parts)
    if (encoding := json.detect_encoding(text)) != "utf-8":  # as Windows' editors may leave it
        return text.decode(encoding, "replace").encode()
    return text


def _no_model(subject: str) -> DataError:
    return DataError(f"{subject} is not an lpstat model. Give one that model.save wrote.")


@contextlib.contextmanager
def _stating_limits(subject: str) -> Iterator[None]:
    try:
        yield
    except BeyondLimitError as error:
        raise DataError(
            f"{subject} {error}. Save a simpler model, with fewer cells or parts."
        ) from None


def _as_it_is(law: Reweighted) -> Reweighted:
    return law


def _parsed(text: bytes, subject: str, finish: Callable[[Reweighted], _Model]) -> _Model:
    with _stating_limits(subject):
        return _built(text, subject, finish)


def _built(text: bytes, subject: str, finish: Callable[[Reweighted], _Model]) -> _Model:
    def refuse(reason: object) -> NoReturn:
        raise DataError(f"{subject} is damaged: {reason}. Save the model again.") from None

    values = check_text(text)
    try:
        document = json.loads(text, parse_constant=_no_constant)
    except (ValueError, RecursionError) as error:
        refuse(f"it is not valid JSON ({error})")
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _no_model(subject)
    version = document.get("version")
    if type(version) is not int or version < 1:
        refuse(f"its version is {version!r:.40}")
    if version > VERSION:
        raise DataError(
            f"{subject} has format version {version}, which is newer than the version {VERSION} "
            "that this lpstat reads. Upgrade lpstat."
        )
    try:
        check_document(document)
        with limited_work(values):
            law, same = _checked_law(document)
        if same:
            with limited_work(values):
                return finish(law)
    except MissingFamilyError:
        raise
    except KeyError as error:
        refuse(f"it lacks {error}")
    except (ValueError, TypeError, AttributeError, LookupError, ArithmeticError) as error:
        refuse(error)
    except RecursionError:
        refuse("its laws are nested too deeply")
    raise DataError(
        f"{subject} no longer gives the probabilities that were saved. Either it is damaged, or "
        "the family that it names has changed: install the version that it was saved with."
    )


def _no_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number")


@quiet
def _checked_law(document: Record) -> tuple[Reweighted, bool]:
    """Build the law, and tell whether it is the distribution that was saved."""
    law, axis = build(document["law"])[0], _axis(document["axis"])
    if not isinstance(law, Reweighted):
        raise ValueError("its outermost law is not reweighted")
    if "sha256" in document and document.pop("sha256") != _digest(document):
        raise ValueError("its contents do not match its checksum")
    cells, check = law.cells, document["check"]
    total = log_sum_exp(log_mass(law.base, cells.low, cells.high, law.values)[0] + law.log_ratio)
    logs = log_pmf(law, increasing(check["values"]), {})[0]
    same = np.allclose(logs, numbers(check["log_p"]), _TOLERANCE, _TOLERANCE) and abs(total) < 1e-3
    return Reweighted(law.base, law.values, cells, law.log_ratio, axis), bool(same)


def _digest(document: Record) -> str:
    """Hash the contents, whatever their layout, and whether 1 is written as 1 or as 1.0."""
    floats = json.loads(json.dumps(document), parse_int=float)
    text = json.dumps(floats, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _axis_record(axis: Axis) -> Record:
    if isinstance(axis, BinAxis):
        return {"kind": "bins", "edges": stored(axis.edges)}
    if not isinstance(axis, LabelAxis):
        return {"kind": "counts"}
    labels = [v.item() if isinstance(v, np.number | np.bool_ | np.str_) else v for v in axis.labels]
    odd = [label for label in labels if not _is_plain(label)]
    if odd:
        raise ValueError(
            f"The category {odd[0]!r} cannot be saved, as JSON has no such value. Use text, "
            "numbers or booleans as labels, for example with .astype(str)."
        )
    return {"kind": "labels", "labels": labels, "ordered": bool(axis.ordered)}


def _is_plain(label: object) -> bool:
    return type(label) in (str, int, bool) or (type(label) is float and math.isfinite(label))


def _axis(record: Record) -> Axis:
    if record["kind"] == "counts":
        return Axis()
    if record["kind"] == "bins":
        return BinAxis(tuple(increasing(record["edges"], whole=False).tolist()))
    if record["kind"] != "labels" or not all(map(_is_plain, record["labels"])):
        raise ValueError("its axis is not counts, bins or labels")
    return LabelAxis(tuple(record["labels"]), record["ordered"] is True)
