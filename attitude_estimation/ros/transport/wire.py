"""Stamped messages of doubles, straight from and to CDR.

Every message of the graph is a header, perhaps a child frame, and then only doubles. Reading them
with `struct` skips rclpy's Python message objects, which cost more than the filter does.
"""

import struct
from collections.abc import Sequence

from attitude_estimation.ros.transport import topics
from attitude_estimation.samples import NANOSECONDS

Numbers = tuple[float, ...]

UNKNOWN_VARIANCE = 1e14  # of a position or a velocity that nothing measures
IGNORED = (-1.0, *[0.0] * 8)  # the covariance of a field that holds nothing
ZERO_VECTOR = (0.0,) * 3
ZERO_COVARIANCE = (0.0,) * 9


class Imu:
    ORIENTATION, ORIENTATION_COVARIANCE = slice(0, 4), slice(4, 13)
    RATE, RATE_COVARIANCE = slice(13, 16), slice(16, 25)
    ACCELERATION, ACCELERATION_COVARIANCE = slice(25, 28), slice(28, 37)


class Field:
    VECTOR, COVARIANCE = slice(0, 3), slice(3, 12)


class Pose:
    POSITION, ORIENTATION, COVARIANCE = slice(0, 3), slice(3, 7), slice(7, 43)


class Odometry(Pose):
    VELOCITY, RATE, TWIST_COVARIANCE = slice(43, 46), slice(46, 49), slice(49, 85)


class Wrench:
    FORCE, TORQUE = slice(0, 3), slice(3, 6)


_DOUBLES = {
    topics.IMU_TYPE: 37,
    topics.FIELD_TYPE: 12,
    topics.ODOMETRY_TYPE: 85,
    topics.POSE_TYPE: 43,
    topics.VECTOR_TYPE: 3,
    topics.WRENCH_TYPE: 6,
    topics.TF_TYPE: 7,
    "geometry_msgs/msg/PoseStamped": 7,
    "sensor_msgs/msg/Temperature": 2,
}
_LITTLE_ENDIAN = b"\x00\x01\x00\x00"  # the encapsulation; alignment counts from its end
_ORIGIN = len(_LITTLE_ENDIAN)
_HEADS = (struct.Struct(">4xiII"), struct.Struct("<4xiII"))  # seconds, rest, length of the frame
_LENGTHS = (struct.Struct(">I"), struct.Struct("<I"))
# Of a double, by encapsulation: plain CDR, then plain XCDR2. An odd one is little-endian.
_ALIGNMENTS = {b"\0\0": 8, b"\0\1": 8, b"\0\6": 4, b"\0\7": 4}


class EncodingError(struct.error):
    """A message whose fields lie behind lengths or member ids, as in XCDR2's other forms."""

    def __init__(self, data: bytes) -> None:
        super().__init__(
            f"Its encapsulation, 0x{data[:2].hex()}, is neither plain CDR nor plain XCDR2."
            " Have the publisher use XCDR1, as ROS 2 does by default."
        )


def six_by_six(linear_variance: float, angular: Sequence[float]) -> Numbers:
    """The covariance of a pose or a twist, from one variance and a flat 3 by 3 block."""
    v, (a, b, c, d, e, f, g, h, i) = linear_variance, angular
    return (
        v, 0.0, 0.0, 0.0, 0.0, 0.0,
        0.0, v, 0.0, 0.0, 0.0, 0.0,
        0.0, 0.0, v, 0.0, 0.0, 0.0,
        0.0, 0.0, 0.0, a, b, c,
        0.0, 0.0, 0.0, d, e, f,
        0.0, 0.0, 0.0, g, h, i,
    )  # fmt: skip


def angular_block(covariance: Numbers) -> Numbers:
    """The rotation's part of a flat 6 by 6 covariance."""
    return covariance[21:24] + covariance[27:30] + covariance[33:36]


def read_stamp(data: bytes) -> int:
    """The stamp, in nanoseconds, of any message that starts with a header."""
    if data[:2] not in _ALIGNMENTS:
        raise EncodingError(data)
    seconds, rest, _ = _HEADS[data[1] & 1].unpack_from(data)
    return int(seconds * NANOSECONDS + rest)


def write_clock(stamp: int) -> bytes:
    return _LITTLE_ENDIAN + struct.pack("<iI", *divmod(stamp, NANOSECONDS))


class Reader:
    """Takes messages of one type apart, in either byte order."""

    def __init__(self, message_type: str) -> None:
        self._has_child = message_type == topics.ODOMETRY_TYPE
        self._bodies = [struct.Struct(f"{order}{_DOUBLES[message_type]}d") for order in "><"]

    def read(self, data: bytes) -> tuple[int, Numbers]:
        """The stamp in nanoseconds, and the doubles in the order of their fields."""
        alignment = _ALIGNMENTS.get(data[:2])
        if not alignment:
            raise EncodingError(data)
        order = data[1] & 1
        seconds, rest, length = _HEADS[order].unpack_from(data)
        offset = 12 + length
        if self._has_child:
            offset += -offset % 4
            offset += 4 + _LENGTHS[order].unpack_from(data, _ORIGIN + offset)[0]
        numbers = self._bodies[order].unpack_from(data, _ORIGIN + offset + -offset % alignment)
        return seconds * NANOSECONDS + rest, numbers


class Writer:
    """Puts messages of one type, with fixed frames, together."""

    def __init__(self, message_type: str, frames: Sequence[str]) -> None:
        is_list = message_type == topics.TF_TYPE  # of one transform
        self._before = _LITTLE_ENDIAN + (struct.pack("<I", 1) if is_list else b"")
        self._frames = b""
        for frame in frames:
            text = frame.encode() + b"\0"
            self._frames += bytes(-len(self._frames) % 4) + struct.pack("<I", len(text)) + text
        self._frames += bytes(-(len(self._before) - _ORIGIN + len(self._frames)) % 8)
        layout = f"<{len(self._before)}siI{len(self._frames)}s{_DOUBLES[message_type]}d"
        self._pack = struct.Struct(layout).pack

    def write(self, stamp: int, numbers: Sequence[float]) -> bytes:
        seconds, rest = divmod(stamp, NANOSECONDS)
        return self._pack(self._before, seconds, rest, self._frames, *numbers)
