"""The pluggy hook through which every family arrives."""

from collections.abc import Iterable

import pluggy

from lpstat.nulls.base import Family

hookspec = pluggy.HookspecMarker("lpstat")
#: Marks a plugin's ``lpstat_families`` function.
hookimpl = pluggy.HookimplMarker("lpstat")


@hookspec
def lpstat_families() -> Iterable[type[Family] | Family]:  # type: ignore[empty-body]
    """Return the families that a plugin offers, as classes or as instances."""
