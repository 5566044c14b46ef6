"""`power`: power curves, and the sample size for a wanted power."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lpstat.core.arrays import Array
from lpstat.core.basis import DEFAULT_ORDER
from lpstat.core.progress import ShowsProgress, shows_progress
from lpstat.core.seeds import Seed
from lpstat.core.selection import Selection
from lpstat.data.columns import as_array
from lpstat.data.counts import Counts, table_of
from lpstat.data.histograms import check_same_bins
from lpstat.engine.methods.catalogue import make_method
from lpstat.engine.options import checked_options
from lpstat.engine.resampling import Plan, make_plan
from lpstat.engine.tables.design import Design
from lpstat.errors import check_choice, check_level, check_mapping, check_whole, is_listing, warn
from lpstat.limits import MAX_COUNT
from lpstat.model.distribution import Distribution
from lpstat.nulls.adapters.probability_table import probability_table
from lpstat.nulls.adapters.template import Template, as_template, is_listed
from lpstat.nulls.base import title_of
from lpstat.nulls.cells import cells_for
from lpstat.nulls.null import Null
from lpstat.nulls.resolve import resolve_family
from lpstat.nulls.settle import Truncation, resolve_fixed, resolve_null, truncated
from lpstat.report import style
from lpstat.report.numbers import listing, number
from lpstat.report.summary import Summary
from lpstat.sample_size.categories import on_numbered_categories
from lpstat.sample_size.report import draw_power, power_summary
from lpstat.sample_size.scenario import DEFAULT_RESAMPLES, Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_SAMPLE = 10**9


class PowerResult(ShowsProgress):
    """Power curves. Made by `power`."""

    def __init__(
        self,
        scenario: Scenario,
        sizes: Sequence[int] | None,
        alpha: float,
        plan: Plan,
        facts: list[str],
    ) -> None:
        self._scenario, self._alpha, self._plan, self._facts = scenario, alpha, plan, facts
        self._known: dict[int, Array] = {}
        if sizes is None:
            centre = self.sample_size(0.8)
            sizes = [
                max(2, int(float(f"{centre * k:.2g}")))
                for k in (1 / 8, 1 / 4, 1 / 2, 0.7, 1, 1.4, 2)
            ]
        index = pd.Index(sorted(set(sizes)), name="n")
        self._table = pd.DataFrame([self._at(n) for n in index], index, list(scenario.methods))

    @property
    def table(self) -> pd.DataFrame:
        """The power, with a row for each sample size and a column for each method."""
        return self._table.copy()

    def sample_size(self, power: float = 0.8, method: str | None = None) -> int:
        """Return the sample size at which `method`, by default the first, reaches `power`.

        It simulates further sizes as needed. The answer has a Monte Carlo error of a few percent.
        """
        names = list(self._scenario.methods)
        method = names[0] if method is None else method
        check_choice("method", method, names)
        column = names.index(method)
        if check_level("power", power) <= self._alpha:
            raise ValueError(f"power={power} is no more than the level. Ask for a higher power.")
        low, high = 1, 16
        while self._at(high)[column] < power:
            low, high = high, 4 * high
            if low > _LARGEST_SAMPLE:
                raise ValueError(
                    f"Even {low} observations give the {names[column]} test a power of only "
                    f"{self._at(low)[column]:.2f}: it cannot tell this alternative from the null. "
                    "Try another method."
                )
        while high > max(1.15 * low, low + 1):
            middle = max(round(math.sqrt(low * high)), low + 1)
            low, high = (middle, high) if self._at(middle)[column] < power else (low, middle)
        if high == low + 1:
            return high
        # Over so short a range the probit of the power is close to linear in n.
        ends = ndtri(np.clip([self._at(n)[column] for n in (low, high)], 1e-4, 1 - 1e-4))
        return math.ceil(np.interp(ndtri(power), ends, [low, high]))

    def summary(self) -> Summary:
        """Report the table, with what it assumes."""
        runs = self._plan.n_resamples or DEFAULT_RESAMPLES
        return power_summary(self._table, self._facts, self._alpha, runs)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a curve for each method."""
        draw_power(ax := style.axes_or_new(ax), self._table, self._alpha)
        return ax

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _at(self, nobs: int) -> Array:
        if nobs not in self._known:
            self._known[nobs] = self._scenario.power(nobs, self._alpha, self._plan)
        return self._known[nobs]


@shows_progress
def power(
    null: object,
    alternative: object,
    n: int | Sequence[int] | None = None,
    *,
    methods: str | Sequence[str] | Mapping[str, Mapping[str, Any]] = "lp",
    params: Mapping[str, object] | None = None,
    m: int | None = None,
    select: Selection = "auto",
    truncate: Truncation | None = None,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> PowerResult:
    """Find how often tests reject `null` when the data come from `alternative`.

    Every sample is analysed as `fit` would, with its own estimates. Critical values are simulated
    at the member of the null that is nearest the alternative, so each test has its true level. A
    sample with a value that the null rules out counts as a rejection.

    Parameters
    ----------
    null, params, m, select, truncate, alpha
        As for `fit`. A vector of probabilities has the values 0, 1, 2, ... Named categories
        are matched by label, and have no order unless an ordered Categorical gives one.
    alternative : Family, scipy distribution, Distribution or probabilities
        Fully specified, such as ``lpstat.family("nb", mu=3, size=5)`` or ``res.model``.
    n : int or list of int, optional
        Sample sizes. By default, a range around that which gives the first method 80% power.
    methods : str, list or mapping
        Names that `FitResult.test` takes, or a mapping of such names to their options.
    n_resamples, rng, n_jobs, progress
        As for `FitResult.test`. The default is 2,000 samples for each size, with a fixed seed.

    Examples
    --------
    >>> import lpstat
    >>> truth = lpstat.family("nb", mu=3, size=8)
    >>> curves = lpstat.power("poisson", truth, n=[100, 200], methods=["lp", "pearson"])
    >>> bool((curves.table["lp"] > curves.table["pearson"]).all())
    True
    """
    options = checked_options(m, select, alpha=alpha)
    plan = make_plan(n_resamples, rng, n_jobs, progress)
    sizes = (
        None
        if n is None
        else [check_whole("n", size, 2) for size in np.atleast_1d(as_array(n)).tolist()]
    )
    if not isinstance(methods, Mapping):
        names = list(methods) if is_listing(methods) else [methods]
        methods = {name if isinstance(name, str) else repr(name): {} for name in names}
    for name, settings in methods.items():
        check_mapping(f"methods[{name!r}]", settings, '{"min_expected": 1}')
    if not methods or sizes == []:
        raise ValueError("methods or n is empty. Give at least one of each.")
    _check_alternative(alternative)
    null, alternative, categories = on_numbered_categories(null, alternative)
    ordered = categories is None or categories.ordered
    if categories and truncate is not None:
        raise ValueError("truncate= is for counts. Leave the categories out instead.")
    tests = {
        name: make_method(name, ordered, **(settings or {})) for name, settings in methods.items()
    }
    null, alternative = _on_numbered_bins(null, alternative)
    truth = resolve_fixed(alternative, None, "power", "alternative")
    possible = Counts(np.arange(len(categories.labels))) if categories else _possible_values(truth)
    resolved, _ = resolve_null(resolve_family(null, params)[0], None, possible)
    resolved = dataclasses.replace(
        resolved, family=truncated(resolved.family, truncate, widen=True), from_data=()
    )
    order = (
        options.m or (options.highest_listed and max(options.highest_listed, DEFAULT_ORDER)) or None
    )
    scenario = Scenario(Design(resolved, m=order, select=options.select), truth, tests)
    example = scenario.sources(sizes[0] if sizes else 100)[0].draw(1, plan.generator())[0]
    for test in tests.values():
        test.check(example, table_of(possible))
    nearest = {p.name: scenario.nearest[p.name][0] for p in resolved.free}
    facts = [
        f"Null: {title_of(resolved.family)}{_settings(resolved.fixed)}",
        f"Truth: {title_of(truth.family)}{_settings(truth.fixed)}",
    ]
    if not ordered and "lp" in tests:
        facts.append("The categories have no order, so the lp test is Pearson's.")
    if not scenario.settles():
        facts.append(
            "The alternative's tail is so long that the null's estimates never settle, so the "
            "power is only rough. For a reliable figure, fix the null's parameters with params=."
        )
        warn(facts[-1])
    elif nearest:
        facts.append(f"Each sample has its own estimates; in the long run{_settings(nearest)}.")
    return PowerResult(scenario, sizes, options.alpha, plan, facts)


def _check_alternative(alternative: object) -> None:
    """It is read as a null is, so a fault in it would be blamed on the null."""
    try:
        if is_listed(alternative):
            as_template(alternative)
        elif not isinstance(alternative, Distribution):
            resolve_family(alternative)
    except ValueError as error:
        error.args = (f"alternative is read as a null is, and cannot be used: {error}",)
        raise


def _on_numbered_bins(null: object, alternative: object) -> tuple[Any, Any]:
    """Replace histograms, once their bins are seen to agree, by the probabilities of 0, 1, ..."""
    if isinstance(alternative, Distribution):
        alternative = alternative.as_family()
    both = [as_template(x) if is_listed(x) else x for x in (null, alternative)]
    axes = [x.axis for x in both if isinstance(x, Template) and x.axis is not None]
    if not axes:
        return both[0], both[1]
    if not all(isinstance(x, Template) or resolve_family(x)[0].accepts_labels for x in both):
        raise ValueError(
            "One of the null and the alternative is a histogram, and the other has no bins. Give "
            "both as histograms, or both as the probabilities of the same cells."
        )
    check_same_bins(axes[0].edges, axes[-1], "The null", "the alternative's")
    cells = Counts(freq=np.zeros(len(axes[0].centres)), bins=axes[0].edges)
    first, second = (probability_table(x, cells)[0] if isinstance(x, Template) else x for x in both)
    return first, second


def _possible_values(truth: Null) -> Counts:
    """Return a table with the alternative's range, for a null that takes its own from the data."""
    cells = cells_for(truth.family, truth.fixed_params(), 2**8)
    if cells.low[0] < 0:
        raise ValueError(f"The alternative reaches down to {cells.low[0]:g}. Counts start at 0.")
    last = cells.high[-1] if np.isfinite(cells.high[-1]) else cells.low[-1]
    return Counts(np.unique([cells.low[0], min(last, MAX_COUNT)]))


def _settings(values: Mapping[str, float]) -> str:
    if not values:
        return ""
    return ", " + listing(f"{name} = {number(value)}" for name, value in values.items())
