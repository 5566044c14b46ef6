"""Runs one command, and turns whatever goes wrong into one line and an exit status."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from lpstat.audience import addressing
from lpstat.cli import commands
from lpstat.cli.arguments import UsageError, parse
from lpstat.cli.messages import describe, one_line, shell_user
from lpstat.cli.outputs import write_text
from lpstat.core.progress import shows_progress
from lpstat.errors import collected_warnings
from lpstat.files.writing import write_files

_FAILED, _MISUSED = 1, 2
# What a shell reports for a process that SIGINT or SIGPIPE ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line on `argv`, by default the process's own, and return the exit status.

    Examples
    --------
    >>> from lpstat.cli import main
    >>> main(["--version"])
    lpstat ...
    0
    """
    args = None
    try:
        try:
            args = parse(argv)
        except SystemExit:  # --help and --version
            write_text(sys.stdout, "")
            return 0
        with addressing(shell_user(args)), _held_warnings() as args.warnings:
            text, files = shows_progress(getattr(commands, args.command))(args)
        write_files(files)
        for message in dict.fromkeys(args.warnings):
            _tell("warning", message)
        write_text(sys.stdout, text + "\n")
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_unwritten_output()
        return _PIPE_CLOSED
    except UsageError as error:
        _tell("error", str(error))
        return _MISUSED
    except Exception as error:
        if getattr(args, "traceback", False):
            raise
        _tell("error", describe(error))
        _discard_unwritten_output()
        return _FAILED
    return 0


@contextlib.contextmanager
def _held_warnings() -> Iterator[list[str]]:
    """Hold back our warnings and those of plugins, to tell each in one line."""

    def hold(message: Warning | str, category: type, filename: str, *_: object) -> None:
        # openpyxl's are about styles that it would not save again.
        if "openpyxl" not in filename and not issubclass(category, DeprecationWarning):
            messages.append(str(message))

    with collected_warnings() as messages:
        show, warnings.showwarning = warnings.showwarning, hold  # type: ignore[assignment]
        try:
            yield messages
        finally:
            warnings.showwarning = show


def _tell(kind: str, message: str) -> None:
    with contextlib.suppress(OSError):
        write_text(sys.stderr, f"lpstat: {kind}: {one_line(message)}\n")


def _discard_unwritten_output() -> None:
    """Keep Python from failing again, and aloud, when it flushes standard output at exit."""
    try:
        write_text(sys.stdout, "")
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
