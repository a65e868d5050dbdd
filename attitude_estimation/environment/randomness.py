"""The random numbers of a simulation."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings


def random_numbers(settings: "Settings", purpose: str) -> np.random.Generator:
    """A sequence of its own for each purpose, so that no draw disturbs another."""
    return seeded(settings.simulation.seed, purpose)


def seeded(seed: int, purpose: str) -> np.random.Generator:
    # NumPy would cut a list of integers into these words itself, but slowly.
    words = [seed >> shift & 0xFFFF_FFFF for shift in range(0, seed.bit_length() or 1, 32)]
    return np.random.default_rng(np.array([*words, *purpose.encode()], np.uint32))
