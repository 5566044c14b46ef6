"""Discovery-source separation."""

from lpstat.sources.entry import separate_sources
from lpstat.sources.result import SourcesResult

__all__ = ["SourcesResult", "separate_sources"]
