"""Finds the families, and keeps one broken plugin from harming the rest."""

import functools
from collections.abc import Callable, Mapping
from importlib import metadata
from types import MappingProxyType
from typing import Any

import pluggy

from lpstat.errors import unknown_name, warn
from lpstat.families import builtin, hooks
from lpstat.families.base import Family
from lpstat.families.parameter import Parameter


class Registry:
    """Families by name, where each came from, and the plugins that failed."""

    def __init__(self) -> None:
        self.families: dict[str, Family] = {}
        self.origins: dict[str, str] = {}
        self.failures: dict[str, str] = {}
        self._manager = pluggy.PluginManager("lpstat")
        self._manager.add_hookspecs(hooks)

    def load(self, origin: str, importer: Callable[[], object]) -> None:
        """Add a plugin's families. Whatever goes wrong costs one warning."""
        problems = []
        try:
            offered = self._offered_by(importer(), origin)
        except (Exception, SystemExit) as error:
            offered, problems = [], [f"{type(error).__name__}: {error}"]
        for candidate in offered:
            try:
                self.add(as_family(candidate), origin)
            except Exception as error:
                problems.append(str(error))
        if problems:
            self.failures[origin] = " ".join(" ".join(problems).split())
            warn(f"The lpstat plugin {origin} did not load fully. {self.failures[origin]}")

    def _offered_by(self, plugin: object, origin: str) -> list[Any]:
        self._manager.register(plugin, origin)
        try:
            self._manager.check_pending()
            answers = self._manager.hook.lpstat_families()
        finally:
            self._manager.unregister(plugin)
        if not answers:
            raise TypeError("it needs an @lpstat.hookimpl lpstat_families() that returns a list.")
        return list(answers[0])

    def add(self, family: Family, origin: str) -> None:
        for name in (family.name, *family.aliases):
            holder = self.find(name)
            if holder is not None:
                raise ValueError(
                    f"The name {name!r} is taken by {self.origins[holder.name]}. Choose another."
                )
        self.families[family.name], self.origins[family.name] = family, origin

    def find(self, name: str) -> Family | None:
        for family in self.families.values():
            if name.lower() in map(str.lower, (family.name, *family.aliases)):
                return family
        return None


def as_family(candidate: Any) -> Family:
    """Instantiate a family class, and check that it has what the interface requires."""
    is_class = isinstance(candidate, type) and issubclass(candidate, Family)
    family = candidate() if is_class else candidate
    if not isinstance(family, Family):
        raise TypeError(f"{candidate!r} is not a Family. Derive it from lpstat.Family.")
    kind = type(family)
    if not isinstance(family.name, str) or not family.name:
        raise TypeError(f"{kind.__name__} has no name. Set its `name` to a string.")
    for method in ("support", "logpmf"):
        if getattr(kind, method) is getattr(Family, method):
            raise TypeError(f"{kind.__name__} has no {method}(). Define it.")
    parameters: Any = family.parameters
    if not isinstance(parameters, tuple | list) or not all(
        isinstance(p, Parameter) for p in parameters
    ):
        raise TypeError(f"{kind.__name__}.parameters must be a tuple of lpstat.Parameter.")
    return family


@functools.cache
def _registry() -> Registry:
    built_in = Registry()
    built_in.load("lpstat", lambda: builtin)
    return built_in


_plugins_loaded = False


def registry() -> Registry:
    """Return the registry, loading the installed plugins on first use."""
    global _plugins_loaded
    if not _plugins_loaded:
        # Set first, because a plugin may ask for a built-in family while it loads.
        _plugins_loaded = True
        # pluggy's own loader would stop at the first plugin that fails to import.
        for entry in sorted(metadata.entry_points(group="lpstat"), key=lambda e: e.name):
            package = f"{entry.dist.name} " if entry.dist else ""
            _registry().load(f"{package}({entry.name} = {entry.value})", entry.load)
    return _registry()


def families() -> Mapping[str, Family]:
    """Return the registered families by name, those of installed plugins included.

    Examples
    --------
    >>> import lpstat
    >>> [p.name for p in lpstat.families()["nb"].parameters]
    ['mu', 'size']
    """
    return MappingProxyType(dict(registry().families))


def family(name: str, /, **fixed: Any) -> Family:
    """Return the family called `name`, holding `fixed` at the given values.

    Examples
    --------
    >>> import lpstat
    >>> lpstat.family("binomial", size=5)
    <lpstat family 'binomial', size=5>
    """
    found = registry().find(name)
    if found is None:
        raise ValueError(unknown_name("family", name, registry().families))
    return found.configure(**fixed)
