"""Version 1 of the saved format: the distribution of one sample."""

import math

import numpy as np

from lpstat.core.arrays import log_sum_exp, quiet
from lpstat.data.axis import Axis, BinAxis, LabelAxis
from lpstat.files.source import File
from lpstat.model.saved import model_file
from lpstat.model.saved.families import (
    ChangedFamilyError,
    Record,
    build,
    check_of,
    describe,
    increasing,
    passes,
    stored,
)
from lpstat.model.saved.size import check_document, limited_work
from lpstat.nulls.masses import log_mass
from lpstat.nulls.wrappers.reweighted import Reweighted


def write(law: Reweighted, path: File) -> None:
    """It stays version 1, which every release can read."""
    contents = {
        "axis": _axis_record(law.axis),
        "law": describe(law, {}),
        "check": check_of(law, {}),
    }
    model_file.write(contents, 1, path, read)


@quiet
def read(document: Record, values: int) -> Reweighted:
    check_document(document)
    with limited_work(values):
        law, axis = build(document["law"])[0], _axis(document["axis"])
        if not isinstance(law, Reweighted):
            raise ValueError("its outermost law is not reweighted")
        base, cells = law.base, law.cells
        total = log_sum_exp(log_mass(base, cells.low, cells.high, law.values)[0] + law.log_ratio)
        if not (passes(document["check"], law, {}) and abs(total) < 1e-3):
            raise ChangedFamilyError
    return Reweighted(base, law.values, cells, law.log_ratio, axis)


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
