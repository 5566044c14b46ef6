"""Memory and time with far fewer observations than cells."""

from functools import partial

import numpy as np
from measure import fresh_process, seconds
from study import Page, sized

import lpstat

SETUP = "import lpstat, numpy as np; from scipy import stats; rng = np.random.default_rng(0)\n"
BINNED = "x = rng.normal(size=1000); bins = np.linspace(-5, 5, 10**6 + 1)\n"
FITS = {
    "uniform": "res = lpstat.fit(rng.integers(10**6, size=1000), 'uniform',"
    " params={'low': 0, 'high': 10**6 - 1})",
    "a vector of probabilities": "p = rng.dirichlet(np.full(10**6, 5.0))\n"
    "res = lpstat.fit(freq=rng.multinomial(1000, p), null=p)",
    "binned normal, fixed": BINNED + "res = lpstat.fit(x, stats.norm(), bins=bins)",
    "binned normal, fitted": BINNED + "res = lpstat.fit(x, stats.norm, bins=bins)",
}
TESTS = {"lp": {}, "pearson": {"min_expected": 0}, "zelterman": {}, "valiant": {}}


def whole_fits():
    for name, code in FITS.items():
        code = sized(code, trial=code.replace("10**6", "10**3"))
        used, megabytes = fresh_process(f"{SETUP}{code}\nres.pvalue")
        yield name, f"{used:.1f}", f"{megabytes:.0f}"


def microseconds(res, method, total):
    """Time one replicate, without what a test sets up once."""
    few, many = (
        seconds(lambda b=b: res.test(method, n_resamples=b, rng=0, **TESTS[method]), 3)
        for b in (1, total + 1)
    )
    return f"{1e6 * (many - few) / total:.0f}"


def drawn_sparsely(cumulative, nobs, total, rng):
    return cumulative.searchsorted(np.sort(rng.random((total, nobs)), axis=1))


def replicates(rng):
    settings = [(10**4, 1000), (10**5, 1000), (10**6, 1000), (10**6, 100), (10**6, 10_000)]
    for k, n in sized(settings, trial=settings[:1]):
        p = np.full(k, 1 / k)
        res = lpstat.fit(
            freq=rng.multinomial(n, p), null="uniform", params={"low": 0, "high": k - 1}
        )
        total = sized(10**6, trial=10**4) // n
        times = (microseconds(res, method, total) for method in TESTS)
        best = seconds(partial(drawn_sparsely, p.cumsum(), n, total, rng), 3) / total
        usual = seconds(partial(rng.multinomial, n, p, 10), 3) / 10
        yield f"{k:,}", f"{n:,}", *times, f"{1e6 * best:.0f}", f"{1e6 * usual:.0f}"


if __name__ == "__main__":
    with Page("sparse-cost") as page:
        page.table("fits", ["null", "seconds", "peak MB"], whole_fits())
        header = ["k", "n", *TESTS, "drawing the observations", "drawing a full table"]
        page.table("replicates", header, replicates(np.random.default_rng(0)))
