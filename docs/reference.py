"""Fill in api.md: each ``### lpstat.name`` heading gets its entry from the code."""

import dataclasses
import inspect
import pkgutil
import re
from pathlib import Path

PAGE = Path(__file__).resolve().parent / "api.md"
ENTRY = re.compile(r"^### (lpstat\.[\w.]+)\n(.*?)(?=^##|\Z)", re.MULTILINE | re.DOTALL)
# The other classes are results, which lpstat makes.
_CONSTRUCTED = {"BetaBinomial", "Counts", "Family", "Hurdle", "Parameter", "ZeroInflated"}
# Their members are those of a base class.
_NO_MEMBERS = {"BetaBinomial", "DataError", "Hurdle", "LPStatWarning", "ZeroInflated"}
_ATTRIBUTES = re.compile(r"^Attributes\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", re.MULTILINE | re.DOTALL)
_ATTRIBUTE = re.compile(r"^(\w[\w, ]*?)(?: : .*)?\n((?: .*\n?)+)", re.MULTILINE)


def _first_sentence(text):
    paragraph = " ".join(text.split("\n\n")[0].split()).replace("``", "`")
    return re.split(r"(?<=\.) (?=[A-Z`])", paragraph)[0]


def _call(name, function):
    """Write a signature without its annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return f"`{name}{inspect.Signature(bare)}`"


def _members(kind):
    """Yield each public member's name, its written form, its description and its class."""
    section = _ATTRIBUTES.search(inspect.getdoc(kind))
    documented = set()
    for names, text in _ATTRIBUTE.findall(section[1] if section else ""):
        documented.update(names.split(", "))
        written = f"`{names}`".replace(", ", "`, `")
        yield written, written, _first_sentence(text), kind
    if dataclasses.is_dataclass(kind):
        documented.update(field.name for field in dataclasses.fields(kind))
    own = [base for base in kind.__mro__ if base.__module__.startswith("lpstat")]
    for name in sorted({name for base in own for name in vars(base)} - documented):
        member = getattr(kind, name, None)
        is_method = inspect.isroutine(member) and callable(member)
        if name[0] != "_" and (is_method or hasattr(member, "__get__")) and inspect.getdoc(member):
            written = _call(name, member) if is_method else f"`{name}`"
            owner = next(base for base in own if name in vars(base))
            yield f"`{name}`", written, _first_sentence(inspect.getdoc(member)), owner


def _member_list(kind, seen):
    """List a class's members. Those that it shares with an earlier class are only named."""
    lines, shared = [], {}
    for name, written, text, owner in _members(kind):
        if (first := seen.setdefault((owner, name), kind)) is kind:
            lines.append(f"- {written}: {text}")
        else:
            shared.setdefault(first.__name__, []).append(name)
    lines += [f"- As in `{first}`: {', '.join(names)}." for first, names in shared.items()]
    return "\n".join(lines)


def _entry(path, seen):
    thing, name = pkgutil.resolve_name(path), path.rpartition(".")[2]
    if name == "hookimpl":
        return "Marks a plugin's `lpstat_families` function."
    parts = [_first_sentence(inspect.getdoc(thing))]
    if not inspect.isclass(thing) or name in _CONSTRUCTED:
        parts.insert(0, _call(name, thing))
    if inspect.isclass(thing) and name not in _NO_MEMBERS:
        parts.append(_member_list(thing, seen))
    return "\n\n".join(filter(None, parts))


def filled(text):
    """Return the page as a git host shows it: signatures, and a sentence for each."""
    seen = {}
    return ENTRY.sub(lambda m: f"### {m[1]}\n\n{_entry(m[1], seen)}\n\n", text).rstrip() + "\n"


def _directive(entry):
    path, name = entry[1], entry[1].rpartition(".")[2]
    if name == "hookimpl":
        return entry[0]
    if not inspect.isclass(pkgutil.resolve_name(path)):
        rst = f".. autofunction:: {path}"
    else:
        rst = f".. autoclass:: {path}" + ("" if name in _CONSTRUCTED else "()")
        rst += "" if name in _NO_MEMBERS else "\n   :members:\n   :inherited-members: tuple"
    return f"### {path}\n\n```{{eval-rst}}\n{rst}\n```\n\n"


def for_sphinx(text):
    """Return the page with the whole docstrings."""
    return ENTRY.sub(_directive, text)
