"""Size of the default test: how often it rejects a true null, in settings drawn at random."""

import numpy as np
import pandas as pd
from size_settings import bootstrap_of, drawn_settings
from study import Page, rate_error, sized

from lpstat.engine.calibration import calibrate
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.resampling import make_plan

# Whoever changes the test after seeing these settings must draw others.
SEED = 1224
SETTINGS, RUNS = sized(180, trial=12), sized(5000, trial=20)
# With several estimates, few runs share a bootstrap. This is the smallest that has a 1% level.
RESAMPLES = 99
# With fewer observations than this outside the commonest cell, few different samples are likely.
COARSE = 30


def pvalues(setting, runs, rng, resamples=None):
    """Return the p-values that `fit` would give, and whether each was simulated and testable.

    Given `resamples`, a null with several estimates gets bootstraps of that size.
    """
    method, bootstrap, found = LPTest(), bootstrap_of(setting), []
    design, cells = bootstrap.design, len(bootstrap.design.cells)
    shortened = resamples and len(design.null.free) + len(design.null.from_data) > 1
    block = runs if cells < 100 or design.is_simple else 1000 if cells < 600 else 125
    for start in range(0, runs, block):
        fits, copies = bootstrap.draw(min(block, runs - start), rng)
        testable = method.testable(fits)
        p = np.where(testable, method.asymptotic(fits), 1.0)
        if (simulated := np.isnan(p)).any():
            plan = make_plan(resamples, rng, 1) if shortened else make_plan(n_jobs=1)
            p[simulated] = calibrate(method, fits.rows(np.flatnonzero(simulated)), plan).pvalue
        found.append(np.stack([p, simulated, testable])[:, copies])
    return np.hstack(found)


def study(number, setting):
    p, simulated, testable = pvalues(
        setting, RUNS, np.random.default_rng([SEED, number]), RESAMPLES
    )
    return {
        "family": setting.family,
        "parameters": "estimated" if setting.estimated else "fixed",
        "truth": " ".join(f"{name}={value:.4g}" for name, value in setting.truth.items()),
        "bins": len(setting.bins) - 1 if setting.bins else "",
        "n": setting.nobs,
        "outside the commonest cell": round(bootstrap_of(setting).nulls.informative[0]),
        "at 5%": 100 * np.mean(p <= 0.05),
        "at 1%": 100 * np.mean(p <= 0.01),
        "simulated %": 100 * simulated.mean(),
        "untestable %": 100 * (1 - testable.mean()),
    }


def family_row(key, part):
    five = part["at 5%"]
    figures = five.median(), five.min(), five.max(), part["at 1%"].max()
    return [*key, len(part), *(f"{figure:.1f}" for figure in figures)]


def report(page, table):
    five, coarse = table["at 5%"], table["outside the commonest cell"] < COARSE
    highest = table.loc[five.idxmax()]
    page.text(
        "runs",
        f"There are {SETTINGS} settings, drawn with seed {SEED}, of {RUNS:,} runs each. A rate has "
        f"a standard error of {100 * rate_error(RUNS):.2f} points at 5% and "
        f"{100 * rate_error(RUNS, 0.01):.2f} at 1%, or more where runs share a bootstrap.",
    )
    page.text(
        "verdict",
        f"At a nominal 5%, the median rate is {five.median():.2f}%. {five.between(4, 6).sum()} "
        f"settings lie between 4% and 6%, {(five > 6).sum()} above and {(five < 4).sum()} below. "
        f"The highest is {five.max():.2f}%, for {highest['family']} ({highest['truth']}, "
        f"{highest['parameters']}) at n = {highest['n']:,}. At a nominal 1%, the highest is "
        f"{table['at 1%'].max():.2f}%.",
    )
    page.table(
        "families",
        ["family", "parameters", "settings", "median at 5%", "least", "most", "most at 1%"],
        [family_row(*group) for group in table.groupby(["family", "parameters"])],
    )
    page.text(
        "low",
        f"Of the {(five < 4).sum()} settings below 4%, {(coarse & (five < 4)).sum()} expect fewer "
        f"than {COARSE} observations outside the commonest cell.",
    )
    page.csv("settings", table.sort_values(["family", "parameters", "n"]))


if __name__ == "__main__":
    with Page("size") as page:
        settings = enumerate(drawn_settings(SEED, SETTINGS))
        report(page, pd.DataFrame([study(*setting) for setting in settings]))
