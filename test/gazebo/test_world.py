"""The world and the bridge's configuration, checked without Gazebo."""

import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from attitude_estimation import load_settings, simulation
from attitude_estimation.errors import InputError
from attitude_estimation.files import share_directory
from attitude_estimation.ros.gazebo import world as gazebo_world
from attitude_estimation.ros.gazebo.world import RELEASES, Pace, Scene, bridge_yaml, world_sdf

HARMONIC = RELEASES["harmonic"]
INERTIA = np.array([[24.7, 0.3, 0.1], [0.3, 22.6, -0.2], [0.1, -0.2, 11.0]])
SCENE = Scene(INERTIA, np.array([0.0, 0.0, 0.0, 1.0]), 100_000_000, np.array([1.0, 0.0, 0.0]))
SCENARIOS = [
    path.stem
    for path in sorted((share_directory() / "config").glob("*.yaml"))
    if "\nsimulation:" in path.read_text()
]


@pytest.fixture
def is_valid(tmp_path):
    tool = shutil.which("gz") or shutil.which("ign")
    if not tool or subprocess.run([tool, "sdf", "--versions"], capture_output=True).returncode:
        pytest.skip("no SDFormat checker: run .ci/system-packages")

    def check(text):
        (tmp_path / "world.sdf").write_text(text)
        command = [tool, "sdf", "-k", tmp_path / "world.sdf"]
        result = subprocess.run(command, capture_output=True, text=True)
        return "Valid." in result.stdout and "Warning" not in result.stderr

    return check


def spacecraft_of(scene):
    return ElementTree.fromstring(world_sdf(scene, HARMONIC)).find(".//model[@name='spacecraft']")


def rotation_of(element):
    angles = [float(word) for word in element.findtext("pose", "0 0 0 0 0 0").split()[3:]]
    return Rotation.from_euler("xyz", angles)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_world_of_each_scenario_passes_the_sdformat_checker(is_valid, scenario):
    assert is_valid(world_sdf(Scene.of(load_settings(scenario)), HARMONIC, gui=True))


def test_fortress_gets_its_own_names(is_valid):
    text = world_sdf(SCENE, RELEASES["fortress"])
    assert is_valid(text)
    assert "ignition-gazebo-physics-system" in text and "ignition::gazebo::systems::Imu" in text
    assert "gz-sim" not in text and "gz.msgs" not in bridge_yaml(RELEASES["fortress"])


def test_the_checker_refuses_a_broken_world(is_valid):
    assert not is_valid(world_sdf(SCENE, HARMONIC).replace(">wheel_x</child>", ">none</child>"))


def test_bus_and_free_wheels_add_up_to_the_inertia():
    total, axles = np.zeros((3, 3)), []
    for link in spacecraft_of(SCENE).iter("link"):
        names = [["".join(sorted(a + b)) for b in "xyz"] for a in "xyz"]
        tensor = np.array([[float(link.findtext(f".//i{n}")) for n in row] for row in names])
        axes = rotation_of(link).as_matrix()
        if link.get("name") != "base_link":
            tensor[2, 2] = 0.0  # it spins freely about its own z
            axles.append(axes[:, 2])
        total += axes @ tensor @ axes.T
    np.testing.assert_allclose(total, INERTIA, atol=1e-12)
    np.testing.assert_allclose(axles, np.eye(3), atol=1e-12)


@given(st.tuples(*[st.floats(-1, 1)] * 4).filter(lambda q: np.linalg.norm(q) > 0.1))
@example((0.0, 1.0, 0.0, 1.0))
@example((0.5, -0.5, 0.5, 0.5))
def test_the_first_pose_is_the_first_attitude(q):
    pose = rotation_of(spacecraft_of(replace(SCENE, q_eci_body=np.array(q))))
    assert (pose.inv() * Rotation.from_quat(q)).magnitude() < 1e-12


def test_a_drawn_attitude_and_the_true_inertia_are_the_embedded_spacecrafts():
    changes = {"simulation.seed": 7, "simulation.inertia": [4.0, 5.0, 6.0]}
    settings = load_settings("detumble_and_slew", changes)
    scene = Scene.of(settings)
    np.testing.assert_array_equal(scene.q_eci_body, simulation.Spacecraft(settings).q)
    np.testing.assert_array_equal(scene.inertia, np.diag([4.0, 5.0, 6.0]))


@given(st.integers(1, 20_000))
def test_the_imu_speaks_once_a_stride_although_gazebo_truncates_its_period(milliseconds):
    period = milliseconds * 1_000_000
    pace = Pace.of(period)
    assert period % pace.stride_ns == pace.stride_ns % pace.step_ns == 0
    rate = float(spacecraft_of(replace(SCENE, period_ns=period)).findtext(".//update_rate"))
    assert int(1 / rate * 1e3) * 1_000_000 == pace.stride_ns


def test_what_gazebo_cannot_simulate_is_refused():
    with pytest.raises(InputError, match="whole milliseconds"):
        Pace.of(2_500_000)
    with pytest.raises(InputError, match=r"spacecraft\.inertia"):
        world_sdf(replace(SCENE, inertia=np.diag([1.0, 1.0, 3.0])), HARMONIC)


def test_the_bridge_joins_the_worlds_topics_to_the_nodes():
    world = ElementTree.fromstring(world_sdf(SCENE, HARMONIC)).find("world")
    model = world.find(f"model[@name='{gazebo_world.MODEL}']")
    joints = [name.text for name in model.iter("joint_name")]
    assert joints == [joint.get("name") for joint in model.iter("joint")]
    expected = [
        (gazebo_world.IMU, model.findtext(".//sensor/topic"), "IMU", "GZ_TO_ROS"),
        (gazebo_world.WRENCH, f"/world/{world.get('name')}/wrench", "EntityWrench", "ROS_TO_GZ"),
        *(
            (wheel, f"/model/{model.get('name')}/joint/{joint}/cmd_force", "Double", "ROS_TO_GZ")
            for wheel, joint in zip(gazebo_world.WHEELS, joints, strict=True)
        ),
    ]
    assert yaml.safe_load(bridge_yaml(HARMONIC)) == [
        {
            "ros_topic_name": topic.name,
            "ros_type_name": topic.type,
            "gz_topic_name": name,
            "gz_type_name": f"gz.msgs.{kind}",
            "direction": direction,
        }
        for topic, name, kind, direction in expected
    ]
    assert f"/world/{world.get('name')}/control" == gazebo_world.GAZEBO_CONTROL
