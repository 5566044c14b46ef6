"""Reads counts from files as people save them.

A file makes one trip: `source` opens it as text, `delimiters` and `layout` study its first rows,
`blocks` splits the rest into cells, `columns` reads the values, `reader` leaves out the rows
that are not data, and `counting` or `frame` collects what remains.
"""

from lpstat.files.counting import read_counts

__all__ = ["read_counts"]
