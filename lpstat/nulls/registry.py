"""Finds the families, and keeps one broken plugin from harming the rest."""

import functools
import re
import threading
import traceback
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from types import MappingProxyType
from typing import Any, TypeVar

import pluggy

from lpstat.errors import unknown_name, warn
from lpstat.nulls import hooks
from lpstat.nulls.base import Family, title_of
from lpstat.nulls.builtin import catalogue as builtin
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.wrappers.zero_changed import WRAPPERS

_F = TypeVar("_F", bound=Family | type[Family])

_BY_HAND = "lpstat.register"
_NEEDS_HOOK = "It needs an @lpstat.hookimpl lpstat_families() that returns a list of families."

#: Names that the manual uses, and that need one of the plugins beside the package.
COMPANIONS = {
    "lpstat-benford": ("benford", "benford2", "benford_second"),
    "lpstat-counts": ("beta_binomial", "com_poisson", "generalized_poisson", "log_series", "zipf"),
}


class Registry:
    """Families by name, where each came from, and the plugins that failed."""

    def __init__(self) -> None:
        self.families: dict[str, Family] = {}
        self.origins: dict[str, str] = {}
        self.failures: dict[str, str] = {}
        self._unreported: list[str] = []
        self._waiting: list[metadata.EntryPoint] | None = None
        self._loading = False

    def load_installed(self) -> None:
        """Load the plugins that are still waiting, then warn once of each that failed."""
        if self._loading:  # a plugin is asking for a family while it loads
            return
        self._loading = True
        try:
            if self._waiting is None:
                self._waiting = self._entry_points()
            # pluggy's own loader would stop at the first plugin that fails to import.
            for entry in [entry for entry in self._waiting if not _is_half_imported(entry)]:
                package = f"{entry.dist.name} " if entry.dist else ""
                self.load(f"{package}({entry.name} = {entry.value})", entry.load)
                self._waiting.remove(entry)
        finally:
            self._loading = False
        self._report()

    def _report(self) -> None:
        # Not while loading: the user may have made warnings errors, which would cut that short.
        while self._unreported and not self._loading:
            origin = self._unreported.pop(0)
            warn(f"The lpstat plugin {origin} did not load fully. {self.failures[origin]}")

    def _entry_points(self) -> list[metadata.EntryPoint]:
        try:
            return sorted(metadata.entry_points(group="lpstat"), key=lambda entry: entry.name)
        except Exception as error:
            self._fail("list", [f"A package's entry_points.txt is damaged: {error}"])
            return []

    def load(self, origin: str, importer: Callable[[], object]) -> None:
        """Add a plugin's sound families, and record whatever goes wrong as one failure."""
        problems = []
        try:
            offered = _offered_by(importer())
        except (Exception, SystemExit) as error:
            offered, problems = [], [f"{type(error).__name__}: {error}"]
        for candidate in offered:
            try:
                self.add(as_family(candidate), origin)
            except (Exception, SystemExit) as error:
                problems.append(str(error) or type(error).__name__)
        if problems:
            self._fail(origin, problems)

    def _fail(self, origin: str, problems: list[str]) -> None:
        self.failures[origin] = " ".join(" ".join(problems).split())
        self._unreported.append(origin)
        self._report()

    def add(self, family: Family, origin: str, replacing: Iterable[str] = ()) -> None:
        """Add a family under free names, in place of the families named in `replacing`."""
        for name in (family.name, *family.aliases):
            holder = self._holder(name)
            if holder is not None and holder.name not in replacing:
                raise ValueError(
                    f"The name {name!r} is taken by {self.origins[holder.name]}. Choose another."
                )
        for name in replacing:
            del self.families[name], self.origins[name]
        self.families[family.name], self.origins[family.name] = family, origin

    def find(self, name: str) -> Family | None:
        """Look up a name or an alias, other spellings of them, a title, or a wrapped family."""
        if holder := self._holder(name):
            return holder
        known, wanted = self.families.values(), _bare(name)
        respelt = (f for f in known if wanted in map(_bare, (f.name, *f.aliases)))
        titled = (f for f in known if wanted == _bare(title_of(f)))
        return next(respelt, None) or next(titled, None) or self._wrapped(wanted)

    def _wrapped(self, wanted: str) -> Family | None:
        for prefix, wrapper in WRAPPERS.items():
            if wanted.startswith(prefix) and (inner := self.find(wanted.removeprefix(prefix))):
                return wrapper(inner)
        return None

    def _holder(self, name: str) -> Family | None:
        for family in self.families.values():
            if name.lower() in map(str.lower, (family.name, *family.aliases)):
                return family
        return None


def _bare(name: str) -> str:
    """Drop case, spaces, underscores and every kind of hyphen."""
    return re.sub(r"[\s_\u2010-\u2015-]", "", name.lower())


def _is_half_imported(entry: metadata.EntryPoint) -> bool:
    """Whether the caller is this very plugin, being imported, so that its hook is yet to come."""
    module = entry.value.partition(":")[0].strip()
    return any(
        frame.f_code.co_name == "<module>"
        and f"{module}.".startswith(f"{frame.f_globals.get('__name__')}.")
        for frame, _ in traceback.walk_stack(None)
    )


def _offered_by(plugin: object) -> list[object]:
    # A manager of its own, because one that has refused a plugin keeps a part of it.
    manager = pluggy.PluginManager("lpstat")
    manager.add_hookspecs(hooks)
    try:
        manager.register(plugin, getattr(plugin, "__name__", None))
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise TypeError(f"Its hook has the wrong name or arguments. {_NEEDS_HOOK}") from error
    answers = manager.hook.lpstat_families()
    if not answers or any(isinstance(a, str) or not isinstance(a, Iterable) for a in answers):
        raise TypeError(_NEEDS_HOOK)
    # pluggy calls the implementation that it found last first.
    return [candidate for answer in reversed(answers) for candidate in answer]


def as_family(candidate: Any) -> Family:
    """Instantiate a family class, and check that it has what the interface requires."""
    is_class = isinstance(candidate, type) and issubclass(candidate, Family)
    if not is_class and not isinstance(candidate, Family):
        raise TypeError(f"{candidate!r} is not a Family. Derive it from lpstat.Family.")
    kind = candidate if is_class else type(candidate)
    # Before instantiating, which reads the parameters; a property can only be read afterwards.
    declared = candidate.parameters
    if not isinstance(declared, property) and not _is_tuple_of(declared, Parameter):
        raise TypeError(f"{kind.__name__}.parameters must be a tuple of lpstat.Parameter.")
    family: Family = candidate() if is_class else candidate
    if not isinstance(family.name, str) or not family.name:
        raise TypeError(f"{kind.__name__} has no name. Set its `name` to a string.")
    for method in ("support", "logpmf"):
        if getattr(kind, method) is getattr(Family, method):
            raise TypeError(f"{kind.__name__} has no {method}(). Define it.")
    if not _is_tuple_of(family.aliases, str):
        raise TypeError(f"{kind.__name__}.aliases must be a tuple of strings.")
    if len({p.name for p in family.parameters}) < len(family.parameters):
        raise TypeError(f"{kind.__name__}.parameters repeats a name. Give each its own.")
    return family


def _is_tuple_of(values: object, kind: type) -> bool:
    return isinstance(values, tuple | list) and all(isinstance(value, kind) for value in values)


@functools.cache
def _registry() -> Registry:
    built_in = Registry()
    built_in.load("lpstat", lambda: builtin)
    return built_in


_lock = threading.RLock()


def registry() -> Registry:
    """Return the registry, loading the installed plugins on first use."""
    with _lock:
        _registry().load_installed()
        return _registry()


def register(family: _F) -> _F:
    """Make a family known by name in this process, with no package. Usable as a decorator.

    Registering a name again replaces the earlier family, so a notebook's cell can be edited and
    run again.

    Parameters
    ----------
    family : Family or a subclass of it
        It is returned as it is.

    Raises
    ------
    ValueError
        If another family has one of its names. Built-in and installed ones are never replaced.

    Examples
    --------
    After this, ``lpstat.fit(x, null="two_dice")`` works::

        @lpstat.register
        class TwoDice(lpstat.Family):
            name = "two_dice"

            def support(self, params):
                return 2, 12

            def logpmf(self, x, params):
                return np.log((6 - np.abs(x - 7)) / 36)

    >>> import lpstat
    >>> lpstat.register(lpstat.family("poisson", mu=2))
    Traceback (most recent call last):
    ValueError: The name 'poisson' is taken by lpstat. Choose another.
    """
    new = as_family(family)

    def is_earlier_version(old: Family) -> bool:
        # A cell that changes the name but keeps an alias would otherwise clash with itself.
        redefined = type(old) is not type(new) and repr(type(old)) == repr(type(new))
        renamed = redefined and not {*old.aliases}.isdisjoint(new.aliases)
        return old.name.lower() == new.name.lower() or renamed

    with _lock:
        known = registry()
        by_hand = [old for old in known.families.values() if known.origins[old.name] == _BY_HAND]
        known.add(new, _BY_HAND, [old.name for old in by_hand if is_earlier_version(old)])
    return family


def families() -> Mapping[str, Family]:
    """Return the registered families by name, those of installed plugins included.

    Examples
    --------
    >>> import lpstat
    >>> [p.name for p in lpstat.families()["nb"].parameters]
    ['mu', 'size']
    """
    return MappingProxyType(dict(registry().families))


def family(name: str, /, **fixed: object) -> Family:
    """Return the family called `name`, holding `fixed` at the given values.

    Case, spaces and hyphens do not matter, and a family's title serves as a name. Put
    ``zero_inflated_`` or ``hurdle_`` before any name to wrap that family.

    Examples
    --------
    >>> import lpstat
    >>> lpstat.family("binomial", size=5)
    <lpstat family 'binomial', size=5>
    """
    found = registry().find(name)
    if found is None:
        for plugin, names in COMPANIONS.items():
            if _bare(name) in map(_bare, names):
                raise ValueError(
                    f"The family {name!r} comes with the {plugin} plugin. Install it from "
                    f"lpstat's checkout: pip install ./plugins/{plugin}."
                )
        raise ValueError(unknown_name("family", name, registry().families))
    return found.configure(**fixed)
