"""Opens a path or a stream, whatever its packing, encoding and line ends."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, Literal, NamedTuple

from lpstat.audience import ask, echo, worded
from lpstat.errors import DataError
from lpstat.files.formats import format_of, is_workbook
from lpstat.files.options import FileOptions
from lpstat.files.text import KEEP_BYTES
from lpstat.files.workbook import find_named, write_sheet

#: A path, or a file that is open as text or as bytes.
File = str | os.PathLike[str] | IO[str] | IO[bytes]

# UTF-32 comes first, because its mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNPACKERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
# What an archive holds besides its data. A name such as licenses_2024.csv is data.
_HIDDEN = re.compile(r"(.*/)?(__MACOSX/.*|\.[^/]*|thumbs\.db|desktop\.ini|)", re.IGNORECASE)
_NOTES = re.compile(
    r"(.*/)?((readme([-_ ][^/.]*)?|licen[cs]e)\.txt"
    r"|(readme|licen[cs]e)([-_ ][^/.]*)?(\.(md|rst|html?|pdf|rtf|docx?))?)",
    re.IGNORECASE,
)
_HEAD_BYTES = 4096
_COPY_SIZE = 2**20


class Source(NamedTuple):
    #: Lines end in "\n" alone. It can be rewound.
    stream: IO[str]
    #: A workbook's sheet is written out with commas.
    kind: Literal["text", "workbook"]


class TypedSource(NamedTuple):
    file: IO[bytes]
    #: "Parquet" or "Stata".
    kind: str


@contextlib.contextmanager
def open_source(
    path: File, options: FileOptions, wanted: Sequence[str | int]
) -> Iterator[Source | TypedSource]:
    with contextlib.ExitStack() as stack:
        try:
            yield _unpacked(_as_bytes(path, options, stack), options, wanted, stack)
        except UnicodeError as error:
            raise DataError(
                f"The file is not valid {options.encoding or 'Unicode'}: "
                f"{getattr(error, 'reason', error)}. Give the right {ask('encoding')}, or save it "
                "as UTF-8."
            ) from None
        except (zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, OSError) as error:
            # The system's own errors have a number, unlike gzip's and bzip2's.
            if isinstance(error, DataError) or getattr(error, "errno", None):
                raise
            raise DataError(
                "The file is not a readable archive or workbook: it is damaged or cut short. Get a "
                "whole copy."
            ) from None


class ContentsForPathError(DataError, FileNotFoundError):
    """A file's contents were given in place of its name."""


def open_path(path: str | bytes | os.PathLike[str]) -> IO[bytes]:
    """Open a file to read its bytes."""
    try:
        return open(os.path.expanduser(path), "rb")
    except OSError:
        text = os.fsdecode(path)
        if "\n" not in text.strip() and not text.lstrip().startswith('{"'):
            raise
    wrapper = "io.BytesIO" if isinstance(path, bytes) else "io.StringIO"
    remedy = worded(f"Pass a path, or wrap them in {wrapper}(...)", shell="Give the file's name")
    raise ContentsForPathError(f"{text[:40]!r} looks like a file's contents. {remedy}.")


def _as_bytes(path: object, options: FileOptions, stack: contextlib.ExitStack) -> Any:
    if isinstance(path, str | os.PathLike):
        path = stack.enter_context(open_path(path))
        if path.seekable():
            return path
    elif not hasattr(path, "read"):
        raise ValueError(f"{path!r:.60} is not a file. Pass a path or an open file.")
    # A pipe cannot be rewound, and the caller's own stream must stay open.
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(_COPY_SIZE))  # noqa: SIM115
    while part := path.read(_COPY_SIZE):
        if isinstance(part, str):
            if options.encoding:
                raise ValueError('The stream is already text. Open it with "rb" to use encoding=.')
            part = part.encode("utf-8", KEEP_BYTES)
        copy.write(part)
    copy.seek(0)
    return copy


def _unpacked(
    file: IO[bytes], options: FileOptions, wanted: Sequence[str | int], stack: contextlib.ExitStack
) -> Source | TypedSource:
    sheet = options.sheet
    if (kind := format_of(_head(file))) in _UNPACKERS:
        file = stack.enter_context(_UNPACKERS[kind](file))
    if format_of(_head(file)) == "ZIP":
        archive = stack.enter_context(zipfile.ZipFile(file))
        if not is_workbook(archive.namelist()):
            file, sheet = _member(archive, sheet, stack)
    kind = format_of(head := _head(file))
    if kind != "ZIP" and sheet is not None:
        raise ValueError(
            f"The file is not an .xlsx workbook, so it has no {ask('sheet')}. Leave it out."
        )
    if kind in _UNPACKERS:
        raise DataError(f"The file holds a {kind} archive within another. Unpack it first.")
    if kind == "text":
        return _decoded(file, head, options, stack)
    if kind == "ZIP":
        if options.encoding or options.delimiter:
            raise ValueError(
                f"A workbook has no {ask('encoding')} or {ask('delimiter')}. Leave them out."
            )
        names = [name for name in wanted if isinstance(name, str) and not name.isdecimal()]
        text = stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8"))  # noqa: SIM115
        write_sheet(file, sheet, names, text)
        return Source(text, "workbook")
    for name in ("encoding", "delimiter", "decimal", "thousands", "header"):
        if getattr(options, name) is not None:
            raise ValueError(f"A {kind} file has no {ask(name)}. Leave it out.")
    return TypedSource(file, kind)


def _member(
    archive: zipfile.ZipFile, sheet: str | int | None, stack: contextlib.ExitStack
) -> tuple[IO[bytes], str | int | None]:
    """Open the one file of data, or the one that `sheet` names; and return what is left of that."""
    names = [name for name in archive.namelist() if not _HIDDEN.fullmatch(name)]
    names = [name for name in names if name == sheet or not _NOTES.fullmatch(name)]
    if not names:
        raise DataError("The zip archive holds no file of data. Check that it was saved in full.")
    name = names[0]
    if len(names) > 1 and sheet is None:
        raise DataError(
            f"The zip archive holds {', '.join(map(repr, names[:20]))}. Choose one, as in "
            f"{echo('sheet', name)}."
        )
    if sheet is not None and (len(names) > 1 or sheet == name):
        name, sheet = find_named(names, sheet), None
    try:
        return stack.enter_context(archive.open(name)), sheet
    except RuntimeError:
        raise DataError(
            f"{name!r} in the zip archive has a password, or an unusual packing. Unpack it first."
        ) from None


def _decoded(
    file: IO[bytes], head: bytes, options: FileOptions, stack: contextlib.ExitStack
) -> Source:
    encoding = _encoding(head, options.encoding)
    errors = KEEP_BYTES if encoding.startswith("utf-8") and not options.encoding else "strict"
    return Source(stack.enter_context(io.TextIOWrapper(file, encoding, errors)), "text")


def _head(file: IO[bytes]) -> bytes:
    file.seek(0)
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    return head


def _encoding(head: bytes, stated: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if stated:
        name = codecs.lookup(stated).name
        if marked and not name.startswith(marked.removesuffix("-sig")):
            raise DataError(
                f"The file marks itself as {marked}. Leave out {echo('encoding', stated)}."
            )
        return marked or stated
    if marked:
        return marked
    # In UTF-16 with no mark, every digit has a zero byte on the same side.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(0 < byte < 9 or 13 < byte < 26 for byte in head) > len(head) / 50:
        raise DataError("The file is not text. Save the table as CSV or .xlsx.")
    return "utf-8"
