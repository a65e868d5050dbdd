"""Where each block lies in the state. To compiled code that is data, so nothing is recompiled."""

from collections.abc import Iterable
from itertools import accumulate

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.state.blocks import Block
from attitude_estimation.structs import Struct, array

# The attitude's error comes first. Then comes the gyro's bias, or without a gyro the body's rate.
ATTITUDE = 0
BIAS = RATE = 3
BASIC = 6  # states, for which the filters have an unrolled path
MAX_STATES = 72
MAX_OWNERS, MAX_SLOTS = 24, 8


class Offsets(Struct):
    """A layout, as compiled code reads it."""

    states: int
    driving: int  # the states before this one act on the attitude during a step
    has_blocks: Stamps = array(MAX_OWNERS)
    at: Stamps = array(MAX_OWNERS, MAX_SLOTS)  # the first state of a block; 0 if it is absent
    considers: bool
    considered: Stamps = array(MAX_STATES)
    decay_rate: Floats = array(MAX_STATES)  # 1/s, of a Gauss-Markov state
    variance: Floats = array(MAX_STATES)  # its variance; of any other state, that of 1 s of walk


class Layout:
    """The attitude, then some blocks. Those of the first block's owner drive the attitude."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.blocks = {block.name: block for block in blocks}
        *starts, self.states = accumulate(map(len, self.blocks.values()), initial=3)
        self._slices = {
            name: slice(start, start + len(block))
            for (name, block), start in zip(self.blocks.items(), starts, strict=True)
        }

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def __contains__(self, name: str) -> bool:
        return name in self.blocks

    def indices(self, names: Iterable[str]) -> Stamps:
        """The attitude's states, then those of the named blocks."""
        parts = [slice(0, 3), *map(self.__getitem__, names)]
        return np.array([state for part in parts for state in range(part.start, part.stop)])

    def describe(self, offsets: Offsets) -> None:
        """Fill in zeroed offsets."""
        if self.states > MAX_STATES:
            sizes = ", ".join(f"{name} ({len(block)})" for name, block in self.blocks.items())
            raise InputError(
                f"These errors make {self.states} states, and the limit is {MAX_STATES}. Take the "
                f"size off some of them: {sizes}."
            )
        offsets.states, driver = self.states, next(iter(self.blocks.values())).owner
        for name, block in self.blocks.items():
            part = self[name]
            offsets.has_blocks[block.owner], offsets.at[block.owner, block.slot] = 1, part.start
            if block.owner == driver:
                offsets.driving = part.stop
            if block.considered:
                offsets.considers = offsets.considered[part] = True
            if block.time:
                offsets.decay_rate[part] = 1.0 / block.time
            offsets.variance[part] = np.square(block.sigma if block.time else block.walk)
