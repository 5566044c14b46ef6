"""Rewords the library's messages for the command line, where arguments are flags."""

import re
import shlex
from argparse import Namespace

from lpstat.report.summary import printable

_VALUE = r'"[^"]*"|\'[^\']*\'|\([^()]*\)|\{[^{}]*\}|\.\.\.|-?\w+(?:\.\d+)?'
# The first branch steps over a quoted value from the user's data, which must stay as it is.
_ARGUMENT = re.compile(
    rf"(?<!\w)'[^']*'|(?<![\w-])(?P<name>[a-z_]+)=(?P<value>{_VALUE})?(?P<more>, (?=[a-z_]+=))?"
)
_PHRASES = {
    "lpstat.families()": "`lpstat families`",
    " or {label: probability}": " or --null LABEL=P,LABEL=P",
}


def with_flags(message: str, args: Namespace | None) -> str:
    """Turn ``missing="drop"`` into ``--missing drop``, for each flag that this command has."""
    # A family's parameter may share its name with a flag.
    parameters = {name for name, _ in getattr(args, "params", None) or ()}

    def flag(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        if name is None or name in parameters or not hasattr(args, name):
            return match[0]
        # With no commas between them, several flags can be pasted as they stand.
        return spell(name, value or "") + " " * bool(match["more"])

    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _ARGUMENT.sub(flag, re.sub(r"^x has ", "The column has ", message))


def spell(name: str, value: str) -> str:
    """Write an argument, and its value as Python writes it, as a flag."""
    name = "na" if name == "na_values" else name
    if name == "params":
        pairs = re.findall(r"""["'](\w+)["']: ["']?([^,}"']+)""", value)
        return " ".join(f"--param {key}={held}" for key, held in pairs) or "--param"
    if value in ("True", "False"):
        return f"--{name}" if value == "True" else f"--no-{name}"
    if value.startswith("("):
        value = value[1:-1].replace("None", "").replace(", ", ":")
    elif value.startswith(("'", '"')):
        value = shlex.quote(value[1:-1])
    return f"--{name} {value}".rstrip()


def describe(error: Exception, args: Namespace | None) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'Input or output failed'}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer rows, columns or terms."
    if isinstance(error, ValueError | ImportError):
        return with_flags(str(error), args)
    return f"Unexpected {type(error).__name__}: {error}. Run again with --traceback to see where."


def one_line(message: str) -> str:
    return printable(re.sub(r"\s*\n\s*", " ", message.strip()))
