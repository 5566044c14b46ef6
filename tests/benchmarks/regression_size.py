"""Size of a regression's tests: how often they reject a true model."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit
from study import Page, rate_error, sized

import lpstat
from lpstat.engine.methods.catalogue import make_method
from lpstat.engine.staging import hits_among
from lpstat.engine.term_tests import guarded_term_pvalues
from lpstat.model.building import build, main_parameter, trials_parameter
from lpstat.model.design import DesignMatrix
from lpstat.model.rows.strata import COARSE, EXACT, Resolution, Strata, draw_rows
from lpstat.regression.grouping import split
from lpstat.regression.scoring.fits import refitted
from lpstat.regression.scoring.groups import GroupTester, adjusted
from lpstat.regression.scoring.row_nulls import RowDesign

RUNS = sized(3600, trial=4)
# Where a test simulates, each run gets its own bootstrap. This is the smallest with a 1% level.
RESAMPLES = 99
# Runs share strata, which a single fit of this size has no need to do.
RESOLUTION = Resolution(2**16, 0.1, 96, 20.0)
OTHER_PARAMETERS = {"size": 2, "zero": 0.25, "nu": 1.5, "alpha": 0.7, "rho": 0.1}
PLUGINS = ("hurdle_nb", "generalized_poisson", "beta_binomial")


class Setting(NamedTuple):
    """`mean` is that of the counting part at the centre; for a binomial, trials times 0.3."""

    family: str
    mean: float
    nobs: int
    coefficients: int = 3


SETTINGS = [
    *(Setting("poisson", mean, n) for mean in (0.3, 2, 20) for n in (20, 100, 1000)),
    Setting("poisson", 0.05, 200),
    Setting("poisson", 1000, 50),
    Setting("poisson", 5, 60, 12),
    Setting("poisson", 5, 400, 25),
    *(Setting("nb", mean, n) for mean in (0.5, 3, 20) for n in (30, 100, 600)),
    Setting("nb", 5, 400, 12),
    *(Setting("binomial", mean, n) for mean in (0.3, 1.5, 15) for n in (30, 150)),
    *(Setting("zip", mean, n) for mean in (1.5, 10) for n in (40, 400)),
    Setting("zinb", 3, 40),
    Setting("zinb", 10, 40),
    Setting("zinb", 3, 500),
    Setting("zinb", 10, 300),
    Setting("hurdle_poisson", 3, 50),
    Setting("hurdle_poisson", 3, 400),
    *(Setting(name, 5, n) for name in ("geometric", "nb1") for n in (40, 200)),
    *(Setting(name, 5, n) for name in PLUGINS for n in (40, 200)),
    Setting("com_poisson", 5, 100),
]
OTHER_SETTINGS = [Setting("poisson", 2, 25), Setting("poisson", 6, 1000)]
OTHER_RUNS = sized(2000, trial=10)


def truth(setting):
    """Return a regression on one binary and some normal covariates, and its true coefficients."""
    # The seed's text is fixed, so that the name of the class has no say in the samples.
    label = "Cell(family={!r}, mean={!r}, nobs={!r}, coefficients={!r})".format(*setting)
    rng = np.random.default_rng(zlib.crc32(label.encode()))
    n, k = setting.nobs, setting.coefficients
    matrix = np.column_stack([np.ones(n), np.arange(n) % 2 - 0.5, rng.normal(size=(n, k - 2))])
    design = DesignMatrix(matrix, [f"x{i}" for i in range(k)])
    beta = np.array([np.log(setting.mean), 0.5, *[0.5 / np.sqrt(k - 2)] * (k - 2)])
    family = lpstat.family(setting.family)
    if trials_parameter(family):
        family, beta[0] = family.configure(size=round(setting.mean / 0.3)), logit(0.3)
    main = main_parameter(family).name
    designs = dict.fromkeys(
        [main, "zero"] if setting.family == "hurdle_poisson" else [main], design
    )
    model = build(family, np.array([setting.mean]), designs)
    coef = [
        p.link.eta(np.array([OTHER_PARAMETERS[p.name]]))
        if p.constant
        else p.coordinates @ (beta if p.name == main else -np.append(0.5, beta[1:]))
        for p in model.predictors
    ]
    return model, np.concatenate(coef), matrix, rng


def simulate(model, coef, rng, resolution=COARSE, m=None):
    """Draw a response at each row of `coef`, and repeat every step of the analysis on it."""
    distinct, index = np.unique(coef, axis=0, return_inverse=True)
    fineness = EXACT if len(distinct) == 1 else RESOLUTION
    strata = Strata(model, model.etas(distinct), model.known, 1, fineness)
    y = draw_rows(strata, len(coef) // len(distinct), rng).reshape(-1, len(distinct), model.nobs)
    index = index.ravel()
    copy = np.argsort(np.argsort(index, kind="stable")) % len(y)
    return refitted(RowDesign(model, m, resolution=resolution), y[copy, index], coef)


def batches(setting, runs):
    model, coef, matrix, rng = truth(setting)
    size = max(250_000 // setting.nobs, 1)
    for start in range(0, runs, size):
        copies = np.tile(coef, (min(size, runs - start), 1))
        yield simulate(model, copies, rng, RESOLUTION), matrix, rng


def bootstrapped(method, fits, runs, rng):
    """Give each run its own refitted replicates, until its p-value is sure to be above 5%."""
    observed, tail = method.score(fits)[runs], method.tail
    scores, pvalues = np.empty((len(runs), RESAMPLES)), np.ones(len(runs))
    pending, drawn = np.arange(len(runs)), 0
    while pending.size and drawn < RESAMPLES:
        more = min(max(drawn // 3, 3 if drawn else 6), RESAMPLES - drawn)
        for part in np.array_split(pending, len(pending) * more * fits.model.nobs // 250_000 + 1):
            coef = np.repeat(fits.top.coef[runs[part]], more, axis=0)
            others = simulate(fits.model, coef, rng)
            found = np.where(others.failed, np.nan, method.score(others))
            scores[part, drawn : drawn + more] = found.reshape(-1, more)
        drawn += more
        for run in pending:
            hits = hits_among(observed[[run]], scores[run, :drawn], fits.tie)
            pvalues[run] = hits._replace(drawn=np.array(RESAMPLES)).pvalue(tail)[0]
        pending = pending[pvalues[pending] <= 0.05 + 1e-12]
    return np.where(pvalues <= 0.05 + 1e-12, pvalues.round(12), 1.0)


def pvalues_of(method, fits, rng):
    """Return each run's p-value, right wherever it is 5% or less, and whether it was simulated."""
    pvalues = np.where(method.testable(fits), method.asymptotic(fits), 1.0)
    simulated = np.isnan(pvalues)
    pvalues[simulated] = bootstrapped(method, fits, np.flatnonzero(simulated), rng)
    return np.stack([pvalues, simulated])


def study(setting, runs=RUNS, name="lp"):
    """Return the shares of runs rejected at 5% and at 1%, and the share simulated."""
    method = make_method(name)
    p, simulated = np.hstack(
        [pvalues_of(method, fits, rng) for fits, _, rng in batches(setting, runs)]
    )
    return np.mean(p <= 0.05), np.mean(p <= 0.01), simulated.mean()


def group_study(setting, runs):
    """Return how often any group is flagged at 5%."""
    flagged = []
    for fits, matrix, _ in batches(setting, runs):
        groups = int(np.clip(setting.nobs // 30, 2, 5))
        fixed = [split(column, groups) for column in matrix.T[1:]]
        means = fits.mean_and_variance[0]
        for run in range(len(fits)):
            tester = GroupTester(fits, run)
            tables = [tester.terms("", *parts) for parts in (split(means[run], groups), *fixed)]
            flagged.append(min(p.min(initial=1.0) for p in adjusted(tables)) <= 0.05)
    return np.mean(flagged)


def term_study(setting, runs):
    """Return the largest share of runs in which one term's large-sample p-value is 5% or less."""
    hits = np.zeros(10)
    for fits, _, _ in batches(setting, runs):
        small = (guarded_term_pvalues(fits) <= 0.05).sum(axis=0)
        hits[: len(small)] += small
    return hits.max() / runs


def percents(shares):
    return [f"{100 * share:.2f}" for share in shares]


def other_rows(setting):
    """In a large setting, only the runs that get a large-sample p-value count."""
    large = list(batches(setting, OTHER_RUNS)) if setting.nobs > 100 else []
    for name in ("compressive", "dispersion", "zeros"):
        if not large:
            yield name, *percents(study(setting, OTHER_RUNS, name)[:2]), OTHER_RUNS
            continue
        p = np.concatenate([make_method(name).asymptotic(fits) for fits, _, _ in large])
        p = p[~np.isnan(p)]
        if len(p):
            yield name, *percents([np.mean(p <= 0.05), np.mean(p <= 0.01)]), len(p)
    yield "any group", *percents([group_study(setting, OTHER_RUNS // 2)]), "", OTHER_RUNS // 2
    if large:
        yield "worst of 10 terms", *percents([term_study(setting, RUNS)]), "", RUNS


def report(page, table):
    five = table["at 5%"]
    highest = table.loc[five.idxmax()]
    page.text(
        "verdict",
        f"There are {len(table)} settings of {RUNS:,} runs each, so a rate has a standard error of "
        f"{100 * rate_error(RUNS):.2f} points at 5%. The median rate is {five.median():.2f}%; "
        f"{five.between(4, 6).sum()} settings lie between 4% and 6%, {(five > 6).sum()} above and "
        f"{(five < 4).sum()} below. The highest is {five.max():.2f}%, for {highest['family']} "
        f"with mean {highest['mean']:g} at n = {highest['n']:,}.",
    )
    page.table(
        "families",
        ["family", "settings", "least at 5%", "most at 5%", "most at 1%"],
        [
            [
                family,
                len(part),
                *np.char.mod(
                    "%.1f", [part["at 5%"].min(), part["at 5%"].max(), part["at 1%"].max()]
                ),
            ]
            for family, part in table.groupby("family", sort=False)
        ],
    )
    page.csv("settings", table)


if __name__ == "__main__":
    with Page("regression") as page:
        columns = ["family", "mean", "n", "coefficients"]
        rows = [[*setting, *100 * np.array(study(setting))] for setting in SETTINGS]
        report(page, pd.DataFrame(rows, columns=[*columns, "at 5%", "at 1%", "simulated %"]))
        page.table(
            "others",
            [*columns, "test", "at 5%", "at 1%", "runs"],
            [[*setting, *row] for setting in OTHER_SETTINGS for row in other_rows(setting)],
        )
