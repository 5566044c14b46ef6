"""Writes means.json: the pinned numbers of sharpened regressions, worked out by brute force.

Usage: python tests/release/corrections/means.py. Only the fitted nulls come from lpstat.
"""

import json
import runpy
from pathlib import Path

import numpy as np
from scipy import stats

import lpstat

BY_HAND = runpy.run_path(str(Path(__file__).parents[1] / "tilt_by_hand.py"))
NMES = lpstat.datasets.load("nmes", as_frame=True).assign(years=lambda d: 1 + d["school"] / 10)
VALUES = np.arange(1000)


def theta_of(p, orders):
    return BY_HAND["fitted_theta"](p, NMES["visits"].to_numpy(), orders)


def fitted(formula, null, orders, **options):
    res = lpstat.fit(formula, null, data=NMES, **options)
    return res, theta_of(res.null.pmf(VALUES[:, None]).T, orders)


def numbered(first, values):
    return dict(enumerate(np.ravel(values).tolist(), first))


def corrected():
    res, theta = fitted("visits ~ chronic + health", "nb", [2, 3])
    new = {"chronic": [0, 3], "health": ["poor", "average"]}
    p = res.predict(new, values=VALUES, sharpened=False).to_numpy()
    zeros = np.exp(BY_HAND["log_model"](p, BY_HAND["lp_terms"](p, [2, 3]), theta)[:, 0])
    yield "a_regression", numbered(24, theta) | numbered(27, [p @ VALUES, zeros])
    theta = fitted("visits ~ chronic | school", "zip", [2], exposure="years")[1]
    yield "a_zero_inflated_regression", numbered(21, theta)
    yield "a_statsmodels_fit", numbered(17, fitted("visits ~ chronic", "poisson", [2])[1])
    formula = "visits ~ poly(school, 2) + I(chronic^2) + factor(health) + offset(log(1 + chronic))"
    yield "a_formula_from_r", numbered(27, fitted(formula, "nb1", [2])[1])
    p = stats.nbinom.pmf(VALUES, 1, 1 / (5 + NMES[["chronic"]].to_numpy()))
    means = stats.nbinom.mean(1, [0.2, 0.1])
    yield "predictions_from_elsewhere", numbered(11, [theta_of(p, [1, 2]), means])


if __name__ == "__main__":
    Path(__file__).with_suffix(".json").write_text(json.dumps(dict(corrected()), indent=1) + "\n")
