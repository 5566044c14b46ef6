"""Power and speed beside pyBumpHunter, which must be installed.

python tests/benchmarks/bumps_peer.py [speed|power]
"""

import contextlib
import io
import sys

import numpy as np
from measure import print_table, seconds
from pyBumpHunter import BumpHunter1D
from scipy import stats

import lpstat
from lpstat.datasets.hep import hep_probabilities

EDGES, P = hep_probabilities(250, 0)
BACKGROUND, RUNS, NULL_RUNS = 10_000 * P, 200, 2000
# Mass, standard deviation and events: about enough for an even chance of being found.
PEAKS = [(125, 0.5, 55), (200, 0.5, 12), (125, 2, 105), (200, 2, 20), (140, 10, 165), (200, 10, 42)]
SEARCHES = {
    "lpstat": {},
    "order 10 alone": {"widths": []},
    "orders 10 to 160": {"widths": [], "orders": [10, 20, 40, 80, 160]},
}


def peer(freq, background, npe=0, **options):
    """Return pyBumpHunter's statistic, the least local p-value."""
    hunter = BumpHunter1D(rang=[100, 250], bins=EDGES, npe=npe, nworker=1, seed=1, **options)
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        hunter.bump_scan(freq, background, is_hist=True, do_pseudo=npe > 0)
    return hunter.min_Pval_ar[0]


def both_peers(freq):
    """With the background scaled to the data's total, as in lpstat, and with its true total."""
    return peer(freq, freq.sum() * P), peer(freq, BACKGROUND)


def search(freq, null=None, **options):
    return (
        lpstat.fit(freq=freq, bins=EDGES, null=P if null is None else null).bumps(**options).pvalue
    )


def signal(mass, width, events):
    return events * hep_probabilities(250, 1, mass, width)[1]


def power(rng):
    null = [both_peers(rng.poisson(BACKGROUND)) for _ in range(NULL_RUNS)]
    critical = np.quantile(null, 0.05, axis=0)
    for peak in PEAKS:
        samples = rng.poisson(BACKGROUND + signal(*peak), (RUNS, len(P)))
        ours = [
            np.mean([search(freq, n_resamples=399, rng=rng, **own) <= 0.05 for freq in samples])
            for own in SEARCHES.values()
        ]
        theirs = np.mean(np.array([both_peers(freq) for freq in samples]) <= critical, axis=0)
        yield *peak, *(f"{share:.2f}" for share in (ours[0], *theirs, *ours[1:]))


def speed(rng):
    quiet = rng.poisson(BACKGROUND)
    cases = [("background", quiet), ("a 5 sigma peak", quiet + signal(125, 2, 125).round())]
    for total in (1000, 10_000):
        times = [
            seconds(lambda w=w, n=total: peer(quiet, BACKGROUND, n, width_max=w), 1)
            for w in (None, 25)
        ]
        for name, freq in cases:
            for kind, null in (("fixed", stats.expon(scale=20)), ("fitted", stats.expon)):
                ours = seconds(
                    lambda f=freq, b=null, n=total: search(f, b, n_resamples=n, rng=1), 3
                )
                yield (
                    total,
                    name,
                    kind,
                    f"{ours:.3f}",
                    *(f"{t:.1f} ({t / ours:.0f}x)" for t in times),
                )


if __name__ == "__main__":
    if "power" not in sys.argv:
        header = ["pseudo-experiments", "data", "background", "lpstat, s", "pyBumpHunter, s"]
        print_table([*header, "the same, 25 bins at most"], speed(np.random.default_rng(1)))
    if "speed" not in sys.argv:
        header = ["mass", "width", "events", "lpstat", "pyBumpHunter", "the same, told the total"]
        print_table([*header, *list(SEARCHES)[1:]], power(np.random.default_rng(2)))
