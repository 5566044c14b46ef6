"""Does a count model fit, how does it fail, and what should be used instead?

Start with `fit`. The names in ``__all__`` are the public interface; the subpackages not named
there are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lpstat import datasets
from lpstat.data.counts import Counts
from lpstat.errors import DataError, LPStatWarning
from lpstat.families.base import Family
from lpstat.families.distribution import Distribution
from lpstat.families.hooks import hookimpl
from lpstat.families.parameter import Parameter
from lpstat.families.registry import families, family, register
from lpstat.models.fit import fit
from lpstat.models.fit_result import FitResult
from lpstat.models.inference_results import Bands, RelativeEntropyResult, TestResult
from lpstat.models.moments import from_moments
from lpstat.models.sharpened import SharpenedDistribution
from lpstat.report.summary import Summary

if TYPE_CHECKING:
    from lpstat import classical, testing
    from lpstat.data.files import read_counts
    from lpstat.models.bumps import Bumps
    from lpstat.models.compare import Comparison, compare
    from lpstat.models.many import ManyResult, fit_many
    from lpstat.models.power import PowerResult, power
    from lpstat.models.regression import RegressionResult, RowDistribution, diagnose
    from lpstat.models.sources import SourcesResult, separate_sources

__version__ = "0.1.0"

__all__ = [
    "Bands",
    "Bumps",
    "Comparison",
    "Counts",
    "DataError",
    "Distribution",
    "Family",
    "FitResult",
    "LPStatWarning",
    "ManyResult",
    "Parameter",
    "PowerResult",
    "RegressionResult",
    "RelativeEntropyResult",
    "RowDistribution",
    "SharpenedDistribution",
    "SourcesResult",
    "Summary",
    "TestResult",
    "classical",
    "compare",
    "datasets",
    "diagnose",
    "families",
    "family",
    "fit",
    "fit_many",
    "from_moments",
    "hookimpl",
    "power",
    "read_counts",
    "register",
    "separate_sources",
    "testing",
]

# Imported on first use, so that the main job starts quickly.
_DEFERRED = {
    "classical": "lpstat.classical",
    "testing": "lpstat.testing",
    "read_counts": "lpstat.data.files",
    "Bumps": "lpstat.models.bumps",
    "Comparison": "lpstat.models.compare",
    "compare": "lpstat.models.compare",
    "ManyResult": "lpstat.models.many",
    "fit_many": "lpstat.models.many",
    "PowerResult": "lpstat.models.power",
    "power": "lpstat.models.power",
    "RegressionResult": "lpstat.models.regression",
    "RowDistribution": "lpstat.models.regression",
    "diagnose": "lpstat.models.regression",
    "SourcesResult": "lpstat.models.sources",
    "separate_sources": "lpstat.models.sources",
}


def __getattr__(name: str) -> Any:
    if name not in _DEFERRED:
        raise AttributeError(f"module 'lpstat' has no attribute {name!r}")
    module = importlib.import_module(_DEFERRED[name])
    return module if module.__name__ == f"lpstat.{name}" else getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
