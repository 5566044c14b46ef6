"""The paper's simulated collider spectrum."""

import numpy as np
from scipy.special import ndtr

from lpstat.core.arrays import Array
from lpstat.core.seeds import Seed
from lpstat.data.counts import Counts
from lpstat.data.table import check_cells
from lpstat.errors import check_whole

_RANGE = (100.0, 250.0)


def simulate_hep(
    n: int = 10_000,
    k: int = 250,
    *,
    signal: float = 0.1,
    mass: float = 125.0,
    width: float = 2.0,
    scale: float = 20.0,
    rng: Seed = None,
) -> Counts:
    """Simulate a histogram of masses from 100 to 250 GeV: a peak on a falling background.

    Parameters
    ----------
    n, k : int
        The numbers of events and of equal bins.
    signal : float
        The chance that an event belongs to the peak. 0 gives background alone.
    mass, width : float
        The mean and the standard deviation of the normal peak.
    scale : float
        The scale of the exponential background.
    rng : seed or Generator, optional

    Examples
    --------
    >>> from lpstat.datasets.hep import simulate_hep
    >>> events = simulate_hep(rng=1)
    >>> events.nobs, len(events), events.labels[0]
    (10000, 250, '100 to 100.6')
    """
    n = check_whole("n", n)
    edges, p = hep_probabilities(k, signal, mass, width, scale)
    source = "Simulated, as in Mukhopadhyay's Density Sharpening"
    freq = np.random.default_rng(rng).multinomial(n, p)
    return Counts(freq=freq, bins=edges, name="mass (GeV)", source=source)


def hep_probabilities(
    k: int, signal: float, mass: float = 125.0, width: float = 2.0, scale: float = 20.0
) -> tuple[Array, Array]:
    """Return the edges and the bins' probabilities. Each part is conditional on the range."""
    check_cells(check_whole("k", k))
    for name, value, low, high, wanted in (
        ("signal", signal, 0, 1, "a share from 0 to 1"),
        ("mass", mass, *_RANGE, "from 100 to 250"),
        ("width", width, 1e-6, 1e6, "from 1e-6 to 1e6"),
        ("scale", scale, 1e-6, 1e6, "from 1e-6 to 1e6"),
    ):
        if not isinstance(value, int | float | np.number) or not low <= value <= high:
            raise ValueError(f"{name}={value!r} must be {wanted}.")
    edges = np.linspace(*_RANGE, k + 1)
    background = np.exp((edges[0] - edges[:-1]) / scale)
    peak = np.diff(ndtr((edges - mass) / width))
    return edges, (1 - signal) * background / background.sum() + signal * peak / peak.sum()
