import sqlite3
import struct

import numpy as np
import pytest
from foreign_bags import START, STEP, field, header, imu, write

from attitude_estimation import load_settings
from attitude_estimation.recordings import open_recording

BOARD = {"kit/msg/Board": "uint8 id\nsensor_msgs/Imu imu\nsensor_msgs/MagneticField compass"}
GYRO = {"input.gyro.topic": "/t", "input.gyro.columns": ["x", "y", "z"]}


def redefined(path, data, definition, encoding):
    """A bag of one message, whose bytes and definition are written out here."""
    kind = "kit/msg/Rate"
    bag = write(path, [("/t", kind, START, b"\0\1\0\0" + data)], "sqlite3", {kind: "int8 x"})
    database = sqlite3.connect(bag / "bag.db3", isolation_level=None)
    change = "UPDATE message_definitions SET encoded_message_definition = ?, encoding = ?"
    database.execute(change, [definition, encoding])
    database.close()
    return open_recording(bag, load_settings(None, GYRO))


@pytest.mark.parametrize("kind", ["mcap", "ros1"])
@pytest.mark.parametrize("given", [{}, {"input.gyro.topic": "/board"}])
def test_standard_messages_within_a_custom_one_are_found(tmp_path, kind, given):
    stamps = START + np.arange(4) * STEP
    boards = [{"imu": imu(t, linear_acceleration=(0, 0, 9.8)), "compass": field(t)} for t in stamps]
    bag = write(tmp_path / "bag", [("/board", *BOARD, START, b) for b in boards], kind, BOARD)
    log = open_recording(bag, load_settings(None, given)).read()
    assert {group: stream.values[-1].tolist() for group, stream in log.items()} == {
        "gyro": [0.1, 0.2, 0.3],
        "mag": [1e-5, 2e-5, 3e-5],
        "accel": [0, 0, 9.8],
    }
    np.testing.assert_array_equal(log["mag"].times, stamps)


def test_a_wrapped_imu_without_an_accelerometer_gives_none(tmp_path):
    board = {"imu": imu(START), "compass": {"header": header(START)}}
    bag = write(tmp_path / "bag", [("/board", *BOARD, START, board)], "mcap", BOARD)
    assert "accel" not in open_recording(bag).read()


def test_an_empty_message_takes_one_byte(tmp_path):
    definition = f"kit/Mark mark\nint8 x\nint8 y\nint8 z\n{'=' * 80}\nMSG: kit/Mark\n"
    recording = redefined(tmp_path / "bag", bytes([0, 1, 2, 3]), definition, "ros2msg")
    assert recording.read()["gyro"].values.tolist() == [[1, 2, 3]]


def test_idl_with_includes(tmp_path):
    parts = {
        "Rate": '#include "kit/msg/Mark.idl"\n\nmodule kit { module msg { struct Rate {\n'
        "kit::msg::Mark mark; double x; double y; double z; }; }; };",
        "Mark": "// generated\nmodule kit { module msg { struct Mark { double a; }; }; };",
    }
    text = "".join(f"{'=' * 80}\nIDL: kit/msg/{name}\n{idl}\n" for name, idl in parts.items())
    recording = redefined(tmp_path / "bag", struct.pack("<4d", 9, 1, 2, 3), text, "ros2idl")
    assert recording.read()["gyro"].values.tolist() == [[1, 2, 3]]
