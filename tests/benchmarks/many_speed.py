"""`fit_many` beside a statsmodels loop, and on a sparse matrix of single-cell size."""

import warnings

import numpy as np
from measure import peak_megabytes, seconds
from scipy import sparse
from statsmodels.discrete.discrete_model import NegativeBinomial
from study import Page, sized

import lpstat

NOBS, PEER_COLUMNS, DEPTH_SD = 1000, 150, 0.6
CELLS, GENES, GENES_WITH_EXPOSURE = 5000, sized(20_000, trial=400), sized(2000, trial=40)
RACES = [
    *(((0.02, 0.4), count) for count in sized((100, 300, 1000, 3000, 10_000), trial=(100,))),
    ((1, 30), sized(3000, trial=100)),
]


def log_uniform(rng, ends, count):
    return np.exp(rng.uniform(*np.log(ends), count))


def columns(count, means, seed=0):
    rng = np.random.default_rng(seed)
    mu, size = log_uniform(rng, means, count), log_uniform(rng, (0.5, 10), count)
    return rng.negative_binomial(size, size / (size + mu), (NOBS, count))


def moment_start(y, exposure=None):
    rate = y.mean() if exposure is None else y.sum() / exposure.sum()
    return [np.log(rate), max((y.var() - y.mean()) / y.mean() ** 2, 0.05)]


def peer_seconds(x, exposure=None):
    """Return statsmodels' time for a column: its quickest form that converges, and its default."""
    ones, listed = np.ones((len(x), 1)), [np.ascontiguousarray(y) for y in x.T if y.any()]

    def timed(options):
        llf = []

        def loop():
            models = (NegativeBinomial(y, ones, exposure=exposure) for y in listed)
            llf[:] = [model.fit(disp=0, **options(model.endog)) for model in models]

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return seconds(loop, 2) / len(listed), np.array([found.llf for found in llf])

    usual, top = timed(lambda y: {})
    best = usual
    for method in ("bfgs", "lbfgs"):
        quick = {"method": method, "skip_hessian": True}
        time, llf = timed(lambda y, q=quick: {**q, "start_params": moment_start(y, exposure)})
        if np.mean(llf > top - 0.01) >= 0.95:
            best = min(best, time)
    return best, usual


def races():
    peers = {means: peer_seconds(columns(PEER_COLUMNS, means)) for means in dict(RACES)}
    for means, count in RACES:
        # The work depends on the smallest p-values, so several sets of columns are averaged.
        sets = [columns(count, means, seed) for seed in range(min(5, 10_000 // count + 1))]
        ours = np.mean([seconds(lambda x=x: lpstat.fit_many(x, "nb").table, 2) for x in sets])
        each = [1e3 * time for time in (ours / count, *peers[means])]
        ratios = [f"{time / each[0]:.1f}" for time in each[1:]]
        yield ["{} to {}".format(*means), count, *(f"{time:.2f}" for time in each), *ratios]


def single_cell_matrix():
    rng = np.random.default_rng(1)
    depth = rng.lognormal(-(DEPTH_SD**2) / 2, DEPTH_SD, CELLS)
    blocks = []
    for _ in range(GENES // 200):
        mu, size = rng.lognormal(np.log(0.04), 1.7, 200), log_uniform(rng, (0.5, 10), 200)
        counts = rng.negative_binomial(size, size / (size + mu * depth[:, None]))
        blocks.append(sparse.csc_array(counts.astype(np.float32)))
    return sparse.hstack(blocks, format="csc"), depth


def screens(x, depth):
    for part, exposure in ((x, None), (x[:, :GENES_WITH_EXPOSURE], depth)):
        tables = []

        def work(part=part, exposure=exposure, tables=tables):
            tables.append(lpstat.fit_many(part, "nb", exposure=exposure).table)

        time, count = seconds(work, 1), part.shape[1]
        peer = peer_seconds(part[:, :40].toarray().astype(float), exposure)[0]
        yield [
            "no" if exposure is None else "yes",
            count,
            f"{(tables[0]['n_resamples'] > 0).mean():.0%}",
            f"{time:.1f}",
            f"{peak_megabytes(work):.0f}",
            f"{peer * count / time:.1f}",
        ]


if __name__ == "__main__":
    lpstat.fit_many(columns(30, (0.02, 0.4)), "nb").table  # noqa: B018 (imports)
    with Page("many") as page:
        times = ["fit_many ms", "best statsmodels ms", "default statsmodels ms"]
        page.table("race", ["means", "columns", *times, "best / ours", "default / ours"], races())
        x, depth = single_cell_matrix()
        stored = (x.data.nbytes + x.indices.nbytes) / 1e6
        page.text(
            "matrix",
            f"{x.nnz / (CELLS * GENES):.0%} of its entries are not zero. It takes {stored:.0f} MB, "
            f"and would take {CELLS * GENES * 4 / 1e6:.0f} MB dense, in the same single precision.",
        )
        header = ["exposure", "genes", "simulated", "seconds", "peak MB", "best statsmodels / ours"]
        page.table("screen", header, screens(x, depth))
