"""Large regressions: a fit beside glum and pyfixest, many levels, and a million rows diagnosed."""

import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from many_levels import FORMULA, counts, covariates
from measure import fresh_process, peak_megabytes, race, seconds
from peers import quickest_method, tuned_statsmodels, usual_statsmodels
from study import Page, sized

import lpstat
from lpstat.model.rows.strata import EXACT
from lpstat.regression.scoring.fits import RowFits

SLOPES = list("abcde")
# The null, the mean of a typical row, the true size, and the share of extra zeros.
SUMMARIES = [
    ("poisson", 3, None, 0),
    ("poisson", 0.3, None, 0),
    ("nb", 3, 2, 0),
    ("nb", 0.3, 2, 0),
    ("poisson", 3, 2, 0),
    ("poisson", 0.3, 2, 0),
    ("nb", 3, 2, 0.25),
    ("nb", 1, 10, 0.5),
]


def by_glum(frame, solver, tolerance):
    from glum import GeneralizedLinearRegressor

    options = {"solver": solver, "gradient_tol": tolerance, "drop_first": True}
    model = GeneralizedLinearRegressor(family="poisson", alpha=0, formula=FORMULA, **options)
    return model.fit(frame).coef_[: len(SLOPES)]


def by_pyfixest(frame, tolerance):
    import pyfixest

    options = {"copy_data": False, "store_data": False, "lean": True, "separation_check": []}
    formula = FORMULA.replace("+ g", "| g")
    return pyfixest.fepois(formula, frame, vcov="iid", iwls_tol=tolerance, **options).coef()


def peers_row(rows, levels):
    rng = np.random.default_rng(0)
    frame, mu = covariates(rows, levels, 3, rng)
    frame["y"] = rng.poisson(mu)
    ours = partial(lpstat.fit, FORMULA, data=frame)
    result = ours()
    slopes, errors = (part[SLOPES].to_numpy() for part in (result.params, result.bse))

    def quickest(jobs):
        right = [job for job in jobs if (np.abs(job() - slopes) < errors / 10).all()]
        return right[np.argmin(race(right, rounds=1, repeats=2))]

    solvers, tolerances = ("irls-ls", "irls-cd", "lbfgs"), (1e-2, 1e-3, 1e-4, 1e-6)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        glum = quickest([partial(by_glum, frame, s, t) for s in solvers for t in tolerances])
        fixest = quickest([partial(by_pyfixest, frame, t) for t in (1e-2, 1e-4, 1e-8)])
        times = race([ours, glum, fixest], rounds=4, repeats=2)
    ratios = [f"{times[0] / other:.2f}" for other in times[1:]]
    return [f"{rows:,}", levels, *(f"{own:.3f}" for own in times), *ratios]


def summary_row(null, mean, size, zeros):
    rng, levels = np.random.default_rng(0), sized(1000, trial=20)
    frame, mu = covariates(10 * levels, levels, mean, rng)
    frame["y"] = counts(mu, size, rng) * (rng.random(len(mu)) >= zeros)
    with tempfile.TemporaryDirectory() as folder:
        data, answer = Path(folder, "data"), Path(folder, "pvalue")
        frame.to_pickle(data)
        used, megabytes = fresh_process(
            f"import lpstat, pandas; frame = pandas.read_pickle({str(data)!r})\n"
            f"res = lpstat.fit({FORMULA!r}, data=frame, null={null!r}); str(res.summary())\n"
            f"open({str(answer)!r}, 'w').write(format(res.pvalue, '.3f'))"
        )
        pvalue = answer.read_text()
    truth = (f"NB of size {size}" if size else "Poisson") + f", {zeros:.0%} extra zeros" * bool(
        zeros
    )
    empty = (frame.groupby("g", observed=True)["y"].sum() == 0).sum()
    return [null, truth, mean, empty, pvalue, f"{used:.0f}", f"{megabytes:.0f}"]


def sample(rows, heaped):
    """Draw a negative binomial regression on six continuous covariates. Heaping spoils it."""
    rng = np.random.default_rng(1)
    x = sm.add_constant(rng.normal(size=(rows, 6)))
    mu = np.exp(x @ [1.5, 0.4, -0.3, 0.2, 0.2, -0.1, 0.1])
    y = rng.negative_binomial(1.5, 1.5 / (1.5 + mu))
    return np.where(heaped & (y == 1) & (rng.random(rows) < 0.2), 0, y), x


def speed_row(rows, heaped):
    y, x = sample(rows, heaped)
    fitted = []
    usual = seconds(lambda: fitted.append(usual_statsmodels(y, x)), repeats=1)
    method = quickest_method(y[: rows // 10], x[: rows // 10])
    best = min(usual, seconds(lambda: tuned_statsmodels(y, x, method), repeats=1))

    def everything():
        result = lpstat.diagnose(fitted[0])
        return result.summary(), result.augment(), result.by(), result.bands()

    test = seconds(lambda: lpstat.diagnose(fitted[0]).pvalue, repeats=1)
    whole = seconds(everything, repeats=1)
    times = [
        f"{best:.1f}",
        f"{usual:.1f}",
        *(f"{own:.1f} ({own / best:.2f})" for own in (test, whole)),
    ]
    return ["rejected" if heaped else "true", *times, f"{peak_megabytes(everything):.0f}"]


def sharing_error(rows):
    """Compare the coefficients from shared strata with those from each row's own basis."""
    y, x = sample(rows, heaped=False)
    shared = lpstat.diagnose(usual_statsmodels(y, x))._analysis.fits
    own = RowFits(replace(shared.design, resolution=EXACT), shared.y, shared.top)
    errors, rough = (np.sqrt(fits.nulls.variances / rows) for fits in (own, shared))
    gaps = [(shared.coef - own.coef) / errors, rough / errors - 1]
    return [f"{rows:,}", len(shared.nulls.strata), *(f"{np.abs(gap).max():.2g}" for gap in gaps)]


if __name__ == "__main__":
    with Page("regression-speed") as page:
        header = ["rows", "levels", "lpstat, s", "glum, s", "pyfixest, s", "ratio to glum"]
        shapes = sized([(500_000, 10), (100_000, 200)], trial=[(2000, 10)])
        page.table("peers", [*header, "to pyfixest"], [peers_row(*shape) for shape in shapes])
        header = ["null", "truth", "mean", "levels of zeros", "p-value", "s", "MB"]
        cases = sized(SUMMARIES, trial=SUMMARIES[:1])
        page.table("levels", header, [summary_row(*case) for case in cases])
        rows = sized(1_000_000, trial=2000)
        header = ["model", "statsmodels, tuned, s", "as usually written, s", "p-value, s"]
        header += ["whole diagnosis, s", "extra MB"]
        page.table("speed", header, [speed_row(rows, heaped) for heaped in (False, True)])
        header = ["rows", "strata", "largest error of a coefficient, in standard errors"]
        header += ["largest relative error of a standard error"]
        page.table("sharing", header, [sharing_error(rows // 10)])
