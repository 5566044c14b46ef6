"""Datasets, each with its source, and the simulators of the density-sharpening paper."""

from lpstat.datasets.bundled import describe, load, names
from lpstat.datasets.cards import simulate_cards
from lpstat.datasets.hep import simulate_hep
from lpstat.datasets.sources import simulate_sources

__all__ = ["describe", "load", "names", "simulate_cards", "simulate_hep", "simulate_sources"]
