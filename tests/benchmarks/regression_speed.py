"""A million rows: the time and memory of `diagnose`, beside statsmodels' own fit."""

from dataclasses import replace

import numpy as np
import statsmodels.api as sm
from measure import peak_megabytes, seconds
from peers import quickest_method, tuned_statsmodels, usual_statsmodels
from study import Page, sized

import lpstat
from lpstat.model.rows.strata import EXACT
from lpstat.regression.scoring.fits import RowFits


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
        rows = sized(1_000_000, trial=2000)
        header = ["model", "statsmodels, tuned, s", "as usually written, s", "p-value, s"]
        header += ["whole diagnosis, s", "extra MB"]
        page.table("speed", header, [speed_row(rows, heaped) for heaped in (False, True)])
        header = ["rows", "strata", "largest error of a coefficient, in standard errors"]
        header += ["largest relative error of a standard error"]
        page.table("sharing", header, [sharing_error(rows // 10)])
