"""The JSON file that holds a model, whatever its version. docs/model-format.md defines it."""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar

from lpstat.audience import ask, worded
from lpstat.errors import DataError, WrongTypeError
from lpstat.files.source import File, open_path
from lpstat.files.writing import write_files
from lpstat.limits import MAX_MODEL_BYTES
from lpstat.model.saved.families import (
    ChangedFamilyError,
    MissingFamilyError,
    Record,
)
from lpstat.model.saved.size import (
    BeyondLimitError,
    check_limit,
    check_text,
)

FORMAT, VERSION = "lpstat-model", 2
# A longer file must name its format within this many bytes, as `write` does in its first line.
_HEAD_BYTES = 2**22

_Model = TypeVar("_Model")
#: Builds a model from a file's contents, given how many values the file has. A malformed file
#: makes it raise whatever the fault leads to.
Reader = Callable[[Record, int], _Model]


def write(contents: Record, version: int, path: File, reader: Reader[object]) -> None:
    """Write nothing that `reader` cannot open."""
    document = {"format": FORMAT, "version": version, **contents}
    document["sha256"] = _digest(document)
    lines = (f'"{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    text = ("{\n " + ",\n ".join(lines) + "\n}\n").encode()
    _parsed(text, "The saved model", reader)
    write_files({path: text})


def read(path: File, reader: Reader[_Model]) -> _Model:
    if hasattr(path, "read"):
        return _parsed(_contents(path, "The file"), "The file", reader)
    if not isinstance(path, str | bytes | os.PathLike):
        raise WrongTypeError(f"{path!r:.60} is not a file. Pass a path or an open file.")
    subject = f"The file {os.fspath(path)!r}"
    with open_path(path) as file:
        text = _contents(file, subject, os.fstat(file.fileno()).st_size)
    return _parsed(text, subject, reader)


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
    writer = worded("model.save", shell=ask("save"))
    return DataError(f"{subject} is not an lpstat model. Give one that {writer} wrote.")


@contextlib.contextmanager
def _stating_limits(subject: str) -> Iterator[None]:
    try:
        yield
    except BeyondLimitError as error:
        raise DataError(
            f"{subject} {error}. Save a simpler model, with fewer cells, coefficients or parts."
        ) from None


def _parsed(text: bytes, subject: str, reader: Reader[_Model]) -> _Model:
    with _stating_limits(subject):
        return _built(text, subject, reader)


def _built(text: bytes, subject: str, reader: Reader[_Model]) -> _Model:
    def refuse(reason: object) -> NoReturn:
        raise DataError(f"{subject} is damaged: {reason}. Save the model again.") from None

    values = check_text(text)
    try:
        document = json.loads(text, parse_constant=_no_constant)
    except (ValueError, RecursionError) as error:
        if text.strip() and b"{" not in text[:100]:
            raise _no_model(subject) from None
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
        if "sha256" in document and document.pop("sha256") != _digest(document):
            with contextlib.suppress(ChangedFamilyError):
                reader(document, values)  # a fault that it can name says more
            raise ValueError("its contents do not match its checksum")
        return reader(document, values)
    except MissingFamilyError:
        raise
    except ChangedFamilyError:
        raise DataError(
            f"{subject} no longer gives the probabilities that were saved. Either it is damaged, "
            "or the family that it names has changed: install the version that it was saved with."
        ) from None
    except KeyError as error:
        refuse(f"it lacks {error}")
    except (ValueError, TypeError, AttributeError, LookupError, ArithmeticError) as error:
        refuse(str(error).rstrip("."))
    except RecursionError:
        refuse("its laws are nested too deeply")


def _no_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number")


def _digest(document: Record) -> str:
    """Hash the contents, whatever their layout, and whether 1 is written as 1 or as 1.0."""
    floats = json.loads(json.dumps(document), parse_int=float)
    text = json.dumps(floats, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()
