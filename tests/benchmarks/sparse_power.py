"""The paper's power comparisons for sparse data: the sample size that each test needs."""

import numpy as np
import pandas as pd
from scipy import stats
from study import Page, rate_error, sized

import lpstat
from lpstat.datasets.hep import hep_probabilities

K, RUNS, LARGEST = 5000, sized(500, trial=40), 20_000
GRID = np.linspace(0, 1, K + 1)
UNIFORM = np.full(K, 1 / K)
SIZES = np.unique(np.geomspace(10, LARGEST, sized(23, trial=3)).round().astype(int)).tolist()
# The first two are LP tests, and the rest their rivals. Each has its options and its m.
TESTS = {
    "lp": ({}, None),
    "compressive": ({}, 8),
    "pearson": ({"min_expected": 0}, None),
    "zelterman": ({}, None),
    "valiant": ({}, None),
}


def two_spikes(delta):
    return np.append([1 / 4 + delta, 1 / 4 - delta], np.full(K - 2, 1 / (2 * (K - 2))))


def zipf(exponent):
    weights = np.arange(1.0, K + 1) ** -exponent
    return 0.95 * UNIFORM + 0.05 * weights / weights.sum()


def shifted(share):
    return (1 - share) * UNIFORM + share * np.diff(stats.norm.cdf(stats.norm.ppf(GRID) + 1.5))


def beta(a, b):
    return -np.diff(stats.beta.sf(GRID, a, b))


def settings():
    yield "HEP, k = 500", hep_probabilities(500, 0)[1], hep_probabilities(500, 0.1)[1]
    for parts in (8, 10):
        yield f"two spikes, 1/{parts}", two_spikes(0), two_spikes(1 / parts)
    for exponent in (1.25, 1.15):
        yield f"Zipf, {exponent}", UNIFORM, zipf(exponent)
    for share in (0.2, 0.1):
        yield f"normal shift, {share}", UNIFORM, shifted(share)
    for low in (0.5, 0.7):
        yield f"step, {low}", UNIFORM, np.repeat([low, 2 - low], K // 2) / K
    for extra in (1, 0.5):
        yield f"beta, {extra}", beta(2, 2), beta(2, 2 + extra)
    for share in (0.3, 0.2):
        yield f"bump, {share}", UNIFORM, (1 - share) * UNIFORM + share * beta(10, 10)


def curves(null, truth):
    """Climb through the sizes. A test leaves once its power is past 0.99."""
    power = {name: [] for name in TESTS}
    for n in SIZES:
        waiting = [name for name, own in power.items() if not own or own[-1] <= 0.99]
        for m in {TESTS[name][1] for name in waiting}:
            methods = {name: TESTS[name][0] for name in waiting if TESTS[name][1] == m}
            found = lpstat.power(null, truth, n, methods=methods, m=m, n_resamples=RUNS, rng=1)
            for name in methods:
                power[name].append(found.table.loc[n, name])
    return power


def needed(power, goal):
    """Interpolate the first crossing, on the probit scale."""
    reached = np.flatnonzero(np.array(power) >= goal)
    if not reached.size:
        return np.inf
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    probits = stats.norm.ppf(np.minimum(power[around], 0.9995))
    return float(np.interp(stats.norm.ppf(goal), probits, SIZES[around]))


def row(name, power):
    sizes = [needed(own, 0.8) for own in power.values()]
    shown = (f"{float(f'{n:.2g}'):,.0f}" if n < np.inf else f"> {LARGEST:,}" for n in sizes)
    return name, *shown, *(f"{n / min(sizes[2:]):.2f}" for n in sizes[:2])


def sizes_under_the_null(rng, runs):
    """Unlike `power`, this uses each test's own p-value."""
    for n in (15, 100, 700):
        fits = (
            lpstat.fit(rng.integers(K, size=n), "uniform", params={"low": 0, "high": K - 1})
            for _ in range(runs)
        )
        yield n, runs, f"{np.mean([res.pvalue <= 0.05 for res in fits]):.3f}"


if __name__ == "__main__":
    with Page("sparse") as page:
        chosen = list(settings())[: sized(None, trial=2)]
        results = {name: curves(null, truth) for name, null, truth in chosen}
        header = ["n for power 0.8", *TESTS, "lp / best rival", "compressive / best rival"]
        page.table("needed", header, [row(*result) for result in results.items()])
        sizes = pd.DataFrame(
            {
                "setting": name,
                "power": goal,
                **{test: needed(own, goal) for test, own in power.items()},
            }
            for name, power in results.items()
            for goal in (0.8, 0.99)
        )
        page.csv("sizes", sizes.round(dict.fromkeys(TESTS, 0)))
        hep, rivals = sizes.iloc[0], list(TESTS)[2:]
        page.text(
            "verdict",
            f"On the HEP example, where the paper makes the claim, the paper's test needs "
            f"{hep['compressive'] / hep[rivals].min():.0%} of the best rival's data for a power of "
            f"0.8, and the default test {hep['lp'] / hep[rivals].min():.0%}. The sizes are "
            f"interpolated among {len(SIZES)}, with {RUNS} samples at each.",
        )
        runs = sized(500, trial=2)
        page.table(
            "level",
            ["n", "runs", "p <= 0.05"],
            sizes_under_the_null(np.random.default_rng(3), runs),
        )
        page.text("error", f"The standard error is {rate_error(runs):.3f}.")
