"""The paper's example of discovery-source separation."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from lpstat.core.arrays import Array
from lpstat.core.seeds import Seed
from lpstat.errors import check_level, check_whole


def simulate_sources(
    sources: int = 1000,
    cells: int = 1000,
    n: ArrayLike = 1000,
    *,
    planted: int | None = None,
    share: float = 0.1,
    rng: Seed = None,
) -> tuple[Array, Array]:
    """Draw sources that are uniform, except for a few with one of two planted signals.

    Parameters
    ----------
    sources, cells : int
    n : int or array_like
        The number of observations in every source, or in each.
    planted : int, optional
        How many sources have each kind of signal. By default one in twenty. They come last.
    share : float
        The signal's share of a planted source. The paper's text has a Zipf law of exponent 1.25,
        and the increments of the Beta(50, 50) distribution function.
    rng : seed or Generator, optional

    Returns
    -------
    counts : array, shape (sources, cells)
    kinds : array of str, shape (sources,)
        ``"null"``, ``"zipf"`` or ``"beta"``.

    Examples
    --------
    >>> from lpstat.datasets import simulate_sources
    >>> counts, kinds = simulate_sources(rng=0)
    >>> counts.shape, int((kinds == "zipf").sum())
    ((1000, 1000), 50)
    """
    sources, cells = check_whole("sources", sources), check_whole("cells", cells, 2)
    planted = sources // 20 if planted is None else check_whole("planted", planted, 0)
    if 2 * planted > sources:
        raise ValueError(f"planted={planted} of each kind is more than {sources} sources hold.")
    sizes = [check_whole("n", size, 0) for size in np.ravel(n).tolist()]
    if len(sizes) not in (1, sources):
        raise ValueError(f"n has {len(sizes)} entries. Give one, or one for each of {sources}.")
    share = check_level("share", share)
    zipf = np.arange(1, cells + 1) ** -1.25
    signals = (zipf / zipf.sum(), np.diff(betainc(50, 50, np.linspace(0, 1, cells + 1))))
    shapes = [np.full(cells, 1 / cells), *((1 - share) / cells + share * s for s in signals)]
    kind = np.repeat([0, 1, 2], [sources - 2 * planted, planted, planted])
    generator, nobs = np.random.default_rng(rng), np.broadcast_to(sizes, sources)
    counts = [generator.multinomial(nobs[kind == i], p) for i, p in enumerate(shapes)]
    return np.vstack(counts), np.array(["null", "zipf", "beta"])[kind]
