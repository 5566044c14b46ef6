"""Reads a fitted statsmodels count model, and refuses any that it could misread.

Only the data and the estimates are taken. statsmodels' own row probabilities will not do: a
hurdle model's stop at the largest count, and a zero-inflated Poisson's forget the exposure.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from lpstat.core.arrays import Array
from lpstat.data.columns import whole_numbers
from lpstat.data.containers import library_of
from lpstat.errors import DataError
from lpstat.model.building import build, main_parameter
from lpstat.model.design import DesignMatrix, Predictor
from lpstat.model.inputs.weights import with_rows_to_spare
from lpstat.model.links import Link
from lpstat.model.newton import log_likelihood
from lpstat.model.regression import Regression
from lpstat.nulls.adapters.censored_hurdle import CensoredHurdle
from lpstat.nulls.adapters.statsmodels_genpoisson import StatsmodelsGeneralizedPoisson
from lpstat.nulls.base import Family
from lpstat.nulls.builtin.binomial import Binomial
from lpstat.nulls.builtin.nb1 import NegativeBinomial1
from lpstat.nulls.builtin.negative_binomial import NegativeBinomial
from lpstat.nulls.builtin.poisson import Poisson
from lpstat.nulls.builtin.zip import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from lpstat.nulls.parameter import LinkName
from lpstat.nulls.wrappers.truncated import Truncated
from lpstat.nulls.wrappers.zero_changed import ZERO, ZeroInflated
from lpstat.regression.statsmodels_coder import with_terms

_SUPPORTED = (
    "diagnose takes the results of statsmodels' Poisson, NegativeBinomial, NegativeBinomialP and "
    "GeneralizedPoisson, of their zero-inflated, truncated and hurdle forms, of Logit and Probit, "
    "and of a GLM with the Poisson, NegativeBinomial or Binomial family. For any other model, "
    "pass its predictions or simulations to lpstat.check."
)
_BY_PROBABILITIES = (
    "To test it as it is, pass its predicted probabilities or its simulations to lpstat.check, "
    "best for held-out rows."
)
_BINOMIAL_LINKS: tuple[LinkName, ...] = ("logit", "probit", "cloglog")


class StatsmodelsFit(NamedTuple):
    model: Regression
    y: Array
    #: The user's estimates, as coefficients of `model`.
    coef: Array
    #: The statsmodels row that each row is.
    source: Array
    #: For each parameter that has a formula.
    designs: dict[str, DesignMatrix]
    notes: list[str]
    #: For each predictor, the derivatives of its coefficients by statsmodels' parameters.
    slopes: list[Array]
    #: How many of statsmodels' parameters come first there, and last here.
    rolled: int = 0
    #: How many observations each row stands for, if not one.
    freq: Array | None = None


def _refuse(reason: str) -> NoReturn:
    raise ValueError(f"This model cannot be diagnosed: {reason}")


def _by_means(model: Any) -> str:
    """Say how `check` tests the model as it is. Advice must not ask for another model."""
    family, arguments = getattr(model, "family", None), ""
    kind, means = type(family or model).__name__, "results.predict()"
    if kind == "Binomial":
        means, arguments = f"trials * {means}", ', null="binomial", params={"size": trials}'
    elif kind in ("Logit", "Probit"):
        arguments = ', null="binomial", params={"size": 1}'
    elif family is not None and kind == "NegativeBinomial":
        arguments = f', null="nb", params={{"size": {1 / family.alpha:.6g}}}'
    elif kind != "Poisson":
        return _BY_PROBABILITIES
    return (
        f"To test it as it is, use lpstat.check(y, mean={means}{arguments}), and better still "
        "its predictions for held-out rows."
    )


def read(results: Any) -> StatsmodelsFit:
    import statsmodels.api as sm
    from statsmodels.discrete import truncated_model

    # By exact class: a subclass, such as GEE or a penalised model, has another likelihood.
    readers = {
        sm.Poisson: _count_model,
        sm.NegativeBinomial: _count_model,
        sm.NegativeBinomialP: _count_model,
        sm.GeneralizedPoisson: _count_model,
        sm.ZeroInflatedPoisson: _inflated,
        sm.ZeroInflatedNegativeBinomialP: _inflated,
        sm.ZeroInflatedGeneralizedPoisson: _inflated,
        truncated_model.TruncatedLFPoisson: _truncated,
        truncated_model.TruncatedLFNegativeBinomialP: _truncated,
        truncated_model.TruncatedLFGeneralizedPoisson: _truncated,
        truncated_model.HurdleCountModel: _hurdle,
        sm.Logit: _binary,
        sm.Probit: _binary,
        sm.GLM: _glm,
    }
    if type(results) in readers:
        raise TypeError("This model has not been fitted. Pass what its .fit() returns.")
    ours = library_of(results) == "lpstat"
    if ours or not (hasattr(results, "model") and hasattr(results, "params")):
        raise TypeError(
            f"Expected fitted statsmodels results, not {type(results).__name__}. {_SUPPORTED}"
        )
    if type(results.model) not in readers:
        raise TypeError(f"{type(results.model).__name__} cannot be diagnosed. {_SUPPORTED}")
    _check_plain_maximum(results)
    reading = readers[type(results.model)](results.model, np.asarray(results.params, dtype=float))
    _check_same_likelihood(results, reading)
    return reading


def _check_plain_maximum(results: Any) -> None:
    kind = type(getattr(results, "_results", results)).__name__
    as_it_is = _by_means(results.model)
    if kind.startswith(("L1", "Regularized")) or getattr(results, "regularized", False):
        _refuse(f"it is regularised, and the test needs maximum likelihood. {as_it_is}")
    if getattr(results, "constraints", None) is not None:
        _refuse(
            f"it was fitted under constraints. Write them into the terms or the offset. {as_it_is}"
        )
    if results.model.endog is None or results.model.exog is None:
        _refuse("its data were removed. Refit it, without remove_data().")
    if np.isneginf(_offset(results.model)).any():
        _refuse(
            "statsmodels cannot fit rows with an exposure of 0. Refit it without them, which loses "
            "nothing, or let lpstat.fit fit the formula."
        )
    if not np.isfinite(np.asarray(results.params, dtype=float)).all():
        _refuse("its estimates are not finite. Refit it, or let lpstat.fit fit the formula.")


def _check_same_likelihood(results: Any, reading: StatsmodelsFit) -> None:
    """Guard against an option that changes the model in a way not foreseen here."""
    if getattr(results, "scale", 1.0) != 1:
        _refuse(
            "its scale is not 1, so it is a quasi-likelihood and names no distribution. Refit it "
            "without scale=, which leaves the coefficients as they are."
        )
    if hasattr(results.model, "family") or reading.notes:
        return  # a GLM's log-likelihood counts its weights in its own way
    with np.errstate(all="ignore"):
        theirs = float(results.llf)
    ours = log_likelihood(reading.model, reading.y[None], reading.coef[None])[0]
    if "GeneralizedPoisson" in type(results.model).__name__ and np.asarray(results.params)[-1] < 0:
        reading.notes.append(
            "With alpha < 0, statsmodels' probabilities do not quite add up to 1. Here they are "
            "rescaled so that they do."
        )
        if np.isfinite(ours):
            return
    # statsmodels loses digits for huge counts, and near the Poisson limit.
    if np.isfinite(theirs) and not np.isclose(ours, theirs, rtol=1e-3, atol=0.01):
        _refuse(
            f"its log-likelihood is {theirs:.8g}, but the standard model's at the same estimates "
            f"is {ours:.8g}. {_by_means(results.model)}"
        )


def _terms(model: Any, skip: int = 0) -> DesignMatrix:
    matrix = np.asarray(model.exog, dtype=float).reshape(len(model.endog), -1)
    labels = [str(name) for name in model.exog_names[skip : skip + matrix.shape[1]]]
    return with_terms(DesignMatrix(matrix, labels), model)


def _offset(model: Any) -> Array:
    """Add the offset and the exposure, which statsmodels holds as its logarithm."""
    parts = (getattr(model, name, None) for name in ("offset", "exposure"))
    zeros = np.zeros(len(model.endog))
    return sum((np.asarray(part, dtype=float) for part in parts if part is not None), zeros)


def _counts(values: Any, what: str = "The response") -> Array:
    return whole_numbers(np.asarray(values, dtype=float), what).astype(float)


def _reading(
    model: Regression, y: Array, parts: list[Array], designs: dict[str, DesignMatrix]
) -> StatsmodelsFit:
    """`parts` holds each predictor's estimates. The alpha of NB2 is our 1 / size."""
    pairs = zip(model.predictors, parts, strict=True)
    coef = np.concatenate(
        [
            np.log1p(np.maximum(part, 0)) if p.link.kind == "reciprocal" else p.coordinates @ part
            for p, part in pairs
        ]
    )
    notes = []
    if (coef < model.box[0] + 1e-7).any():
        notes.append("statsmodels' estimates lie at or past the end of a parameter's range.")
    slopes = [
        np.diag(1 / (1 + np.maximum(part, 0))) if p.link.kind == "reciprocal" else p.coordinates
        for p, part in zip(model.predictors, parts, strict=True)
    ]
    coef = np.clip(coef, *model.box)
    return StatsmodelsFit(model, y, coef, np.arange(len(y)), designs, notes, slopes)


def _by_predictor(predictors: Sequence[Predictor], params: Array) -> list[Array]:
    """statsmodels has an estimate for an aliased column too."""
    return np.split(params, np.cumsum([len(p.transform) for p in predictors]))[:-1]


def _dispersion(model: Any) -> Family:
    """Return the family of one of statsmodels' discrete models."""
    method, power = getattr(model, "loglike_method", None), getattr(model, "parameterization", None)
    if type(model).__name__ == "GeneralizedPoisson":
        return StatsmodelsGeneralizedPoisson(model.parameterization + 1)
    if method == "nb1" or power == 1:
        return NegativeBinomial1()
    if power not in (None, 2):
        _refuse(
            f"it is a negative binomial with p={power}. To test it as it is, use lpstat.check(y, "
            f'mean=mu, null="nb", params={{"size": mu ** {2 - power:g} / alpha}}), with its '
            "predicted means as mu. If it is zero-inflated or truncated, pass probabilities=."
        )
    if method == "geometric":
        return NegativeBinomial(size=1)
    return NegativeBinomial() if method or power else Poisson()


def _count_model(model: Any, params: Array, family: Family | None = None) -> StatsmodelsFit:
    y, designs = _counts(model.endog), {"mu": _terms(model)}
    ours = build(family or _dispersion(model), y, designs, _offset(model))
    return _reading(ours, y, _by_predictor(ours.predictors, params), designs)


def _truncated(model: Any, params: Array) -> StatsmodelsFit:
    if not np.array_equal(_offset(model), _offset(model.model_main)):
        _refuse(
            "statsmodels' truncated models take the logarithm of the exposure twice, so its "
            "estimates are wrong. Refit it with offset=np.log(exposure)."
        )
    family = _dispersion(model.model_main)
    if model.truncation >= 0:
        family = Truncated(family, model.truncation + 1, np.inf)
    seen = np.flatnonzero(np.asarray(model.data.endog) > model.truncation)
    return _count_model(model, params, family)._replace(source=seen)


def _binary(model: Any, params: Array) -> StatsmodelsFit:
    y, designs = _counts(model.endog), {"prob": _terms(model)}
    link: LinkName = "probit" if type(model).__name__ == "Probit" else "logit"
    ours = build(Binomial(size=1), y, designs, _offset(model), links={"prob": link})
    return _reading(ours, y, [params], designs)


def _inflated(model: Any, params: Array) -> StatsmodelsFit:
    counting = _dispersion(model.model_main)
    named = {Poisson: ZeroInflatedPoisson(), NegativeBinomial: ZeroInflatedNegativeBinomial()}
    family = named.get(type(counting)) or ZeroInflated(counting)
    gamma, rest = np.split(params, [model.k_inflate])
    y, designs = _counts(model.endog), {"mu": _terms(model, len(gamma))}
    matrix = np.asarray(model.exog_infl, dtype=float)
    link, slope = Link(model.inflation, 0, 1), None
    if len(gamma) == 1 and not np.ptp(matrix):
        eta = gamma * matrix[0]
        gamma = link.value(eta)
        slope = np.diag(link.slope(eta, gamma) * matrix[0])
    else:
        labels = [name.removeprefix("inflate_") for name in model.exog_names[: len(gamma)]]
        designs[ZERO] = with_terms(DesignMatrix(matrix, labels))
    ours = build(family, y, designs, _offset(model), links={ZERO: model.inflation})
    reading = _reading(ours, y, [*_by_predictor(ours.predictors[:-1], rest), gamma], designs)
    slopes = reading.slopes if slope is None else [*reading.slopes[:-1], slope]
    return reading._replace(slopes=slopes, rolled=model.k_inflate)


def _hurdle(model: Any, params: Array) -> StatsmodelsFit:
    counting, gate = (_dispersion(part.model_main) for part in (model.model2, model.model1))
    skipped = model.exog.shape[1] + len(gate.parameters) - 1
    y, terms = _counts(model.endog), _terms(model, skipped)
    # The fit renames the columns x1, x2, ...
    if hasattr(model.data.orig_exog, "columns"):
        labels = [str(name) for name in model.data.orig_exog.columns]
        terms = with_terms(terms._replace(labels=labels), model)
    designs, params = {"mu": terms, ZERO: terms}, np.roll(params, -skipped)
    ours = build(CensoredHurdle(counting, gate), y, designs)
    return _reading(ours, y, _by_predictor(ours.predictors, params), designs)._replace(
        rolled=skipped
    )


def _glm(model: Any, params: Array) -> StatsmodelsFit:
    from statsmodels.genmod import families

    kind, link = type(model.family), type(model.family.link).__name__.lower()
    if kind not in (families.Poisson, families.NegativeBinomial, families.Binomial):
        raise TypeError(f"A GLM of the {kind.__name__} family cannot be diagnosed. {_SUPPORTED}")
    links: tuple[LinkName, ...] = _BINOMIAL_LINKS if kind is families.Binomial else ("log",)
    if link not in links:
        _refuse(f"its link is {link}, not {' or '.join(links)}. {_by_means(model)}")
    terms, given = _terms(model), whole_numbers(np.asarray(model.freq_weights), "freq_weights")
    source, freq = with_rows_to_spare(given, len(terms.labels))
    y, weights = np.asarray(model.endog, dtype=float), np.asarray(model.var_weights)
    family: Family = Poisson()
    trials, notes = None, []
    if kind is families.Binomial:
        # Proportions come with their trials as weights, or as the sum of two columns.
        if np.any(model.n_trials != 1) and np.any(weights != 1):
            _refuse(f"it has both trials and var_weights. {_by_means(model)}")
        trials = _counts(model.n_trials * weights, "The number of trials")
        family, y, trials = Binomial(), _successes(y * trials), trials[source]
    elif np.any(weights != 1):
        _refuse(
            "var_weights leave a count no distribution. If the response is a rate, the same fit "
            "has the counts as its response and these weights as exposure=. If they count "
            "repeated rows, it has them as freq_weights=. If they are sampling weights, pass them "
            f"to lpstat.fit as weights=. {_by_means(model)}"
        )
    elif kind is families.NegativeBinomial:
        family = NegativeBinomial(size=1 / model.family.alpha)
        notes.append(
            "A GLM takes alpha as known, and so does this test. If alpha came from these data, "
            "diagnose statsmodels' NegativeBinomial instead."
        )
    repeated = terms._replace(matrix=terms.matrix[source])
    y, main = _counts(y)[source], main_parameter(family).name
    by_row = {} if trials is None else {"size": trials}
    ours = build(
        family,
        y,
        {main: repeated},
        _offset(model)[source],
        by_row,
        links={main: links[links.index(link)]},
    )
    ours = ours if freq is None else replace(ours, weights=freq * 1.0)
    reading = _reading(ours, y, [params], {main: repeated})
    return reading._replace(source=source, notes=notes, freq=freq)


def _successes(y: Array) -> Array:
    whole = np.round(y)
    broken = ~(np.abs(y - whole) <= 1e-6 * np.maximum(np.abs(whole) ** 0.5, 1))
    if broken.any():
        row = broken.argmax()
        raise DataError(
            f"The response has {y[row]:.6g} successes at position {row}, which is not a count. "
            "Give successes and failures as two columns, or the trials as var_weights."
        )
    return whole
