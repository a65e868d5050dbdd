import erfa
import numpy as np
import pytest

pytest.importorskip("rclpy")

from rclpy.serialization import deserialize_message, serialize_message
from ros_harness import stamp_of, stamped

from attitude_estimation import load_settings
from attitude_estimation.environment import Ephemeris, frames
from attitude_estimation.ros.transport import codecs, topics
from attitude_estimation.ros.transport.topics import FIX, RECEIVER
from attitude_estimation.ros.transport.wire import Odometry

SECOND = 10**9
START = 1_750_000_000 * SECOND
ORBIT = Ephemeris(load_settings(None, {"orbit.altitude": 5e5, "orbit.inclination": 1.0}))


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def fix(topic, time, wild=False):
    """Earth-fixed, and stamped in GPS time."""
    times = np.array([time + 2000 * SECOND * wild])
    fixed = frames.turn(frames.fixed_from_eci(times), ORBIT.motion(times)[0])[0]
    message = stamped(topic, time + 18 * SECOND)
    if topic == FIX:
        *angles, message.altitude = erfa.gc2gd(erfa.WGS84, fixed)
        message.longitude, message.latitude = np.degrees(angles)
        message.status.status = 0
    else:
        place = message.pose.pose.position
        place.x, place.y, place.z = fixed
    return message


@pytest.mark.parametrize(("topic", "group"), [(FIX, "geodetic"), (RECEIVER, "pos")])
def test_the_orbit_node_follows_a_receiver_and_says_when_it_is_gone(rig, topic, group):
    given = {"orbit.receiver": True, "input.pos.frame": "ecef", "ros.reliable": True}
    node = rig.add("orbit", {**given, f"input.{group}.time_scale": "gps"})
    fields, orbits = rig.collect(topics.REFERENCE_FIELD), rig.collect(topics.ORBIT)
    receiver, magnetometer = rig.publisher(topic), rig.publisher(topics.MAG)
    rig.until(lambda: rig.client.count_publishers(topics.ORBIT.name))
    for k in range(10):
        receiver.publish(fix(topic, START + 10 * k * SECOND, wild=k == 9))
    rig.until(lambda: sum(node.flow_report(node.phase)["received"].values()) == 10)
    for seconds in (100, 400):
        magnetometer.publish(stamped(topics.MAG, START + seconds * SECOND))
    rig.status("orbit", "No two fixes")
    position, velocity, field = ORBIT.at(START + 100 * SECOND)
    assert len(orbits) == len(fields) == 1
    assert xyz(orbits[0].pose.pose.position) == pytest.approx(position, abs=20)
    assert xyz(orbits[0].twist.twist.linear) == pytest.approx(velocity, abs=2)
    assert xyz(fields[0].magnetic_field) == pytest.approx(field, abs=1e-9)


@pytest.mark.parametrize(("child", "expected"), [("base_link", 1), ("/eci", 0), ("", 0)])
def test_a_twist_is_read_in_its_child_frame(child, expected):
    message = stamped(topics.ORBIT, START)
    message.header.frame_id, message.child_frame_id = "eci", child
    message.pose.pose.orientation.z = message.pose.pose.orientation.w = 0.5**0.5
    message.twist.twist.linear.x = 1.0
    _, numbers = codecs.reader(topics.ORBIT)(serialize_message(message))
    assert numbers[Odometry.VELOCITY] == pytest.approx(np.eye(3)[expected])


def test_the_controller_commands_zero_when_the_estimates_stop(rig):
    given = {"control.mode": "point", "control.timeout": 0.2, "spacecraft.inertia": [1.0] * 3}
    rig.add("controller", {**given, "ros.reliable": True})
    torques, estimates = rig.collect(topics.TORQUE), rig.publisher(topics.ODOMETRY)
    estimate = stamped(topics.ODOMETRY, START)
    estimate.twist.twist.angular.x = 0.01
    estimates.publish(estimate)
    rig.status("controller", "commanding zero")
    assert torques[0].wrench.torque.x < 0
    assert xyz(torques[-1].wrench.torque) == [0, 0, 0]
    assert stamp_of(torques[-1]) == START  # a stamp from the future would upset the estimator


@pytest.mark.parametrize("frame", ["", "abc", "base_link"])
def test_a_list_of_readings_is_the_joy_that_rclpy_means(frame):
    topic, readings = topics.SENSOR_TOPICS["css"], (0.5, 0.0, 570.25, 3.0, 1.0)
    data = codecs.writer(topic.type, [frame])(START, readings)
    message = deserialize_message(data, type(stamped(topic, 0)))
    assert (message.header.frame_id, tuple(message.axes)) == (frame, readings)
    assert codecs.reader(topic)(serialize_message(message)) == (START, readings)


def test_the_wheels_are_found_by_name_among_other_joints(rig):
    axes = [0.0, 0.0, 2.0, 3.0, 4.0, 0.0]
    rig.add("wheels", {"wheels.names": ["a", "b"], "wheels.axes": axes, "wheels.inertia": 0.1})
    momenta, joints = rig.collect(topics.WHEEL_MOMENTUM), rig.publisher(topics.WHEEL_STATES)
    message = stamped(topics.WHEEL_STATES, START)
    message.name, message.velocity = ["b", "boom", "a"], [10.0, 7.0, -20.0]
    rig.until(lambda: joints.publish(message) or momenta)
    assert xyz(momenta[0].vector) == pytest.approx([0.6, 0.8, -2.0])
