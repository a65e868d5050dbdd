"""The estimator node, as a client on real DDS sees it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from spacecraft_logs import fly

from attitude_estimation import Estimator, Stream, load_settings
from attitude_estimation.ros.transport import topics
from attitude_estimation.samples import delivered_between

pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra [ros]")

from rcl_interfaces.srv import DescribeParameters, GetParameters
from ros_harness import stamp_of, stamped

from attitude_estimation.ros.nodes import diagnostics

SECOND = 10**9
RELIABLE = {"ros.reliable": True}
TOPICS = {"star": topics.STARS["star"], "mag": topics.MAG, "ref": topics.REFERENCE_FIELD}
TOPICS["gyro"] = topics.GYRO


def fill(part, values):
    for axis, value in zip("xyzw", values, strict=False):
        setattr(part, axis, float(value))


def message_of(group, stamp, values, acceleration=(0, 0, 0)):
    message = stamped(TOPICS[group], stamp)
    if group == "gyro":
        fill(message.angular_velocity, values)
        fill(message.linear_acceleration, acceleration)
    else:
        fill(message.pose.pose.orientation if group == "star" else message.magnetic_field, values)
    return message


class Client:
    def __init__(self, rig, parameters=None):
        self.rig = rig
        self.node = rig.add("estimator", {**RELIABLE, **(parameters or {})})
        self.poses = rig.collect(topics.POSE)
        self.publishers = {group: rig.publisher(topic) for group, topic in TOPICS.items()}

    def play(self, log, start=0, stop=1e9):
        """Publish a log in the order of its stamps, and wait until the node has taken it."""
        block = delivered_between(log, start * SECOND, int(stop * SECOND))
        samples = [
            (stamp, group, values)
            for group in TOPICS
            if group in block
            for stamp, values in zip(block[group].times, block[group].values, strict=True)
        ]
        expected = self.taken()
        for stamp, group, values in sorted(samples, key=lambda sample: sample[0]):
            self.publishers[group].publish(message_of(group, stamp, values))
            expected += 1
            while self.taken() < expected:
                self.rig.host.executor.spin_once(timeout_sec=0.1)
        self.settle()

    def taken(self):
        return sum(watch.source.count for watch in self.node.watches)

    def settle(self):
        self.rig.until(lambda: len(self.poses) >= self.node.published)

    def stamps(self):
        return np.array([stamp_of(pose) for pose in self.poses])

    def attitudes(self):
        parts = [pose.pose.pose.orientation for pose in self.poses]
        return Rotation.from_quat([[q.x, q.y, q.z, q.w] for q in parts])


def flight(steps=100, **options):
    return fly(load_settings(), steps, 0.1, **{"star": 5, **options})


def test_switching_filters_loses_no_pose_and_makes_no_jump(rig):
    client, log = Client(rig), flight(400)
    for k, name in enumerate(["ekf", "ukf", "mmae", "ekf"]):
        assert rig.set("estimator", {"filter": name}).successful
        client.play(log, 10 * k, 10 * k + 10)
        assert rig.status("estimator").message == f"Tracking with {name}."
    assert np.array_equal(client.stamps(), log["gyro"].times)
    errors = (client.attitudes() * Rotation.from_quat(log["true"].values).inv()).magnitude()
    assert errors[20:].max() < 2e-4


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("filter", "nonsense", "must be one of ekf"),
        ("gyro.arw", -1.0, "must be at least 0"),
        ("gyro.arw", "much", "must be a number"),
        ("gyro.arw", None, "cannot be deleted"),
        ("frame", "map", "read-only"),
        ("gyro.awr", 1.0, "undeclared"),
    ],
)
def test_a_bad_parameter_is_refused_with_the_reason(rig, key, value, reason):
    node = rig.add("estimator")
    result = rig.set("estimator", {key: value})
    assert not result.successful
    assert reason in result.reason
    assert node.settings == load_settings()


def test_parameters_are_described_and_take_numbers_as_people_type_them(rig):
    node = rig.add("estimator", {"config": "ground_imu", "gyro.rrw": 1})
    assert rig.set("estimator", {"magnetometer.sigma": "5e-07"}).successful
    assert rig.set("estimator", {"star_tracker.sigma": 1e-4}).successful
    settings = node.settings
    assert (settings.frame, settings.gyro.rrw, settings.magnetometer.sigma) == ("map", 1.0, 5e-7)
    (arw,) = rig.ask(GetParameters, "estimator/get_parameters", names=["gyro.arw"]).values
    assert arw.double_value == load_settings("ground_imu").gyro.arw
    reply = rig.ask(DescribeParameters, "estimator/describe_parameters", names=["gyro.arw"])
    assert reply.descriptors[0].description == "Angle random walk. In rad/s^0.5."


def test_the_published_covariance_is_about_the_reference_axes(rig):
    """A tilted body at rest, whose tracker is 20 times worse about its boresight."""
    sigma = np.array([1e-3, 1e-3, 2e-2])
    tilt = Rotation.from_rotvec([0.9, -0.5, 0.3])
    known_gyro = {"gyro.arw": 1e-9, "gyro.bias_sigma": 1e-9}
    client = Client(rig, {"star_tracker.sigma": sigma.tolist(), **known_gyro})
    odometry, imu = rig.collect(topics.ODOMETRY), rig.collect(topics.IMU)
    rng, times = np.random.default_rng(1), np.arange(1, 26) * SECOND // 10
    fixes = tilt * Rotation.from_rotvec(rng.normal(0, sigma, (25, 3)))
    client.play({"gyro": Stream(times, np.zeros((25, 3))), "star": Stream(times, fixes.as_quat())})
    rig.until(lambda: len(odometry) == len(imu) == 25)

    expected = tilt.as_matrix() @ np.diag(sigma**2 / 25) @ tilt.as_matrix().T  # the mean of 25
    whiten = np.linalg.inv(np.linalg.cholesky(expected))
    pose = np.reshape(client.poses[-1].pose.covariance, (6, 6))
    assert whiten @ pose[3:, 3:] @ whiten.T == pytest.approx(np.eye(3), abs=0.1)
    assert np.array_equal(odometry[-1].pose.covariance, pose.ravel())
    assert np.array_equal(imu[-1].orientation_covariance, pose[3:, 3:].ravel())
    assert 1e6 < pose[0, 0] < np.inf
    assert (odometry[-1].header.frame_id, odometry[-1].child_frame_id) == ("eci", "base_link")


def test_the_node_ends_where_the_library_does(rig):
    client, log = Client(rig), flight(mag=2)
    client.play(log)
    expected = Rotation.from_quat(Estimator().run(log).quaternion[-1])
    assert (client.attitudes()[-1] * expected.inv()).magnitude() < 1e-12


def test_a_looping_bag_starts_afresh_and_a_wild_stamp_does_not(rig):
    client, first, second = Client(rig), flight(seed=1), flight(seed=2)
    client.play(first, 0, 5)
    client.play({"gyro": Stream([10**6 * SECOND], [[0, 0, 0]])})
    client.play(first, 5)
    assert np.array_equal(client.stamps(), first["gyro"].times)
    client.play(second)
    truth = Rotation.from_quat(second["true"].values[-1])
    assert (client.attitudes()[-1] * truth.inv()).magnitude() < 2e-4
    assert np.count_nonzero(np.diff(client.stamps()) <= 0) == 1


def test_reset_forgets_the_attitude(rig):
    client, log = Client(rig), flight()
    client.play(log, 0, 5)
    assert rig.call("estimator/reset").success
    assert "Waiting for a usable sample" in rig.status("estimator").message
    client.play(log, 5)
    assert rig.status("estimator").message == "Tracking with ekf."


def test_nan_never_reaches_the_output_and_is_reported(rig):
    client, log = Client(rig), flight()
    log["gyro"].values[40] = np.nan
    log["star"].values[9] = 0.0
    client.play(log)
    assert np.isfinite(client.attitudes().as_quat()).all()
    values = {pair.key: pair.value for pair in rig.status("estimator").values}
    assert (values["gyro.invalid"], values["star.invalid"]) == ("1", "1")


def test_on_the_ground_gravity_gives_the_tilt(rig):
    client = Client(rig, {"config": "ground_imu"})
    imu = rig.collect(topics.IMU)
    up_body = Rotation.from_rotvec([0.4, -0.2, 0.0]).inv().apply([0, 0, 1])
    rng = np.random.default_rng(0)
    for k in range(1, 300):
        rate, force = rng.normal(0, 2e-3, 3), 9.81 * up_body + rng.normal(0, 0.05, 3)
        client.publishers["gyro"].publish(message_of("gyro", k * SECOND // 100, rate, force))
    rig.until(lambda: imu and stamp_of(imu[-1]) == 299 * SECOND // 100)
    assert client.attitudes()[-1].apply(up_body) == pytest.approx([0, 0, 1], abs=0.01)
    assert client.poses[-1].header.frame_id == "map"
    assert imu[-1].linear_acceleration.z == force[2]


def test_diagnostics_name_a_missing_publisher_and_a_qos_mismatch(rig):
    rig.add("estimator", RELIABLE)
    status = rig.status("estimator", saying="/imu/data_raw has no publisher")
    assert status.level == status.WARN
    assert "No publisher on any of /star_tracker/attitude" in status.message
    rig.publisher(topics.GYRO, reliable=False, wait=False)
    assert rig.status("estimator", saying="QoS mismatch on /imu/data_raw")


def test_diagnostics_name_zero_stamps(rig):
    Client(rig).play({"gyro": Stream(np.zeros(5, int), np.zeros((5, 3)))})
    assert rig.status("estimator", saying="/imu/data_raw has zero stamps")


@pytest.mark.parametrize("offset", [-1000, 1000])
def test_diagnostics_name_clocks_apart(rig, offset):
    client, log = Client(rig), flight()
    for k in range(100):
        stamp = log["gyro"].times[k] + 2000 * SECOND
        client.play({"gyro": Stream([stamp], log["gyro"].values[k : k + 1])})
        if k % 5 == 0:
            client.play({"star": Stream([stamp + offset * SECOND], log["true"].values[k : k + 1])})
    assert "/star_tracker/attitude" in rig.status("estimator", saying="Clocks apart").message


def test_diagnostics_name_a_field_in_gauss(rig):
    log = flight(star=0, mag=1)
    log["mag"].values[:] *= 1e4
    Client(rig).play(log)
    assert rig.status("estimator", saying="gauss")


def test_tf_carries_the_estimate_under_the_frame_prefix(rig):
    pytest.importorskip("tf2_msgs", reason="the community wheels have no tf2_msgs")
    client = Client(rig, {"ros.frame_prefix": "left/"})
    trees = rig.collect(topics.TF)
    client.play(flight(10))
    rig.until(lambda: len(trees) == 10)
    (last,) = trees[-1].transforms
    assert (last.header.frame_id, last.child_frame_id) == ("eci", "left/base_link")
    assert last.transform.rotation == client.poses[-1].pose.pose.orientation


def test_a_dead_gyro_is_named_and_the_tracker_sets_the_pace(rig):
    client, log = Client(rig), flight(200)
    client.play(log, 0, 5)
    client.play({"star": log["star"]}, 5)
    assert np.array_equal(client.stamps()[-20:], log["star"].times[-20:])
    assert "Waiting for the gyro" in rig.status("estimator").message


def test_a_repeated_warning_is_logged_once(monkeypatch):
    monkeypatch.setattr(diagnostics, "_GRACE", 0.0)
    logged = []
    warnings = diagnostics.Warnings(logged.append)
    for count in range(100):
        warnings.report([f"late: {count * 1.5e3:g}", "star2 is stuck", "star3 is stuck"])
    assert logged == ["late: 0", "star2 is stuck", "star3 is stuck"]
