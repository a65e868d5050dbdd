import shutil
import sqlite3
import struct

import numpy as np
import pytest
from foreign_bags import KINDS, START, STEP, flight, write
from hypothesis import given, settings
from hypothesis import strategies as st

from attitude_estimation import InputError
from attitude_estimation.recordings import limits, open_recording


def assert_first_samples(log, count):
    k = np.arange(count)
    np.testing.assert_array_equal(log["gyro"].times, START + k * STEP)
    np.testing.assert_array_equal(log["gyro"].values, np.column_stack([k, 0 * k + 0.5, -k]))


def storage_of(bag):
    return bag if bag.is_file() else next(f for f in bag.iterdir() if f.suffix != ".yaml")


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_bag_gives_the_same_samples(tmp_path, kind):
    recording = open_recording(write(tmp_path / "bag", flight(200), kind))
    log = recording.read()
    assert_first_samples(log, 200)
    np.testing.assert_array_equal(log["mag"].values[:, 1], np.arange(200) * 1e-9)
    assert recording.sources == {"gyro": "/imu", "mag": "/mag"}
    assert recording.notices == []


def test_big_endian_messages(tmp_path):
    bag = write(tmp_path / "bag", flight(20), little_endian=False)
    assert_first_samples(open_recording(bag).read(), 20)


@pytest.mark.parametrize("kind", ["mcap", "sqlite3"])
def test_a_split_bag_needs_no_metadata_and_survives_an_empty_last_file(tmp_path, kind):
    folder = tmp_path / "split"
    folder.mkdir()
    for part in range(11):  # so that _10 sorts before _2
        file = storage_of(write(tmp_path / f"p{part}", flight(5, 5 * part), kind))
        file.rename(folder / f"split_{part}{file.suffix}")
    (folder / f"split_11{file.suffix}").touch()
    recording = open_recording(folder)
    assert_first_samples(recording.read(), 55)
    assert "split_11" in recording.notices[0]


def test_a_missing_part_is_named(tmp_path):
    bag = write(tmp_path / "bag", flight(5))
    (bag / "bag.mcap").rename(bag / "other.mcap")
    assert "bag.mcap is listed" in open_recording(bag).notices[0]


def test_bags_recorded_side_by_side_are_merged(tmp_path):
    messages = flight(30)
    bags = write(tmp_path / "a", messages[::2]), write(tmp_path / "b", messages[1::2], "ros1")
    log = open_recording(bags).read()
    assert_first_samples(log, 30)
    assert len(log["mag"]) == 30


@pytest.mark.parametrize(
    "kind", ["mcap", "mcap storage", "mcap file", "sqlite3", "ros1", "ros1 lz4"]
)
def test_a_bag_cut_short_is_read_up_to_the_break(tmp_path, kind):
    file = storage_of(write(tmp_path / "bag", flight(2500), kind))
    kept = file.read_bytes()[: int(file.stat().st_size * 0.5)]
    file.write_bytes(kept)
    recording = open_recording(file)
    log = recording.read()
    assert 900 < len(log["gyro"]) <= 2500
    assert_first_samples(log, len(log["gyro"]))
    assert "cut short" in " ".join(recording.notices)
    assert file.read_bytes() == kept


def test_messages_left_in_the_write_ahead_log_are_read_and_the_input_is_untouched(tmp_path):
    file = storage_of(write(tmp_path / "bag", flight(20), "sqlite3"))
    database = sqlite3.connect(file, isolation_level=None)
    rows = database.execute("SELECT * FROM messages WHERE id > 20").fetchall()
    database.execute("DELETE FROM messages WHERE id > 20")
    database.execute("PRAGMA journal_mode=WAL")
    database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    database.close()

    before = {f.name: f.read_bytes() for f in crashed.iterdir()}
    assert_first_samples(open_recording(crashed).read(), 20)
    assert {f.name: f.read_bytes() for f in crashed.iterdir()} == before


def test_mcap_without_chunks_or_index(tmp_path):
    file = storage_of(write(tmp_path / "bag", flight(20)))
    data = file.read_bytes()
    chunk = 17 + struct.unpack_from("<Q", data, 9)[0]
    (size,) = struct.unpack_from("<Q", data, chunk + 41)
    end = struct.pack("<BQI", 15, 4, 0) + struct.pack("<BQQQI", 2, 20, 0, 0, 0) + data[:8]
    file.write_bytes(data[:chunk] + data[chunk + 49 : chunk + 49 + size] + end)
    recording = open_recording(file)
    assert_first_samples(recording.read(), 20)
    assert recording.notices == []


@pytest.fixture(scope="module")
def small_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    kinds = ("mcap", "mcap storage", "sqlite3", "sqlite3 file", "ros1", "ros1 bz2")
    return [storage_of(write(folder / f"b{k}", flight(6), kind)) for k, kind in enumerate(kinds)]


@settings(max_examples=250)
@given(st.integers(0, 5), st.integers(0, 2**32))
def test_damage_gives_samples_or_a_message(small_files, which, seed):
    rng, source = np.random.default_rng(seed), small_files[which]
    data = np.frombuffer(source.read_bytes(), np.uint8).copy()
    data[rng.choice(np.flatnonzero(data), 4)] = rng.integers(0, 256, 4)
    damaged = source.with_name(f"damaged{source.suffix}")
    damaged.write_bytes(data[: rng.integers(len(data) * 3)].tobytes())
    try:
        log = open_recording(damaged).read()
    except InputError as error:
        assert damaged.name in str(error)
    else:
        assert 0 < max(map(len, log.values())) <= 12


def test_a_chunk_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    bag = write(tmp_path / "bag", flight(400), "mcap storage")
    monkeypatch.setattr(limits, "RECORD_BYTES", 100_000)
    with pytest.raises(InputError, match="over the limit"):
        open_recording(bag).read()


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("imu_tools/phidgets_imu_upside_down.bag", {"gyro": 13964, "mag": 13964, "accel": 13964}),
        ("robot_localization/test1.bag", dict.fromkeys(("gyro", "accel", "estimate"), 11865)),
        ("abitobot/rosbag", dict.fromkeys(("gyro", "accel", "estimate"), 4712)),
        ("inorbit/hardcodedRosbag", {"mag": 17}),
        ("plotjuggler/rosbag2_test", dict.fromkeys(("gyro", "accel", "star"), 1565)),
    ],
)
def test_real_bags_are_read_in_full(real_data, name, counts):
    log = open_recording(real_data / "bags" / name).read()
    assert {group: len(stream) for group, stream in log.items()} == counts


@pytest.mark.parametrize(
    ("name", "listed"),
    [
        ("bagel/ros1/sample.bag", "/turtle1/cmd_vel (geometry_msgs/msg/Twist, 33)"),
        ("bagel/ros2/db3_zstd", "/rosout (rcl_interfaces/msg/Log, 6)"),
        ("bagel/ros2/mcap", "/fluid_pressure (sensor_msgs/msg/FluidPressure, 7)"),
        ("bagel/ros2/mcap_zstd", "/rosout (rcl_interfaces/msg/Log, 6)"),
        ("foxglove_ros1/example-bz2.bag", "/tf (tf/msg/tfMessage, 2,688)"),
        ("foxglove_ros1/example-lz4.bag", "/tf (tf/msg/tfMessage, 2,688)"),
        ("foxglove_ros1/no-messages.bag", "no topics and no messages"),
        ("rosbag2/empty_bag", "/rosout (rcl_interfaces/msg/Log, 0)"),
        ("rosbag2/mcap/bag_with_topics_and_service_events", "/test_topic1"),
        *(
            (f"rosbag2/{storage}/{name}", listed)
            for storage in ("mcap", "sqlite3")
            for name, listed in (
                ("convert_a", "a_empty (test_msgs/msg/Empty, 100)"),
                ("talker", "/topic (std_msgs/msg/String, 10)"),
                ("wbag", "AAA (std_msgs/msg/String, 804)"),
                ("reindex_test_bags/multiple_files", "/chatter (std_msgs/msg/String, 3,177)"),
            )
        ),
    ],
)
def test_real_bags_without_sensors_list_what_they_have(real_data, name, listed):
    with pytest.raises(InputError, match="nothing usable") as error:
        open_recording(real_data / "bags" / name).read()
    assert listed in str(error.value)
