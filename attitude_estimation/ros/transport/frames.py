"""The tree of frames that others publish on /tf and /tf_static, read straight from CDR."""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.ros.transport.wire import EncodingError
from attitude_estimation.samples import Floats

_ORIGIN = 4  # alignment counts from the end of the encapsulation


class Link(NamedTuple):
    parent: str
    child: str
    rotation: tuple[float, ...]  # turns the child's axes into the parent's


def frame_name(text: bytes) -> str:
    """Without the closing zero, and the leading slash of ROS 1."""
    return text.rstrip(b"\0").decode(errors="replace").lstrip("/")


def read_links(data: bytes) -> Iterator[Link]:
    """The transforms of a TFMessage. Raises struct.error or IndexError if it is unreadable."""
    if data[:2] not in (b"\0\0", b"\0\1"):
        raise EncodingError(data)
    order, offset = "><"[data[1] & 1], 0

    def take(layout: str, alignment: int) -> tuple[Any, ...]:
        nonlocal offset
        start = offset + -offset % alignment
        offset = start + struct.calcsize(order + layout)
        return struct.unpack_from(order + layout, data, _ORIGIN + start)

    def take_name() -> str:
        return frame_name(take(f"{take('I', 4)[0]}s", 1)[0])

    for _ in range(take("I", 4)[0]):
        take("iI", 4)
        yield Link(take_name(), take_name(), take("7d", 8)[3:])


class FrameTree:
    def __init__(self) -> None:
        self._fixed: dict[str, Link] = {}
        self._parents: dict[str, set[str]] = {}

    def add(self, link: Link, is_fixed: bool) -> None:
        self._parents.setdefault(link.child, set()).add(link.parent)
        if is_fixed and 0.5 < np.linalg.norm(link.rotation) < 2.0:
            self._fixed[link.child] = link

    def other_parent(self, child: str, parent: str) -> str:
        """A parent that `child` has been given besides `parent`, if any."""
        return min(self._parents.get(child, set()) - {parent}, default="")

    def rotation(self, target: str, source: str) -> Floats | None:
        """What turns the axes of `source` into those of `target`, if fixed links join the two."""
        above_target = self._ancestors(target)
        for frame, from_source in self._ancestors(source).items():
            if frame in above_target:
                return rotations.multiply(rotations.conjugate(above_target[frame]), from_source)
        return None

    def _ancestors(self, frame: str) -> dict[str, Floats]:
        """The frame and those above it, each with the turn from the frame's axes into its own."""
        found = {frame: np.array(rotations.IDENTITY, float)}
        while (link := self._fixed.get(frame)) and link.parent not in found:
            turn = rotations.multiply(rotations.normalize(link.rotation), found[frame])
            frame, found[link.parent] = link.parent, turn
        return found
