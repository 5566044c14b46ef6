"""Speed and memory of the main job and of the bootstrap, each beside a peer.

python tests/benchmarks/speed.py
"""

import warnings

import numpy as np
from measure import fresh_process, peak_megabytes, print_table, seconds
from scipy import stats
from statsmodels.discrete.discrete_model import NegativeBinomial

import lpstat

RNG = np.random.default_rng(0)
POLONIUM, NMES = lpstat.datasets.load("polonium"), lpstat.datasets.load("nmes")


def statsmodels_fit(x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return NegativeBinomial(x, np.ones(len(x))).fit(disp=0)


def polonium_bootstrap():
    x = POLONIUM.expand()

    def dispersion(sample, axis):
        return sample.var(axis=axis, ddof=1) / sample.mean(axis=axis)

    def peer():
        stats.monte_carlo_test(
            x,
            lambda size: RNG.poisson(x.mean(), size),
            dispersion,
            vectorized=True,
            n_resamples=9999,
        )

    ours = seconds(lambda: lpstat.fit(x).test(n_resamples=9999, rng=0), 15)
    return "9,999 refitted replicates, polonium", "`monte_carlo_test`", ours, seconds(peer, 3)


def nmes_bootstrap():
    samples = lpstat.fit(NMES, "nb").null.rvs((999, NMES.nobs), rng=0)
    ours = seconds(lambda: lpstat.fit(NMES, "nb").test(n_resamples=999, rng=0))
    peer = seconds(lambda: [statsmodels_fit(x) for x in samples], 1)
    return "999 refitted NB replicates, NMES", "999 `NegativeBinomial` fits", ours, peer


def nmes_fit():
    x = NMES.expand()
    ours, peer = (
        seconds(lambda: lpstat.fit(x, "nb").coef, 50),
        seconds(lambda: statsmodels_fit(x), 50),
    )
    return "NB fit and LP coefficients, NMES", "`NegativeBinomial` fit", ours, peer


def large_sample():
    x = RNG.poisson(4, 10**8)
    memory = peak_megabytes(lambda: lpstat.fit(x).pvalue)
    ours, peer = seconds(lambda: lpstat.fit(x).pvalue), seconds(lambda: np.bincount(x))
    return f"10^8 counts, with p-value ({memory:.1f} MB)", "`numpy.bincount`", ours, peer


def start_up():
    summary = "import lpstat; print(lpstat.fit(lpstat.datasets.load('polonium')).summary())"
    ours, peer = (
        min(fresh_process(code)[0] for _ in range(5))
        for code in (summary, "import statsmodels.api")
    )
    return "Fresh process, polonium summary", "`import statsmodels.api`", ours, peer


def growth(name, make, size):
    """Compare a job at `size` and at ten times that."""
    small, large = make(size), make(10 * size)
    time = seconds(large, 3) / seconds(small, 3)
    return [
        f"{name} from {size:,}",
        f"{time:.1f}",
        f"{peak_megabytes(large) / peak_megabytes(small):.1f}",
    ]


def by_observations(n):
    x = RNG.poisson(4, n)
    return lambda: lpstat.fit(x).pvalue


def by_cells(k):
    p = RNG.dirichlet(np.full(k, 5.0))
    freq = RNG.multinomial(10 * k, p)
    return lambda: lpstat.fit(freq=freq, null=p).pvalue


def huge_values():
    prelude = "import numpy as np, lpstat; rng = np.random.default_rng(0)"
    base = fresh_process(prelude)
    samples = {
        "near 10^9": "rng.poisson(1e9, 1000)",
        "one outlier of 10^12": "np.append(rng.poisson(3, 999), 10**12)",
    }
    for name, sample in samples.items():
        for null in ("poisson", "nb"):
            used, memory = fresh_process(f"{prelude}; lpstat.fit({sample}, {null!r}).summary()")
            yield [name, null, f"{used - base[0]:.2f}", f"{memory - base[1]:.0f}"]


if __name__ == "__main__":
    jobs = [job() for job in (polonium_bootstrap, nmes_bootstrap, nmes_fit, large_sample, start_up)]
    print_table(
        ["job", "peer", "lpstat, ms", "peer, ms", "times faster"],
        [
            [job, peer, f"{1e3 * a:.1f}", f"{1e3 * b:.1f}", f"{b / a:.1f}"]
            for job, peer, a, b in jobs
        ],
    )
    growths = [
        ("n", by_observations, 10**6),
        ("n", by_observations, 10**7),
        ("k", by_cells, 10**4),
        ("k", by_cells, 10**5),
    ]
    print_table(["ten times", "time ratio", "memory ratio"], [growth(*job) for job in growths])
    print_table(["1,000 counts", "null", "seconds", "MB beyond the import"], huge_values())
