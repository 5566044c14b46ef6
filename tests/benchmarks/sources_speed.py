"""How the cost of `separate_sources` grows with the sources, and how well it separates them.

python tests/benchmarks/sources_speed.py
"""

import numpy as np
from measure import peak_megabytes, print_table, seconds
from scipy import sparse

import lpstat
from lpstat.datasets import simulate_sources


def sparse_sources(count, cells=100_000, n=50):
    columns = np.random.default_rng(0).integers(0, cells, count * n)
    return sparse.csr_array(
        (np.ones(count * n, int), columns, n * np.arange(count + 1)), (count, cells)
    )


MATRICES = {
    "dense, 1000 cells, n 1000": (lambda g: simulate_sources(g, rng=0)[0], (500, 5000, 50_000)),
    "sparse, 100000 cells, n 50": (sparse_sources, (10_000, 100_000, 1_000_000)),
}


def growth():
    for name, (make, sizes) in MATRICES.items():
        last = None
        for count in sizes:
            x = make(count)

            def work(x=x):
                return lpstat.separate_sources(x)

            cost = np.array([seconds(work, 1), peak_megabytes(work)])
            ratios = ["", ""] if last is None else [f"{ratio:.1f}" for ratio in cost / last]
            yield [name, count, f"{cost[0]:.2f}", ratios[0], f"{cost[1]:.0f}", ratios[1]]
            last = cost


def separation(runs=10):
    figures = []
    for seed in range(runs):
        counts, kinds = simulate_sources(rng=seed)
        res = lpstat.separate_sources(counts)
        planted, found = kinds != "null", res.qvalue <= 0.05
        top = res.discovery_index.argsort()[-100:]
        figures.append([planted[top].sum(), found[planted].sum(), 100 * np.mean(~planted[found])])
    names = ["planted among the top 100", "planted with q <= 0.05", "false discoveries, %"]
    for name, values in zip(names, np.transpose(figures), strict=True):
        yield [name, *(f"{summary(values):.3g}" for summary in (np.min, np.mean, np.max))]


if __name__ == "__main__":
    lpstat.separate_sources([[1, 2]])  # imports
    print_table(["matrix", "sources", "seconds", "ratio", "peak MB", "ratio"], growth())
    print_table(["the paper's example, 10 seeds", "least", "mean", "most"], separation())
