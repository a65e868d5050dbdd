"""Bags made by rosbags' own serialiser and writers, which share no code with our reader."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

START = 1_700_000_000 * 10**9
STEP = 10**7
IMU, FIELD = "sensor_msgs/msg/Imu", "sensor_msgs/msg/MagneticField"
KINDS = ("mcap", "mcap storage", "mcap message", "mcap file", "sqlite3", "sqlite3 file")
KINDS += ("sqlite3 message", "ros1", "ros1 bz2", "ros1 lz4")


def build(store, kind, values):
    """A message from nested dictionaries; a list fills a vector, and the rest is zero."""
    fields = store.fielddefs[kind][1]
    if not isinstance(values, dict):
        values = dict(zip([name for name, _ in fields], values, strict=True))
    return store.types[kind](**{n: _field(store, node, values.get(n)) for n, node in fields})


def _field(store, node, value):
    kind, detail = node
    if kind == 1:
        return ("" if detail[0] == "string" else 0) if value is None else value
    if kind == 2:
        return build(store, detail, {} if value is None else value)
    element, size = detail
    if element[0] == 1 and element[1][0] != "string":
        return np.array([0] * size if value is None else value, element[1][0]).ravel()
    return [_field(store, element, item) for item in value or []]


def header(stamp, frame="imu"):
    return {"stamp": divmod(int(stamp), 10**9), "frame_id": frame}


def imu(stamp, rate=(0.1, 0.2, 0.3), **more):
    return {"header": header(stamp), "angular_velocity": rate, **more}


def field(stamp, value=(1e-5, 2e-5, 3e-5), **more):
    return {"header": header(stamp), "magnetic_field": value, **more}


def write(path, messages, kind="mcap", definitions=(), **serialising):
    """`messages` are (topic, type, record time, fields), or bytes in place of the fields."""
    storage, _, packing = kind.upper().partition(" ")
    store = get_typestore(Stores.ROS1_NOETIC if storage == "ROS1" else Stores.ROS2_JAZZY)
    for name, text in dict(definitions).items():
        store.register(get_types_from_msg(text, name))
    if storage == "ROS1":
        path = path.with_suffix(".bag")
        writer, serialise = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = 20_000
        if packing:
            writer.set_compression(writer.CompressionFormat[packing])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        serialise = store.serialize_cdr
        if packing:
            writer.set_compression(rosbag2.CompressionMode[packing], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, name, time, values in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=store)
            if not isinstance(values, bytes):
                values = serialise(build(store, name, values), name, **serialising)
            writer.write(connections[topic], int(time), values)
    return path


def flight(count, first=0):
    """Imu and field messages whose values tell their number, with frames of every length."""
    messages = []
    for k in range(first, first + count):
        stamp = START + k * STEP
        named = {"header": header(stamp, "f" * (k % 9))}
        messages.append(("/imu", IMU, stamp + 500, imu(stamp, (k, 0.5, -k)) | named))
        messages.append(("/mag", FIELD, stamp + 700, field(stamp, (1e-5, k * 1e-9, 0))))
    return messages
