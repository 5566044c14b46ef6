"""Tells a file's format from its first bytes, so that one that is not read can be named."""

import re

from lpstat.errors import DataError

_READ = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY",
    "xz": rb"\xfd7zXZ",
    "ZIP": rb"PK(\x03\x04|\x05\x06)",
    "Parquet": rb"PAR1[\x00-\x09\x0e-\x1f]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
}
_FOREIGN = {
    "an old .xls workbook, or one with a password": rb"\xd0\xcf\x11\xe0",
    "a PDF": rb"%PDF-",
    "rich text": rb"\{\\rtf",
    # The last form is a list of numbers; two alone could be a class, such as [0, 5).
    "JSON": rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{"]|\[(\s*-?[\d.]+\s*,){2})',
    "HTML or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|div|\?xml)",
    "an SPSS file": rb"\$FL[23]",
    "a SAS file": rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*",
    "one of R's .rds or .RData files": rb"RD[ABX]\d\n|X\n\x00\x00",
    "a Feather or Arrow file": rb"ARROW1\x00|FEA1\x00",
    "an HDF5 file": rb"\x89HDF",
    "a numpy .npy file": rb"\x93NUMPY",
    "a pickle": rb"\x80[\x02-\x05]",
    "a MATLAB file": rb"MATLAB \d\.\d MAT",
    "a ROOT file": rb"root\x00",
    "an SQLite database": rb"SQLite format",
    "a picture": rb"\x89PNG|\xff\xd8\xff",
    "a tar archive": rb"(?s).{257}ustar[\x00 ]",
    "a 7z, RAR or Zstandard archive": rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
}
# Formats that are zip archives, by a file that each holds.
_FOREIGN_ZIPS = {
    "an OpenDocument file": r"content\.xml",
    "a binary .xlsb workbook": r"xl/workbook\.bin",
    "a Word or PowerPoint file": r"(word|ppt)/\w+\.xml",
    "an Apple Numbers file": r"Index/.*\.iwa",
    "a numpy .npz file": r".*\.npy",
}


def format_of(head: bytes) -> str:
    """Return a key of `_READ`, or else "text"."""
    for kind, signature in _FOREIGN.items():
        if re.match(signature, head):
            raise _foreign(kind)
    return next((kind for kind, signature in _READ.items() if re.match(signature, head)), "text")


def is_workbook(members: list[str]) -> bool:
    for kind, pattern in _FOREIGN_ZIPS.items():
        if any(re.fullmatch(pattern, member) for member in members):
            raise _foreign(kind)
    return "[Content_Types].xml" in members


def _foreign(kind: str) -> DataError:
    return DataError(
        f"The file is {kind}, which lpstat does not read. Save the table as CSV or plain .xlsx."
    )
