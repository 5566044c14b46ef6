"""Power and speed beside pyBumpHunter, which must be installed."""

import contextlib
import io
from functools import partial
from importlib.metadata import version

import numpy as np
from measure import seconds
from pyBumpHunter import BumpHunter1D
from scipy import stats
from study import Page, rate_error, sized

import lpstat
from lpstat.datasets.hep import hep_probabilities

EDGES, P = hep_probabilities(250, 0)
BACKGROUND, RUNS, NULL_RUNS = 10_000 * P, sized(200, trial=2), sized(2000, trial=20)
EXPERIMENTS = sized(1000, trial=40)
SCANS = {
    "half steps, 25 bins at most": {"scan_step": "half", "width_max": 25},
    "half steps": {"scan_step": "half"},
    "defaults": {},
}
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
    theirs = [
        seconds(partial(peer, quiet, BACKGROUND, EXPERIMENTS, **scan), 2) for scan in SCANS.values()
    ]
    cases = [("background", quiet), ("a 5 sigma peak", quiet + signal(125, 2, 125).round())]
    for name, freq in cases:
        for kind, null in (("fixed", stats.expon(scale=20)), ("fitted", stats.expon)):
            ours = seconds(partial(search, freq, null, n_resamples=EXPERIMENTS, rng=1), 3)
            yield name, kind, f"{ours:.3f}", *(f"{t:.2f} ({t / ours:.0f})" for t in theirs)


if __name__ == "__main__":
    with Page("bumps-peer") as page:
        page.text(
            "runs",
            f"This is pyBumpHunter {version('pyBumpHunter')}, with one worker. The times are for "
            f"{EXPERIMENTS:,} pseudo-experiments. Each power comes from {RUNS} samples that all "
            f"methods share, with a standard error of up to {rate_error(RUNS, 0.5):.3f}, and "
            f"pyBumpHunter's critical value from {NULL_RUNS:,} background samples.",
        )
        header = ["data", "background", "lpstat, s", *(f"{scan}, s" for scan in SCANS)]
        page.table("speed", header, speed(np.random.default_rng(1)))
        header = ["mass", "width", "events", "lpstat", "pyBumpHunter", "the same, told the total"]
        page.table("power", [*header, *list(SEARCHES)[1:]], power(np.random.default_rng(2)))
