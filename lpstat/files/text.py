"""Cleans a file's text, and decodes what is not UTF-8."""

import contextlib
import re
import unicodedata

from lpstat.audience import ask
from lpstat.errors import warn

#: Keeps bytes that are not UTF-8 as they are, so that they matter only in a field that is used.
KEEP_BYTES = "surrogateescape"
# Tried in turn when the user names a column and the header is not UTF-8.
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 gbk cp932 cp949 cp950 mac_roman cp850".split()  # noqa: SIM905
# NUL padding, the DOS end-of-file mark, zero-width spaces, direction and byte-order marks.
_UNSEEN = "\0\x1a\u200b\u200e\u200f\u2060\ufeff"
_INVISIBLE = dict.fromkeys(map(ord, _UNSEEN), " ")
#: Whether a field shows nothing. The last character is a code page's non-breaking space.
is_blank = re.compile(f"[\\s{_UNSEEN}\udca0]*").fullmatch
#: Stands for a value that the file's own format marks as missing.
GAP = "<NA>"


def clean(text: str, code_page: str = "cp1252") -> str:
    """Trim a field, and write its spaces and accents in one way."""
    if not text.isascii():
        if is_legacy(text):
            text = _decoded(text.encode("utf-8", KEEP_BYTES), code_page)
        text = unicodedata.normalize("NFC", text)
    return " ".join(text.translate(_INVISIBLE).split())


def _decoded(raw: bytes, code_page: str) -> str:
    for encoding in ("utf-8", code_page):
        with contextlib.suppress(UnicodeDecodeError):
            return raw.decode(encoding)
    return raw.decode("latin-1")


def is_legacy(text: str) -> bool:
    """Whether the text holds bytes that were not UTF-8."""
    return not text.isascii() and any("\udc80" <= c <= "\udcff" for c in text)


def fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def code_page_of(field: str, name: str) -> str | None:
    """Return a code page in which the raw `field` spells `name`, in any letter case."""
    pages = _CODE_PAGES if is_legacy(field) else _CODE_PAGES[:1]
    wanted = fold(clean(name))
    for page in pages:
        spelt = fold(clean(field, page))
        if wanted in (spelt, spelt.removeprefix("#").lstrip() or spelt):  # numpy adds the "#"
            return page
    return None


def warn_of_guess(cleaned: str) -> None:
    warn(
        f"The file is not UTF-8, so {cleaned!r:.60} was read as Western European (cp1252). If it "
        f"looks wrong, name the code page, as in {ask(encoding='cp1251')}."
    )
