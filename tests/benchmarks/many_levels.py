"""A factor with ten rows a level: how often the summary's tests reject a true model."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from study import Page, rate_error, sized

import lpstat
from lpstat.engine.methods.lp_test import LPTest
from lpstat.model.newton import maximise
from lpstat.regression.trends import TrendTest

FORMULA = "y ~ a + b + c + d + e + g"
# 19 replicates give a test at 5%, and a run may stop at the first that outscores the data.
STAGES = (2, 4, 13)
# The null, the mean of a typical row, the true size, the levels and the runs.
SETTINGS = [
    ("poisson", 0.3, None, 200, 500),
    ("poisson", 3, None, 200, 500),
    ("nb", 0.5, 2, 200, 500),
    ("nb", 3, 2, 200, 500),
    ("nb", 2, 20, 200, 500),
    ("poisson", 1, None, 1000, 400),
    ("nb", 3, 2, 1000, 400),
]


def covariates(rows, levels, mean, rng):
    """Return five normal covariates and a factor, and each row's mean."""
    frame = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("abcde"))
    codes = rng.permutation(rows) % levels
    line = frame.to_numpy() @ [0.2, -0.1, 0.1, 0.05, 0] + rng.normal(0, 0.5, levels)[codes]
    return frame.assign(g=pd.Categorical(codes)), mean * np.exp(line)


def counts(mu, size, rng):
    return rng.poisson(mu) if size is None else rng.negative_binomial(size, size / (size + mu))


def rejections(analysis, rng):
    """Say whether the default test, and that for trends, reject at 5%."""
    fits = analysis.fits
    tests = [LPTest(), TrendTest.of(analysis, fits)]
    assert np.isnan([test.asymptotic(fits) for test in tests]).all()
    source, observed = fits.bootstrap(0, 0), [test.score(fits)[0] for test in tests]
    highest = np.ones(len(tests), dtype=bool)
    for count in STAGES:
        if highest.any():
            others = source.draw(count, rng)[0]
            highest &= np.greater(observed, [test.score(others).max() for test in tests])
    return highest


def study(null, mean, size, levels, runs):
    """Return both rates, and the median of the estimated size and of the one that is drawn from."""
    rng = np.random.default_rng([levels, round(10 * mean), size or 0])
    frame, mu = covariates(10 * levels, levels, mean, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lpstat.LPStatWarning)  # levels with only zeros
        first = lpstat.fit(FORMULA, data=frame.assign(y=counts(mu, size, rng)), null=null)._analysis
    model, found = first.model, []
    start = np.append(model.predictors[0].total(np.log(mu)) / len(mu), first.top.coef[0, -1])
    for _ in range(runs):
        y = counts(mu, size, rng).astype(float)
        analysis = replace(first, y=y, top=maximise(model, y[None], start[: model.width]))
        both = np.vstack([analysis.top.coef, analysis.fits.crowded_sampler.coef])
        sizes = model.predictors[-1].link.value(both[:, -1])
        found.append([*rejections(analysis, rng), *sizes])
    found = np.array(found)
    return 100 * found[:, :2].mean(axis=0), np.median(found[:, 2:], axis=0)


if __name__ == "__main__":
    with Page("many-levels") as page:
        rows, totals = [], np.zeros(3)
        for null, mean, size, levels, runs in sized(SETTINGS, trial=[("nb", 3, 2, 100, 2)]):
            rates, sizes = study(null, mean, size, levels, runs)
            shown = [size, *np.char.mod("%.3g", sizes)] if size else [""] * 3
            rows.append([null, mean, f"{levels:,}", runs, *np.char.mod("%.1f", rates), *shown])
            totals += np.append(rates, 1) * runs
            print(rows[-1], flush=True)
        header = ["null", "mean", "levels", "runs", "default test, %", "trends, %", "true size"]
        page.table("level", [*header, "estimated", "corrected"], rows)
        default, trends, runs = *totals[:2] / totals[2], int(totals[2])
        page.text(
            "verdict",
            f"Over all {runs:,} runs, the default test rejects {default:.1f}% and the test for "
            f"trends {trends:.1f}%, with a standard error of {100 * rate_error(runs):.1f} points. "
            "That of a single line is about 1 point.",
        )
