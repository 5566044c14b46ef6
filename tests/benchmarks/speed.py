"""Speed and memory of the main jobs, each beside a peer at its best and as usually written."""

import numpy as np
from measure import fresh_process, peak_megabytes, race, seconds
from peers import quickest_method, tuned_statsmodels, usual_statsmodels
from scipy import optimize, stats
from scipy.special import digamma, gammaln
from study import Page, sized

import lpstat

RNG = np.random.default_rng(0)
POLONIUM, NMES = (lpstat.datasets.load(name).expand() for name in ("polonium", "nmes"))
ONES = np.ones((len(NMES), 1))
ROUNDS = sized(20, trial=2)


def polonium_bootstrap():
    x, options = POLONIUM, {"vectorized": True, "n_resamples": 9999, "alternative": "greater"}

    def on_tables():
        freq = np.bincount(x)
        values = np.arange(len(freq))

        def fitted(tables):
            mu = (tables @ values / len(x))[..., None]
            p = np.exp(values * np.log(mu) - mu - gammaln(values + 1))
            p[..., -1] = 1 - p[..., :-1].sum(axis=-1)
            return p

        def pearson(tables, axis):
            expected = len(x) * fitted(tables)
            return ((tables - expected) ** 2 / expected).sum(axis=axis)

        def draw(size):
            return RNG.multinomial(len(x), fitted(freq), size[0])

        stats.monte_carlo_test(freq, draw, pearson, **options)

    def on_values():
        def dispersion(sample, axis):
            return sample.var(axis=axis, ddof=1) / sample.mean(axis=axis)

        stats.monte_carlo_test(x, lambda size: RNG.poisson(x.mean(), size), dispersion, **options)

    times = race([lambda: lpstat.fit(x).test(n_resamples=9999, rng=0), on_tables], ROUNDS, 3)
    return (
        "9,999 refitted replicates, polonium",
        "`monte_carlo_test` on tables",
        "`monte_carlo_test` on values",
        *times,
        seconds(on_values, sized(3, trial=1)),
    )


def size_by_brentq(values, freq):
    """Estimate a negative binomial's size from a table."""
    nobs = freq.sum()
    mean = freq @ values / nobs
    guess = mean**2 / (freq @ values**2 / nobs - mean**2 - mean)

    def score(size):
        return freq @ digamma(values + size) - nobs * (digamma(size) + np.log1p(mean / size))

    return optimize.brentq(score, guess / 2, 2 * guess, xtol=1e-8)


def nmes_bootstrap():
    null, total = lpstat.fit(NMES, "nb").null, sized(999, trial=49)
    p = null.pmf(np.arange(null.ppf(1 - 1e-9)))

    def on_tables():
        for freq in RNG.multinomial(len(NMES), p, total):
            seen = np.flatnonzero(freq)
            size_by_brentq(seen, freq[seen])

    def on_values():
        for sample in null.rvs((total, len(NMES)), rng=0):
            usual_statsmodels(sample, ONES)

    jobs = [lambda: lpstat.fit(NMES, "nb").test(n_resamples=total, rng=0), on_tables]
    return (
        f"{total} refitted NB replicates, NMES",
        "a `brentq` loop on tables",
        "a loop of statsmodels' fits",
        *race(jobs, ROUNDS // 2, 2),
        seconds(on_values, 1),
    )


def nmes_fit():
    method = quickest_method(NMES, ONES)

    def by_hand():
        freq = np.bincount(NMES)
        return size_by_brentq(np.arange(len(freq)), freq)

    np.testing.assert_allclose(by_hand(), lpstat.fit(NMES, "nb").params["size"], rtol=1e-6)
    jobs = [
        lambda: lpstat.fit(NMES, "nb").coef,
        lambda: tuned_statsmodels(NMES, ONES, method),
        lambda: usual_statsmodels(NMES, ONES),
        by_hand,
    ]
    *times, bare = race(jobs, ROUNDS, 10)
    peers = f"statsmodels, tuned, by `{method}`", "statsmodels' default fit"
    return ("NB fit and LP coefficients, NMES", *peers, *times), bare


def large_sample():
    x = RNG.poisson(4, sized(10**8, trial=10**6))

    def in_chunks():
        return sum(np.bincount(x[i : i + 2**16], minlength=99) for i in range(0, len(x), 2**16))

    jobs = [lambda: lpstat.fit(x).pvalue, in_chunks, lambda: np.bincount(x)]
    peers = "`bincount` in chunks", "one `bincount`"
    return (f"{len(x):,} counts, with p-value", *peers, *race(jobs, 3, 2)), peak_megabytes(jobs[0])


def start_up():
    counts = f"import numpy as np; f = np.array({np.bincount(POLONIUM).tolist()}); n = f.sum()\n"
    poisson = (
        "k = np.arange(len(f)); e = n * np.diff(pdtr(k[:-1], f @ k / n), prepend=0, append=1)\n"
    )
    programs = [
        "import lpstat; print(lpstat.fit(lpstat.datasets.load('polonium')).summary())",
        f"{counts}from scipy.special import chdtrc, pdtr\n{poisson}"
        "print(chdtrc(len(f) - 2, ((f - e) ** 2 / e).sum()))",
        f"{counts}import statsmodels.api as sm\n"
        "print(sm.Poisson(np.arange(len(f)).repeat(f), np.ones(n)).fit().summary())",
    ]
    times = [[fresh_process(code)[0] for code in programs] for _ in range(sized(5, trial=1))]
    peers = "Pearson's test with `scipy.special`", "a Poisson summary from `statsmodels.api`"
    return "Fresh process, polonium summary", *peers, *np.min(times, axis=0)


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
        for null in sized(("poisson", "nb"), trial=("nb",)):
            used, memory = fresh_process(f"{prelude}; lpstat.fit({sample}, {null!r}).summary()")
            yield [name, null, f"{used - base[0]:.2f}", f"{memory - base[1]:.0f}"]


def beside(job, peer, ours, theirs):
    return [job, peer, f"{1e3 * ours:,.1f}", f"{1e3 * theirs:,.1f}", f"{theirs / ours:.2f}"]


if __name__ == "__main__":
    with Page("speed") as page:
        jobs = [polonium_bootstrap(), nmes_bootstrap()]
        (fit, bare), (large, memory) = nmes_fit(), large_sample()
        jobs += [fit, large, start_up()]
        header = ["job", "peer", "lpstat, ms", "peer, ms", "peer / lpstat"]
        page.table("best", header, [beside(j, peer, a, b) for j, peer, _, a, b, _ in jobs])
        page.table("usual", header, [beside(j, peer, a, b) for j, _, peer, a, _, b in jobs])
        page.text(
            "remarks",
            f"The NB estimates alone, by `bincount` and `brentq`, take {1e3 * bare:.2f} ms. The "
            f"fit of the large sample allocates {memory:.1f} MB beyond its input.",
        )
        growths = [("n", by_observations, n) for n in sized((10**6, 10**7), trial=(10**4,))]
        growths += [("k", by_cells, k) for k in sized((10**4, 10**5), trial=(10**3,))]
        page.table(
            "growth", ["ten times", "time ratio", "memory ratio"], [growth(*g) for g in growths]
        )
        page.table(
            "huge", ["1,000 counts", "null", "seconds", "MB beyond the import"], huge_values()
        )
