"""The type of every ``rng=`` argument, and the generator that it names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpstat.core.arrays import Array
from lpstat.errors import WrongTypeError

Seed = (
    int
    | Sequence[int]
    | np.random.Generator
    | np.random.SeedSequence
    | np.random.BitGenerator
    | None
)


def generator_of(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise WrongTypeError(
            f"rng={rng!r:.60} must be a seed of 0 or more, or a Generator."
        ) from None


def uniform_draws(size: Any, rng: Any, random_state: Any) -> Array:
    """Draw uniform numbers for an `rvs` method, which takes the seed under our name or scipy's."""
    if rng is not None and random_state is not None:
        raise ValueError("Both rng and random_state were given. Give only rng.")
    seed = random_state if rng is None else rng
    source = seed if isinstance(seed, np.random.RandomState) else generator_of(seed)
    try:
        return np.asarray(source.random(size))
    except (TypeError, ValueError):
        raise WrongTypeError(
            f"size={size!r:.60} must be a number of draws that fit in memory, or a shape."
        ) from None
