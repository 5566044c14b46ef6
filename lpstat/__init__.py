"""Does a count model fit, how does it fail, and what should be used instead?"""

import importlib
from typing import Any

from lpstat import datasets
from lpstat.data.counts import Counts
from lpstat.errors import DataError, LPStatWarning
from lpstat.families.base import Family
from lpstat.families.distribution import Distribution
from lpstat.families.hooks import hookimpl
from lpstat.families.parameter import Parameter
from lpstat.families.registry import families, family
from lpstat.models.fit import fit
from lpstat.models.fit_result import FitResult
from lpstat.models.inference_results import Bands, RelativeEntropyResult, TestResult
from lpstat.models.moments import from_moments
from lpstat.models.sharpened import SharpenedDistribution
from lpstat.report.summary import Summary

__version__ = "0.1.0"

__all__ = [
    "Bands",
    "Counts",
    "DataError",
    "Distribution",
    "Family",
    "FitResult",
    "LPStatWarning",
    "Parameter",
    "RelativeEntropyResult",
    "SharpenedDistribution",
    "Summary",
    "TestResult",
    "datasets",
    "families",
    "family",
    "fit",
    "from_moments",
    "hookimpl",
]

# Imported on first use, so that the main job starts quickly.
_DEFERRED = {
    "classical": "lpstat.classical",
    "testing": "lpstat.testing",
    "read_counts": "lpstat.data.files",
    "register": "lpstat.families.registry",
    "power": "lpstat.models.power",
    "compare": "lpstat.models.compare",
    "diagnose": "lpstat.models.regression",
    "RegressionResult": "lpstat.models.regression",
    "fit_many": "lpstat.models.many",
    "separate_sources": "lpstat.models.sources",
}


def __getattr__(name: str) -> Any:
    if name not in _DEFERRED:
        raise AttributeError(f"module 'lpstat' has no attribute {name!r}")
    module = importlib.import_module(_DEFERRED[name])
    return module if module.__name__ == f"lpstat.{name}" else getattr(module, name)
