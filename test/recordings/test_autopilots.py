import struct
import sys
from contextlib import suppress

import numpy as np
import pytest
from saved_files import firsts, saved
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError
from attitude_estimation.recordings import open_recording

pytest.importorskip("pyulog")
pytest.importorskip("pymavlink")

# A vehicle at rest, and what it reads on its forward-right-down axes.
ANGLES = [30, 20, -10]  # yaw, pitch, roll
NED = Rotation.from_euler("ZYX", ANGLES, degrees=True)
RATE, FORCE, GAUSS = [0.1, 0.2, 0.3], NED.inv().apply([0, 0, -9.8]), NED.inv().apply([0.2, 0, 0.4])
TIMES = 80_000_000 + 20_000 * np.arange(30)


def ulog():
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    topics = [
        ("sensor_combined", 0, "float[3] gyro_rad;float[3] accelerometer_m_s2", [*RATE, *FORCE]),
        ("sensor_mag", 0, "float x;float y;float z", GAUSS),
        ("sensor_mag", 1, "float x;float y;float z", [1, 2, 3]),
        ("vehicle_attitude", 0, "float[4] q", np.roll(NED.as_quat(), 1)),
    ]
    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    for name, _, fields, _ in topics:
        data += message("F", f"{name}:uint64_t timestamp;{fields};".encode())
    for number, (name, instance, _, _) in enumerate(topics):
        data += message("A", struct.pack("<BH", instance, number) + name.encode())
    for time in TIMES:
        for number, (*_, values) in enumerate(topics):
            data += message("D", struct.pack(f"<HQ{len(values)}f", number, time, *values))
    return data


def dataflash():
    def form(number, size, *texts):
        return b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", number, size, *map(str.encode, texts))

    kinds = [
        ("IMU", "GyrX,GyrY,GyrZ,AccX,AccY,AccZ", [[*RATE, *FORCE], [9] * 6]),
        ("MAG", "MagX,MagY,MagZ", [1000 * GAUSS, [1000, 2000, 3000]]),
        ("ATT", "Yaw,Pitch,Roll", [ANGLES]),
    ]
    data = form(128, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns")
    for number, (name, fields, (values, *_)) in enumerate(kinds):
        count = len(values)
        data += form(number, 12 + 4 * count, name, "QB" + "f" * count, f"TimeUS,I,{fields}")
    for time in TIMES:
        for number, (*_, instances) in enumerate(kinds):
            for instance, values in enumerate(instances):
                body = struct.pack(f"<BQB{len(values)}f", number, time, instance, *values)
                data += b"\xa3\x95" + body
    return data


@pytest.mark.parametrize("make", [ulog, dataflash])
def test_axes_and_units_become_those_of_ros(tmp_path, make):
    log = saved(tmp_path, {"flight": make()}).read()
    np.testing.assert_array_equal(log["gyro"].times, TIMES * 1000)
    np.testing.assert_allclose(log["gyro"].values[0], [0.1, -0.2, -0.3], 1e-6)
    to_enu = Rotation.from_quat(log["estimate"].values[0]).apply
    np.testing.assert_allclose(to_enu(log["accel"].values[0]), [0, 0, 9.8], atol=1e-5)
    np.testing.assert_allclose(to_enu(log["mag"].values[0]), [0, 2e-5, -4e-5], atol=1e-11)


@pytest.mark.parametrize(("make", "topic"), [(ulog, "sensor_mag_1"), (dataflash, "MAG_1")])
def test_another_instance_is_chosen_by_its_topic(tmp_path, make, topic):
    assert firsts(saved(tmp_path, make(), mag_topic=topic))["mag"] == [1e-4, -2e-4, -3e-4]
    with pytest.raises(InputError, match=f"has no messages. Did you mean '{topic[:-1]}"):
        saved(tmp_path, make(), mag_topic=topic[:-1] + "7")


@pytest.mark.parametrize("make", [ulog, dataflash])
def test_a_log_that_is_cut_short_or_damaged_gives_samples_or_a_message(tmp_path, capfd, make):
    whole, rng = make(), np.random.default_rng(0)
    assert len(saved(tmp_path, whole[:-300]).read()["gyro"]) > 25
    for _ in range(40):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(8, len(data), 5)] = rng.integers(0, 256, 5)
        with suppress(InputError):
            for stream in saved(tmp_path, data.tobytes()).read().values():
                assert np.isfinite(stream.values).all()
                assert np.ptp(stream.times) < 60e9
    assert capfd.readouterr() == ("", "")


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(InputError, match="pip install pyulog"):
        saved(tmp_path, ulog())


@pytest.mark.parametrize("name", ["sample_log_small.ulg", "test.BIN"])
def test_in_a_real_log_the_autopilot_has_gravity_up_and_the_field_north(real_data, name):
    log = open_recording(real_data / "drones" / name).read()
    to_enu = Rotation.from_quat(log["estimate"].values).mean().apply
    force, field = (to_enu(log[group].values.mean(axis=0)) for group in ("accel", "mag"))
    assert np.degrees(np.arccos(force[2] / np.linalg.norm(force))) < 2
    assert abs(np.degrees(np.arctan2(field[0], field[1]))) < 15  # the declination
