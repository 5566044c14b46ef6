"""Does a count model fit, how does it fail, and what should be used instead?

Start with `fit`. The names in ``__all__`` are the public interface; the subpackages not named
there are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lpstat import datasets
from lpstat.data.counts import Counts
from lpstat.errors import DataError, LPStatWarning
from lpstat.fitting import fit
from lpstat.model.distribution import Distribution
from lpstat.nulls.base import Family
from lpstat.nulls.builtin.beta_binomial import BetaBinomial
from lpstat.nulls.hooks import hookimpl
from lpstat.nulls.parameter import Parameter
from lpstat.nulls.registry import families, family, register
from lpstat.nulls.wrappers.zero_changed import Hurdle, ZeroInflated
from lpstat.onesample.moments import from_moments
from lpstat.onesample.result import FitResult
from lpstat.recommendation.result import Recommendation
from lpstat.recommending import recommend
from lpstat.report.summary import Summary
from lpstat.results.inference import Bands, RelativeEntropyResult, TestResult
from lpstat.results.sharpened import SharpenedDistribution

if TYPE_CHECKING:
    from lpstat import classical, testing
    from lpstat.bumps.result import Bumps
    from lpstat.checking import CheckResult, check
    from lpstat.comparison.ranking import Comparison, compare
    from lpstat.files import read_counts
    from lpstat.many import ManyResult, fit_many
    from lpstat.model.saved.loading import load_model
    from lpstat.regression import RegressionResult, RowDistribution, diagnose
    from lpstat.regression.advice.result import RegressionRecommendation
    from lpstat.sample_size.result import PowerResult, power
    from lpstat.sources import SourcesResult, separate_sources

__version__ = "0.2.0"

__all__ = [
    "Bands",
    "BetaBinomial",
    "Bumps",
    "CheckResult",
    "Comparison",
    "Counts",
    "DataError",
    "Distribution",
    "Family",
    "FitResult",
    "Hurdle",
    "LPStatWarning",
    "ManyResult",
    "Parameter",
    "PowerResult",
    "Recommendation",
    "RegressionRecommendation",
    "RegressionResult",
    "RelativeEntropyResult",
    "RowDistribution",
    "SharpenedDistribution",
    "SourcesResult",
    "Summary",
    "TestResult",
    "ZeroInflated",
    "check",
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
    "load_model",
    "power",
    "read_counts",
    "recommend",
    "register",
    "separate_sources",
    "testing",
]

# Imported on first use, so that the main job starts quickly.
_DEFERRED = {
    "classical": "lpstat.classical",
    "testing": "lpstat.testing",
    "read_counts": "lpstat.files",
    "load_model": "lpstat.model.saved.loading",
    "Bumps": "lpstat.bumps.result",
    "CheckResult": "lpstat.checking",
    "check": "lpstat.checking",
    "Comparison": "lpstat.comparison.ranking",
    "compare": "lpstat.comparison.ranking",
    "ManyResult": "lpstat.many",
    "fit_many": "lpstat.many",
    "PowerResult": "lpstat.sample_size.result",
    "power": "lpstat.sample_size.result",
    "RegressionRecommendation": "lpstat.regression.advice.result",
    "RegressionResult": "lpstat.regression",
    "RowDistribution": "lpstat.regression",
    "diagnose": "lpstat.regression",
    "SourcesResult": "lpstat.sources",
    "separate_sources": "lpstat.sources",
}


def __getattr__(name: str) -> Any:
    if name not in _DEFERRED:
        raise AttributeError(f"module 'lpstat' has no attribute {name!r}")
    module = importlib.import_module(_DEFERRED[name])
    return module if module.__name__ == f"lpstat.{name}" else getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
