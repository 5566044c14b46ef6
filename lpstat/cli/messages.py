"""Writes the library's options as flags for a shell, and in words for a page."""

import re
import shlex
from argparse import Namespace
from collections.abc import Mapping
from functools import partial

from lpstat.audience import UNSET, Audience
from lpstat.cli.arguments import FILE_FLAGS, options_by_command
from lpstat.nulls.base import title_of
from lpstat.nulls.registry import registry
from lpstat.report.numbers import listing
from lpstat.report.summary import WIDTH, packed, printable

_FLAGS = {"params": "--param", "na_values": "--na"}
_ONE_SAMPLE = ("column", "formula", "bins", "labels", "missing")
_WORDS = {
    "formula": 'the formula "{}"',
    "exposure": "the exposures in {}",
    "offset": "the offsets in {}",
    "freq": "the frequencies in {}",
    "weights": "the weights in {}",
    "cov_type": "the {} covariance",
    "time": "the times in {}",
    "groups": "the groups in {}",
    "missing": "only the complete rows",
    "form": "the {} form",
}


def shell_user(args: Namespace) -> Audience:
    return Audience("shell", partial(_as_flags, args.command), partial(_as_command, args))


def page_reader(args: Namespace) -> Audience:
    words = partial(_in_words, args.command)
    return Audience("page", words, lambda options: [f"Use {words(options)}."])


def _as_flags(command: str, options: Mapping[str, object]) -> str:
    """Name the command too if it is another that has these flags, and invent no flag."""
    offered = options_by_command()
    for owner in (command, *offered):
        if options.keys() <= offered[owner]:
            flags = " ".join(_flag(name, value) for name, value in options.items())
            return flags if owner == command else f"`lpstat {owner} {flags}`"
    return listing(f"{name} {_plain(value)}".rstrip() for name, value in options.items())


def _as_command(args: Namespace, options: Mapping[str, object]) -> list[str]:
    """Write a command that can be pasted."""
    if (null := options.get("null")) and registry().find(str(null)) is None:
        return [f"`lpstat fit` cannot, as {null} is not among `lpstat families`."]
    source = _flag("dataset", args.dataset) if args.dataset else shlex.quote(args.file)
    reading = {name: getattr(args, name) for name in ("freq", *FILE_FLAGS)}
    if "formula" not in options:  # one sample
        reading |= {name: getattr(args, name, None) for name in _ONE_SAMPLE}
    flags = []
    for name, value in (reading | dict(options)).items():
        if name == "params" and isinstance(value, Mapping):
            flags += [_flag(name, {key: value[key]}) for key in value]
        elif value is not None:
            flags.append(_flag(name, value))
    *lines, last = packed([f"lpstat fit {source}", *flags], WIDTH - 4, "  ")
    return [*(f"{line} \\" for line in lines), last]


def _flag(name: str, value: object) -> str:
    flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
    if value is UNSET or value is True:
        return flag
    if value is False:
        return f"--no-{name}"
    if value is None:
        return f"(and no {flag})"
    if name == "params" and isinstance(value, Mapping):
        return " ".join(f"{flag} {shlex.quote(_plain({key: value[key]}))}" for key in value)
    text = _plain(value)
    # argparse takes a word that starts with a dash for a flag, unless it is a number.
    separator = "=" if re.match(r"-(?![\d.]+$)", text) else " "
    return flag + separator + shlex.quote(text)


def _plain(value: object) -> str:
    """Write a value as `lpstat.cli.values` reads it."""
    if isinstance(value, Mapping):
        return ",".join(f"{key}={_plain(entry)}" for key, entry in value.items())
    if isinstance(value, tuple):
        return ":".join("" if end is None else _plain(end) for end in value)
    if isinstance(value, list):
        return ",".join(map(_plain, value))
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.15g}"
    if value is UNSET or value is ... or value is None:
        return "" if value is UNSET else "..." if value is ... else "none"
    return f"{value:.0f}" if isinstance(value, float) else str(value)


def _in_words(command: str, options: Mapping[str, object]) -> str:
    """Describe a model, since a page is read by people who did not type the command."""
    phrases = []
    for name, value in options.items():
        if name == "null" and isinstance(value, str):
            family = registry().find(value)
            phrases.append(f"the {title_of(family) if family else value.replace('_', ' ')} family")
        elif name == "truncate" and isinstance(value, tuple):
            phrases.append(f"the range limited to {_range(*value)}")
        elif name == "params" and isinstance(value, Mapping):
            phrases += [_setting(*item) for item in value.items()]
        elif name == "params" and value is None:
            phrases.append("no parameter held fixed")
        elif name in _WORDS and value is not UNSET:
            phrases.append(_WORDS[name].format(value))
        else:
            phrases.append(_as_flags(command, {name: value}))
    return listing(phrases) if phrases else ""


def _range(low: int | None, high: int | None) -> str:
    if high is None:
        return f"{low or 0} and above"
    return f"{high} and below" if low is None else f"{low} to {high}"


def _setting(name: str, value: object) -> str:
    if value is None or value is ...:
        return f"{name} left free" if value is None else f"the value of {name}"
    if isinstance(value, str) and value.lstrip().startswith("~"):
        return f'the formula "{value}" for {name}'
    return f"{name} set to {_plain(value)}"


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'Input or output failed'}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer rows, columns or terms."
    if isinstance(error, ValueError | ImportError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}. Run again with --traceback to see where."


def one_line(message: str) -> str:
    return printable(re.sub(r"\s*\n\s*", " ", message.strip()))
