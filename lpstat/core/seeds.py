"""The type of every ``rng=`` argument."""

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
