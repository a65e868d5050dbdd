"""The CDR shortcuts against the serialiser of rosbags."""

import dataclasses
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_typestore

from attitude_estimation.ros.transport import topics, wire

TYPES = get_typestore(Stores.ROS2_JAZZY)
SIZES = {topics.GYRO: 37, topics.MAG: 12, topics.ORBIT: 85, topics.POSE: 43, topics.TORQUE: 6}
frames = st.text("ab/_é", max_size=12)
stamps = st.integers(-(2**31) * 10**9, (2**31 - 1) * 10**9)


def doubles(part):
    if dataclasses.is_dataclass(part):
        return [x for field in dataclasses.fields(part) for x in doubles(getattr(part, field.name))]
    return np.ravel(part).tolist() if isinstance(part, float | np.ndarray) else []


@pytest.mark.parametrize("topic", SIZES, ids=lambda topic: topic.type)
@given(stamp=stamps, frame=frames, child=frames, little_endian=st.booleans())
def test_messages_survive_another_serialiser(topic, stamp, frame, child, little_endian):
    numbers = tuple(np.arange(SIZES[topic]) + 0.5)
    data = wire.Writer(topic.type, [frame, child][: len(topic.frames)]).write(stamp, numbers)
    message = TYPES.deserialize_cdr(data, topic.type)
    assert message.header.frame_id == frame
    assert message.header.stamp.sec * 10**9 + message.header.stamp.nanosec == stamp
    assert tuple(doubles(message)) == numbers
    again = bytes(TYPES.serialize_cdr(message, topic.type, little_endian=little_endian))
    assert wire.Reader(topic.type).read(again) == (stamp, numbers)
    assert wire.read_stamp(again) == stamp


@given(frame=frames, child=frames)
def test_a_transform_is_a_list_of_one(frame, child):
    data = wire.Writer(topics.TF_TYPE, [frame, child]).write(5, np.arange(7.0))
    (transform,) = TYPES.deserialize_cdr(data, topics.TF_TYPE).transforms
    assert (transform.header.frame_id, transform.child_frame_id) == (frame, child)
    assert doubles(transform) == list(range(7))


@pytest.mark.parametrize(("order", "encapsulation"), [(">", b"\0\6\0\0"), ("<", b"\0\7\0\0")])
@pytest.mark.parametrize("frame", [b"abc\0", b"abcdefg\0"])
def test_plain_xcdr2_aligns_doubles_to_four_bytes(order, encapsulation, frame):
    layout = f"{order}iII{len(frame)}s3d"
    data = encapsulation + struct.pack(layout, 2, 5, len(frame), frame, 1.0, 2.0, 3.0)
    assert wire.Reader(topics.VECTOR_TYPE).read(data) == (2_000_000_005, (1.0, 2.0, 3.0))


@pytest.mark.parametrize("kind", [2, 3, 8, 9, 10, 11, 0x101])
def test_other_encapsulations_are_refused_by_name(kind):
    data = wire.Writer(topics.VECTOR_TYPE, ["body"]).write(5, (1.0, 2.0, 3.0))
    for read in (wire.Reader(topics.VECTOR_TYPE).read, wire.read_stamp):
        with pytest.raises(wire.EncodingError, match=f"0x{kind:04x}"):
            read(kind.to_bytes(2, "big") + data[2:])
