"""A stepwise search for the set of departures with the best penalised likelihood.

It knows nothing of how the data are stored: a table and a set of rows each supply the fits.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Generic, Protocol, TypeVar

import numpy as np

from lpstat.engine.causes.departures import Departure, Explanation, Kind, of_kind

_MOST_ROUNDS = 8


class Explained(Protocol):
    @property
    def explanation(self) -> Explanation: ...

    @property
    def loss(self) -> float:
        """Minus the log-likelihood, up to a constant."""


Fit = TypeVar("Fit", bound=Explained)


class Stepwise(ABC, Generic[Fit]):
    """Fits each explanation once."""

    #: These can patch any fault at one place, so they wait until nothing else helps.
    patches: tuple[Kind, ...] = ()

    def __init__(self, null: Fit, nobs: float) -> None:
        self.null, self.nobs = null, nobs
        self._fits = {null.explanation: null}
        self._prices: dict[Departure, float] = {}

    @abstractmethod
    def precursors(self, departure: Departure, best: Fit) -> Explanation:
        """Return the departures that take their credit before this one does."""

    @abstractmethod
    def _refit(self, explanation: Explanation, near: Fit) -> Fit: ...

    @abstractmethod
    def _price(self, departure: Departure) -> float: ...

    @abstractmethod
    def _proposals(self, fit: Fit) -> Iterable[Departure]: ...

    @abstractmethod
    def _extended(self, explanation: Explanation, departure: Departure) -> Explanation:
        """Add a departure and what it needs, in place of its rivals."""

    @abstractmethod
    def _is_sound(self, explanation: Explanation) -> bool:
        """Whether these departures make sense together."""

    @abstractmethod
    def _is_genuine(self, departure: Departure, fit: Fit) -> bool:
        """Whether a departure, as fitted, looks like what it will be called."""

    @abstractmethod
    def _is_exhausted(self) -> bool:
        """Whether the work that a search may take has been done."""

    def fit(self, explanation: Explanation, near: Fit) -> Fit:
        if explanation not in self._fits:
            self._fits[explanation] = self._refit(explanation, near)
        return self._fits[explanation]

    def price(self, departure: Departure) -> float:
        """Return the log-likelihood that a departure must gain."""
        if departure not in self._prices:
            self._prices[departure] = self._price(departure)
        return self._prices[departure]

    def cost(self, fit: Fit) -> float:
        return fit.loss + sum(map(self.price, sorted(fit.explanation)))

    def gain(self, fit: Fit) -> float:
        return self.null.loss - fit.loss

    def _if_fair(self, best: Fit) -> Fit:
        """The rejection is evidence too: half the price will do, unless a place was picked out."""
        due = (self.cost(best) - best.loss) * (
            1 if of_kind(best.explanation, "spike", "weight", "heap") else 0.5
        )
        return best if self.gain(best) > due else self.null

    def _improved(
        self, fit: Fit, rounds: int = _MOST_ROUNDS, firm: Explanation = frozenset()
    ) -> Fit:
        for _ in range(rounds):
            if self._is_exhausted():
                break
            larger = (option for option in self._additions(fit) if firm <= option.explanation)
            options = sorted(larger, key=self.cost)
            broad = [
                o for o in options if not of_kind(o.explanation - fit.explanation, *self.patches)
            ]
            if broad and self.cost(broad[0]) < self.cost(fit):
                options = broad
            joint = list(self._combined(fit, options))
            options = [*options[: 2 - len(joint)], *joint]
            pruned = (self._pruned(option, firm) for option in options)
            genuine = (
                f for f in pruned if all(self._is_genuine(d, f) for d in f.explanation - firm)
            )
            better = min(genuine, key=self.cost, default=fit)
            if self.cost(better) > self.cost(fit) - 1e-6:
                break
            fit = better
        return fit

    def _combined(self, fit: Fit, options: list[Fit]) -> Iterator[Fit]:
        """Add to the best option the others that helped, which saves a round for each."""
        helpful = [option for option in options if self.cost(option) < self.cost(fit)]
        joint = helpful[0] if helpful else fit
        for option in helpful[1:]:
            new = sorted(option.explanation - fit.explanation)
            explanation = functools.reduce(self._extended, new, joint.explanation)
            if joint.explanation < explanation and self._is_sound(explanation):
                joint = min(joint, self.fit(explanation, joint), key=self.cost)
        if helpful and joint is not helpful[0]:
            yield joint

    def _additions(self, fit: Fit, offered: Iterable[Departure] | None = None) -> Iterator[Fit]:
        for departure in self._proposals(fit) if offered is None else offered:
            explanation = self._extended(fit.explanation, departure)
            if departure in fit.explanation or not self._is_sound(explanation):
                continue
            larger = self.fit(explanation, fit)
            if np.isfinite(larger.loss) and self._is_genuine(departure, larger):
                yield larger

    def _pruned(self, fit: Fit, firm: Explanation) -> Fit:
        """Drop the departures that the others have made needless, or untrue to their names."""
        while len(fit.explanation) > 1:
            loose = [
                d for d in sorted(fit.explanation - firm) if self._is_sound(fit.explanation - {d})
            ]
            if not loose:
                break
            false = [departure for departure in loose if not self._is_genuine(departure, fit)]
            fewer = (self.fit(fit.explanation - {d}, fit) for d in false or loose)
            smaller = min(fewer, key=self.cost)
            if not false and self.cost(smaller) > self.cost(fit):
                break
            fit = smaller
        return fit
