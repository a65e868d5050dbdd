"""The estimator node among a robot's other nodes: parameters and frames."""

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError
from attitude_estimation.ros.transport import topics

pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra [ros]")

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_harness import stamp_of, stamped

from attitude_estimation.ros.transport.ports import message_class

SIX_AXES = {"config": "ground_imu", "magnetometer.enabled": False, "ros.reliable": True}
NO_TF = "the community wheels have no tf2_msgs"


def from_file(rig, tmp_path, parameters, name="/**", **options):
    path = tmp_path / "parameters.yaml"
    path.write_text(yaml.dump({name: {"ros__parameters": parameters}}))
    return rig.add("estimator", cli_args=["--ros-args", "--params-file", str(path)], **options)


def rest(rig, frame, force, start=1):
    """Publish 1.5 s of an IMU at rest. Returns the last imu/data."""
    output, publisher = rig.collect(topics.IMU), rig.publisher(topics.GYRO)
    rig.until(lambda: rig.client.count_publishers(topics.IMU.name))
    rig.status("estimator")
    for k in range(start, start + 30):
        message = stamped(topics.GYRO, k * 50_000_000)
        message.header.frame_id, vector = frame, message.linear_acceleration
        vector.x, vector.y, vector.z = map(float, force)
        publisher.publish(message)
    rig.until(lambda: output and stamp_of(output[-1]) == stamp_of(message))
    return output[-1]


def publish_link(rig, topic, parent, child, rotation=(0.0, 0.0, 0.0, 1.0)):
    link = TransformStamped(child_frame_id=child)
    link.header.frame_id, q = parent, link.transform.rotation
    q.x, q.y, q.z, q.w = rotation
    kind = message_class(topics.TF.type)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = rig.client.create_publisher(kind, topic, latched)
    rig.client.create_timer(0.05, lambda: publisher.publish(kind(transforms=[link])))


def test_dumped_parameters_load_again(rig, tmp_path):
    first = rig.add("estimator", {**SIX_AXES, "input.gyro.axes": ["y", "x", "-z"]})
    dump = {name: p.value for name, p in first.get_parameters_by_prefix("").items()}
    assert [] in dump.values()
    second = from_file(rig, tmp_path, dump, "/again/estimator", namespace="again")
    assert second.settings == first.settings


def test_other_packages_keys_are_no_error(rig, tmp_path):
    foreign = {"robot_name": "r1", "publish_tf": False, "frame_id": "x", "wheels": {"radius": 0.1}}
    assert from_file(rig, tmp_path, {**foreign, "config": "ground_imu"}).settings.frame == "map"


@pytest.mark.parametrize(
    "key", ["gyro.awr", "gyor.arw", "gyro_arw", "gyro.noise", "filtr", "confg"]
)
def test_a_misspelt_key_is_one(rig, tmp_path, key):
    with pytest.raises(InputError, match=f"Unknown setting '{key}'"):
        from_file(rig, tmp_path, {key: 1.0})


def test_an_unknown_frame_is_named(rig):
    rig.add("estimator", SIX_AXES)
    rest(rig, "imu_link", [0, 0, -9.8])
    status = rig.status("estimator", saying="frame_id 'imu_link'")
    assert status.level == status.WARN
    assert "gyro.mounting and accelerometer.mounting" in status.message


def test_frames_can_be_renamed_and_a_sound_six_axis_imu_is_ok(rig):
    rig.add("estimator", {**SIX_AXES, "ros.body_frame": "imu_link", "ros.reference_frame": "world"})
    poses = rig.collect(topics.POSE)
    assert rest(rig, "imu_link", [0, 0, 9.8]).header.frame_id == "imu_link"
    status = rig.status("estimator")
    assert (status.level, poses[-1].header.frame_id) == (status.OK, "world")


def test_a_mounting_comes_from_tf(rig):
    pytest.importorskip("tf2_msgs", reason=NO_TF)
    mounting = Rotation.from_rotvec([2.0, 0.5, -1.0])
    publish_link(rig, "/tf_static", "base_link", "imu_link", mounting.as_quat().tolist())
    node = rig.add("estimator", SIX_AXES)
    rig.until(lambda: node.listener.tree.other_parent("imu_link", ""))
    last = rest(rig, "imu_link", mounting.inv().apply([0, 0, 9.8]))
    assert (last.header.frame_id, abs(last.orientation.w)) == ("base_link", pytest.approx(1))
    assert last.linear_acceleration.z == pytest.approx(9.8)
    assert "frame_id" not in rig.status("estimator").message


def test_tf_stops_when_the_body_has_another_parent(rig):
    pytest.importorskip("tf2_msgs", reason=NO_TF)
    rig.add("estimator", SIX_AXES)
    publish_link(rig, "/tf", "odom", "base_link")
    assert rig.status("estimator", saying="base_link already has the parent odom")
    trees = rig.collect(topics.TF)
    rest(rig, "base_link", [0, 0, 9.8])
    assert {tree.transforms[0].header.frame_id for tree in trees} == {"odom"}


def test_learnt_errors_are_shown_and_saved_and_a_temperature_is_taken(rig, tmp_path):
    path = tmp_path / "learnt.yaml"
    rig.add("estimator", {"gyro.thermal_sigma": 1e-5, "ros.parameters_file": str(path)})
    topic = topics.SENSOR_TOPICS["temperature"]
    message = stamped(topic, 10**9)
    message.temperature = 31.0
    rig.publisher(topic).publish(message)
    rig.status("estimator")
    values = {pair.key: float(pair.value) for pair in rig.status("estimator").values[2:]}
    assert values["temperature.used"] == 1
    assert np.isclose(values["gyro.thermal.x_sigma"], 1e-5)
    assert "gyro.thermal" in rig.call("estimator/save_parameters").message
    assert "gyro.thermal" in path.read_text()
