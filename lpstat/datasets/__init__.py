"""The datasets of the density-sharpening paper, each with its source, and its simulators."""

from lpstat.datasets.bundled import describe, load, names
from lpstat.datasets.cards import simulate_cards
from lpstat.datasets.hep import simulate_hep
from lpstat.datasets.sources import simulate_sources

__all__ = ["describe", "load", "names", "simulate_cards", "simulate_hep", "simulate_sources"]
