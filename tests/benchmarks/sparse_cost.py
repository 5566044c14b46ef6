"""Memory and time with far fewer observations than cells.

python tests/benchmarks/sparse_cost.py
"""

import numpy as np
from measure import fresh_process, print_table, seconds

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
        used, megabytes = fresh_process(f"{SETUP}{code}\nres.pvalue")
        yield name, f"{used:.1f}", f"{megabytes:.0f}"


def microseconds(res, method, total):
    """Time one replicate, without what a test sets up once."""
    few, many = (
        seconds(lambda b=b: res.test(method, n_resamples=b, rng=0, **TESTS[method]), 3)
        for b in (1, total + 1)
    )
    return f"{1e6 * (many - few) / total:.0f}"


def replicates(rng):
    for k, n in [(10**4, 1000), (10**5, 1000), (10**6, 1000), (10**6, 100), (10**6, 10_000)]:
        p = np.full(k, 1 / k)
        res = lpstat.fit(
            freq=rng.multinomial(n, p), null="uniform", params={"low": 0, "high": k - 1}
        )
        dense = seconds(lambda n=n, p=p: rng.multinomial(n, p, 10), 3) / 10
        times = (microseconds(res, method, 10**6 // n) for method in TESTS)
        yield f"{k:,}", f"{n:,}", *times, f"{1e6 * dense:.0f}"


if __name__ == "__main__":
    print_table(["null", "seconds", "peak MB"], whole_fits())
    header = ["k", "n", *TESTS, "drawing one full table"]
    print_table(header, replicates(np.random.default_rng(0)))
