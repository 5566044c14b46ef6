"""Fits the candidates to one sample, by the quick route that a frequency table allows."""

import math
from typing import Any, NamedTuple

import numpy as np

from lpstat.data.counts import Counts
from lpstat.limits import MAX_CELLS
from lpstat.model.building import trials_parameter
from lpstat.model.uncertainty import standard_errors
from lpstat.nulls import starts as catalogue
from lpstat.nulls.base import Family, Params
from lpstat.nulls.estimation import Samples, log_probabilities
from lpstat.nulls.masses import support_range
from lpstat.nulls.null import Null
from lpstat.nulls.starts import Start
from lpstat.nulls.wrappers.zero_changed import Hurdle
from lpstat.search.advice.candidates import Candidate, Candidates, Option, has_spread
from lpstat.search.advice.training import Training
from lpstat.search.plan import Role

#: The rank of a family that no call of `fit` can name.
UNNAMED = 3


class SampleReport(NamedTuple):
    values: Params
    #: 0 for a parameter that is held.
    errors: dict[str, float]


class SampleCandidates(Candidates):
    """With `as_rows`, only families that a regression can have are tried."""

    def __init__(
        self, training: Training, counts: Counts, proportional: bool, as_rows: bool
    ) -> None:
        super().__init__(training, proportional)
        self.problem = problem = training.whole
        self.counts, self.as_rows, model = counts, as_rows, problem.model
        self.is_altered = bool(len(training.apart))
        # A table's outliers keep their share of the probability, which no family gives them.
        self.can_be_plain = as_rows or not self.is_altered
        self.possible = problem.possible._replace(high=self._high)
        high = None if model.classes is None else model.classes.upper_end(problem.y)
        self.sample = Samples(problem.y[None], problem.weights[None], high)
        values = {k: np.ravel(v) for k, v in model.values(model.etas(problem.coef[None])).items()}
        count = model.width + len(problem.guessed)
        self.null = self._of(Start(catalogue.name_of(model.family), model.family, values, count))
        self.null = self.null._replace(sign=None)

    def _of(self, start: Start, option: Option | None = None, rank: int = 0) -> Candidate:
        logs = log_probabilities(Null(start.family, {}), self.sample, start.params)[0]
        # Akaike's correction stands in for leaving each observation out.
        logs = logs - start.n_params / self.problem.nobs
        low, high = support_range(start.family, start.params)
        limited = low > self.problem.possible.low or high < self._high
        parts = start.name, start.family, start.n_params, start.params, logs, logs
        # A number of trials takes the place of an exposure.
        sign = 0.0 if self.proportional and trials_parameter(start.family) else 1.0
        return Candidate(*parts, option, rank, is_limited=limited, sign=sign)

    @property
    def _high(self) -> float:
        trials = self.problem.trials
        return min(self.problem.possible.high, math.inf if trials is None else float(trials[0]))

    def add(self, option: Option, near: Candidate | None = None) -> Candidate | None:
        family, trials, possible = option.family, self.problem.trials, self.problem.possible
        guessed, name = int(option.low > 0), trials_parameter(family)
        if name is not None:
            family = family if trials is None else family.configure(**{name: trials[0]})
            guessed += family.fixed[name] < self._high
            possible = (
                possible._replace(high=math.inf)
                if family.fixed[name] <= possible.high
                else possible
            )
        if option.zeros:
            family = Hurdle(family) if option.zeros == "hurdle" else catalogue.zero_inflated(family)
        family = catalogue.within(family, possible._replace(low=max(possible.low, option.low)))
        start = catalogue.fitted_start(family, self.sample)
        label = start.name + f" truncated at {option.low:.0f}" * bool(option.low)
        start = start._replace(name=label, n_params=start.n_params + guessed)
        return self.keep(self._of(start, option, option.rank))

    def named(self, name: str | None, null: Any) -> Candidate:
        possible = self.problem.possible
        return self._of(catalogue.named_start(name, null, self.counts, self.sample, possible))

    def has_room(self, role: Role) -> bool:
        return False

    def add_defaults(self) -> None:
        problem, possible = self.problem, self.problem.possible
        if (starts := catalogue.cell_starts(self.counts, self.sample, possible)) is None:
            super().add_defaults()
            bounded = possible.high < math.inf and problem.trials is None and not self.as_rows
            starts = [catalogue.flat_start(possible)] if bounded else []
        for start in starts:
            self.keep(self._of(start))
        if self.usual and problem.trials is None and self.training.plan.low > possible.low:
            for family, rank in catalogue.floor_families():
                self.add(Option(family, rank, low=self.training.plan.low))
        # Terms can mend a floor, but not the tail of a family that was bent to fit it.
        first = problem.y[0]
        shifts = self.usual and not self.as_rows and self._high == math.inf
        if shifts and first > 0 and not problem.is_class(first):
            for family, _ in catalogue.count_families(False, True)[1:3]:
                self.keep(self._of(catalogue.shifted_start(family, self.sample), rank=UNNAMED))

    def trials_for(self, family: Family, ceiling: float) -> float | None:
        size = ceiling if ceiling < math.inf else catalogue.likely_trials(family, self.sample)
        # A saved model lists every value of a beta-binomial.
        return None if has_spread(family) and size and size >= MAX_CELLS else size

    def reported(self, candidate: Candidate, strict: bool) -> SampleReport | None:
        family, values = candidate.family, candidate.values
        if candidate.option is not None and candidate.sign is not None:
            values = catalogue.refined(family, self.sample, values)
        whole = {p.name: values[p.name][0] for p in family.parameters if p.integer or p.from_range}
        errors = standard_errors(Null(family, family.fixed | whole), self.sample, values)
        if strict and not np.isfinite([*errors.values()]).all():
            return None
        return SampleReport(values, errors)
