"""What a reader must be told of a template that is itself a sample."""

import math

from lpstat.audience import worded
from lpstat.data.axis import BinAxis
from lpstat.data.counts import Counts, table_of
from lpstat.errors import warn
from lpstat.nulls.adapters.discretized import Discretized
from lpstat.nulls.adapters.probability_table import ProbabilityTable
from lpstat.nulls.base import Family
from lpstat.nulls.wrappers.truncated import Truncated

# A template of m observations multiplies the variance of every contrast in n data by 1 + n / m.
# At m = 10 n that is a tenth more, and a test of one term at 5% rejects 6% of true nulls.
_AMPLE_RATIO = 10


def _sample_size(family: Family) -> float | None:
    family = family.base if isinstance(family, Truncated) else family
    return family.sample_size if isinstance(family, ProbabilityTable | Discretized) else None


def template_note(family: Family, counts: Counts) -> str | None:
    """Return a sentence for a summary, if the null is a template."""
    size = _sample_size(family)
    if size is not None:
        return (
            f"The template is taken as exact. If it is a sample of {size:.0f}, its own noise "
            f"counts as misfit, and makes z and sigma {math.sqrt(1 + counts.nobs / size):.2f} "
            "times what they should be."
        )
    if isinstance(family, ProbabilityTable) and isinstance(table_of(counts).axis, BinAxis):
        return "The template is taken as exact. If it is a sample, its own noise counts as misfit."
    return None


def warn_of_noisy_template(family: Family, counts: Counts) -> None:
    size = _sample_size(family)
    if size is not None and size < _AMPLE_RATIO * counts.nobs:
        test = worded("lpstat.classical.chi2_contingency", shell="a test of homogeneity")
        warn(
            f"{template_note(family, counts)} The p-values are then too small: use a template at "
            f"least {_AMPLE_RATIO} times as large as the data, or compare the two samples with "
            f"{test}."
        )
