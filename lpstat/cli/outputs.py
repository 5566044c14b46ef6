"""Checks where output may go, and writes text that any terminal can show."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TextIO

from lpstat.cli.arguments import UsageError
from lpstat.cli.values import PICTURE_FORMATS
from lpstat.files.writing import descriptor_of
from lpstat.model.saved.model_file import FORMAT

_USUAL_SUFFIXES = {"--report": ".html", "--plot": ".png", "--save": ".json"}
_PAGES = (".html", ".htm")
_DATA_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".json", ".xlsx", ".xls", ".ods", ".dta"}
_DATA_SUFFIXES |= {".sav", ".rds", ".parquet", ".feather", ".npy", ".zip", ".gz", ".bz2", ".xz"}


def check_targets(targets: Mapping[str, Path], source: str | None) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    if len({os.path.realpath(path) for path in targets.values()}) < len(targets):
        raise UsageError(f"{' and '.join(targets)} name the same file. Give each its own.")
    for flag, path in targets.items():
        if path.is_dir():
            raise UsageError(f"{flag} {path} is a folder. Give the name of a file.")
        if not path.parent.is_dir():
            raise UsageError(f"{flag} {path}: there is no folder {path.parent}. Create it first.")
        if source is not None and _is_input(path, source):
            raise UsageError(f"{flag} {path} would overwrite the input. Choose another name.")
        if descriptor_of(str(path)) is not None:  # the shell has opened it, as the user asked
            continue
        if not _suits_a_model(path) if flag == "--save" else _is_data(path):
            raise UsageError(
                f"{flag} {path} names a file of another kind, which may hold data. Choose a new "
                f"name that ends in {_USUAL_SUFFIXES[flag]}, and that is not a link."
            )


def _suits_a_model(path: Path) -> bool:
    """Allow a model to replace only a model, since JSON files also hold data."""
    if not (path.is_file() and path.stat().st_size > 0):
        return path.suffix.lower() not in _DATA_SUFFIXES - {".json"}
    with path.open("rb") as file:
        return f'"{FORMAT}"'.encode() in file.read(100)


def _is_data(path: Path) -> bool:
    """Go by the name of what would be written, through any link; and else by what it holds."""
    filled = path.is_file() and path.stat().st_size > 0
    suffix = (path.resolve() if filled else path).suffix.lower()
    if suffix in _DATA_SUFFIXES:
        return True
    if not filled or suffix in (*_PAGES, *PICTURE_FORMATS):
        return False
    with path.open("rb") as file:
        return not file.read(20).lower().startswith(b"<!doctype html")


def _is_input(path: Path, source: str) -> bool:
    try:
        status = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        return os.path.samestat(status, path.stat())
    except (OSError, AttributeError):
        return False


def write_text(stream: TextIO | None, text: str) -> None:
    """Write now, spelling out any character that the stream's encoding lacks."""
    if stream is not None:
        encoding = stream.encoding or "utf-8"
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
