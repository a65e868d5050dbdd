"""The reader and the writer of a topic: `wire`'s, unless its message needs more than those do."""

import struct
from collections.abc import Callable, Sequence

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.ros.transport import topics, wire
from attitude_estimation.ros.transport.wire import Numbers, Odometry
from attitude_estimation.samples import NANOSECONDS

_FRAME_AT = 12  # after the encapsulation and the stamp
_ODOMETRY = wire.Reader(topics.ODOMETRY_TYPE)


def reader(topic: topics.Topic) -> Callable[[bytes], tuple[int, Numbers]]:
    if topic == topics.ORBIT:
        return _read_orbit
    return _read_list if topic.type == topics.LIST_TYPE else wire.Reader(topic.type).read


def writer(message_type: str, frames: Sequence[str]) -> Callable[[int, Sequence[float]], bytes]:
    if message_type != topics.LIST_TYPE:
        return wire.Writer(message_type, frames).write
    frame = frames[0].encode() + b"\0"
    head = struct.Struct(f"<4siII{len(frame) + -len(frame) % 4}sI")

    def write_list(stamp: int, numbers: Sequence[float]) -> bytes:
        start = head.pack(b"\0\1\0\0", *divmod(stamp, NANOSECONDS), len(frame), frame, len(numbers))
        return start + np.asarray(numbers, "<f4").tobytes() + bytes(4)  # and no buttons

    return write_list


def _read_orbit(data: bytes) -> tuple[int, Numbers]:
    """An Odometry's twist is in its child frame. This gives the velocity in the header's."""
    stamp, numbers = _ODOMETRY.read(data)
    parent, end = _frame(data, _FRAME_AT)
    if _frame(data, end)[0] in (b"", parent) or not any(q := numbers[Odometry.ORIENTATION]):
        return stamp, numbers
    turned = list(numbers)
    velocity = rotations.rotate(rotations.normalize(q), numbers[Odometry.VELOCITY])
    turned[Odometry.VELOCITY] = velocity.tolist()
    return stamp, tuple(turned)


def _read_list(data: bytes) -> tuple[int, Numbers]:
    """The axes of a Joy."""
    stamp, (_, start) = wire.read_stamp(data), _frame(data, _FRAME_AT)
    return stamp, struct.unpack_from(f"{_order(data)}{_length(data, start)}f", data, start + 4)


def _frame(data: bytes, start: int) -> tuple[bytes, int]:
    """A frame's name, and where the next field starts."""
    length = _length(data, start)
    return data[start + 4 : start + 4 + length].strip(b"/\0"), start + 4 + length + -length % 4


def _length(data: bytes, start: int) -> int:
    return int(struct.unpack_from(f"{_order(data)}I", data, start)[0])


def _order(data: bytes) -> str:
    return "<" if data[1] & 1 else ">"
