"""From a fitted regression to a recommended model: try the remedies, average, prefer the plain."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lpstat.core.arrays import Array, log_sum_exp, quiet, weighted_quantile
from lpstat.core.terms import Term
from lpstat.model import starting
from lpstat.model.parameters import runaway_terms
from lpstat.model.regression import Regression
from lpstat.model.rows.averages import RowLaws, averaged
from lpstat.nulls.starts import name_of
from lpstat.nulls.wrappers.zero_changed import ZERO
from lpstat.recommendation.candidates import Nulls, listed
from lpstat.regression.advice.blend import Blend, Member
from lpstat.regression.advice.covariates import (
    MAIN,
    MeanScale,
    sources_of,
)
from lpstat.regression.advice.exposure import scales
from lpstat.regression.advice.outliers import Outlier
from lpstat.regression.advice.remedies import Remedies, Specification, Tried
from lpstat.regression.advice.tilting import shared_tilt
from lpstat.regression.advice.training import Training
from lpstat.regression.advice.weighing import LEAST_WEIGHT, cost_of, weights_of
from lpstat.regression.analysis import RegressionAnalysis

# docs/studies/recommend-regressions.md says how the constants were chosen.
# In log score. The average must lead a textbook family by the first, and another by the second.
_MARGIN, _LESSER_MARGIN = 2.0, 0.0
# With fewer rows, luck of the margin's size costs over 2 per 100 new rows, and a tail that is too
# short costs most. So the usual family then costs only enough to lose a tie with its own limit,
# and has this many rows' worth of any average.
_FEW_ROWS, _TIE, _RESERVED_ROWS, _MOST_RESERVED = 100, 0.1, 10, 0.4
# A family with this many times the variance of the counts about its means is kept in no reserve.
_TOO_WIDE = 16.0
# In standard errors of the mean count.
_REFUTED = 2.0
# Where the dispersion also sets the mean, one far row could get a mean beyond all the others'
# together. So its formula is held level in this share of the rows at either end.
_TRIM = 0.025


class Entry(NamedTuple):
    """One line of the table. Scores are mean log probabilities of rows that were left out."""

    label: str
    #: None for a null that was given row by row.
    member: Member | None
    n_params: int
    plain_score: float
    score: float


class Choice(NamedTuple):
    """All that was found."""

    #: The null comes first.
    entries: tuple[Entry, ...]
    weights: Array
    leader: int
    #: None if the null is kept.
    blend: Blend | None
    score: float
    #: How many rows the choice was made on.
    used: int
    #: How the null's means become covariates, if there is no formula.
    scale: MeanScale | None
    is_plain: bool
    terms: dict[Term, float]
    #: The rows that were set apart.
    outliers: tuple[Outlier, ...] = ()
    #: The means grow as the exposure to this power, unless a family that the user chose ignores it.
    power: float = 1.0
    ignores_exposure: bool = False

    def gain_of(self, score: float) -> float:
        return 100 * (score - self.entries[0].plain_score)


class Contender(NamedTuple):
    """A candidate as it would enter the average, with the predictors of rows left out."""

    tried: Tried | None
    member: Member | None
    etas: list[Array]
    log_p: Array


@quiet
def choose(analysis: RegressionAnalysis, nulls: Nulls | None) -> Choice:
    training = Training(analysis)
    found = _Search(analysis, training, nulls).choice()
    entries = tuple(e._replace(member=training.restored(e.member)) for e in found.entries)
    members = (found.entries[0].member,) if found.blend is None else found.blend.members
    blend = found.blend and found.blend._replace(members=tuple(map(training.restored, members)))
    return found._replace(
        entries=entries,
        blend=blend,
        outliers=tuple(training.outliers),
        power=1.0 if blend is None else training.power,
        ignores_exposure=not all(_scales(member, training) for member in members),
    )


class _Search:
    def __init__(
        self, analysis: RegressionAnalysis, training: Training, nulls: Nulls | None
    ) -> None:
        self.analysis, self.training, model, y = analysis, training, analysis.model, training.y
        self.scale, used = training.scale, training.used
        self.y, self.null = y[used.rows], training.null.some(used.rows)
        #: The rows' weights, and the effective sample size that they add up to.
        self.weights, self.nobs = used.each, used.size
        remedies = self._remedies()
        has_null = bool(remedies.tried) and not training.is_altered
        for name, candidate in listed(nulls):
            if candidate is not ...:
                remedies.add_named(name, candidate)
            elif self.y.any():
                remedies.add_defaults(training.has_exposure)
        self.contenders = [_contender(tried, self.y) for tried in remedies.tried.values()]
        if not has_null:
            log_p = model.log_probability(self.y, self.null.values) - model.width / training.size
            self.contenders.insert(0, Contender(None, None, [], log_p))
        self.costs = np.array([cost_of(c.tried and c.tried.spec) for c in self.contenders])
        # Such a null is only the yardstick: it is kept if nothing beats it, but joins no average.
        bent = training.is_altered and self.scale is None
        if len(self.costs) > 1 and (bent or not _scales(self.contenders[0].member, training)):
            self.costs[0] = np.inf
        labels = [c.tried and c.tried.label for c in self.contenders]
        few = training.size < _FEW_ROWS and remedies.usual
        #: Where the usual family is among the contenders, if the rows are too few to do without it.
        self.fallback = labels.index(remedies.usual) if few else None
        if self.fallback is not None:
            self.costs[self.fallback] = _TIE

    def _remedies(self) -> Remedies:
        """Begin with the null's own family and formulas, if it has any."""
        analysis, training, model = self.analysis, self.training, self.analysis.model
        rows, coef, means = training.rows, analysis.top.coef[0], training.means
        anchor = np.zeros(rows.designs[MAIN].width)
        if self.scale is not None:
            return Remedies(rows, training.used, self.y, model.classes, anchor, training.possible)
        links = {p.name: p.link for p in model.predictors if not p.constant}
        spec = Specification(model.family, sources_of(model), 0, analysis.exposure_sign, links)
        if training.has_own_basis:
            model = spec.on(rows, model.classes)
            coef = starting.fitted(model, training.y).coef[0]
        if len(self.y) < len(training.y):
            if training.is_altered:
                means = RowLaws.of(model, model.etas(coef[None])).means()
            anchor = _anchor(model, training, means)
        remedies = Remedies(rows, training.used, self.y, model.classes, anchor, training.possible)
        remedies.add_fitted(spec.label, spec, model, coef)
        return remedies

    def choice(self) -> Choice:
        entries, nobs = tuple(map(self._entry, self.contenders)), self.nobs
        plain, shrunk = (nobs * np.array(s) for s in zip(*(e[-2:] for e in entries), strict=True))
        # The call fits free coefficients and the model has shrunken ones, so both count.
        weights, leader = self._weights((plain + shrunk) / 2)
        kept = sorted(np.flatnonzero(weights).tolist(), key=lambda k: k != leader)
        members, shares = [self.contenders[k] for k in kept], tuple(weights[kept].tolist())
        laws = [RowLaws.of(m.tried.model, m.etas) if m.tried else self.null for m in members]
        held_out = averaged(shares, laws)
        possible, classes = self.training.possible, self.analysis.model.classes
        tilted = shared_tilt(held_out, self.y, self.training.used.weights, possible, classes)
        blend = Blend(tuple(member.member for member in members), shares, tilted.tilt)
        logs = np.array([member.log_p for member in members]).T + np.log(shares)
        # Choosing a weight costs about half as much as estimating a parameter.
        score = self._mean(log_sum_exp(logs)) - (len(kept) - 1) / 2 / nobs + tilted.gain
        found = Choice(
            entries,
            weights,
            leader,
            blend,
            float(score),
            len(self.y),
            self.scale,
            is_plain=False,
            terms=tilted.clear,
        )
        return self._plain(found, plain) or self._on_more_rows(found, kept)

    def _on_more_rows(self, found: Choice, kept: list[int]) -> Choice:
        assert found.blend is not None
        entries = list(found.entries)
        for k in kept:
            tried, member = self.contenders[k][:2]
            if tried is not None and member is not None:
                member = member._replace(coef=self.training.refitted(tried))
                entries[k] = entries[k]._replace(member=member)
        blend = found.blend._replace(members=tuple(entries[k].member for k in kept))
        return found._replace(entries=tuple(entries), blend=blend)

    def _mean(self, by_row: Array) -> float:
        return float(by_row @ self.weights / self.nobs)

    def _entry(self, contender: Contender) -> Entry:
        tried, score, model = contender.tried, self._mean(contender.log_p), self.analysis.model
        if tried is None:
            label = name_of(model.family) if self.scale is None else "predictions"
            label += " as first fitted" * (self.scale is None and self.training.is_altered)
            return Entry(label, None, model.width, score, score)
        plain = self._mean(tried.plain.log_p)
        return Entry(tried.label, contender.member, tried.model.width, plain, score)

    def _weights(self, merits: Array) -> tuple[Array, int]:
        """Return the weights and the leader, such that the counts do not refute the mean.

        A log score hardly sees a far tail, which in an unfamiliar family can set the mean.
        """
        log_p, centre = np.array([c.log_p for c in self.contenders]), self._mean(self.y)
        error = math.sqrt(self._mean((self.y - centre) ** 2) / self.nobs)
        bias = cache(lambda k: self._bias(self.contenders[k]))
        while True:
            weights = self._with_reserve(weights_of(log_p, self.costs, self.weights))
            leader = int(np.argmax(merits - self.costs))
            weights[leader] = max(weights[leader], LEAST_WEIGHT)
            weights /= weights.sum()
            shifts = np.array([weight and weight * bias(k) for k, weight in enumerate(weights)])
            if abs(shifts.sum()) <= _REFUTED * error:
                return weights, leader
            self.costs[np.abs(shifts).argmax()] = np.inf

    def _bias(self, contender: Contender) -> float:
        """Return by how much an unfamiliar family's means exceed the counts, on average."""
        if contender.member is None or not _is_strange(contender) or self.analysis.model.classes:
            return 0.0
        means = contender.member.laws(self.training.rows.sampled(self.training.used)).means()
        return self._mean(means - self.y)

    def _with_reserve(self, weights: Array) -> Array:
        """Keep a row's worth of a familiar family, since a strange one's tail may be very short."""
        scores = [
            -np.inf if _is_strange(c) or cost == np.inf else self._mean(c.log_p)
            for c, cost in zip(self.contenders, self.costs, strict=True)
        ]
        if not np.isfinite(scores).any() or self._is_too_wide(int(np.argmax(scores))):
            return weights
        if not weights[np.isfinite(scores)].any():
            weights[np.argmax(scores)] = min(1 / self.nobs, LEAST_WEIGHT)
        if (k := self.fallback) is not None and np.isfinite(scores[k]):
            share = min(_RESERVED_ROWS / self.nobs, _MOST_RESERVED)
            if weights[k] < share:
                weights *= (1 - share) / (weights.sum() - weights[k])
                weights[k] = share
        return weights

    def _is_too_wide(self, k: int) -> bool:
        """Whether a contender is far wider than the counts, as a Poisson is for years."""
        tried, _, etas, _ = self.contenders[k]
        laws = RowLaws.of(tried.model, etas) if tried else self.null
        moments = laws.family.mean_and_variance(laws.values)
        if moments is None or self.analysis.model.classes:
            return False
        # Counts that hardly vary prove little, and a variance above the mean was fitted to them.
        seen = self._mean((self.y - moments[0]) ** 2) + 1
        return self._mean(np.broadcast_to(np.minimum(*moments), self.y.shape)) > _TOO_WIDE * seen

    def _plain(self, found: Choice, scores: Array) -> Choice | None:
        """Return a plain family as `fit` would give it, if that is enough."""
        specs = [c.member and c.member.spec for c in self.contenders]
        usual = [not _is_strange(contender) for contender in self.contenders]
        best = int(np.argmax(np.where(usual, scores - self.costs, -np.inf)))
        entry, spec = found.entries[best], specs[best]
        textbook = not best or spec is None or (len(spec.sources) < 3 and not spec.strangeness)
        # Half of what shrinkage alone earns is no evidence against the family.
        own = max(entry.plain_score, (entry.plain_score + entry.score) / 2)
        close = self.nobs * (found.score - own) <= (_MARGIN if textbook else _LESSER_MARGIN)
        simplest = spec is None or len(spec.sources) == 1
        if close and (self.fallback in (None, best) or simplest or not best):
            if entry.plain_score <= found.entries[0].plain_score:
                return self._null(found)
            if plain := self._refitted(found, best):
                return plain
        # Nothing replaces the null that is not expected to predict better.
        return self._null(found) if found.gain_of(found.score) <= 0 else None

    def _null(self, found: Choice) -> Choice | None:
        analysis = self.analysis
        if self.scale is None and runaway_terms(analysis.model, analysis.y, analysis.top):
            return None  # separated rows would give some counts next to no probability
        return _alone(found, 0)._replace(blend=None)

    def _refitted(self, found: Choice, best: int) -> Choice | None:
        tried, y = self.contenders[best].tried, self.training.y
        if tried is None or self.training.power != 1:  # no call of `fit` gives that power
            return None
        model = tried.spec.on(self.training.rows, self.analysis.model.classes)
        top = starting.fitted(model, y, tried.plain.coef)
        if not top.converged[0] or runaway_terms(model, y, top):
            return None
        member = Member(tried.spec, top.coef[0])
        entries = list(found.entries)
        entries[best] = entries[best]._replace(member=member)
        return _alone(found, best)._replace(entries=tuple(entries), blend=Blend((member,), (1.0,)))


def _scales(member: Member | None, training: Training) -> bool:
    return member is None or not training.has_exposure or scales(member, training.examples)


def _is_strange(contender: Contender) -> bool:
    return contender.member is not None and contender.member.spec.strangeness > 1


def _alone(found: Choice, best: int) -> Choice:
    weights, score = np.eye(len(found.entries))[best], found.entries[best].plain_score
    return found._replace(weights=weights, leader=best, is_plain=True, terms={}, score=score)


def _anchor(model: Regression, training: Training, means: Array) -> Array:
    """Return main coefficients that imitate the null, which has seen every rare level."""
    main, scale = training.rows.designs[MAIN], MeanScale(1.0, training.y.max())
    line = scale.covariates(model, training.rows.known, means).designs[MAIN].offset - main.offset
    line = np.clip(line, *(np.quantile(line, [0.01, 0.99]) + np.array([-5, 5])))
    return np.nan_to_num(main.total(line) / len(means))


def _contender(tried: Tried, y: Array) -> Contender:
    """Keep each predictor but the main one within what it was in the fitted rows."""
    model, mode = tried.model, tried.shrunk
    ranges, trimmed = [np.array([-np.inf, np.inf])], False
    for predictor, eta in [*zip(model.predictors, model.etas(mode.coef[None]), strict=True)][1:]:
        trim = tried.spec.strangeness > 1 and not predictor.constant and predictor.name != ZERO
        trimmed |= trim
        levels, weights = ([_TRIM, 1 - _TRIM], model.weights) if trim else ([0, 1], None)
        ends = weighted_quantile((eta - predictor.offset)[0], np.array(levels), weights)
        # A constant needs no limits, and they would undo its refit to more rows.
        ranges.append(ranges[0] if predictor.constant else ends)
    member = Member(tried.spec, mode.coef, np.array(ranges))
    if not trimmed:
        return Contender(tried, member, mode.etas, mode.log_p)
    etas = member.bounded(model, mode.etas)
    return Contender(
        tried, member, etas, np.fmax(model.log_probability(y, model.values(etas))[0], -1e100)
    )
