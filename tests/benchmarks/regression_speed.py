"""A million rows: the time and memory of `diagnose`, beside statsmodels' own fit.

python tests/benchmarks/regression_speed.py [rows]
"""

import sys
from dataclasses import replace

import numpy as np
import statsmodels.api as sm
from measure import peak_megabytes, print_table, seconds

import lpstat
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.strata import EXACT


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
    theirs = seconds(lambda: fitted.append(sm.NegativeBinomial(y, x).fit(disp=0)), repeats=1)

    def everything():
        result = lpstat.diagnose(fitted[0])
        return result.summary(), result.augment(), result.by(), result.bands()

    test = seconds(lambda: lpstat.diagnose(fitted[0]).pvalue, repeats=1)
    whole = seconds(everything, repeats=1)
    times = [f"{theirs:.1f}", *(f"{own:.1f} ({own / theirs:.2f}x)" for own in (test, whole))]
    return ["rejected" if heaped else "true", *times, f"{peak_megabytes(everything):.0f}"]


def sharing_error(rows):
    """Compare the coefficients from shared strata with those from each row's own basis."""
    y, x = sample(rows, heaped=False)
    shared = lpstat.diagnose(sm.NegativeBinomial(y, x).fit(disp=0))._analysis.fits
    own = RowFits(replace(shared.design, resolution=EXACT), shared.y, shared.top)
    errors, rough = (np.sqrt(fits.nulls.variances / rows) for fits in (own, shared))
    gaps = [(shared.coef - own.coef) / errors, rough / errors - 1]
    return [rows, len(shared.nulls.strata), *(f"{np.abs(gap).max():.2g}" for gap in gaps)]


if __name__ == "__main__":
    rows = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    print_table(
        ["model", "statsmodels' fit, s", "p-value, s", "whole diagnosis, s", "extra MB"],
        [speed_row(rows, heaped) for heaped in (False, True)],
    )
    header = ["rows", "strata", "largest error of coef, in std errs", "of a std err, relative"]
    print_table(header, [sharing_error(rows // 10)])
