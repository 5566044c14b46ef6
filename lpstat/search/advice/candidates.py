"""The models that are tried: other families, their zeros, further formulas and limits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array
from lpstat.errors import DataError
from lpstat.model.building import trials_parameter
from lpstat.model.regression import Regression
from lpstat.nulls import starts as catalogue
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.masses import guarded_logpmf
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.search.advice.exposure import scales
from lpstat.search.advice.training import Training
from lpstat.search.constants import FAR_BEHIND, SEVERAL
from lpstat.search.plan import Role

#: Anything that `fit` takes as a null, listed or by name. ``...`` stands for the default ones.
Nulls: TypeAlias = Sequence[Any] | Mapping[str, Any]


class Option(NamedTuple):
    """A model to try."""

    #: For the counts, inside any zero part and limits.
    family: Family
    #: 0 for a textbook family or the user's own, and up to 2 for one that few readers know.
    rank: int = 0
    zeros: Literal["inflated", "hurdle"] | None = None
    formulas: frozenset[Role] = frozenset()
    #: A floor that is a cause. It is truncated there.
    low: float = 0.0


class Estimated(NamedTuple):
    """A regression's coefficients."""

    model: Regression
    coef: Array
    #: The least and greatest value of each predictor less its offset; None leaves them free.
    ranges: Array | None = None

    def etas(self, free: list[Array] | None = None) -> list[Array]:
        """Return the predictors within their ranges: its own, or else the `free` ones."""
        etas = free or self.model.etas(self.coef[None])
        if self.ranges is None:
            return etas
        parts = zip(self.model.predictors, etas, self.ranges, strict=True)
        return [np.clip(eta - p.offset, *ends) + p.offset for p, eta, ends in parts]


class Candidate(NamedTuple):
    """A fitted model. Its log probabilities are those of each row, had it been left out."""

    label: str
    family: Family
    n_params: int
    #: Its parameters: one number each for one sample, and otherwise those of each row left out.
    values: Params
    #: With shrunken coefficients, and with free ones as `fit` has them.
    log_p: Array
    plain_log_p: Array
    #: None for the null, and for what has no place among the options.
    option: Option | None = None
    rank: int = 0
    #: The parameters, but for the main one, that have a formula.
    formulas: tuple[str, ...] = ()
    shrunk: Estimated | None = None
    #: Whether its range ends where the data suggest, and not where the user said.
    is_limited: bool = False
    #: The sign with which its main predictor takes an offset; None if it is the null's own.
    sign: float | None = None


def listed(nulls: Nulls | None) -> list[tuple[str | None, Any]]:
    if nulls is None:
        return [(None, ...)]
    if isinstance(nulls, Mapping) and nulls:
        return [(str(name), null) for name, null in nulls.items()]
    if isinstance(nulls, str) or not isinstance(nulls, Sequence) or not nulls:
        raise ValueError(
            f"nulls={nulls!r} must be a list of nulls, or map names to them. Put ... in the list "
            "to keep the default ones too."
        )
    return [(None, null) for null in nulls]


class Candidates(ABC):
    """Decides what to try. A subclass fits it, to one sample or to rows.

    If the means must be `proportional` to exposure, that rules out hurdles and rounded continuous
    families, whose small means do not follow their main parameter.
    """

    #: The null at its own estimates, from which gains are measured.
    null: Candidate
    #: Whether the null's family is the first of `found`.
    has_null = False
    #: Whether the null's estimates are for other rows, or for another form of the mean.
    is_altered = False
    #: Whether its estimates are not finite, so that it all but rules out possible counts.
    is_degenerate = False
    can_be_plain = True

    def __init__(self, training: Training, proportional: bool) -> None:
        self.training, self.problem, self.proportional = training, training.problem, proportional
        self.found: list[Candidate] = []
        #: The textbook family with a dispersion, once the defaults are in.
        self.usual: Candidate | None = None

    @abstractmethod
    def add(self, option: Option, near: Candidate | None = None) -> Candidate | None:
        """Fit an option from the estimates of `near`, and keep it. Returns None if it fails."""

    @abstractmethod
    def named(self, name: str | None, null: Any) -> Candidate:
        """Fit what the user listed."""

    @abstractmethod
    def has_room(self, role: Role) -> bool:
        """Whether the rows can support a formula for the zeros, or for the spread."""

    @abstractmethod
    def reported(self, candidate: Candidate, strict: bool) -> Any:
        """Return its maximum-likelihood fit; or None, if `strict`, unless its errors are finite."""

    def score(self, by_row: Array) -> float:
        return float(by_row @ self.problem.weights)

    def gather(self, nulls: Nulls | None) -> None:
        for name, null in listed(nulls):
            if null is ...:
                self.add_defaults()
            elif self.keep(found := self.named(name, null)) is None:
                fit = worded("lpstat.fit", shell="`lpstat fit`")
                raise DataError(
                    f"The {title_of(found.family)} family in {ask('nulls')} cannot give these "
                    f"data. Leave it out; {fit} with it as the null says why."
                )

    def keep(self, new: Candidate | None) -> Candidate | None:
        """Add a candidate under a label of its own, unless it fails or repeats another."""
        if new is None or not np.isfinite(new.log_p).all():
            return None
        for k, other in enumerate(self.found):
            if _same(new, other):
                self.found[k] = other._replace(option=other.option or new.option)
                return self.found[k]
        while new.label in {other.label for other in self.found}:
            new = new._replace(label=f"{new.label}'")
        self.found.append(new)
        return new

    def add_defaults(self) -> None:
        """Fit the families, and then give the promising ones zeros, formulas and limits."""
        problem, trials = self.problem, self.problem.trials
        families = catalogue.count_families(trials is not None, problem.alike)
        if self.proportional and not problem.alike:
            families = [(f, rank) for f, rank in families if scales(f)]
        varies = np.ptp(problem.y) > 0 and (trials is None or trials.max() > 1)
        bases: list[Candidate] = []
        for family, rank in families[: None if varies else 1]:
            near = bases[min(len(bases) - 1, 1)] if bases else None
            bases += filter(None, [self.add(Option(family, rank), near)])
        if len(bases) < 2:
            return
        simplest, self.usual, *others = bases
        promising = [self.usual, *sorted(others, key=lambda base: -self.score(base.log_p))[:1]]
        if problem.y.max() == 1:  # a zero part or a further formula could not be told from the mean
            self._add_limits([], ceiling=1.0)
            return
        if not problem.y.all():
            self._add_zeros(simplest, promising)
        self._add_limits([simplest, *promising], self.training.plan.high)
        if self.has_room("spread"):
            ranked = sorted(self.found, key=lambda found: -self.score(found.log_p))
            spread = [own for own in ranked if own.option and has_spread(own.option.family)]
            for base in {own.label: own for own in [*spread[:2], self.usual]}.values():
                assert base.option is not None
                self._vary(base, formulas=base.option.formulas | {"spread"})

    def _vary(self, base: Candidate, **changes: Any) -> Candidate | None:
        assert base.option is not None
        return self.add(base.option._replace(**changes), base)

    def _add_zeros(self, simplest: Candidate, promising: list[Candidate]) -> None:
        problem, hurdles = self.problem, self.problem.alike or not self.proportional
        has_formula, constant = self.has_room("zeros") and self.score(problem.y == 0) >= SEVERAL, []
        for base in [simplest, *promising[: 1 if has_formula else 2]]:
            due = np.exp(guarded_logpmf(base.family, np.zeros(1), base.values))
            # Without a formula, a hurdle differs from inflation only where zeros are too few.
            extra = self.score((problem.y == 0) - due) > 0 or not hurdles
            constant.append(self._vary(base, zeros="inflated" if extra else "hurdle"))
        if has_formula:
            scores = [self.score(own.log_p) if own else -math.inf for own in constant]
            formula = frozenset({"zeros"})
            if scores[0] > max(scores) - FAR_BEHIND:
                self._vary(simplest, zeros="inflated", formulas=formula)
            for base in promising:
                for kind in ("inflated", "hurdle")[: 1 + hurdles]:
                    self._vary(base, zeros=kind, formulas=formula)

    def _add_limits(self, bases: list[Candidate], ceiling: float) -> None:
        """Follow a floor by truncation, and a ceiling by a number of trials."""
        plan, problem = self.training.plan, self.problem
        if self.proportional and not problem.alike:
            return
        low = plan.low * (plan.low > problem.possible.low)
        for base in bases * bool(low):
            self._vary(base, low=low)
        if problem.trials is None and not np.any(problem.offset):
            for family, rank in catalogue.count_families(trials=True)[: 1 + (ceiling > 1)]:
                if size := self.trials_for(family, min(ceiling, problem.possible.high)):
                    sized = family.configure(**{trials_parameter(family) or "": size})
                    self.add(Option(sized, rank, low=low))

    def trials_for(self, family: Family, ceiling: float) -> float | None:
        return ceiling if ceiling < math.inf else None


def has_spread(family: Family) -> bool:
    return sum(not p.integer for p in family.parameters) == 2


def _same(one: Candidate, other: Candidate) -> bool:
    """Whether it repeats another, as a default one may repeat the null."""
    kinds = [(title_of(own.family), {*own.formulas}, own.n_params) for own in (one, other)]
    # Two searches stop at slightly different points, which rows of high leverage magnify.
    differences = np.abs(one.plain_log_p - other.plain_log_p)
    return kinds[0] == kinds[1] and bool(np.median(differences) < 0.02)


def label_of(family: Family, formulas: Sequence[str]) -> str:
    names = sorted(formulas, key=lambda name: name == ZERO)
    written = f" + {' and '.join(names)} formula{'s' * (len(names) > 1)}"
    return catalogue.name_of(family) + written * bool(names)
