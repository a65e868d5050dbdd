import sqlite3

import numpy as np
import pytest
from foreign_bags import FIELD, IMU, START, STEP, field, flight, header, imu, write

from attitude_estimation import InputError, load_settings
from attitude_estimation.recordings import open_recording
from attitude_estimation.recordings.bags import clocks, reader

Q = (0.1, 0.7, 0.5, 0.5)
POSE = {"orientation": Q}
COVARIANCE = np.arange(36.0).reshape(6, 6)
CUSTOM = {
    "sat_msgs/msg/Part": "string name\nuint8 flag\nfloat32[] field",
    "sat_msgs/msg/Adcs": "std_msgs/Header header\nuint8 mode\nstring[] notes\n"
    "sat_msgs/Part[] parts\ngeometry_msgs/Vector3 rate\n"
    "int16 sx\nint16 sy\nint16 sz\nfloat64[4] q",
}


def opened(path, **given):
    return open_recording(path, load_settings(None, {f"input.{k}": v for k, v in given.items()}))


def once(*topics):
    makers = {IMU: imu(START, orientation=Q), FIELD: field(START)}
    return [(topic, kind, START, makers.get(kind, {"pose": POSE})) for topic, kind in topics]


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("geometry_msgs/msg/Quaternion", dict(zip("xyzw", Q, strict=True))),
        ("geometry_msgs/msg/QuaternionStamped", {"quaternion": Q}),
        ("geometry_msgs/msg/Pose", POSE),
        ("geometry_msgs/msg/PoseStamped", {"pose": POSE}),
        ("geometry_msgs/msg/PoseWithCovariance", {"pose": POSE, "covariance": COVARIANCE}),
        ("nav_msgs/msg/Odometry", {"pose": {"pose": POSE, "covariance": COVARIANCE}}),
        (IMU, {"orientation": Q, "orientation_covariance": COVARIANCE[3:, 3:]}),
    ],
)
def test_an_attitude_may_be_of_any_usual_type(tmp_path, kind, values):
    message = ("/tracker/out", kind, START, values | {"header": header(START)})
    star = opened(write(tmp_path / "bag", [*flight(2), message])).read()["star"]
    assert (star.times[0], tuple(star.values[0])) == (START, Q)
    if "covariance" in str(values):
        np.testing.assert_array_equal(star.covariance[0], COVARIANCE[3:, 3:])


def test_a_live_runs_bag_needs_no_settings(tmp_path):
    pose = "geometry_msgs/msg/PoseStamped"
    topics = {"truth/imu": IMU, "gazebo/imu": IMU, "imu/data_raw": IMU, "imu/data": IMU}
    topics |= dict.fromkeys(["imu/mag", "imu/mag_calibrated", "imu/mag_bias"], FIELD)
    topics |= {"field/reference": FIELD, "truth/pose": pose}
    topics |= {"star_tracker/attitude": pose, "attitude/pose": pose}
    recording = opened(
        write(tmp_path / "bag", once(*((f"/sat/{t}", k) for t, k in topics.items())))
    )
    recording.read()
    assert recording.sources == {
        "gyro": "/sat/imu/data_raw",
        "mag": "/sat/imu/mag",
        "mag_calibrated": "/sat/imu/mag_calibrated",
        "star": "/sat/star_tracker/attitude",
        "ref": "/sat/field/reference",
        "true": "/sat/truth/imu",
        "true_rate": "/sat/truth/imu",
        "estimate": "/sat/attitude/pose",
    }


def test_another_packages_filter_is_the_estimate(tmp_path):
    topics = (
        ("/imu/data_raw", IMU),
        ("/imu/data", IMU),
        ("/vicon/cube", "geometry_msgs/msg/PoseStamped"),
    )
    sources = opened(write(tmp_path / "bag", once(*topics))).sources
    assert (sources["estimate"], sources["true"]) == ("/imu/data", "/vicon/cube")


def test_an_ambiguity_lists_the_candidates_and_a_setting_settles_it(tmp_path):
    bag = write(tmp_path / "bag", once(("/a/imu", IMU), ("/b/imu", IMU), ("/b/m", FIELD)))
    with pytest.raises(InputError, match=r"any of /a/imu, /b/imu.*input\.gyro\.topic"):
        opened(bag)
    assert opened(bag, namespace="b").sources["gyro"] == "/b/imu"
    assert opened(bag, **{"gyro.topic": "a/imu"}).sources["gyro"] == "/a/imu"
    assert open_recording(bag, groups=["mag"]).sources == {"mag": "/b/m"}
    with pytest.raises(InputError, match="Did you mean '/a/imu'"):
        opened(bag, **{"gyro.topic": "/a/imuu"})


def custom_bag(path, kind):
    messages = []
    for k in range(9):
        parts = [{"name": "n" * k, "field": [9] * (k % 3)}, {"field": [k, 2, 3]}][: 1 + (k != 4)]
        values = {"header": header(START + k), "notes": ["x" * k] * k, "parts": parts}
        values |= {"rate": (k, 0, 180), "sx": -k, "sz": 7, "q": np.roll(Q, 1)}
        messages.append(("/adcs", "sat_msgs/msg/Adcs", START + k, values))
    return write(path, messages, kind, CUSTOM)


@pytest.mark.parametrize("kind", ["mcap", "sqlite3", "ros1"])
def test_quantities_in_a_custom_message(tmp_path, kind):
    bag = custom_bag(tmp_path / "bag", kind)
    given = {f"{group}.topic": "/adcs" for group in ("gyro", "sun", "star")}
    given |= {"gyro.unit": "deg/s", "sun.columns": ["sx", "sy", "sz"]}
    log = opened(bag, **given, **{"star.field": "q", "star.order": "wxyz"}).read()
    np.testing.assert_allclose(log["gyro"].values[8], [np.radians(8), 0, np.pi])
    np.testing.assert_array_equal(log["sun"].values[:, 0], -np.arange(9))
    np.testing.assert_array_equal(log["star"].values, [Q] * 9)

    recording = opened(bag, **{"mag.topic": "/adcs", "mag.field": "parts[1].field"})
    np.testing.assert_array_equal(recording.read()["mag"].values[:, 0], [0, 1, 2, 3, 5, 6, 7, 8])
    assert list(recording.dropped.values()) == [1]
    with pytest.raises(InputError, match=r"no field 'rates'.*Did you mean 'rate'"):
        opened(bag, **{"gyro.topic": "/adcs", "gyro.field": "rates"})


def test_an_old_bag_takes_its_definitions_from_a_folder(tmp_path):
    bag = custom_bag(tmp_path / "bag", "sqlite3")
    database = sqlite3.connect(bag / "bag.db3", isolation_level=None)
    database.execute("DROP TABLE message_definitions")
    database.close()
    with pytest.raises(InputError, match=r"input\.messages"):
        opened(bag, **{"gyro.topic": "/adcs"})
    (tmp_path / "sat_msgs/msg").mkdir(parents=True)
    for name, text in CUSTOM.items():
        (tmp_path / f"{name}.msg").write_text(text)
    log = opened(bag, messages=str(tmp_path), **{"gyro.topic": "/adcs"}).read()
    np.testing.assert_array_equal(log["gyro"].values[:, 0], np.arange(9))


def test_a_type_that_contains_itself_is_refused(tmp_path):
    bag = custom_bag(tmp_path / "bag", "sqlite3")
    database = sqlite3.connect(bag / "bag.db3", isolation_level=None)
    text = "Adcs inner\ngeometry_msgs/Vector3 rate"
    database.execute("UPDATE message_definitions SET encoded_message_definition = ?", [text])
    database.close()
    with pytest.raises(InputError, match="nests deeper"):
        opened(bag, **{"gyro.topic": "/adcs", "gyro.field": "rate"}).read()


def test_units_and_axes_also_apply_to_the_covariance(tmp_path):
    message = field(START, (1, 2, 3), magnetic_field_covariance=np.diag([1, 4, 9]))
    bag = write(tmp_path / "bag", [("/m", FIELD, START, message)])
    mag = opened(bag, **{"mag.unit": "G", "mag.axes": ["y", "x", "-z"]}).read()["mag"]
    np.testing.assert_allclose(mag.values[0], [2e-4, 1e-4, -3e-4])
    np.testing.assert_allclose(mag.covariance[0], np.diag([4e-8, 1e-8, 9e-8]))


def stamped(path, stamps, field_stamps=()):
    messages = [("/imu", IMU, START + k * STEP, imu(t, (k, 0, 0))) for k, t in enumerate(stamps)]
    messages += [("/m", FIELD, START + k * STEP, field(t)) for k, t in enumerate(field_stamps)]
    return opened(write(path, messages))


def test_zero_stamps_take_the_record_time_on_the_clock_of_the_others(tmp_path):
    alone = stamped(tmp_path / "alone", [0, 0, 0])
    np.testing.assert_array_equal(alone.read()["gyro"].times, START + np.arange(3) * STEP)
    assert "record time" in alone.notices[0]
    simulated = np.arange(5) * STEP
    log = stamped(tmp_path / "mixed", simulated, [0] * 5).read()
    np.testing.assert_array_equal(log["gyro"].times, simulated)
    np.testing.assert_array_equal(log["mag"].times, simulated)


def test_sensors_on_different_clocks_are_refused(tmp_path):
    steps = np.arange(1, 5) * STEP
    with pytest.raises(InputError, match=r"clocks .* apart.*input\.time\.source"):
        stamped(tmp_path / "bag", steps, START + steps).read()
    log = opened(tmp_path / "bag", **{"time.source": "record"}).read()
    np.testing.assert_array_equal(log["gyro"].times, log["mag"].times)


def test_stray_and_repeated_stamps_are_dropped_and_counted(tmp_path):
    stamps = START + np.arange(20) * STEP
    stamps[5], stamps[11] = stamps[5] + 10**13, stamps[10]
    recording = stamped(tmp_path / "bag", stamps)
    np.testing.assert_array_equal(recording.read()["gyro"].times, np.delete(stamps, [5, 11]))
    assert list(recording.dropped.values()) == [1, 1]


def test_runs_are_kept_apart_when_the_clock_jumps_back(tmp_path):
    stamps = np.tile(np.arange(1, 31) * 10**9, 2)
    gyro = stamped(tmp_path / "bag", stamps, stamps).read()["gyro"]
    np.testing.assert_array_equal(gyro.times, stamps)
    np.testing.assert_array_equal(gyro.values[:, 0], np.arange(60))
    assert (np.diff(gyro.arrival) > 0).all()


def test_blocks_are_small_and_in_order_of_stamps_whatever_the_delivery(tmp_path, monkeypatch):
    for module in (clocks, reader):
        monkeypatch.setattr(module, "LOOKAHEAD", 100)
    monkeypatch.setattr("attitude_estimation.recordings.bags.sqlite.BATCH_BYTES", 20_000)
    delays = np.random.default_rng(0).integers(0, 30 * STEP, 2000)
    late = [(t, k, time + d, v) for (t, k, time, v), d in zip(flight(1000), delays, strict=True)]
    blocks = list(opened(write(tmp_path / "bag", late, "sqlite3")).blocks())
    times = [np.sort(np.concatenate([s.times for s in block.values()])) for block in blocks]
    assert max(map(len, times)) < 500
    assert len({time for own in times for time in own}) == sum(len(set(own)) for own in times)
    np.testing.assert_array_equal(
        np.concatenate(times), np.repeat(START + np.arange(1000) * STEP, 2)
    )


def test_diagnostics(tmp_path):
    status = [{"name": "calibrator", "values": [("b_x", "1e-6")]}]
    message = {"header": header(START), "status": status}
    bag = write(
        tmp_path / "bag", [("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", 1, message)]
    )
    assert list(opened(bag).diagnostics()) == [(START, "calibrator", {"b_x": "1e-6"})]


@pytest.mark.parametrize(("child", "expected"), [("base_link", [0, 7, 0]), ("eci", [7, 0, 0])])
def test_an_odometry_gives_its_velocity_in_the_child_frame(tmp_path, child, expected):
    message = {
        "header": header(START, "eci"),
        "child_frame_id": child,
        "pose": {"pose": {"position": (7e6, 0, 0), "orientation": (0, 0, 0.5**0.5, 0.5**0.5)}},
        "twist": {"twist": {"linear": (7, 0, 0)}},
    }
    odometry = ("/orbit/odometry", "nav_msgs/msg/Odometry", START, message)
    log = opened(write(tmp_path / "bag", [*flight(2), odometry])).read()
    np.testing.assert_allclose(log["vel"].values, [expected], atol=1e-12)


def test_a_place_without_a_fix_is_dropped(tmp_path):
    fixes = [
        {"header": header(START + k), "status": {"status": status}, "latitude": 10.0 * k}
        for k, status in enumerate([-1, 0, -1])
    ]
    messages = [("/orbit/fix", "sensor_msgs/msg/NavSatFix", START, fix) for fix in fixes]
    places = opened(write(tmp_path / "bag", flight(2) + messages)).read()["geodetic"]
    np.testing.assert_allclose(np.degrees(places.values[:, 0]), [10])


def test_stamps_in_another_time_scale(tmp_path):
    bag = write(tmp_path / "bag", flight(2))
    log = opened(bag, **{"time.scale": "tai", "mag.time_scale": "gps"}).read()
    assert (START - log["gyro"].times[0], START - log["mag"].times[0]) == (37e9, 18e9)
