"""Reads counts from files as people save them.

A file makes one trip: `source` opens it as text, `delimiters`, `header` and `layout` study its
first rows, `choice` picks the columns, `blocks` splits the rest into fields, `columns` reads the
values, `totals` leaves out the rows that are not data, and `counting` or `frame` collects them.
A Parquet or Stata file skips the text: `typed` hands over its columns as they are.
`writing` writes every file that lpstat writes.
"""

from lpstat.files.counting import read_counts

__all__ = ["read_counts"]
