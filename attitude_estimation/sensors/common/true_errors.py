"""The true values of error blocks in a simulation."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation.environment.randomness import random_numbers
from attitude_estimation.samples import Floats
from attitude_estimation.state.blocks import Block

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings


class TrueErrors:
    """Draws each block from its prior, and lets it follow its process."""

    def __init__(self, blocks: Sequence[Block], settings: "Settings") -> None:
        self._blocks = [(block, random_numbers(settings, block.name)) for block in blocks]
        self._drawn = [random.normal(0.0, block.sigma) for block, random in self._blocks]

    def advance(self, count: int, dt: float) -> dict[str, Floats]:
        """The values at the next samples, a row for each, by the name of the error."""
        values = {}
        for index, (block, random) in enumerate(self._blocks):
            rows = np.empty((count, len(block)))
            rows[:] = self._drawn[index]
            if block.time or block.walk:
                decay = math.exp(-dt / block.time) if block.time else 1.0
                if block.time:
                    spread = np.multiply(block.sigma, math.sqrt(1.0 - decay**2))
                else:
                    spread = block.walk * math.sqrt(dt)
                steps = random.standard_normal(rows.shape) * spread
                for row in range(count):
                    rows[row] = self._drawn[index] = decay * self._drawn[index] + steps[row]
            values[block.name.partition(".")[2]] = rows + block.mean
        return values
