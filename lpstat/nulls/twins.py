"""Families that differ only in a regression."""

from lpstat.nulls.base import Family
from lpstat.nulls.builtin.nb1 import NegativeBinomial1
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial

_TWINS: dict[type[Family], type[Family]] = {NegativeBinomial1: NegativeBinomial}


def plain_twin(family: Family) -> str | None:
    """Name the family that holds the same distributions, in other parameters."""
    twin = _TWINS.get(type(family))
    return twin.name if twin else None
