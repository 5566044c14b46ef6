"""Neyman's smooth test, as the first m terms of the LP expansion."""

import functools
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import chdtrc

from lpstat.classical._fitted import fit_facts, fitted_pvalue, given_fit
from lpstat.classical._inputs import read_columns
from lpstat.classical._pvalues import PValueOptions, Reference
from lpstat.classical._result import ClassicalResult, Lesson, order_grid, short
from lpstat.core.arrays import Array, quiet, read_only
from lpstat.core.basis import lp_basis
from lpstat.core.seeds import Seed
from lpstat.data.columns import Missing, as_floats
from lpstat.engine.options import checked_options
from lpstat.engine.quadratic import theory_holds
from lpstat.engine.tables.analysis import Analysis
from lpstat.errors import DataError, check_whole
from lpstat.fitting import fit
from lpstat.onesample.description import null_in_words
from lpstat.onesample.result import FitResult, analysis_of
from lpstat.report.numbers import plural
from lpstat.results.sharpened import by_order

_NEYMANS_ORDER = 4
# Cells that stand in for a continuous null, and the order up to which they are good to 1e-8.
_FINE_CELLS = 2**18
_HIGHEST_CONTINUOUS_ORDER = 20


def neyman_smooth(
    x: object = None,
    null: object = None,
    m: int | None = None,
    *,
    freq: object = None,
    params: Mapping[str, object] | None = None,
    missing: Missing = "raise",
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClassicalResult:
    r"""Test goodness of fit against smooth departures, by Neyman's test of order `m`.

    The statistic is :math:`n \sum_{j=1}^m LP_j^2`. For a continuous null the LP polynomials are
    Legendre's, and this is Neyman's own statistic. For a discrete null they allow for the ties.

    Parameters
    ----------
    x : array_like, mapping, Counts or FitResult
        Observations: counts, or measurements under a continuous null. A result of `lpstat.fit`
        brings its own data and null.
    null : a frozen continuous scipy distribution, or any null that `lpstat.fit` takes
        Parameters that are not fixed are estimated, and `pvalue` allows for that. To estimate
        those of a continuous null, pass ``lpstat.fit(x, null, bins=...)`` as `x`.
    m : int, optional
        The number of terms, chosen before seeing the data. By default 4, or all if fewer exist.
    freq, params, missing
        As for `lpstat.fit`.
    n_resamples, rng, n_jobs, progress
        `n_resamples` asks for a parametric bootstrap. See `lpstat.FitResult.test`.

    Examples
    --------
    >>> from lpstat import classical
    >>> res = classical.neyman_smooth(freq=[4, 6, 17, 16, 8, 9], null=[1 / 6] * 6, m=2)
    >>> round(res.statistic, 4), res.df
    (9.0964, 2)
    """
    asked = PValueOptions(n_resamples, rng, n_jobs, progress)
    m = None if m is None else check_whole("m", m)
    if isinstance(x, FitResult):
        dropping = None if missing == "raise" else missing
        fitted = given_fit(x, null=null, freq=freq, params=params, missing=dropping)
    elif null is None:
        raise ValueError(
            'Name the null: a family such as "poisson" or probabilities for counts, or a frozen '
            "distribution such as scipy.stats.uniform() for measurements."
        )
    elif _is_continuous(null):
        if isinstance(null, sys.modules["scipy.stats"].rv_histogram):
            null = null()
        if freq is not None or params is not None or callable(null):
            raise ValueError(
                "A continuous null takes raw measurements, and must be frozen, as in "
                "scipy.stats.norm(0, 1). For binned data or estimated parameters, pass "
                "lpstat.fit(x, null, bins=...) as x."
            )
        return _continuous(x, null, m or _NEYMANS_ORDER, missing, asked)
    else:
        fitted = fit(x, null, freq=freq, params=params, missing=missing)
    return _discrete(fitted, m, asked)


def _is_continuous(null: object) -> bool:
    stats = sys.modules.get("scipy.stats")
    return stats is not None and (
        isinstance(getattr(null, "dist", null), stats.rv_continuous)
        or any(
            base.__name__ in ("ContinuousDistribution", "Mixture") for base in type(null).__mro__
        )
    )


def _discrete(fitted: FitResult, m: int | None, asked: PValueOptions) -> ClassicalResult:
    given = analysis_of(fitted)
    if not given.table.ordered:
        raise DataError(
            "A smooth test depends on the order of the cells, and these categories have none. "
            "Use chisquare, or pass an ordered Categorical."
        )
    options = checked_options(m or _NEYMANS_ORDER, "all", support=given.options.support)
    analysis = Analysis(given.counts, given.null, options)
    fitted, nulls = FitResult(analysis), analysis.fits.nulls
    if fitted.m < (m or 1):
        raise DataError(
            f"This null has only {plural(fitted.m, 'LP term')}, and the test needs {m or 1}. "
            "Lower m, or give more cells."
        )
    coef, n, p = fitted.coef.to_numpy(), fitted.nobs, nulls.p[0]
    statistic, simple = n * float(coef @ coef), analysis.fits.design.is_simple
    doubt = ""
    if simple and not theory_holds(nulls, (1.0,) * nulls.basis.shape[1], tolerance=0.25)[0]:
        doubt = f"A sample of {n} is small for {plural(len(coef), 'term')} of this null"
    textbook = float(chdtrc(len(coef), statistic))
    found = fitted_pvalue(fitted, asked, textbook, doubt, method="compressive", select="all")
    notes = [
        "Legendre's polynomials are orthonormal only if there are no ties, so their value is not "
        "the one to use. The two agree in the limit of many small cells."
    ]
    if not simple:
        notes.append("Estimation shrinks some terms, so the chi-square table does not apply.")
    classical = _by_legendre(np.cumsum(p) - p / 2, analysis.fits.tables.freq[0], len(coef))
    return _result(coef, n, fit_facts(fitted), null_in_words(analysis), classical, notes, found)


def _continuous(
    x: object, null: Any, m: int, missing: Missing, asked: PValueOptions
) -> ClassicalResult:
    if m > _HIGHEST_CONTINUOUS_ORDER:
        raise ValueError(
            f"m={m} is beyond the limit of {_HIGHEST_CONTINUOUS_ORDER} for a continuous null. "
            "Lower it."
        )
    (column,), facts = read_columns({"x": x}, missing, paired=False)
    if column.categories is not None:
        raise DataError("x is categorical, but the null is continuous. Give probabilities.")
    values, name = as_floats(column.values, "x"), _name_of(null)
    u, (low, high), n = quiet(null.cdf)(values), null.support(), len(values)
    if np.shape(low) or np.isnan(u).any():
        raise ValueError(f"The parameters of {name} are not valid. Give one valid number for each.")
    impossible = (values < low) | (values > high) | np.isinf(values)
    if impossible.any():
        raise DataError(
            f"The data hold the value {values[impossible][0]}, which is impossible under {name}. "
            "Correct it, or choose a null that allows it."
        )
    coef = _continuous_coef(u, m)
    statistic, distinct = n * float(coef @ coef), len(np.unique(values))
    doubt = f"A sample of {n} is small for {plural(m, 'term')}" if n < max(20, 5 * m) else ""
    reference = Reference(functools.partial(_draw_continuous, n, m), n, "bootstrap")
    found = asked.calibrate(statistic, chdtrc(m, statistic), doubt, reference)
    if distinct < 0.9 * n:  # simulating the null would not mend this
        found["caution"] = (
            f"Only {distinct} of the {n} values are distinct, but a continuous null has no ties. "
            "If they were rounded, pass lpstat.fit(x, null, bins=...) as x."
        )
    facts.insert(0, plural(n, "measurement"))
    notes = ["For a continuous null, the LP polynomials are Legendre's."]
    return _result(coef, n, facts, name, _by_legendre(u, np.ones(n), m), notes, found)


def _name_of(null: Any) -> str:
    if not hasattr(null, "dist"):
        return f"the distribution {null}"
    shapes = [*map(str, null.args), *(f"{name}={value}" for name, value in null.kwds.items())]
    return f"the distribution {null.dist.name}({', '.join(shapes)})"


@functools.lru_cache(maxsize=_HIGHEST_CONTINUOUS_ORDER)
def _continuous_basis(m: int) -> Array:
    """Return T_1..T_m of a continuous null as Chebyshev series in 2u - 1, one in each column."""
    # The cells narrow towards the ends, where polynomials bend most.
    p = np.diff(np.sin(np.linspace(0, np.pi / 2, _FINE_CELLS + 1)) ** 2)
    sampled = slice(None, None, _FINE_CELLS // 512)
    values = lp_basis(p[None], m)[0][0, :, sampled]
    return read_only(chebyshev.chebfit((2 * np.cumsum(p) - p - 1)[sampled], values.T, m))


def _continuous_coef(u: Array, m: int) -> Array:
    return chebyshev.chebvander(2 * u - 1, m).mean(axis=-2) @ _continuous_basis(m)


def _draw_continuous(n: int, m: int, size: int, rng: np.random.Generator) -> Array:
    return n * (_continuous_coef(rng.random((size, n)), m) ** 2).sum(axis=1)


def _by_legendre(u: Array, freq: Array, m: int) -> float:
    sums = freq[freq > 0] @ legendre.legvander(2 * u[freq > 0] - 1, m)[:, 1:]
    return float((2 * np.arange(1, m + 1) + 1) @ sums**2 / freq.sum())


def _result(
    coef: Array,
    n: int,
    facts: list[str],
    null: str,
    classical: float,
    notes: list[str],
    found: dict[str, Any],
) -> ClassicalResult:
    m, squares = len(coef), float(coef @ coef)
    terms = "term" if m == 1 else f"{m} terms"
    lesson = Lesson(
        facts,
        f"The test keeps the first {terms} of the LP expansion, where smooth departures show, and "
        "spends no power on the rest. With every term it would be Pearson's test.",
        order_grid({"LP_j": coef, "n LP_j^2": n * coef**2}),
        [f"statistic = n sum LP_j^2 = {n} * {short(squares)} = {short(n * squares)}"],
        [f"n sum (mean of Legendre_j at the mid-distribution)^2 = {short(classical)}"],
        notes,
    )
    return ClassicalResult(
        method="neyman_smooth",
        title=f"Neyman's smooth test of order {m}",
        statistic=n * squares,
        df=m,
        nobs=n,
        null_hypothesis=f"The data follow {null}.",
        alternative_hypothesis=f"The data depart from it in the first {terms} of the expansion.",
        _coef=by_order(coef, "coef"),
        _components=by_order(n * coef**2, "component"),
        _lesson=lesson,
        **found,
    )
