"""Whole programs as users wrote them. Each returns the numbers that it would print."""

import math

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from release_surface import printed_json
from scipy import stats

import lpstat
from lpstat.datasets import load


def figures(res):
    return [*res.params, *res.bse, res.llf, res.aic, *res.coef, *res.selected, *res.theta, res.kl]


def visits_to_a_physician():
    res = lpstat.fit(load("nmes"), null="nb")
    model = res.model
    repaired = [*model.pmf([0, 5]), model.sf(20), model.ppf(0.9), model.mean()]
    return [*figures(res), res.pvalue, *repaired, res.shrunk_model.pmf(0)]


def a_gamblers_die():
    res = lpstat.fit([1, 2, 3, 4, 5, 6], "uniform", freq=[4, 6, 17, 16, 8, 9])
    loaded = lpstat.from_moments("uniform", {"low": 1, "high": 6}, mean=4.5)
    return [*figures(res), res.test("pearson").pvalue, *loaded.pmf([1, 6])]


def a_table_with_an_open_class():
    res = lpstat.fit({1: 60, 2: 41, 3: 22, 4: 12, "5+": 15}, "poisson", truncate=(1, None))
    return [*figures(res), *res.conf_int(method="profile").iloc[0], *res.augment()["expected"]]


def binned_measurements():
    res = lpstat.fit(freq=[9, 33, 70, 61, 22, 5], bins=np.arange(7.0), null=stats.norm)
    return [*figures(res), res.null.cdf(3)]


def a_ranking_of_families():
    table = lpstat.compare(load("earthquakes"), ["poisson", "nb", "com_poisson", "zip"]).table
    return [*table["aic"], table.loc["nb", "pvalue"]]


def a_family_of_ones_own():
    class Shifted(lpstat.Family):
        name = "shifted"
        parameters = (lpstat.Parameter("q", 0, 1),)

        def support(self, params):
            return 1, math.inf

        def logpmf(self, x, params):
            return np.log1p(-params["q"]) + (x - 1) * np.log(params["q"])

    return figures(lpstat.fit({1: 50, 2: 30, 3: 10, 4: 6, 7: 4}, Shifted()))


def a_regression():
    nmes = load("nmes", as_frame=True)
    res = lpstat.fit("visits ~ chronic + health", "nb", data=nmes, select=[2, 3])
    new = pd.DataFrame({"chronic": [0, 3], "health": ["poor", "average"]})
    return [*figures(res), *res.predict(new, "mean"), *res.predict(new, values=[0])[0]]


def a_zero_inflated_regression():
    nmes = load("nmes", as_frame=True).assign(years=lambda d: 1 + d["school"] / 10)
    res = lpstat.fit("visits ~ chronic | school", "zip", data=nmes, exposure="years", select=[2])
    return figures(res)


def a_statsmodels_fit():
    fitted = smf.poisson("visits ~ chronic", load("nmes", as_frame=True)).fit(disp=0)
    res = lpstat.diagnose(fitted, select=[2])
    return [*figures(res), res.test("dispersion").statistic]


def a_fit_for_each_group():
    table = lpstat.fit_many("visits", "nb", by="health", data=load("nmes", as_frame=True)).table
    return table[["nobs", "mu", "size", "llf", "statistic"]].to_numpy().ravel()


def the_command_line():
    printed = printed_json("fit", "--dataset", "polonium", "--null", "poisson")
    return [printed["params"]["mu"], printed["llf"], printed["pvalue"]]


def a_formula_from_r():
    nmes = load("nmes", as_frame=True)
    formula = "visits ~ poly(school, 2) + I(chronic^2) + factor(health) + offset(log(1 + chronic))"
    return figures(lpstat.fit(formula, "nb1", data=nmes, select=[2]))


def predictions_from_elsewhere():
    nmes = load("nmes", as_frame=True)
    mean = 4 + nmes["chronic"].to_numpy()
    res = lpstat.check(nmes["visits"], stats.nbinom(1, 1 / (1 + mean)), select=[1, 2])
    return [res.llf, *res.coef, *res.theta, *res.sharpen(stats.nbinom(1, [0.2, 0.1])).mean()]


def a_series():
    quakes = load("earthquakes", as_frame=True)
    res = lpstat.fit("quakes ~ 1", "nb", data=quakes, time="year")
    return [*res.params, res.test("serial").statistic]


def fits_with_exposure():
    nmes = load("nmes", as_frame=True).assign(years=lambda d: 1 + d["school"] / 10)
    table = lpstat.fit_many("visits", "nb", by="health", data=nmes, exposure="years").table
    return table[["nobs", "mu", "size", "llf"]].to_numpy().ravel()


PROGRAMS = (
    visits_to_a_physician,
    a_gamblers_die,
    a_table_with_an_open_class,
    binned_measurements,
    a_ranking_of_families,
    a_family_of_ones_own,
    a_regression,
    a_zero_inflated_regression,
    a_statsmodels_fit,
    a_fit_for_each_group,
    the_command_line,
    a_formula_from_r,
    predictions_from_elsewhere,
    a_series,
    fits_with_exposure,
)


def tables():
    """Return a `Counts` of each kind."""
    grades = pd.Categorical(["low", "high", "high"], ["low", "mid", "high"], ordered=True)
    return {
        "observations": lpstat.Counts([0, 2, 2, None, 7], missing="drop", name="eggs"),
        "classes": lpstat.Counts({0: 5, 1: 0, "2-4": 3, "5+": 1}, source="a survey"),
        "listed": lpstat.Counts([3, 1, 2], [10, 20, 0]),
        "bins": lpstat.Counts([-1, 0.5, 1.5, 1.7, 9], bins=[0, 1, 2, 4]),
        "labels": lpstat.Counts(["red", "blue", "red"]),
        "ordered": lpstat.Counts(grades),
    }
