"""The saddlepoint and the importance sampler against brute force, down to 1e-5."""

import numpy as np
from scipy import stats
from scipy.special import ndtr
from study import Page, sized

import lpstat
from lpstat.bumps.background import Background
from lpstat.bumps.look_elsewhere import DEFAULT_RESAMPLES, log_union
from lpstat.bumps.saddlepoint import tail_sigma
from lpstat.bumps.scan import Scan, default_widths, windows
from lpstat.datasets.hep import hep_probabilities
from lpstat.engine.resampling import make_plan

BINS, NOBS, DRAWS, CHUNK = 50, 2000, sized(5 * 10**6, trial=10**4), 2000
TAILS = (1e-2, 1e-3, 1e-4, 1e-5)
EDGES, P = hep_probabilities(BINS, 0)
CELLS = np.searchsorted(EDGES, [101, 125, 160, 220]) - 1
CODES = np.arange(BINS)


def expected_for(freq):
    """Refit the exponential exactly: on equal bins it is geometric, and matches the mean."""
    rates = np.linspace(0.1, 0.2, 2001)
    shapes = np.exp(-rates[:, None] * CODES)
    rate = np.interp(-(freq @ CODES) / NOBS, -(shapes @ CODES) / shapes.sum(axis=1), rates)
    shapes = np.exp(-rate[:, None] * CODES)
    return NOBS * shapes / shapes.sum(axis=1, keepdims=True)


def check(name, null):
    # Fractional counts would be refused, so the fit is a large sample's, at a smaller size.
    fits = lpstat.fit(freq=np.round(1e12 * P), bins=EDGES, null=null)._analysis.fits
    background = Background(fits.nulls, NOBS * P + np.eye(BINS)[0] * 1e-9, np.ones(BINS, bool))
    scan = Scan(background, [windows(BINS, width) for width in default_widths(BINS)], [10])
    kernel = fits.nulls.basis[0][:, CELLS].T @ fits.nulls.basis[0]
    levels = (3.5, 4.1, 4.65, 5.15)
    thresholds = [scan.scale.thresholds(level) for level in levels]
    dense, rng = scan.filters.weights.toarray(), np.random.default_rng(1)
    series, hits = [], np.zeros(len(levels))
    for _ in range(DRAWS // CHUNK):
        freq = rng.multinomial(NOBS, P, CHUNK)
        residuals = freq - (expected_for(freq) if name == "fitted" else NOBS * P)
        series.append((residuals @ kernel.T).astype(np.float32))
        statistics = residuals @ dense.T
        statistics = statistics[(statistics >= thresholds[0]).any(axis=1)]
        hits += [(statistics >= limit).any(axis=1).sum() for limit in thresholds]
    quantiles = np.quantile(np.concatenate(series), 1 - np.array(TAILS), axis=0).astype(float)
    weights = background.free_part(kernel)
    local = [
        [name, f"{tail:.0e}", *(f"{p / tail:.2f}" for p in ndtr(-tail_sigma(P, weights, NOBS, at)))]
        for tail, at in zip(TAILS, quantiles, strict=True)
    ]
    whole = []
    for level, limit, count in zip(levels, thresholds, hits, strict=True):
        estimate = np.exp(log_union(scan, limit, DEFAULT_RESAMPLES, make_plan()))
        brute = count / DRAWS
        whole.append(
            [
                name,
                level,
                f"{brute:.2e}",
                int(count),
                f"{estimate:.2e}",
                f"{estimate / brute:.2f}" if count else "",
            ]
        )
    return local, whole


if __name__ == "__main__":
    with Page("bumps-tails") as page:
        fixed, fitted = check("fixed", stats.expon(scale=20)), check("fitted", stats.expon)
        hits = DRAWS * TAILS[-1]
        page.text(
            "runs",
            f"Brute force draws {DRAWS:,} tables of {NOBS:,} events in {BINS} bins. At "
            f"{TAILS[-1]:.0e} it has {hits:.0f} hits, and so an error of {hits**-0.5:.0%}. "
            f"Importance sampling draws {DEFAULT_RESAMPLES:,} tilted tables.",
        )
        header = ["background", "brute force", "101", "125", "160", "220"]
        page.table("local", header, fixed[0] + fitted[0])
        header = ["background", "sigmas", "brute force", "hits", "importance sampling", "ratio"]
        page.table("global", header, fixed[1] + fitted[1])
