"""The shipped launch files, under the real `ros2 launch`."""

import os
import signal
import time
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import Reader

pytest.importorskip("rclpy")

from attitude_estimation import Estimator, load_settings, simulation
from attitude_estimation.recordings import open_recording, write_bag
from attitude_estimation.ros.transport import topics
from attitude_estimation.rotations import angle_between

needs_player = pytest.mark.skipif(not find_spec("ros2bag"), reason="`ros2 bag` is not installed")


@pytest.fixture(params=["embedded", "gazebo"])
def simulator(request):
    if request.param == "gazebo":
        return request.getfixturevalue("gazebo")
    return {"simulator": "embedded"}


@pytest.fixture
def flight(tmp_path):
    """A bag of 20 s, and its samples."""
    changes = {"simulation.duration": 20, "simulation.schedule": [], "control.mode": "none"}
    settings = load_settings("tumble_and_slew", changes)
    log = simulation.simulate(settings)
    write_bag(tmp_path / "flight", log, settings)
    return tmp_path / "flight", log, settings


def within(namespace, topic):
    return replace(topic, name=f"/{namespace}/{topic.name.lstrip('/')}")


def test_a_simulation_stops_on_ctrl_c_and_leaves_a_whole_bag(launch, rig, simulator, tmp_path):
    poses = rig.collect(topics.POSE)
    running = launch("simulation", **simulator, filter="ud", record=tmp_path / "bag")
    running.until(lambda: len(poses) > 20)
    assert rig.status("estimator", "with ud")
    running.press_ctrl_c()
    running.ends_cleanly()
    assert len(open_recording([tmp_path / "bag"], load_settings()).read()["estimate"].times) > 20


@pytest.mark.parametrize("seed", range(int(os.environ.get("ATTITUDE_LAUNCHES", "2"))))
def test_ctrl_c_at_any_time_ends_every_process(launch, simulator, tmp_path, seed):
    """Odd seeds press it while the processes start, and even ones while they simulate."""
    bag = tmp_path / "bag"
    running = launch("simulation", **simulator, speed=0, record=bag, set="simulation.duration=1e5")
    running.until(lambda: ("process started" if seed % 2 else "Simulating") in running.output)
    time.sleep(np.random.default_rng(seed).uniform(0, 2) ** 2)
    pressed = time.monotonic()
    running.press_ctrl_c()
    running.ends_cleanly()
    print(f"\ngone after {time.monotonic() - pressed:.1f} s")
    assert not list(tmp_path.glob(".partial*"))
    if bag.exists():
        with Reader(bag) as reader:  # which needs the metadata, and the summary at the file's end
            assert sum(1 for _ in reader.messages()) == reader.message_count > 0


@pytest.mark.parametrize("forked", [2, 4, 6])
def test_ctrl_c_between_two_forks_ends_every_process(launch, simulator, forked):
    running = launch("simulation", **simulator, speed=0, set="simulation.duration=1e5")
    children = Path(f"/proc/{running.process.pid}/task/{running.process.pid}/children")
    while len(children.read_text().split()) < forked:
        assert running.process.poll() is None, running.output
    running.press_ctrl_c()
    running.ends_cleanly()
    assert "Simulating" not in running.output


def test_two_spacecraft_run_side_by_side(launch, rig, simulator):
    rates = {"alice": 0.01, "bob": -0.03}
    estimates = {name: rig.collect(within(name, topics.ODOMETRY)) for name in rates}
    clocks = {name: rig.collect(within(name, topics.CLOCK)) for name in rates}
    transforms = rig.collect(topics.TF)
    launched = [
        launch("simulation", **simulator, namespace=name, set=f"simulation.rate=[0,0,{rate}]")
        for name, rate in rates.items()
    ]
    launched[0].until(lambda: all(len(messages) > 30 for messages in estimates.values()))
    for running in launched:
        running.press_ctrl_c()
    for running in launched:
        running.ends_cleanly()
    for name, rate in rates.items():
        measured = np.mean([message.twist.twist.angular.z for message in estimates[name][1:30]])
        assert measured == pytest.approx(rate, abs=1e-3)
        assert clocks[name]
    frames = {transform.child_frame_id for m in transforms for transform in m.transforms}
    assert frames == {"alice/base_link", "bob/base_link"}


def test_the_estimator_alone_starts_and_stops(launch, rig):
    running = launch("estimator", config="demo", namespace="sat")
    names = {(name, "/sat") for name in ("estimator", "orbit", "calibrator")}
    running.until(lambda: names <= set(rig.client.get_node_names_and_namespaces()))
    running.until(lambda: "Estimator ready." in running.output)
    running.press_ctrl_c()
    running.ends_cleanly()


@needs_player
def test_a_replay_ends_with_the_bag_and_agrees_with_the_library(launch, flight, tmp_path):
    bag, log, settings = flight
    launch("replay", bag=bag, speed=2, namespace="sat", record=tmp_path / "out").ends_cleanly()
    replayed = open_recording([tmp_path / "out"], settings).read()
    for group in ("gyro", "mag", "star"):
        np.testing.assert_array_equal(replayed[group].times, log[group].times)
    live, offline = replayed["estimate"], Estimator(settings).run(log)
    # Before the last stamp, whose other samples the node may not have had yet.
    stamp = offline.times[-2]
    assert angle_between(live.values[live.times == stamp][0], offline.quaternion[-2]) < 1e-8


@needs_player
def test_a_replay_stops_on_ctrl_c(launch, rig, flight):
    poses = rig.collect(topics.POSE)
    running = launch("replay", bag=flight[0], speed=0.2)
    running.until(lambda: poses)
    running.press_ctrl_c()
    running.ends_cleanly()


@pytest.mark.parametrize(
    ("file", "arguments", "message"),
    [
        ("simulation", {"filter": "ukv"}, "Did you mean 'ukf'?"),
        ("simulation", {"speed": "fast"}, "ros.speed must be a number"),
        ("estimator", {"set": "gyro.awr=1"}, "Did you mean 'gyro.arw'?"),
        ("estimator", {"set": "filter='ukf"}, "set:="),
        ("replay", {"bag": "nowhere"}, "nowhere"),
    ],
)
def test_a_bad_argument_starts_nothing(launch, file, arguments, message):
    running = launch(file, **arguments)
    assert running.wait() == 1
    assert message in running.output and "process started" not in running.output


def test_a_missing_gazebo_is_named(launch, tmp_path):
    running = launch("simulation", {"PATH": str(tmp_path)})
    assert running.wait() == 1
    assert "Gazebo is not installed" in running.output


def test_a_missing_bridge_is_named(launch, gazebo):
    from ament_index_python.packages import get_package_prefix

    ours = get_package_prefix("attitude_estimation")
    if ours == get_package_prefix("ros_gz_bridge"):
        pytest.skip("the bridge is installed beside this package, and cannot be hidden")
    running = launch("simulation", {"AMENT_PREFIX_PATH": ours}, **gazebo)
    assert running.wait() == 1
    assert "ros_gz_bridge, is not installed" in running.output


@pytest.mark.parametrize(
    ("process", "fate", "message"),
    [
        ("gazebo_server", signal.SIGKILL, "Gazebo was killed"),
        ("bridge", signal.SIGKILL, "ros_gz_bridge, was killed"),
        ("gazebo_server", signal.SIGSTOP, "Error: Gazebo"),
    ],
)
def test_a_dead_or_frozen_process_ends_the_launch(launch, rig, gazebo, process, fate, message):
    truth = rig.collect(topics.TRUTH)
    running = launch("simulation", **gazebo)
    running.until(lambda: len(truth) > 3)
    os.kill(running.pid_of(process), fate)
    assert running.wait() == 1
    assert message in running.output and 'File "' not in running.output
