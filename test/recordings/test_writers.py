from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.highlevel import AnyReader

from attitude_estimation import InputError, Stream, load_settings, recordings
from attitude_estimation.estimator.results import Estimates
from attitude_estimation.recordings.groups import GROUPS, column_names
from attitude_estimation.recordings.tables.digits import format_rows
from attitude_estimation.rotations import normalize

FORMATS = Path(__file__).parents[1] / "formats"
TIMES = 1_700_000_000 * 10**9 + np.arange(30) * 100_000_001


def read_back(values):
    text = bytes(format_rows(np.zeros(len(values), int), np.array(values)[:, None], ",")).decode()
    return np.array([line.split(",")[1] for line in text.split()], float)


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_any_float_reads_back_the_same(values):
    assert read_back(values).tobytes() == np.array(values).tobytes()


def test_random_bits_and_powers_of_two_read_back_the_same():
    values = np.random.default_rng(0).integers(-(2**63), 2**63 - 1, 50_000).view(float)
    values = np.concatenate([values[np.isfinite(values)], 2.0 ** np.arange(-1074, 1024)])
    np.testing.assert_array_equal(read_back(values), values)


def test_numbers_are_short_and_times_exact():
    text = format_rows([-1_500_000_000, TIMES[1]], [[0.1, 1200, np.nan], [-2.5e-7, 0, 12.25]], ",")
    assert bytes(text) == b"-1.5,0.1,1200,\n1700000000.100000001,-2.5e-07,0,12.25\n"


@pytest.fixture
def log():
    rng, log = np.random.default_rng(0), {}
    for index, group in enumerate(GROUPS):
        times = TIMES if group in ("gyro", "true", "true_rate") else TIMES[index % 3 :: 3]
        values = normalize(rng.normal(size=(len(times), len(column_names(group)) or 5)))
        values = values.astype(np.float32)  # which is all that some standard messages hold
        log[group] = Stream(times, values)
    star = log["star"]
    log["star"] = Stream(star.times, star.values, rng.random((10, 3, 3)), star.times + 5 * 10**8)
    return log


@pytest.mark.parametrize("name", ["bag", "log.csv"])
def test_a_log_comes_back_as_it_was_written(tmp_path, log, name):
    (recordings.write_bag if name == "bag" else recordings.write_table)(tmp_path / name, log)
    back = recordings.open_recording(tmp_path / name).read()
    assert list(back) == list(log)
    for group, stream in log.items():
        np.testing.assert_array_equal(back[group].times, stream.times)
        np.testing.assert_allclose(back[group].values, stream.values, 1e-15 * (group == "geodetic"))
    if name == "bag":
        np.testing.assert_array_equal(back["star"].covariance, log["star"].covariance)


def test_a_bag_keeps_its_settings(tmp_path, log):
    settings = load_settings(None, {"filter": "ukf"})
    recordings.write_bag(tmp_path / "bag", log, settings)
    assert load_settings(recordings.recorded_config([tmp_path / "bag"])) == settings
    assert recordings.recorded_config([tmp_path / "log.csv"]) is None


@pytest.fixture
def estimates():
    rng = np.random.default_rng(1)
    roots = rng.normal(size=(30, 3, 3))
    vectors = rng.normal(size=(2, 30, 3))
    covariance = roots + roots.transpose(0, 2, 1)
    return Estimates(
        TIMES, normalize(rng.normal(size=(30, 4))), *vectors, covariance, np.ones(30, int)
    )


def written(kind, path, estimates):
    with kind(path, load_settings()) as writer:
        writer.write(estimates)
    return path


def test_estimates_as_csv_and_tum(tmp_path, estimates):
    path = written(recordings.CsvEstimates, tmp_path / "e.csv", estimates)
    table = np.genfromtxt(path, delimiter=",", names=True)
    np.testing.assert_array_equal(table["cov_yz"], estimates.covariance[:, 1, 2])
    np.testing.assert_array_equal(table["wy"], estimates.rate[:, 1])
    back = recordings.open_recording(path).read()
    assert list(back) == ["estimate", "estimate_bias"]
    np.testing.assert_array_equal(back["estimate"].covariance, estimates.covariance)

    tum = np.loadtxt(written(recordings.TumEstimates, tmp_path / "e.tum", estimates))
    np.testing.assert_array_equal(tum[:, 4:], estimates.quaternion)
    np.testing.assert_allclose(tum[:, 0], TIMES * 1e-9, rtol=1e-15)


def test_another_reader_opens_the_bag_of_estimates(tmp_path, estimates):
    with AnyReader([written(recordings.BagEstimates, tmp_path / "bag", estimates)]) as bag:
        last = {c.topic: bag.deserialize(data, c.msgtype) for c, _, data in bag.messages()}
    pose = last["/attitude/pose"]
    assert (pose.header.frame_id, pose.header.stamp.nanosec) == ("eci", TIMES[-1] % 10**9)
    assert pose.pose.pose.orientation.w == estimates.quaternion[-1, 3]
    np.testing.assert_array_equal(
        pose.pose.covariance.reshape(6, 6)[3:, 3:], estimates.covariance[-1]
    )
    assert last["/imu/data"].angular_velocity.z == estimates.rate[-1, 2]


@pytest.mark.parametrize("kind", [recordings.CsvEstimates, recordings.BagEstimates])
def test_an_interrupted_output_does_not_appear(tmp_path, estimates, kind):
    with pytest.raises(KeyboardInterrupt), kind(tmp_path / "out") as writer:
        writer.write(estimates)
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []


def test_an_interrupted_recording_is_kept(tmp_path):
    with pytest.raises(KeyboardInterrupt), recordings.BagWriter(tmp_path / "bag") as bag:
        bag.write("/flag", "std_msgs/msg/Bool", 5, b"\0\1\0\0\1")
        raise KeyboardInterrupt
    assert recordings.open_recording(tmp_path / "bag").contents == [
        ("/flag", "std_msgs/msg/Bool", 1)
    ]


def test_only_a_bag_of_ours_is_replaced(tmp_path, log):
    for _ in range(2):
        recordings.write_bag(tmp_path / "bag", log)
    (tmp_path / "bag" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not replaced"):
        recordings.write_bag(tmp_path / "bag", log)


def test_a_table_of_the_first_format_opens():
    log = recordings.open_recording(FORMATS / "log_1.csv").read()
    assert {group: len(stream) for group, stream in log.items()} == {"gyro": 2, "mag": 1, "star": 1}
    assert log["mag"].values.tolist() == [[2e-5, 0.0, -3e-5]]
