"""The datasets of the density-sharpening paper, each with its source."""

from lpstat.datasets.bundled import describe, load, names

__all__ = ["describe", "load", "names"]
