"""Odometry as any publisher means it: its twist is in the child frame."""

import struct

from attitude_estimation import rotations
from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.wire import Numbers, Odometry, Reader

_FRAME_AT = 12  # after the encapsulation and the stamp


class OrbitReader(Reader):
    """Gives the velocity in the header's frame, in which this package publishes it."""

    def __init__(self) -> None:
        super().__init__(topics.ODOMETRY_TYPE)

    def read(self, data: bytes) -> tuple[int, Numbers]:
        stamp, numbers = super().read(data)
        parent, child = _frames(data)
        if child in (b"", parent) or not any(q := numbers[Odometry.ORIENTATION]):
            return stamp, numbers
        turned = list(numbers)
        velocity = rotations.rotate(rotations.normalize(q), numbers[Odometry.VELOCITY])
        turned[Odometry.VELOCITY] = velocity.tolist()
        return stamp, tuple(turned)


def _frames(data: bytes) -> list[bytes]:
    frames, offset = [], _FRAME_AT
    for _ in range(2):
        (length,) = struct.unpack_from("<I" if data[1] & 1 else ">I", data, offset)
        frames.append(data[offset + 4 : offset + 4 + length].strip(b"/\0"))
        offset += 4 + length + -length % 4
    return frames
