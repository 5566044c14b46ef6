"""Runs the command line as ``python -m lpstat``."""

import sys

from lpstat.cli import main

if __name__ == "__main__":
    sys.exit(main())
