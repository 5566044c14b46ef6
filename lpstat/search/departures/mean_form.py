"""The mean follows the covariates in another way than the null has it, or is off as a whole."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lpstat.core.arrays import quotient
from lpstat.report.grouping import FITTED_MEAN
from lpstat.report.numbers import told_apart
from lpstat.search.columns import stand_ins
from lpstat.search.constants import BACKWARDS, CLEAR, PROMISING
from lpstat.search.departure import GROSS, Departure
from lpstat.search.departures.spread import Freed
from lpstat.search.evidence import Evidence, Finding
from lpstat.search.fits import Fit
from lpstat.search.leftover import odd_shape, smooth_scores
from lpstat.search.plan import AddedColumns
from lpstat.search.problem import Problem
from lpstat.search.subsets import subsets
from lpstat.search.trend import AddedTrend


@dataclass(frozen=True)
class MeanForm(AddedTrend):
    stage = GROSS

    @classmethod
    def propose(cls, fit: Fit) -> Iterator[Departure]:
        problem = fit.problem
        if not problem.alike:
            for trend in cls.ranked(fit, "mean"):
                columns = trend.columns
                if problem.fits_mean and columns.variables == (FITTED_MEAN,):
                    columns = replace(columns, stand_ins=stand_ins(columns, problem))
                yield replace(trend, columns=columns)
        elif problem.ordered and not problem.fits_mean and abs(smooth_scores(fit)[0]) > PROMISING:
            yield cls(AddedColumns("mean", (), "level", np.ones((1, 1))))

    def inflation(self, problem: Problem) -> float:
        return problem.inflation[0]

    def remedies(self, fit: Fit) -> Iterator[tuple[Departure, ...]]:
        if self.columns.text:
            yield (self,)
        elif self.columns.stand_ins:
            yield tuple(map(MeanForm, self.columns.stand_ins))
        elif fit.problem.alike and fit.problem.main is not None:
            yield (Freed(fit.problem.main.name),)

    def finding(self, evidence: Evidence) -> Finding:
        variables, form = self.columns.variables, self.columns.form
        if not variables:
            return _level(evidence)
        if form == "slope":
            slope = _slope(evidence)
            lead = f"The fitted means are too {'flat' if slope > 1 else 'spread out'}"
            lead = "The fitted means run the wrong way" if slope < BACKWARDS else lead
        elif len(variables) > 1:
            lead = f"The effect of {variables[0]} depends on {variables[1]}"
        elif variables == (FITTED_MEAN,):
            lead = "The counts bend away from the fitted means, as under a wrong link"
        else:
            lead = f"The effect of {variables[0]} has another shape than the model allows"
        ends = form in ("line", "slope") and len(variables) == 1
        own = subsets(evidence.null, variables, True, ends)
        if form != "slope":  # a group that agrees with the null is no evidence
            own = [s for s in own if abs(s.z) >= max(abs(other.z) for other in own) / 2]
        places = [
            "{}, against {}".format(*told_apart(s.observed, s.expected))
            + " expected under the null" * (s is own[0])
            + f", {s.full if s is own[0] else s.where}"
            for s in own
        ]
        sentence = f"{lead}: the counts average {'; and '.join(places)}."
        if max(abs(subset.z) for subset in own) < CLEAR / 2 and not evidence.is_alone:
            sentence += f" It shows more clearly {evidence.allowing}."
        found = Finding("mean_form", sentence, own[0].observed, own[0].expected, "mean form")
        if FITTED_MEAN in variables:
            return found
        clearest = max(own, key=lambda subset: abs(subset.z))
        figures = "{}, against {}".format(*told_apart(clearest.observed, clearest.expected))
        return found._replace(
            sequel=f"{lead.removesuffix(' than the model allows')} too: {figures}, {clearest.full}."
        )


def _level(evidence: Evidence) -> Finding:
    null, problem = evidence.null, evidence.problem
    if not problem.counted or problem.model.classes is not None:
        found = odd_shape(evidence)
        side = "higher" if smooth_scores(null)[0] > 0 else "lower"
        sentence = found.sentence.replace("The shape differs", f"The values run {side}")
        return found._replace(
            name="shape" if problem.alike else "mean_form", sentence=sentence, phrase=f"mean {side}"
        )
    seen, due = (float(np.sum(own * null.weights) / null.nobs) for own in (null.y, null.moments[0]))
    contrast, side = (
        evidence.figures(seen, due, 1 if seen > due else -1),
        "higher" if seen > due else "lower",
    )
    if problem.alike:
        return contrast.finding(
            "shape", f"The values run {side}: their mean is {{}}.", f"mean {side}"
        )
    sentence = (
        f"The fitted means run too {'low' if seen > due else 'high'}: the counts average {{}}."
    )
    return contrast.finding("mean_form", sentence, f"mean {side}")


def _slope(evidence: Evidence) -> float:
    """Regress the mended means on the null's, on the link's scale.

    On their own scale, means that are all too low would pass for too flat.
    """
    best = evidence.best
    line, mended = (
        best.of_null.line,
        best.line if best.problem.main else best.problem.on_line(best.moments[0]),
    )
    return float(quotient(*np.cov([line, mended], bias=True, aweights=best.weights)[0, ::-1]))
