"""Opens a path or a stream as text, whatever its packing, encoding and line ends."""

import codecs
import contextlib
import gzip
import io
import os
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

from lpstat.errors import DataError
from lpstat.files.options import FileOptions
from lpstat.files.text import KEEP_BYTES
from lpstat.files.workbook import write_sheet

# UTF-32 comes first, because its mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF-": "a PDF",
    b"PAR1\x15": "a Parquet file",
    b"{\\rtf": "rich text",
}
_HEAD_BYTES = 4096
_COPY_SIZE = 2**20


class Source(NamedTuple):
    #: Lines end in "\n" alone. It can be rewound.
    stream: IO[str]
    #: The text is a workbook's sheet, written out with commas.
    from_workbook: bool


@contextlib.contextmanager
def open_source(path: Any, options: FileOptions, wanted: Sequence[Any]) -> Iterator[Source]:
    """Open a file. In a workbook, the `wanted` columns help to find the sheet."""
    names = [name for name in wanted if isinstance(name, str) and not name.isdecimal()]
    with contextlib.ExitStack() as stack:
        try:
            yield _as_text(_as_bytes(path, options, stack), options, names, stack)
        except UnicodeError as error:
            raise DataError(
                f"The file is not valid {options.encoding or 'Unicode'}: "
                f"{getattr(error, 'reason', error)}. Give the right encoding=, or save it as UTF-8."
            ) from None
        except (gzip.BadGzipFile, zlib.error, EOFError):
            raise DataError("The gzip file is damaged or cut short. Get a whole copy.") from None


def _as_bytes(path: Any, options: FileOptions, stack: contextlib.ExitStack) -> Any:
    if isinstance(path, str | os.PathLike):
        path = stack.enter_context(open(os.path.expanduser(path), "rb"))  # noqa: SIM115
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


def _as_text(
    file: Any, options: FileOptions, names: list[str], stack: contextlib.ExitStack
) -> Source:
    if _head(file).startswith(b"\x1f\x8b"):
        file = stack.enter_context(gzip.GzipFile(fileobj=file, mode="rb"))
    head = _head(file)
    if head.startswith(b"PK\x03\x04"):
        if options.encoding or options.delimiter:
            raise ValueError("A workbook has no encoding= or delimiter=. Leave them out.")
        text = stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8"))  # noqa: SIM115
        write_sheet(file, options.sheet, names, text)
        text.seek(0)
        return Source(text, from_workbook=True)
    for signature, kind in _FOREIGN.items():
        if head.startswith(signature):
            raise DataError(f"The file is {kind}. Save it as CSV or as plain .xlsx.")
    if options.sheet is not None:
        raise ValueError("The file is not an .xlsx workbook, so it has no sheet=. Leave it out.")
    encoding = _encoding(head, options.encoding)
    errors = KEEP_BYTES if encoding.startswith("utf-8") and not options.encoding else "strict"
    return Source(stack.enter_context(io.TextIOWrapper(file, encoding, errors)), False)


def _head(file: Any) -> bytes:
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    return head


def _encoding(head: bytes, stated: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if stated:
        name = codecs.lookup(stated).name
        if marked and not name.startswith(marked.removesuffix("-sig")):
            raise DataError(f"The file marks itself as {marked}. Leave out encoding={stated!r}.")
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
