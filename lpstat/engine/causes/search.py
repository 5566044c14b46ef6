"""The search for the departures that best explain one table."""

from collections.abc import Iterator

import numpy as np

from lpstat.engine.causes.departures import (
    CEILINGS,
    DISPERSIONS,
    FLOORS,
    MIXTURES,
    OUTLIERS,
    SHAPE,
    ZEROS,
    Departure,
    Explanation,
    adding,
    can_widen,
    of_kind,
    prerequisite,
    price,
    steps_of,
)
from lpstat.engine.causes.grid import CoarseTable
from lpstat.engine.causes.proposals import (
    can_reshape,
    heaps,
    is_genuine,
    proposals,
    zeros_stand_out,
)
from lpstat.engine.causes.refitting import Refit, kept_cells, refit
from lpstat.engine.causes.stepwise import Stepwise
from lpstat.engine.diagnosis import deviance_residual

# These bound the cost, whatever the data.
_MOST_EVALUATIONS = 500
_POOLED_CELLS = 300
# A named departure that gains this share of what a free shape does is not called a shape.
_MOST_OF_IT = 0.75


class TableSearch(Stepwise[Refit]):
    patches = ("spike",)

    def __init__(self, grid: CoarseTable, effort: float = 1.0, inflation: float = 1.0) -> None:
        super().__init__(refit(grid, frozenset(), {}), grid.nobs)
        self.grid, self._most_evaluations = grid, effort * _MOST_EVALUATIONS
        self._inflation = inflation

    def best(self) -> Refit:
        """Return the best explanation. The null was rejected, so it gets one if any is fair."""
        singles = sorted(self._additions(self.null), key=self.cost)
        named = self._improved(singles[0]) if singles else self.null
        # A broad departure can mimic two sharp ones, and then hides each of them from the other.
        other = next((fit for fit in singles if not fit.explanation <= named.explanation), None)
        if other and len(named.explanation) > 1 and self.gain(other) > self.gain(named) / 2:
            named = min(named, self._improved(other, rounds=2), key=self.cost)
        named = self._with_heaps(named)
        return self._if_fair(self._with_shape(named) if can_reshape(named) else named)

    def precursors(self, departure: Departure, best: Refit) -> Explanation:
        grid = self.grid
        found = set(filter(None, [prerequisite(grid, departure)]))
        # An end holds only once the outliers beyond it are gone.
        for ends, beyond in ((FLOORS, "low_outliers"), (CEILINGS, "high_outliers")):
            if departure.kind in ends:
                found.update(d for d in best.explanation if d.kind == beyond)
        # Where most zeros are extra, the spread that they add is theirs.
        spreads = departure.kind in (*DISPERSIONS, *MIXTURES, "tail")
        if spreads and grid.freq[0] > 2 * best.smooth[0]:
            found |= {ZEROS} & best.explanation
        # Zeros that are the commonest value are the plainer reason for a dip after them.
        if departure == ("spike", 1) and grid.freq[1] < best.smooth[1] and grid.freq.argmax() == 0:
            found |= {ZEROS} & best.explanation
        return frozenset(found)

    def _with_heaps(self, named: Refit) -> Refit:
        """Start afresh from heaps, for which spikes and a mixture may have stood in."""
        patches = of_kind(named.explanation, "spike", *MIXTURES)
        if not (patches and self.grid.plain) or of_kind(named.explanation, "heap"):
            return named
        base = self.fit(self._unmixed(named.explanation).difference(patches), named)
        heaped = min(self._additions(base, heaps(base)), key=self.cost, default=base)
        if not self.cost(heaped) < self.cost(base):
            return named
        heaped = self._improved(self._pruned(heaped, frozenset()))
        # Spikes on round numbers are heaps, even if a height of its own suits each better.
        round_cells = self.grid.any_multiple(steps_of(heaped.explanation)) == 1
        if sum(round_cells[spike.at] for spike in of_kind(patches, "spike")) > 1:
            return heaped
        return min(named, heaped, key=self.cost)

    def _with_shape(self, named: Refit) -> Refit:
        """Let a free shape take what is left, and expose the departures that only patched it."""
        alone = self.fit(frozenset({SHAPE}), self.null)
        single = self._unmixed(named.explanation)
        shaped = self.fit(adding(single, SHAPE), named)
        # A free shape can imitate these too, but theirs is the more specific name.
        firm = frozenset(of_kind(single, *DISPERSIONS, "shift", "tail"))
        if ZEROS in named.explanation and zeros_stand_out(named):
            firm |= {ZEROS}
        options = [named] if named.explanation else []
        if self.cost(shaped) < self.cost(named) + self.price(SHAPE) / 2:
            options.append(self._improved(self._pruned(shaped, firm), 2, firm))
        if self.gain(self.fit(firm, named)) < _MOST_OF_IT * self.gain(alone):
            options.append(alone)
        # With the zeros set aside, a free shape can run off and turn their excess into a lack.
        fair = (fit for fit in options if ZEROS not in fit.explanation or is_genuine(ZEROS, fit))
        return min(fair, key=self.cost, default=named)

    def _refit(self, explanation: Explanation, near: Refit) -> Refit:
        return refit(self.grid, explanation, near.point)

    def _price(self, departure: Departure) -> float:
        return price(self.grid, departure) * (1 if departure.kind in OUTLIERS else self._inflation)

    def _proposals(self, fit: Refit) -> Iterator[Departure]:
        return proposals(fit)

    def _is_genuine(self, departure: Departure, fit: Refit) -> bool:
        return is_genuine(departure, fit)

    def _is_exhausted(self) -> bool:
        return sum(done.evaluations for done in self._fits.values()) > self._most_evaluations

    def _extended(self, explanation: Explanation, departure: Departure) -> Explanation:
        explanation = adding(explanation, departure)
        if needed := prerequisite(self.grid, departure):
            explanation = adding(explanation, needed)
        return self._unmixed(explanation) if departure.kind == "heap" else explanation

    def _unmixed(self, explanation: Explanation) -> Explanation:
        """Put a plain rise in spread in place of a mixture."""
        if can_widen(self.grid) and of_kind(explanation, *MIXTURES):
            return adding(explanation, Departure("wider"))
        return explanation.difference(of_kind(explanation, *MIXTURES))

    def _is_sound(self, explanation: Explanation) -> bool:
        needed = {prerequisite(self.grid, departure) for departure in explanation} - {None}
        # Small values are heaped less than large ones, which would pass for two groups.
        heaped = of_kind(explanation, "heap") or len(of_kind(explanation, "spike")) > 1
        if heaped and of_kind(explanation, *MIXTURES):
            return False
        left = np.flatnonzero(self.grid.freq * kept_cells(self.grid, explanation))
        if not (needed <= explanation and left.size):
            return False
        # Only outliers may lie beyond an end.
        return all(end.at <= left[0] for end in of_kind(explanation, *FLOORS)) and all(
            end.at >= left[-1] for end in of_kind(explanation, *CEILINGS)
        )


def unexplained(fit: Refit) -> float:
    """Return half the deviance that is left beyond chance, on cells pooled to be well filled."""
    grid = fit.law.grid
    freq, expected = grid.freq, fit.expected
    if grid.ordered:
        block = np.floor((np.cumsum(expected) - expected) / max(grid.nobs / _POOLED_CELLS, 5))
        starts = np.flatnonzero(np.diff(block, prepend=-1))
        freq, expected = np.add.reduceat(freq, starts), np.add.reduceat(expected, starts)
    chance = max(len(freq) - 1 - len(fit.point), 0)
    return max(float((deviance_residual(freq, expected) ** 2).sum()) - chance, 0.0) / 2
