"""The ``lpstat`` command."""

from lpstat.cli.run import main

__all__ = ["main"]
