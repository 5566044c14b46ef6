"""How the cost of `separate_sources` grows with the sources."""

import numpy as np
from measure import peak_megabytes, seconds
from scipy import sparse
from study import Page, sized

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
        for count in sized(sizes, trial=(100, 200)):
            x = make(count)

            def work(x=x):
                return lpstat.separate_sources(x)

            cost = np.array([seconds(work, 1), peak_megabytes(work)])
            ratios = ["", ""] if last is None else [f"{ratio:.1f}" for ratio in cost / last]
            yield [name, f"{count:,}", f"{cost[0]:.2f}", ratios[0], f"{cost[1]:.0f}", ratios[1]]
            last = cost


if __name__ == "__main__":
    with Page("sources-speed") as page:
        lpstat.separate_sources([[1, 2]])  # imports
        page.table(
            "growth", ["matrix", "sources", "seconds", "ratio", "peak MB", "ratio"], growth()
        )
