"""The paper's card-shuffling experiment."""

import numpy as np

from lpstat.core.seeds import Seed
from lpstat.data.counts import Counts
from lpstat.errors import check_whole

_CARDS_AT_ONCE = 2**22


def simulate_cards(
    shuffles: int = 150,
    n: int = 500,
    *,
    cards: int = 52,
    rng: Seed = None,
) -> Counts:
    """Count the cards left in place after random transpositions, in each of `n` decks.

    A shuffle picks two positions independently and swaps them; they may be the same. In a
    well-mixed deck the count is very nearly Poisson with mean 1.

    Examples
    --------
    >>> import lpstat
    >>> lpstat.datasets.simulate_cards(0, n=3)
    Counts({52: 3})
    """
    shuffles, n = check_whole("shuffles", shuffles, 0), check_whole("n", n)
    ordered = np.arange(check_whole("cards", cards))
    generator, in_place = np.random.default_rng(rng), []
    block = max(_CARDS_AT_ONCE // cards, 1)
    for start in range(0, n, block):
        rows = np.arange(min(block, n - start))
        decks = np.tile(ordered, (len(rows), 1))
        for _ in range(shuffles):
            left, right = generator.integers(cards, size=(2, len(rows)))
            decks[rows, left], decks[rows, right] = decks[rows, right], decks[rows, left]
        in_place.append((decks == ordered).sum(axis=1))
    return Counts(np.concatenate(in_place), name="fixed points")
