import numpy as np
import pytest
from saved_files import firsts, rows, saved

from attitude_estimation import InputError

START = 1_700_000_000 * 10**9


def axes(pattern, names="xyz", separator=","):
    return separator.join(map(pattern.format, names))


def steady(header, *values, start=0, step=0.01):
    return rows(header, lambda k: (start + k * step, *values))


def step_of(recording):
    return np.diff(recording.read()["gyro"].times)[0] / 1e9


def test_euroc(tmp_path):
    clock = {"start": START, "step": 5_000_000}
    imu = f"#timestamp [ns],{axes('w_RS_S_{} [rad s^-1]')},{axes('a_RS_S_{} [m s^-2]')}"
    pose = f"#timestamp,{axes('p_RS_R_{} [m]')},{axes('q_RS_{} []', 'wxyz')}"
    state = f"{pose},{axes('b_w_RS_S_{} [rad s^-1]')},{axes('b_a_RS_S_{} [m s^-2]')}"
    files = {
        "imu0/data.csv": steady(imu, 1, 2, 3, 4, 5, 6, **clock),
        "vicon0/data.csv": steady(pose, 0, 0, 0, 1, 0, 0, 0, **clock),
        "truth0/data.csv": steady(state, 0, 0, 0, 0.5, 0.1, 0.7, 0.5, 7, 8, 9, 0, 0, 0, **clock),
        "cam0/data.csv": steady("#timestamp [ns],filename", "a.png", **clock),
    }
    assert firsts(saved(tmp_path, files, whole=True)) == {
        "gyro": [1, 2, 3],
        "accel": [4, 5, 6],
        "true": [0.1, 0.7, 0.5, 0.5],
        "true_bias": [7, 8, 9],
    }


def test_ulog2csv(tmp_path):
    imu = f"{axes('gyro_rad[{}]', '012')},{axes('accelerometer_m_s2[{}]', '012')}"
    messages = {
        "sensor_combined": (imu, 1, 2, 3, 0, 0, -9.8),
        "sensor_gyro": ("x,y,z", 9, 9, 9),
        "vehicle_magnetometer": (axes("magnetometer_ga[{}]", "012"), 0.2, 0, 0.4),
        "vehicle_attitude": (axes("q[{}]", "0123"), 1, 0, 0, 0),
        "vehicle_local_position": ("x,y,z,ax,ay,az", *[9] * 6),
        "vehicle_gps_position": ("lat,lon,alt", 473977420, 85455940, 488000),
    }
    files = {
        f"log_{name}_0.csv": steady(f"timestamp,{header}", *values, start=10**7, step=4000)
        for name, (header, *values) in messages.items()
    }
    recording = saved(tmp_path, files)
    found = firsts(recording)
    assert np.abs(found.pop("estimate")).tolist() == [0, 0, 0.707107, 0.707107]  # facing north
    assert found == {"gyro": [1, -2, -3], "mag": [2e-5, 0, -4e-5], "accel": [0, 0, 9.8]}
    assert step_of(recording) == 0.004
    named = firsts(saved(tmp_path, files, gyro_columns=axes("gyro_rad[{}]", "012").split(",")))
    assert (named["gyro"], named["accel"]) == ([1, 2, 3], [0, 0, -9.8])


def test_phyphox(tmp_path):
    files = {
        "Accelerometer.csv": steady(f"Time (s),{axes('Acceleration {} (m/s^2)')}", 0, 0, 9.8),
        "Linear Acceleration.csv": steady(f"Time (s),{axes('Linear Acceleration {}')}", 0, 0, 1),
        "Gravity.csv": steady(f"Time (s),{axes('{} (m/s^2)')}", 0, 0, 9),
        "Gyroscope.csv": steady(f"Time (s),{axes('{} (rad/s)', 'XYZ')}", 1, 2, 3),
        "Raw Data.csv": steady(f"Time (s),{axes('Magnetic Field {} (µT)')}", 4, 5, 6),
        "meta/device.csv": '"property","value"\n"version","1.1.16"\n',
    }
    expected = {"gyro": [1, 2, 3], "mag": [4e-6, 5e-6, 6e-6], "accel": [0, 0, 9.8]}
    assert firsts(saved(tmp_path, files, whole=True)) == expected


@pytest.mark.parametrize(("platform", "sign"), [("android", 1), ("ios", -1)])
def test_sensor_logger(tmp_path, platform, sign):
    readings = {
        "Accelerometer": (sign * 0.2, 0, sign),
        "Gravity": (sign * 9.8, 0, 0),
        "Gyroscope": (3, 2, 1),
        "GyroscopeUncalibrated": (9, 9, 9),
        "Magnetometer": (6, 5, 4),
    }
    files = {
        f"{name}.csv": steady("time,seconds_elapsed,z,y,x", 0, *values, start=START, step=10**7)
        for name, values in readings.items()
    }
    files["Metadata.csv"] = f"version,device name,platform,standardisation\n3,a,{platform},false\n"
    expected = {"gyro": [1, 2, 3], "mag": [4e-6, 5e-6, 6e-6], "accel": [1, 0, 10]}
    assert firsts(saved(tmp_path, files, whole=True)) == expected


@pytest.mark.parametrize(
    ("above", "ticks", "rate"),
    [
        ("// Update Rate: 100.0Hz\n", 0, 1),
        ("// Coordinate system: ENU\n", 100, 1),
        ("sep=,\nDeviceTag:,DOT\n", 10_000, np.degrees(1)),
    ],
)
def test_xsens(tmp_path, above, ticks, rate):
    def row(k):
        fine = (2**32 - 1 + k * ticks) % 2**32 if ticks else ""
        return k, fine, 0, 0, 9.8, rate, 0, 0, 0.4, 0, -0.8

    names = ",".join(axes(f"{name}_{{}}", "XYZ") for name in ("Acc", "Gyr", "Mag"))
    recording = saved(tmp_path, rows(f"{above}PacketCounter,SampleTimeFine,{names}", row))
    assert firsts(recording) == {"gyro": [1, 0, 0], "mag": [2e-5, 0, -4e-5], "accel": [0, 0, 9.8]}
    assert step_of(recording) == pytest.approx(0.01)


def test_x_io(tmp_path):
    clock, time = {"start": 10**9, "step": 2500}, "Timestamp (us)"
    inertial = f"{time},{axes('Gyroscope {} (deg/s)')},{axes('Accelerometer {} (g)')}"
    files = {
        "Inertial.csv": steady(inertial, 180, 0, 0, 0, 0, 1, **clock),
        "Magnetometer.csv": steady(f"{time},{axes('{} Axis (a.u.)')}", 0.4, 0, -0.8, **clock),
        "HighGAccelerometer.csv": steady(f"{time},{axes('{} Axis (g)')}", 0, 0, 2, **clock),
    }
    expected = {"gyro": [3.14159, 0, 0], "mag": [2e-5, 0, -4e-5], "accel": [0, 0, 9.80665]}
    assert firsts(saved(tmp_path, files, whole=True)) == expected


def test_the_same_columns_in_several_files_go_by_the_file(tmp_path):
    files = {"Gyro.csv": steady("t,x,y,z", 1, 2, 3), "Mag.csv": steady("t,x,y,z", 4, 5, 6)}
    expected = {"gyro": [1, 2, 3], "mag": [4, 5, 6]}
    assert firsts(saved(tmp_path, files, gyro_columns=[*"xyz"], mag_columns=[*"xyz"])) == expected
    files = dict(zip(["a.csv", "b.csv"], files.values(), strict=True))
    assert firsts(saved(tmp_path, files, gyro_file="a.csv", mag_file="b*")) == expected
    with pytest.raises(InputError, match=r"input\.gyro\.file, c\.csv, is none of"):
        saved(tmp_path, files, gyro_file="c.csv")


def test_two_sensors_of_a_kind_are_not_merged_without_a_word(tmp_path):
    files = {f"{k}.csv": steady("t,gx,gy,gz", k, 2, 3, start=k / 1000) for k in (1, 2)}
    merged = saved(tmp_path, files)
    assert len(merged.read()["gyro"]) == 16
    assert "are merged" in merged.notices[0]
    with pytest.raises(InputError, match=r"1\.csv and .*2\.csv.*input\.gyro\.file"):
        saved(tmp_path, files, whole=True)
    assert firsts(saved(tmp_path, files, whole=True, gyro_file="2")) == {"gyro": [2, 2, 3]}
