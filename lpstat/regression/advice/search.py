"""From a fitted regression to a recommended model: try the remedies, average, prefer the plain."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from lpstat.core.arrays import Array, log_sum_exp, quiet
from lpstat.core.terms import Term
from lpstat.errors import DataError
from lpstat.nulls.starts import Possible, name_of
from lpstat.nulls.truncated import Truncated
from lpstat.recommendation.candidates import Nulls, listed
from lpstat.regression.advice.blend import Blend, Member, RowLaws, averaged
from lpstat.regression.advice.covariates import (
    MAIN,
    Covariates,
    MeanScale,
    fitted_covariates,
    sources_of,
)
from lpstat.regression.advice.remedies import Specification, Trials, Tried
from lpstat.regression.advice.tilting import shared_tilt, some_of
from lpstat.regression.advice.totals import Total, shifted
from lpstat.regression.analysis import RegressionAnalysis
from lpstat.regression.likelihood import starting
from lpstat.regression.likelihood.building import trials_parameter
from lpstat.regression.likelihood.model import Regression
from lpstat.regression.likelihood.parameters import runaway_terms

# docs/studies/recommend-regressions.md says how the constants were chosen.
# The remedies are fitted and chosen on at most this many rows.
_MOST_ROWS = 6000
# In log score: what each parameter costs beyond its due, and each step of strangeness.
_PARAMETER_COST, _STRANGENESS_COST = 0.6, 1.0
# The average must lead a plain family by this much. A true one is then kept in 9 samples of 10.
_MARGIN = 2.5
# The weights are this much those that predict best together, and the rest tempered scores.
_STACKED, _TEMPER, _STACKING_STEPS = 0.7, 0.5, 60
_MOST_MEMBERS, _LEAST_WEIGHT = 4, 0.04
# In rows: what the usual remedy for over-dispersion keeps, so that some tail is always there.
_RESERVE = 1.0
# How far the log of a member's total may stray. The mean's term mends the rest of the average's.
_LEEWAY = 0.1
# A plain family is left as `fit` gives it while its total is this close.
_PLAIN_LEEWAY = 0.009
# A null whose total is off the counts' by more than this ratio has none worth keeping.
_ABSURD = 1.25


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
    is_plain: bool
    #: None if the null is kept.
    blend: Blend | None
    terms: dict[Term, float]
    score: float
    #: How many rows the choice was made on.
    used: int
    #: What the means add up to, if that is kept, and whether it is the null's total or the counts'.
    total: float | None
    total_is_nulls: bool
    #: What was added to a plain family's main predictor, to keep that total.
    shift: float
    #: How the null's means become covariates, if there is no formula.
    scale: MeanScale | None
    #: What the means do add up to, if that was worked out.
    reached: float | None
    params: dict[str, float]

    def gain_of(self, score: float) -> float:
        return 100 * (score - self.entries[0].plain_score)


class Contender(NamedTuple):
    """A member as it would enter the average, and its laws for rows that were left out."""

    member: Member | None
    laws: RowLaws
    log_p: Array


@quiet
def choose(analysis: RegressionAnalysis, nulls: Nulls | None) -> Choice:
    model, y = analysis.model, analysis.y
    null = RowLaws.of(model, model.etas(analysis.top.coef))
    given = not model.predictors[0].matrix.shape[1]
    means = null_means(analysis, null)
    scale = MeanScale.learnt(model, model.known, means, y) if given else None
    rows = scale.covariates(model, model.known, means) if scale else fitted_covariates(analysis)
    used = some_of(len(y), _MOST_ROWS)
    levels = {source: design.matrix.mean(axis=0) for source, design in rows.designs.items()}
    trials = _tried(analysis, nulls, rows, used, levels, means, given)
    total = _total(analysis, rows, null, means, given)

    own = None if given else trials.tried.get(_null_spec(analysis).label)
    others = [tried for tried in trials.tried.values() if tried is not own]
    log_p = model.log_probability(y[used], null.some(used).values) - model.width / len(y)
    contenders = [_contender(own, trials) if own else Contender(None, null.some(used), log_p)]
    contenders += [_contender(tried, trials) for tried in others]
    fits = [own, *others]
    plain_scores = [(tried.plain.log_p if tried else log_p).mean() for tried in fits]
    weights = _weights(contenders)
    if total is not None:
        # Only those that count are worth the work, and they may count for less afterwards.
        levelled: set[int] = set()
        while pending := set(np.flatnonzero(weights).tolist()) - levelled:
            for k in pending:
                contenders[k] = _levelled(contenders[k], fits[k], total, levels[MAIN], trials)
            levelled |= pending
            weights = _weights(contenders)
    entries = [
        Entry(
            tried.label if tried else name_of(model.family),
            contender.member,
            tried.model.width if tried else model.width,
            float(plain_score),
            float(contender.log_p.mean()),
        )
        for tried, contender, plain_score in zip(fits, contenders, plain_scores, strict=True)
    ]
    if given and entries[0].label in trials.tried:
        entries[0] = entries[0]._replace(label="null")
    merits = np.array([_merit(entry, len(used), k == 0) for k, entry in enumerate(entries)])
    leader = int(np.argmax(merits + [(e.score - e.plain_score) * len(used) / 2 for e in entries]))
    weights = _with_reserves(weights, leader, entries, len(y))

    kept = sorted(np.flatnonzero(weights).tolist(), key=lambda k: k != leader)
    blend = Blend(tuple(contenders[k].member for k in kept), tuple(weights[kept].tolist()))
    held_out = averaged(blend.weights, [contenders[k].laws for k in kept])
    tilted = shared_tilt(held_out, y[used], trials.possible, model.classes)
    blend = blend._replace(tilt=tilted.tilt)
    tilt, reached = (blend.tilt, None) if total is None else total.kept_by(blend)
    blend = blend._replace(tilt=tilt)
    logs = np.array([contenders[k].log_p for k in kept]).T + np.log(blend.weights)
    # Choosing the weights costs about as much as estimating them.
    optimism = (np.count_nonzero(weights > _LEAST_WEIGHT) - 1) / 2 / len(used)
    score = float(log_sum_exp(logs).mean()) + tilted.gain_with(blend.tilt) - optimism
    mean_term = dict(zip(blend.tilt.terms, blend.tilt.weights.tolist(), strict=True))
    terms = tilted.clear | {t: v for t, v in mean_term.items() if t not in tilted.tilt.terms}
    wanted = None if total is None else total.wanted
    facts = len(used), wanted, wanted == float(means.sum()), 0.0, scale, reached
    choice = Choice(tuple(entries), weights, leader, False, blend, terms, score, *facts, {})
    choice = _plain(choice, merits, fits, analysis, rows, total, levels[MAIN]) or choice
    member = choice.entries[choice.leader].member
    if member is None or choice.blend is None:
        return choice._replace(params=_params(model, analysis.top.coef[0]))
    return choice._replace(params=_params(member.spec.on(rows), member.coef))


def null_means(analysis: RegressionAnalysis, null: RowLaws) -> Array:
    exact = null.exact_means()
    return analysis.fits.mean_and_variance[0][0] if exact is None else exact


def _params(model: Regression, coef: Array) -> dict[str, float]:
    named = {}
    for predictor, block in zip(model.predictors, model.blocks, strict=True):
        values, name = predictor.transform @ coef[block], predictor.name
        if predictor.constant:
            named[f"null_{name}" if name in named else name] = float(
                predictor.link.value(values)[0]
            )
        else:
            prefix = f"{name}_" * (predictor is not model.predictors[0])
            named |= {prefix + k: float(v) for k, v in zip(predictor.labels, values, strict=True)}
    return named | {k: float(v[0]) for k, v in model.known.items() if not np.ptp(v)}


def _null_spec(analysis: RegressionAnalysis) -> Specification:
    model = analysis.model
    links = {p.name: p.link for p in model.predictors if not p.constant}
    return Specification(model.family, sources_of(model), 0, analysis.exposure_sign, links)


def _tried(
    analysis: RegressionAnalysis,
    nulls: Nulls | None,
    rows: Covariates,
    used: Array,
    levels: dict[str, Array],
    means: Array,
    given: bool,
) -> Trials:
    model, y, main = analysis.model, analysis.y, rows.designs[MAIN]
    anchor = np.zeros(main.matrix.shape[1])
    if len(used) < len(y) and not given:
        # The null has seen every row, and so every rare level of a factor.
        line = MeanScale(1.0).covariates(model, model.known, means).designs[MAIN].offset
        line = np.clip(line, *(np.quantile(line, [0.01, 0.99]) + np.array([-3, 3])))
        anchor = np.nan_to_num(main.total(line - main.offset) / len(y))
    possible = _possible(analysis, given)
    trials = Trials(rows.some(used), y[used], model.classes, levels, anchor, possible)
    if not given:
        spec = _null_spec(analysis)
        trials.add_fitted(spec.label, spec, model, analysis.top.coef[0])
    for name, null in listed(nulls):
        if null is not ...:
            trials.add_named(name, null)
        elif y[used].any():
            trials.add_defaults()
    return trials


def _possible(analysis: RegressionAnalysis, given: bool) -> Possible:
    """Keep the limits that were stated. Trials are no part of them, as each row has its own."""
    model = analysis.model
    family, limits = model.family, Possible(0.0, math.inf)
    if isinstance(family, Truncated):
        limits = Possible(max(family.low, 0.0), family.high)
    if given or trials_parameter(family):
        return limits
    unknown = {p.name: np.full(1, np.nan) for p in model.predictors}
    low = np.min(family.support({**model.known, **unknown})[0])
    return limits._replace(low=float(low)) if 0 < low <= analysis.y.min() else limits


def _total(
    analysis: RegressionAnalysis, rows: Covariates, null: RowLaws, means: Array, given: bool
) -> Total | None:
    """The null's total is kept if it is an estimate, and a sane one; otherwise the counts'."""
    level, wanted = rows.designs[MAIN].matrix.mean(axis=0), float(means.sum())
    counted = float(analysis.y.sum())
    if analysis.model.classes is None and (given or not 1 / _ABSURD < wanted / counted < _ABSURD):
        wanted = counted
    if level @ level < 1 - 1e-8 or not 0 < wanted < math.inf:
        return None
    return Total(wanted, rows, null, means if 0 < means.sum() < math.inf else np.ones(len(means)))


def _contender(tried: Tried, trials: Trials) -> Contender:
    """Keep each predictor but the main one within what it was in the fitted rows."""
    model, mode = tried.model, tried.shrunk
    lines = [
        eta - p.offset for p, eta in zip(model.predictors, model.etas(mode.coef[None]), strict=True)
    ]
    ranges = np.array([(-np.inf, np.inf), *((line.min(), line.max()) for line in lines[1:])])
    return Contender(
        Member(tried.spec, mode.coef, ranges), RowLaws.of(model, mode.etas), mode.log_p
    )


def _levelled(
    contender: Contender, tried: Tried | None, total: Total, level: Array, trials: Trials
) -> Contender:
    if contender.member is None or tried is None:
        return contender
    shift = total.shift_for(contender.member, level, _LEEWAY)
    if shift is None:
        return contender._replace(log_p=np.full(len(trials.y), -np.inf))
    if not shift:
        return contender
    main, *others = tried.shrunk.etas
    laws = RowLaws.of(tried.model, [main + shift, *others])
    log_p = np.fmax(tried.model.log_probability(trials.y, laws.values), contender.log_p - 50)
    return Contender(shifted(contender.member, level, shift), laws, log_p)


def _weights(contenders: list[Contender]) -> Array:
    """Stack the contenders by EM, temper that by their own scores, and keep the weightiest."""
    logs = np.array([contender.log_p for contender in contenders])
    if not np.isfinite(logs.sum(axis=1)).any():
        raise DataError("No family could be fitted to these data. Name one in nulls=.")
    tempered = softmax(_TEMPER * logs.sum(axis=1))
    p = np.exp(logs - logs.max(axis=0))
    stacked = (tempered + 1 / len(logs)) / 2
    for _ in range(_STACKING_STEPS):
        stacked *= p @ (1 / (stacked @ p)) / logs.shape[1]
    weights = _STACKED * stacked + (1 - _STACKED) * tempered
    weights[np.argsort(-weights, kind="stable")[_MOST_MEMBERS:]] = 0.0
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0.0
    return weights / weights.sum()


def _merit(entry: Entry, nobs: int, is_null: bool) -> float:
    strangeness = 0 if entry.member is None else entry.member.spec.strangeness
    merit = nobs * entry.plain_score - _PARAMETER_COST * entry.n_params
    return merit - _STRANGENESS_COST * strangeness


def _with_reserves(weights: Array, leader: int, entries: list[Entry], nobs: int) -> Array:
    weights = weights.copy()
    weights[leader] = max(weights[leader], _LEAST_WEIGHT)
    return weights / weights.sum()


def _plain(
    choice: Choice,
    merits: Array,
    fits: list[Tried | None],
    analysis: RegressionAnalysis,
    rows: Covariates,
    total: Total | None,
    level: Array,
) -> Choice | None:
    """Return a plain family as `fit` would give it, if that is enough."""
    usual = [k == 0 or (t is not None and t.spec.strangeness < 2) for k, t in enumerate(fits)]
    best = int(np.argmax(np.where(usual, merits, -np.inf)))
    tried, entry, y = fits[best], choice.entries[best], analysis.y
    no_better = choice.score <= choice.entries[0].plain_score
    # What shrinkage alone earns is no evidence against the family.
    if (
        choice.used * (choice.score - max(entry.plain_score, (entry.plain_score + entry.score) / 2))
        > _MARGIN
        and not no_better
    ):
        return None
    if choice.used * (choice.score - entry.plain_score) > _MARGIN and no_better:
        best, tried, entry = 0, fits[0], choice.entries[0]
    plain = choice._replace(
        weights=np.eye(len(fits))[best],
        leader=best,
        is_plain=True,
        terms={},
        score=entry.plain_score,
    )
    if best == 0 or tried is None:
        separated = tried is not None and runaway_terms(analysis.model, y, analysis.top)
        return None if separated else plain._replace(blend=None, total=None)
    model = tried.spec.on(rows, analysis.model.classes)
    top = starting.fitted(model, y, tried.plain.coef)
    if not top.converged[0] or runaway_terms(model, y, top):
        return None
    member, shift = Member(tried.spec, top.coef[0]), 0.0
    if total is not None and not abs(total.of(member) / total.wanted - 1) < _PLAIN_LEEWAY:
        found = total.shift_for(member, level, 0.0)
        if (
            found is None
            or found**2 * (level @ top.information[0, : len(level), : len(level)] @ level)
            > 2 * _MARGIN
        ):
            return None
        member, shift = shifted(member, level, found), found
    entries = (*choice.entries[:best], entry._replace(member=member), *choice.entries[best + 1 :])
    return plain._replace(
        entries=entries,
        blend=Blend((member,), (1.0,)),
        shift=shift,
        reached=total and total.of(member),
    )
