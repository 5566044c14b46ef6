"""A response that holds grouped classes, such as "10+"."""

import numpy as np
import pandas as pd

from lpstat.core.arrays import Array
from lpstat.data.classes import parse_class
from lpstat.data.counts import Counts, table_of
from lpstat.errors import DataError
from lpstat.model.regression import Classes
from lpstat.nulls.cells import Cells


def grouped_response(column: pd.Series) -> tuple[Array, Counts, Classes | None]:
    """Return each row's lower end, the table of the values seen, and the classes among them."""
    labels = list(column.cat.categories)
    ends = [parse_class(label) for label in labels]
    if None in ends:
        label = labels[ends.index(None)]
        raise DataError(
            f"The response {column.name} has {label!r} in row {(column == label).idxmax()}, which "
            "is not a count or a class such as '4+' or '5-9'. Correct it."
        )
    counts = Counts(np.array(labels, dtype=object), np.ones(len(labels)))
    table = table_of(counts)
    y = np.array(ends, dtype=float)[column.cat.codes, 0]
    if not table.grouped:
        return y, counts, None
    # As in a plain fit, a gap between two classes is a class too.
    whole = Cells(np.array([0.0, np.inf]))
    cells = whole.with_classes(table)
    exact = table.low[table.high == table.low]
    grouped = cells.wide & ~np.isin(np.arange(len(cells)), cells.locate(exact))
    return y, counts, Classes(cells.low[grouped], cells.high[grouped])
