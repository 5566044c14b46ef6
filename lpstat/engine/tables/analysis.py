"""`Analysis`: one table and its fitted null, checked, and scored on demand."""

from functools import cached_property

import numpy as np

from lpstat.audience import ask, echo, worded
from lpstat.core.arrays import quiet
from lpstat.core.basis import DEFAULT_ORDER
from lpstat.data.axis import Axis, BinAxis
from lpstat.data.counts import Counts, table_of
from lpstat.engine.frequencies import Tables
from lpstat.engine.options import Options
from lpstat.engine.tables.design import Design, cells_for_table
from lpstat.engine.tables.fits import Fits, with_estimates
from lpstat.errors import DataError, warn
from lpstat.limits import MAX_BASIS_ENTRIES, MAX_COUNT
from lpstat.model.uncertainty import Uncertainty, assess
from lpstat.nulls.base import title_of
from lpstat.nulls.estimation import Estimates, Samples, estimate, log_likelihood
from lpstat.nulls.masses import log_mass, support_range
from lpstat.nulls.null import Null

# Without an order, the model is the observed shares themselves; terms serve only the plots.
_UNORDERED_TERMS = 30
# A log-likelihood this close to its limit gives the same AIC, to the decimal that is shown.
_AS_GOOD = 0.025


class Analysis:
    def __init__(self, counts: Counts, null: Null, options: Options) -> None:
        self.counts, self.null, self.options = counts, null, options
        self.table = table = table_of(counts)
        seen = table.freq > 0
        self._low, self._high = table.low[seen].astype(float), table.high[seen]
        freq = table.freq[None, seen].astype(float)
        self.sample = Samples(self._low[None], freq, self._high if table.grouped else None)
        self.estimates: Estimates = estimate(null, self.sample)
        self.params = self.estimates.params
        self.llf = float(log_likelihood(null, self.sample, self.params)[0])
        self._check_support()
        if not self.converged:
            warn(
                f"The estimates of the {title_of(null.family)} null did not converge, so the "
                f"results may be off. Hold a parameter fixed with {ask('params')}, or try another "
                "null."
            )

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return assess(self.null, self.sample, self.params)

    @property
    def converged(self) -> bool:
        """Whether the search found the peak, or else a limit, which no search could reach."""
        if self.estimates.converged[0]:
            return True
        return bool(self.uncertainty.limits) and self.uncertainty.shortfall < _AS_GOOD

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "fits"}

    @quiet
    def _check_support(self) -> None:
        family, table = self.null.family, self.table
        title, (first, last) = title_of(family), support_range(family, self.params)
        if first < 0:
            raise ValueError(
                f"The {title} null reaches down to {first:g}, but counts start at 0. Shift it, or "
                f"pass {ask(truncate=(0, None))}."
            )
        if self.null.free and len(self._low) == 1 and self._high[0] > self._low[0]:
            only = table.axis.label(self._low[0], self._high[0])
            raise DataError(
                f"Every observation is in the class {only}, so nothing can be estimated. "
                "Give finer classes, or fix the parameters."
            )
        if np.isfinite(self.llf):
            return
        logs = log_mass(family, self._low, self._high, self.params)[0]
        outside = (self._high < first) | (self._low > last)
        row = int((outside if outside.any() else ~np.isfinite(logs)).argmax())
        value = table.axis.label(self._low[row], self._high[row])
        # Estimates mean nothing when the data are impossible, so only what was given is shown.
        settings = ", ".join(f"{name}={value:g}" for name, value in self.null.fixed.items())
        null = f"the {title} null" + f" ({settings})" * bool(settings)
        if logs[row] != -np.inf:
            raise ValueError(
                f"The log probability of {value} under {null} is {logs[row]}. Check the "
                "parameters, and the family's logpmf."
            )
        kind = "values in the bin " if isinstance(table.axis, BinAxis) else "the value "
        named = type(table.axis) is Axis or last <= table.high[-1]
        span = (
            f", whose range is {table.axis.phrase(first, last)}"
            if outside.any() and table.ordered and first <= last and named
            else ""
        )
        raise DataError(
            f"The data hold {kind}{value}, which is impossible under {null}{span}. Correct it, "
            "or choose a null that allows it."
        ).as_mismatch("The data hold values outside the range.")

    @property
    def n_parameters(self) -> int:
        """How many parameters were taken from the data."""
        return len(self.null.free) + len(self.null.from_data)

    @property
    def order(self) -> int:
        """The highest LP order in use."""
        return int(self.fits.nulls.order[0])

    @cached_property
    def fits(self) -> Fits:
        """This table as a batch of one."""
        null, table, options = self.null, self.table, self.options
        cells = cells_for_table(null, self.params, table)
        m = options.m if table.ordered else min(len(cells) - 1, _UNORDERED_TERMS) or None
        if len(cells) * min(m or DEFAULT_ORDER, len(cells)) > MAX_BASIS_ENTRIES:
            raise ValueError(
                f"{echo('m', m)} on {len(cells)} cells is beyond the limit of "
                f"{MAX_BASIS_ENTRIES} for their product. Lower m, or use wider bins."
            )
        cut = options.support == "observed"
        design = Design(
            null, cells, m, options.select, cut, table if table.grouped else None, table.grouped
        )
        fits = with_estimates(design, Tables(cells.frequencies(table)[None]), self.estimates)
        if not fits.nulls.usable[0]:
            if (largest := self._low[-1]) > MAX_COUNT / 2:
                raise DataError(
                    f"The data hold {largest:.0f}, so large that the {title_of(null.family)} null "
                    "reaches beyond the whole numbers that can be told apart. If it is a code for "
                    "a missing value, leave it out; otherwise count in larger units."
                )
            total = np.exp(fits.nulls.raw_log_p[0]).sum()
            raise ValueError(
                f"The probabilities of the {title_of(null.family)} null add up to {total:.6g}, "
                "not 1. Check its logpmf and "
                f"support{worded(' with lpstat.testing.check_family')}."
            )
        return fits
