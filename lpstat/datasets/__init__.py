"""The datasets of the density-sharpening paper, each with its source."""

from lpstat.datasets.bundled import describe, load, names
from lpstat.datasets.cards import simulate_cards

__all__ = ["describe", "load", "names", "simulate_cards"]
