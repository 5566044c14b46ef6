"""The type of every ``rng=`` argument, and the generator that it names."""

from collections.abc import Sequence

import numpy as np

Seed = (
    int
    | Sequence[int]
    | np.random.Generator
    | np.random.SeedSequence
    | np.random.BitGenerator
    | None
)


def source_of(
    rng: Seed | np.random.RandomState, random_state: Seed | np.random.RandomState
) -> np.random.Generator | np.random.RandomState:
    """Take the seed under our name or under scipy's."""
    if rng is not None and random_state is not None:
        raise ValueError("Both rng and random_state were given. Give only rng.")
    source = random_state if rng is None else rng
    return source if isinstance(source, np.random.RandomState) else np.random.default_rng(source)
