"""Checks that each optional method agrees with what lpstat works out from `logpmf`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpstat.core.arrays import Array
from lpstat.engine.resampling import DEFAULT_SEED
from lpstat.model.distribution import Distribution
from lpstat.nulls import estimation
from lpstat.nulls.base import Params
from lpstat.nulls.cells import cells_for
from lpstat.nulls.estimation import Samples, log_likelihood
from lpstat.nulls.masses import columns, log_pmf, take
from lpstat.nulls.null import Null
from lpstat.nulls.parameter import closed_ends, from_line, to_line
from lpstat.testing._subject import Subject, Trial

_SAMPLE_SIZES = (30, 30, 200, 200, 5000)
_STEP = 1e-4


def tails(subject: Subject) -> None:
    for method, meaning in (("logsf", "log P(X > x)"), ("logcdf", "log P(X <= x)")):
        for row, trial in enumerate(subject.trials if subject.defines(method) else ()):
            low, high = trial.ends
            x = trial.points[trial.points < high]
            found = _call(subject, method, x)
            if found is None or not x.size:
                continue
            found = _row_of(found, row, subject, x, f"{method}()")
            summed = trial.log_mass(x + 1, high) if method == "logsf" else trial.log_mass(low, x)
            # A tail function may underflow where a sum of logs does not.
            agree = np.isclose(found, summed, atol=1e-6) | (np.maximum(found, summed) < -700)
            wrong = ~agree & ~np.isnan(found)
            if wrong.any():
                i = wrong.argmax()
                raise AssertionError(
                    f"{method}({x[i]:g}) is {found[i]:.8g}{trial}, but summing logpmf gives "
                    f"{summed[i]:.8g}. Return {meaning}, or NaN where it cannot be precise."
                )


def mean_and_variance(subject: Subject) -> None:
    for trial in subject.trials:
        found = subject.family.mean_and_variance(trial.params)
        if found is None:
            continue
        summed = Distribution(trial.plain, trial.params, cells_for(trial.plain, trial.params))
        ours, theirs = np.array([summed.mean(), summed.var()]), np.ravel(found)
        if not np.allclose(theirs, ours, rtol=1e-4):
            raise AssertionError(
                f"mean_and_variance() gives {theirs.tolist()}{trial}, but summing logpmf gives "
                f"{ours.tolist()}. Mend it, or return None."
            )


def score(subject: Subject) -> None:
    for row, trial in enumerate(subject.trials):
        null, x = subject.null(trial), trial.points
        scores = _call(subject, "score", x) if null.free else None
        if scores is None:
            continue
        _require_names(scores, null, "score")
        for parameter, inside in zip(null.free, null.interior(trial.params)[0], strict=True):
            if not inside:
                continue
            name = parameter.name
            found = _row_of(scores[name], row, subject, x, f"score()[{name!r}]")
            line = to_line(parameter, trial.params[name]) + _STEP * np.array([1, -1, 2, -2])
            moved = from_line(parameter, line)
            params = {**take(trial.params, np.zeros(4, int)), name: moved}
            logs = log_pmf(trial.plain, x, params)
            near, far = ((logs[i] - logs[i + 1]) / (moved[i] - moved[i + 1]) for i in (0, 2))
            # Two step sizes tell how far the differences themselves can be trusted.
            slack = 1e-5 * (np.abs(near) + np.median(np.abs(near[np.isfinite(near)])))
            wrong = ~(np.abs(found - near) <= slack + 4 * np.abs(far - near)) & np.isfinite(far)
            if wrong.any():
                i = wrong.argmax()
                raise AssertionError(
                    f"score({x[i]:g})[{name!r}] is {found[i]:.6g}{trial}, but logpmf changes at "
                    f"the rate {near[i]:.6g}. Return its derivative by {name} itself."
                )


def start(subject: Subject) -> None:
    for _, null, _, params in _answers(subject, "start"):
        if np.isnan(list(params.values())).all(axis=1).any():
            raise AssertionError("start() gave only NaN. Return rough estimates, or None.")
        _require_range(params, null, "start", closed=True)


def estimate(subject: Subject) -> None:
    for trial, null, samples, params in _answers(subject, "estimate"):
        _require_range(params, null, "estimate", closed=False)
        plain = Null(trial.plain, null.fixed)
        searched = estimation.estimate(plain, samples, trial.params).params
        own, best = (log_likelihood(plain, samples, values) for values in (params, searched))
        nobs = samples.freq.sum(axis=1)
        answered = ~np.isnan(list(params.values())).any(axis=0)
        short = answered & (own < best - 1e-7 * nobs)
        if short.any():
            i = int(short.argmax())
            held = f" with {', '.join(null.fixed)} fixed" if null.fixed else ""
            fast, slow = (Trial(trial.plain, take(v, slice(i, i + 1))) for v in (params, searched))
            raise AssertionError(
                f"For a sample of {nobs[i]:.0f}{held}, estimate() stops{fast}, with log-likelihood "
                f"{own[i]:.6f}, but a search reaches {best[i]:.6f}{slow}. Return each row's "
                "maximum, weighted by freq and given `fixed`; or None; or make this start()."
            )


def _call(subject: Subject, method: str, x: Array) -> Any:
    """Call a method for all the trials at once, as a bootstrap does."""
    shaped = columns(subject.batch)
    return getattr(subject.family, method)(
        np.clip(x[None], *subject.family.support(shaped)), shaped
    )


def _row_of(values: ArrayLike, row: int, subject: Subject, x: Array, what: str) -> Array:
    shape = (len(subject.trials), len(x))
    try:
        return np.broadcast_to(values, shape)[row]
    except ValueError:
        raise AssertionError(
            f"{what} has shape {np.shape(values)}. Return the shape of x broadcast against the "
            f"parameters, here {shape}."
        ) from None


def _answers(subject: Subject, method: str) -> Iterator[tuple[Trial, Null, Samples, Params]]:
    """Yield what `start` or `estimate` makes of seeded samples, for each choice of `fixed`."""
    rng = np.random.default_rng(DEFAULT_SEED)
    for trial in subject.trials if subject.defines(method) else ():
        freq = rng.multinomial(_SAMPLE_SIZES, trial.p / trial.p.sum()).astype(float)
        seen = freq.any(axis=0)
        shared = Samples(trial.cells.points[None, seen], freq[:, seen])
        # A bootstrap of a wide null gives each sample values of its own, some with freq 0.
        order = rng.permuted(np.tile(np.arange(seen.sum()), (len(freq), 1)), axis=1)
        own = Samples(shared.x[0, order], np.take_along_axis(shared.freq, order, axis=1))
        for null in subject.nulls(trial):
            for samples in (shared, own) if null.fixed == subject.null(trial).fixed else (shared,):
                fixed = null.fixed_params(len(freq))
                found = getattr(subject.family, method)(samples.x, samples.freq, dict(fixed))
                if found is not None:
                    _require_names(found, null, method)
                    found = {p.name: _per_sample(found, p.name, method) for p in null.free}
                    params = {p.name: (found | fixed)[p.name] for p in null.family.parameters}
                    yield trial, null, samples, params


def _per_sample(found: Params, name: str, method: str) -> Array:
    shape, wanted = np.shape(found[name]), (len(_SAMPLE_SIZES),)
    # One starting value may serve every sample.
    if shape != wanted and not (method == "start" and shape in ((), (1,))):
        raise AssertionError(
            f"{method}()[{name!r}] has shape {shape} for {wanted[0]} samples. Return one value "
            "for each row of freq: sum over axis=1."
        )
    return np.broadcast_to(np.asarray(found[name], dtype=float), wanted)


def _require_names(found: Params, null: Null, method: str) -> None:
    names = [p.name for p in null.free]
    if not hasattr(found, "keys") or not all(name in found for name in names):
        raise AssertionError(f"{method}() must return a dict with the keys {names}, or None.")


def _require_range(params: Params, null: Null, method: str, closed: bool) -> None:
    for p in null.free:
        values, ends = params[p.name], (p.lower, p.upper) if closed else closed_ends(p)
        outside = ((values <= p.lower) | (values >= p.upper)) & ~np.isin(values, ends)
        if outside.any():
            value = values[outside][0]
            raise AssertionError(
                f"{method}() gave {p.name}={value:g}, outside its range from {p.lower:g} to "
                f"{p.upper:g}. Clip it, or mark that end inclusive if logpmf() is valid there."
            )
