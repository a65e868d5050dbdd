"""The controller and view nodes, with the embedded spacecraft on real DDS."""

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")

from ros_harness import ROOT, stamp_of

from attitude_estimation import environment, load_settings
from attitude_estimation.files import share_directory
from attitude_estimation.ros.nodes import view
from attitude_estimation.ros.transport import topics

QUARTER_TURN = Rotation.from_euler("z", 90, degrees=True)
# B-dot cannot touch the rate about the field until the field has turned, and it leaves up to
# twice the orbital rate, 0.13 deg/s.
HALF_AN_ORBIT_ON_THE_RODS = {
    "simulation.step": 1,
    "simulation.duration": 3400,
    "simulation.schedule": ["3000 control.mode=point", "3200 control.target=[0, 0, 1, 1]"],
}


def attitude(q):
    return Rotation.from_quat([q.x, q.y, q.z, q.w])


def vector(v):
    return np.array([v.x, v.y, v.z])


def degrees_between(a, b):
    return np.degrees((a.inv() * b).magnitude())


def test_the_loop_detumbles_from_3_degrees_a_second_and_then_slews(rig):
    truth, dipoles = rig.collect(topics.TRUTH), rig.collect(topics.DIPOLE)
    nodes = rig.simulate("detumble_and_slew", HALF_AN_ORBIT_ON_THE_RODS)
    rig.until(lambda: nodes["spacecraft"].done, seconds=900)
    at = {stamp_of(message) / 1e9: message for message in truth}
    rate = {t: np.degrees(np.linalg.norm(vector(m.angular_velocity))) for t, m in at.items()}
    error = degrees_between(attitude(at[3400].orientation), QUARTER_TURN)
    print(f"{rate[0]:.2f} to {rate[3000]:.2f} deg/s on the rods; pointing error {error:.4f} deg")

    assert rate[0] == pytest.approx(3.0, abs=0.01) and rate[3000] < 0.15
    assert degrees_between(attitude(at[3200].orientation), Rotation.identity()) < 0.1
    assert error < 0.1
    assert max(value for t, value in rate.items() if t > 3200) < 2.0 * 1.02
    assert 0 < max(np.abs(vector(message.vector)).max() for message in dipoles) <= 33.0
    assert nodes["spacecraft"].lost == 0


def test_a_parameter_commands_earth_pointing(rig):
    changes = {"simulation.schedule": [], "simulation.step": 0.25, "simulation.duration": 200.75}
    truth = rig.collect(topics.TRUTH)
    nodes = rig.simulate("tumble_and_slew", {**changes, "ros.speed": 1})
    assert not rig.set("controller", {"control.mode": "sun_pointing"}).successful
    assert rig.set("controller", {"control.mode": "earth_pointing"}).successful
    assert rig.set("spacecraft", {"ros.speed": 0}).successful
    rig.until(lambda: nodes["spacecraft"].done)

    ephemeris = environment.Ephemeris(load_settings("tumble_and_slew"))
    position = ephemeris.at(stamp_of(truth[-1]))[0]
    boresight = attitude(truth[-1].orientation).apply([0, 0, 1])
    assert np.degrees(np.linalg.norm(boresight + position / np.linalg.norm(position))) < 0.02


def test_rviz_is_shown_the_estimate_the_truth_and_the_field_at_the_origin(rig):
    shown = {t: rig.collect(t) for t in (view.ESTIMATE, view.TRUTH, view.FIELD)}
    given = {t: rig.collect(t) for t in (topics.POSE, topics.TRUTH, topics.REFERENCE_FIELD)}
    rig.add("view", {"ros.reliable": True})
    nodes = rig.simulate("tumble_and_slew", {"simulation.duration": 3})
    rig.until(lambda: nodes["spacecraft"].done)
    lists = [*shown.values(), *given.values()]
    rig.until(lambda: all(m and stamp_of(m[-1]) == 3_000_000_000 for m in lists))
    estimate, truth, arrow, pose, imu, field = (messages[-1] for messages in lists)

    assert vector(pose.pose.pose.position).any() and not vector(estimate.pose.pose.position).any()
    assert estimate.pose.pose.orientation == pose.pose.pose.orientation
    np.testing.assert_array_equal(estimate.pose.covariance[21:], pose.pose.covariance[21:])
    assert truth.pose.orientation == imu.orientation and truth.header.frame_id == "eci"
    field = vector(field.magnetic_field)
    along = attitude(arrow.pose.orientation).apply([1, 0, 0])
    np.testing.assert_allclose(along, field / np.linalg.norm(field), atol=1e-12)

    layout = yaml.safe_load((share_directory() / "sim" / "attitude.rviz").read_text())
    displays = [d for d in layout["Visualization Manager"]["Displays"] if "Topic" in d]
    assert [display["Topic"]["Value"] for display in displays] == [topic.name for topic in shown]
    assert displays[0]["Covariance"]["Orientation"]["Frame"] == "Fixed"


def test_the_manuals_own_controller_points_the_spacecraft(rig):
    page = (ROOT / "docs" / "integration.md").read_text(encoding="utf-8")
    example = {"__name__": "example"}
    exec(page.partition("```python\n")[2].partition("```")[0], example)
    rig.host.adopt(example["Pointer"](context=rig.host.context))
    truth = rig.collect(topics.TRUTH)
    changes = {"control.mode": "none", "simulation.schedule": [], "simulation.duration": 120}
    nodes = rig.simulate("tumble_and_slew", {**changes, "simulation.step": 0.25})
    rig.until(lambda: nodes["spacecraft"].done)
    assert degrees_between(attitude(truth[-1].orientation), Rotation.identity()) < 0.1
