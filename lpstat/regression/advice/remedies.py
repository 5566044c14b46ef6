"""The regressions that are tried: other families, then formulas for their zeros and dispersion."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from lpstat.audience import ask, worded
from lpstat.core.arrays import Array, quiet
from lpstat.errors import DataError
from lpstat.model import starting
from lpstat.model.building import main_parameter, trials_parameter
from lpstat.model.links import Link
from lpstat.model.regression import Classes, Regression
from lpstat.nulls import starts as catalogue
from lpstat.nulls.base import Family, Params, title_of
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.starts import Possible
from lpstat.nulls.wrappers.by_mean import mean_is_multiple
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import ZERO, Hurdle
from lpstat.regression.advice.covariates import CONSTANT, MAIN, SIDE, Covariates
from lpstat.regression.advice.shrinkage import Mode, Prior, by_evidence, posterior_mode, wide_prior
from lpstat.regression.sampling import Sample, left_out_weights

# Rows times squared coefficients that one fit may spend, and the limits on its steps.
_WORK, _FEWEST_STEPS, _MOST_STEPS = 1.5e9, 3, 25
# A second formula is tried on designs up to this wide, with this many rows for each column.
_WIDEST_SIDE, _ROWS_PER_COLUMN = 64, 6
# Fewer zeros say nothing about their own law.
FEWEST_ZEROS = 4
# In log score. A family this far behind the best is not given more formulas.
_FAR_BEHIND = 10.0
# How far along a link's line a start may lie: beyond that the likelihood is too flat to leave.
_FARTHEST = 6.0
# The deviation with which a second formula follows the main one's own direction.
_IN_STEP = 0.7


class Specification(NamedTuple):
    """A regression that can be laid on any rows."""

    family: Family
    #: The source of each estimated parameter's design, the main one first.
    sources: Mapping[str, str]
    #: 0 for a textbook family or the user's own, and up to 2 for one that few readers know.
    strangeness: int = 0
    #: -1 if a larger main predictor means smaller counts.
    sign: float = 1.0
    #: For the null alone: the links of its formulas. It also has the null's known values.
    links: Mapping[str, Link] | None = None

    @property
    def formulas(self) -> list[str]:
        """The parameters, but for the main one, that have a formula."""
        return [name for name, source in self.sources.items() if source not in (MAIN, CONSTANT)]

    @property
    def bare(self) -> Family:
        return self.family.base if isinstance(self.family, Truncated) else self.family

    @property
    def label(self) -> str:
        name = catalogue.name_of(self.family)
        formulas = f" + {' and '.join(self.formulas)} formula{'s' * (len(self.formulas) > 1)}"
        return name + formulas * bool(self.formulas)

    def on(self, rows: Covariates, classes: Classes | None = None) -> Regression:
        links = {p.name: Link.for_formula(p) for p in self.family.parameters} | {
            **(self.links or {})
        }
        main, *others = (
            replace(rows.designs[source], name=name, link=links[name])
            for name, source in self.sources.items()
        )
        known = {name: np.array([value]) for name, value in self.family.fixed.items()}
        if self.links is not None:
            known = dict(rows.known)
        elif (trials := trials_parameter(self.family)) and rows.trials is not None:
            known[trials] = rows.trials
        main = replace(main, offset=main.offset * self.sign)
        return Regression(self.family, (main, *others), known, 1.0, classes, rows.weights)


class Tried(NamedTuple):
    label: str
    spec: Specification
    #: On the rows that were used.
    model: Regression
    #: With all but free coefficients, as `fit` has them, and with shrunken ones.
    plain: Mode
    shrunk: Mode
    prior: Prior

    @property
    def score(self) -> float:
        return float(self.model.weighted(self.shrunk.log_p).sum())

    @property
    def parts(self) -> dict[str, Array]:
        pairs = zip(self.model.predictors, self.model.blocks, strict=True)
        return {p.name: self.shrunk.coef[block] for p, block in pairs}


class Remedies:
    """Fits specifications to the `used` rows, whose counts are `y`, and keeps them in `tried`.

    The main slopes are shrunk towards those of `anchor`.
    """

    def __init__(
        self,
        rows: Covariates,
        used: Sample,
        y: Array,
        classes: Classes | None,
        anchor: Array,
        possible: Possible,
    ) -> None:
        self.rows, self.y, self.classes, self.possible = rows.sampled(used), y, classes, possible
        self._weights = used.each
        self._levels, self._anchor = {source: rows.level(source) for source in rows.designs}, anchor
        self.tried: dict[str, Tried] = {}
        #: The label of the textbook family with a dispersion, once the defaults are in.
        self.usual = ""

    def add_fitted(
        self, label: str, spec: Specification, model: Regression, coef: Array
    ) -> Tried | None:
        """Start from maximum-likelihood estimates, which may lie at the end of a range."""
        parts, own = {}, spec.on(self.rows).predictors
        for predictor, block, mine in zip(model.predictors, model.blocks, own, strict=True):
            parts[predictor.name] = coef[block]
            if predictor.constant:
                parts[predictor.name] = _on_line(mine.link, predictor.link.value(coef[block]))
        return self._fit(label, spec, parts)

    def add_named(self, name: str | None, null: object) -> None:
        """Fit a family that the user chose."""
        family = catalogue.within(resolve_family(null, None)[0], self.possible)
        spec = self._plain(family, 0)
        model = spec.on(self.rows, self.classes)
        whole = [p.name for p in family.parameters if p.integer or p.from_range]
        if lacking := [name for name in whole if name not in model.known]:
            remedy = worded(
                f'Give it, as in lpstat.family("{family.name}", {lacking[0]}=10).',
                shell=f"Make it the null, as in {ask(null=family.name, params={lacking[0]: 10})}.",
            )
            raise ValueError(
                f"{lacking[0]} of the {title_of(family)} family in {ask('nulls')} cannot be "
                f"estimated in a regression. {remedy}"
            )
        with np.errstate(all="ignore"):
            sign = starting.direction(model, self.y, starting.plain_estimates(model, self.y))
        spec = spec._replace(sign=sign)
        model, label = spec.on(self.rows, self.classes), name or spec.label
        if any(_same(spec, other.spec) for other in self.tried.values()):
            return
        while label in self.tried:
            label += "'"
        found = self.add_fitted(label, spec, model, starting.fitted(model, self.y).coef[0])
        if found is None:
            fit = worded("lpstat.fit", shell="`lpstat fit`")
            raise DataError(
                f"The {title_of(family)} family in {ask('nulls')} cannot give these data. Leave "
                f"it out; {fit} with it as the null says why."
            )

    def add_usual(self) -> Tried | None:
        """Fit only the textbook family with a dispersion, or without if the counts allow none."""
        trials = self.rows.trials
        spread = np.ptp(self.y) > 0 and (trials is None or trials.max() > 1)
        family = catalogue.regression_starts(trials is not None)[int(spread)]
        spec = self._plain(catalogue.within(family[0], self.possible), 0)
        return self._add(spec, self._first_guess(spec, [])) if self.y.any() else None

    def add_defaults(self, proportional: bool) -> None:
        """Fit the families, and then give the promising ones more formulas.

        If the means must be `proportional` to exposure, that rules out hurdles and rounded
        continuous families, whose small means do not follow their main parameter.
        """
        trials, zeros = self.rows.trials, self._weights @ (self.y == 0)
        families = catalogue.regression_starts(trials is not None)
        if proportional:
            families = [
                pair for pair in families if mean_is_multiple(pair[0], main_parameter(pair[0]))
            ]
        binary = trials is not None and trials.max() <= 1
        bases: list[Tried] = []
        for family, strangeness in families[: 1 if binary or not np.ptp(self.y) else None]:
            spec = self._plain(catalogue.within(family, self.possible), strangeness)
            bases += filter(None, [self._add(spec, self._first_guess(spec, bases))])
        if binary or len(bases) < 2:
            return
        simplest, usual, *others = bases
        self.usual = usual.label
        promising = [usual, *sorted(others, key=lambda base: -base.score)[:1]]
        if zeros >= FEWEST_ZEROS:
            inflated = [self._add_zeros(base, False, CONSTANT) for base in (simplest, usual)]
            if self._has_room(source := self.rows.zeros):
                behind = [found.score for found in inflated if found]
                if behind and max(behind) - behind[0] < _FAR_BEHIND:
                    self._add_zeros(simplest, False, source)
                for base in promising:
                    self._add_zeros(base, False, source)
                    if not proportional:
                        self._add_zeros(base, True, source)
        if self._has_room(SIDE):
            ranked = sorted(self.tried.values(), key=lambda found: -found.score)
            spread = [found for found in ranked if _dispersion_of(found.spec)]
            for found in {found.label: found for found in [*spread[:2], usual]}.values():
                self._add_dispersion(found)

    def _has_room(self, source: str) -> bool:
        rows, columns = self._weights.sum(), self.rows.designs[source].width
        return source == ZERO or 1 < columns <= min(_WIDEST_SIDE, rows / _ROWS_PER_COLUMN)

    def _plain(self, family: Family, strangeness: int) -> Specification:
        free = [p for p in family.parameters if not (p.integer or p.from_range)]
        sources = {main_parameter(family).name: MAIN}
        sources |= {p.name: CONSTANT for p in free if p.name not in {*sources, *family.fixed}}
        return Specification(family, sources, strangeness)

    @quiet
    def _first_guess(self, spec: Specification, earlier: list[Tried]) -> dict[str, Array]:
        """Take the main coefficients from least squares, or from the usual family once it is in."""
        model, y, trials = spec.on(self.rows), self.y, self.rows.trials
        main, *others = model.predictors
        if len(earlier) > 1:
            coef = earlier[1].plain.coef[model.blocks[0]]
        else:
            raw = (
                np.log(y + min(y.mean(), 0.5))
                if trials is None
                else logit((y + 0.5) / (trials + 1))
            )
            level = self._levels[MAIN]
            coef = (
                main.total(raw - main.offset - main.matrix.times(self._anchor)) / len(y)
                + self._anchor
            )
            if trials is None:
                means = np.exp(main.matrix.times(coef) + main.offset)
                coef = coef + level * np.log(self._weights @ y / (self._weights @ means))
        x, place = np.unique(y, return_inverse=True)
        freq = np.bincount(place, self._weights)
        held = {name: values.max(keepdims=True) for name, values in model.known.items()}
        pooled = (others and spec.family.start(x[None], freq[None], held)) or {}
        return {main.name: coef} | {p.name: _on_line(p.link, pooled[p.name]) for p in others}

    def _add_zeros(self, base: Tried, hurdle: bool, source: str) -> Tried | None:
        bare = base.spec.bare
        family = Hurdle(bare) if hurdle else catalogue.zero_inflated(bare)
        spec = self._plain(catalogue.within(family, self.possible), base.spec.strangeness)
        spec = spec._replace(sources={**spec.sources, ZERO: source})
        parts = dict(zip(spec.sources, base.parts.values(), strict=False))
        share = np.average(self.y == 0, weights=self._weights) / (1 if hurdle else 3)
        main, coef = next(iter(parts.items()))
        parts[ZERO] = self._levels[source] * logit(min(share, 0.99))
        if source == SIDE:  # rows with larger counts have fewer zeros
            parts[ZERO] = parts[ZERO] - self._slopes(coef) / 2
        parts[main] = coef - self._levels[MAIN] * np.log1p(-min(share, 0.3))
        return self._add(spec, parts)

    def _add_dispersion(self, base: Tried) -> None:
        name, parts = _dispersion_of(base.spec), base.parts
        spec = base.spec._replace(sources={**base.spec.sources, name: SIDE})
        self._add(spec, parts | {name: self._levels[SIDE] * np.clip(parts[name], -_FARTHEST, None)})

    def _slopes(self, coef: Array) -> Array:
        return coef - self._levels[MAIN] * (self._levels[MAIN] @ coef)

    def _add(self, spec: Specification, parts: Mapping[str, Array]) -> Tried | None:
        for other in self.tried.values():
            if _same(spec, other.spec):
                return other
        return self._fit(spec.label + "'" * (spec.label in self.tried), spec, parts)

    def _fit(self, label: str, spec: Specification, parts: Mapping[str, Array]) -> Tried | None:
        model = spec.on(self.rows, self.classes)
        start = np.concatenate([parts[name] for name in spec.sources])
        levels = [self._levels[source] for source in spec.sources.values()]
        # Only the levels of `start` count. Its slopes may be those of separated rows.
        centre = np.concatenate(
            [
                level * (level @ parts[name])
                for level, name in zip(levels, spec.sources, strict=True)
            ]
        )
        centre[model.blocks[0]] += spec.sign * self._slopes(self._anchor)
        scales = [
            max(1.0, float(np.linalg.norm(parts[p.name]))) if p.link.kind == "identity" else 1.0
            for p in model.predictors
        ]
        prior = wide_prior(model, centre, levels, np.array(scales))
        steps, each = steps_for(model), left_out_weights(model.weights)
        shrunk = plain = posterior_mode(model, self.y, start, prior, steps, each)
        if plain is None:
            return None
        if prior.groups:
            prior = by_evidence(
                self._in_step(prior, spec, model, plain.coef), plain, steps // 3 + 1
            )
            shrunk = posterior_mode(model, self.y, plain.coef, prior, steps // 3, each)
        self.tried[label] = found = Tried(label, spec, model, plain, shrunk or plain, prior)
        return found

    def _in_step(self, prior: Prior, spec: Specification, model: Regression, coef: Array) -> Prior:
        """Spare the direction in which a second formula follows the mean, as it mostly does."""
        slopes = self._slopes(coef[model.blocks[0]])
        held, groups = prior.held.copy(), [group.copy() for group in prior.groups]
        along = np.outer(slopes, slopes) / max(slopes @ slopes, 1e-300)
        for source, block in zip(spec.sources.values(), model.blocks, strict=True):
            for group in groups:
                if source == SIDE and np.trace(group[block, block]) > 1.5:
                    group[block, block] -= along
                    held[block, block] += along / _IN_STEP**2
        return prior._replace(held=held, groups=tuple(groups))


def steps_for(model: Regression) -> int:
    return int(np.clip(_WORK / model.nobs / model.width**2, _FEWEST_STEPS, _MOST_STEPS))


def _on_line(link: Link, value: Array) -> Array:
    eta = np.nan_to_num(link.eta(np.ravel(value)), posinf=_FARTHEST, neginf=-_FARTHEST)
    return eta if link.kind == "identity" else np.clip(eta, -_FARTHEST, 2 * _FARTHEST)


def _dispersion_of(spec: Specification) -> str:
    """Name the family's one other parameter, if it is estimated and has no formula yet."""
    names = [name for name, source in spec.sources.items() if source == CONSTANT and name != ZERO]
    return names[0] if len(names) == 1 else ""


def _same(one: Specification, other: Specification) -> bool:
    def held(spec: Specification) -> Params | dict[str, float]:
        return {k: v for k, v in spec.family.fixed.items() if k != trials_parameter(spec.family)}

    def links(spec: Specification) -> list[Link]:
        usual = {p.name: Link.for_formula(p) for p in spec.family.parameters}
        return [(spec.links or {}).get(name, usual[name]) for name in spec.sources]

    alike = title_of(one.family) == title_of(other.family) and held(one) == held(other)
    return alike and one.sources == other.sources and links(one) == links(other)
