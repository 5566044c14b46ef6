"""Discovery-source separation."""

from lpstat.models.sources.entry import separate_sources
from lpstat.models.sources.result import SourcesResult

__all__ = ["SourcesResult", "separate_sources"]
