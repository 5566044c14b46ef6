"""A stepwise search for the set of departures with the best penalised likelihood."""

import functools
from collections.abc import Iterator

import numpy as np

from lpstat.engine.causes.departures import (
    CEILINGS,
    DISPERSIONS,
    FLOORS,
    MIXTURES,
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
from lpstat.engine.diagnosis import deviance_residual

# These bound the cost, whatever the data.
_MOST_ROUNDS = 8
_MOST_EVALUATIONS = 500
_POOLED_CELLS = 300
# A named departure that gains this share of what a free shape does is not called a shape.
_MOST_OF_IT = 0.75


class Stepwise:
    """Fits each explanation of one table once."""

    def __init__(self, grid: CoarseTable, effort: float = 1.0) -> None:
        self.grid, self._most_evaluations = grid, effort * _MOST_EVALUATIONS
        self.null = refit(grid, frozenset(), {})
        self._fits = {self.null.explanation: self.null}
        self._prices: dict[Departure, float] = {}

    def fit(self, explanation: Explanation, near: Refit) -> Refit:
        if explanation not in self._fits:
            self._fits[explanation] = refit(self.grid, explanation, near.point)
        return self._fits[explanation]

    def cost(self, fit: Refit) -> float:
        for departure in fit.explanation - self._prices.keys():
            self._prices[departure] = price(self.grid, departure)
        return fit.loss + sum(self._prices[departure] for departure in sorted(fit.explanation))

    def best(self) -> Refit:
        """Return the best explanation. The null was rejected, so it gets one if any is fair."""
        singles = sorted(self._additions(self.null), key=self.cost)
        named = self._climb(singles[0]) if singles else self.null
        # A broad departure can mimic two sharp ones, and then hides each of them from the other.
        other = next((fit for fit in singles if not fit.explanation <= named.explanation), None)
        if other and len(named.explanation) > 1 and self._gain(other) > self._gain(named) / 2:
            named = min(named, self._climb(other, rounds=2), key=self.cost)
        named = self._with_heaps(named)
        best = self._with_shape(named) if can_reshape(named) else named
        # The rejection is evidence too, so half the price will do, unless a place was picked out.
        due = (self.cost(best) - best.loss) * (
            1 if of_kind(best.explanation, "spike", "heap") else 0.5
        )
        return best if self._gain(best) > due else self.null

    def _gain(self, fit: Refit) -> float:
        return self.null.loss - fit.loss

    def _with_heaps(self, named: Refit) -> Refit:
        """Start afresh from heaps, for which spikes and a mixture may have stood in."""
        patches = of_kind(named.explanation, "spike", *MIXTURES)
        if not (patches and self.grid.plain) or of_kind(named.explanation, "heap"):
            return named
        base = self.fit(self._unmixed(named.explanation).difference(patches), named)
        heaped = min(self._additions(base, heaps(base)), key=self.cost, default=base)
        if not self.cost(heaped) < self.cost(base):
            return named
        heaped = self._climb(self._pruned(heaped, frozenset()))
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
        if self.cost(shaped) < self.cost(named) + self._prices[SHAPE] / 2:
            options.append(self._climb(self._pruned(shaped, firm), 2, firm))
        if self._gain(self.fit(firm, named)) < _MOST_OF_IT * self._gain(alone):
            options.append(alone)
        # With the zeros set aside, a free shape can run off and turn their excess into a lack.
        fair = (fit for fit in options if ZEROS not in fit.explanation or is_genuine(ZEROS, fit))
        return min(fair, key=self.cost, default=named)

    def _climb(
        self, fit: Refit, rounds: int = _MOST_ROUNDS, firm: Explanation = frozenset()
    ) -> Refit:
        for _ in range(rounds):
            if sum(done.evaluations for done in self._fits.values()) > self._most_evaluations:
                break
            larger = (option for option in self._additions(fit) if firm <= option.explanation)
            options = sorted(larger, key=self.cost)
            # A spike can patch any fault at one place, so it waits until nothing else pays.
            broad = [o for o in options if not of_kind(o.explanation - fit.explanation, "spike")]
            if broad and self.cost(broad[0]) < self.cost(fit):
                options = broad
            joint = list(self._combined(fit, options))
            options = [*options[: 2 - len(joint)], *joint]
            pruned = (self._pruned(option, firm) for option in options)
            genuine = (f for f in pruned if all(is_genuine(d, f) for d in f.explanation - firm))
            better = min(genuine, key=self.cost, default=fit)
            if self.cost(better) > self.cost(fit) - 1e-6:
                break
            fit = better
        return fit

    def _combined(self, fit: Refit, options: list[Refit]) -> Iterator[Refit]:
        """Add to the best option the others that paid, which saves a round for each."""
        paying = [option for option in options if self.cost(option) < self.cost(fit)]
        joint = paying[0] if paying else fit
        for option in paying[1:]:
            new = sorted(option.explanation - fit.explanation)
            explanation = functools.reduce(adding, new, joint.explanation)
            if joint.explanation < explanation and self._is_sound(explanation):
                joint = min(joint, self.fit(explanation, joint), key=self.cost)
        if paying and joint is not paying[0]:
            yield joint

    def _additions(self, fit: Refit, offered: Iterator[Departure] | None = None) -> Iterator[Refit]:
        for departure in offered or proposals(fit):
            explanation = adding(fit.explanation, departure)
            if needed := prerequisite(self.grid, departure):
                explanation = adding(explanation, needed)
            if departure.kind == "heap":
                explanation = self._unmixed(explanation)
            if departure in fit.explanation or not self._is_sound(explanation):
                continue
            larger = self.fit(explanation, fit)
            if np.isfinite(larger.loss) and is_genuine(departure, larger):
                yield larger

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

    def _pruned(self, fit: Refit, firm: Explanation) -> Refit:
        """Drop the departures that the others have made needless, or untrue to their names."""
        while len(fit.explanation) > 1:
            loose = [
                d for d in sorted(fit.explanation - firm) if self._is_sound(fit.explanation - {d})
            ]
            if not loose:
                break
            false = [departure for departure in loose if not is_genuine(departure, fit)]
            fewer = (self.fit(fit.explanation - {d}, fit) for d in false or loose)
            smaller = min(fewer, key=self.cost)
            if not false and self.cost(smaller) > self.cost(fit):
                break
            fit = smaller
        return fit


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
