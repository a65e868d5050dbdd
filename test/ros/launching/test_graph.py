"""Whole simulated graphs on real DDS."""

import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError, load_settings
from attitude_estimation.recordings import open_recording
from attitude_estimation.ros.launching import graph
from attitude_estimation.ros.transport import topics
from attitude_estimation.samples import delivered_between
from attitude_estimation.settings import dump_settings
from attitude_estimation.simulation import simulate

pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra [ros]")

from ros_harness import stamp_of, stamped

SHORT = {"simulation.duration": 20, "simulation.schedule": []}


def finish(rig, nodes):
    rig.until(lambda: nodes["spacecraft"].done)
    assert nodes["spacecraft"].lost == 0


def test_the_nodes_give_the_samples_of_the_offline_simulation(rig, tmp_path):
    changes = {**SHORT, "ros.record": str(tmp_path / "bag")}
    nodes = rig.simulate("demo", changes)
    finish(rig, nodes)
    nodes["recorder"].close()
    settings = load_settings("demo", changes)
    live = open_recording([tmp_path / "bag"], settings).read()
    offline = delivered_between(simulate(settings), 0, nodes["spacecraft"].time + 1)
    for group in ("true", "true_bias", "gyro", "mag", "star", "ref"):
        assert np.array_equal(live[group].times, offline[group].times), group
        scale = np.abs(offline[group].values).max()
        assert live[group].values == pytest.approx(offline[group].values, abs=1e-7 * scale), group


def test_a_slow_node_holds_the_simulation_back(rig):
    nodes = rig.simulate("gyro_star_tracker", {"simulation.duration": 2})
    spacecraft, leads = nodes["spacecraft"], []

    def dawdle(stamp, _):
        time.sleep(0.005)
        leads.append(spacecraft.time - stamp)

    nodes["estimator"].listen(topics.POSE, dawdle)
    finish(rig, nodes)
    step = spacecraft.settings.simulation.step
    assert len(leads) >= 2 / step
    assert max(leads) <= spacecraft.longest_burst * step * 1e9


def test_each_node_in_a_process_of_its_own_loses_nothing(rig, tmp_path):
    changes = {**SHORT, "ros.lockstep": True, "ros.record": str(tmp_path / "bag")}
    settings = load_settings("gyro_star_tracker", changes)
    (tmp_path / "run.yaml").write_text(dump_settings(settings))
    config = ("--ros-args", "-p", f"config:={tmp_path / 'run.yaml'}")
    simulator, *others = (
        rig.spawn("attitude_estimation.ros", spec.name, *config)
        for spec in graph.simulation_nodes(settings)
    )
    assert simulator.wait(300) == 0
    for process in others:
        process.terminate()
    for process in others:
        assert "Traceback" not in process.communicate(timeout=60)[0]
        assert process.returncode == 0
    log = open_recording([tmp_path / "bag"], settings).read()
    assert np.array_equal(log["gyro"].times, simulate(settings)["gyro"].times)
    assert set(log["gyro"].times[2:]) <= set(log["estimate"].times)


def test_a_client_switches_filters_while_poses_keep_coming(rig):
    poses = rig.collect(topics.POSE)
    nodes = rig.simulate("gyro_star_tracker", {"simulation.duration": 1e6, "ros.speed": 50})
    rig.until(lambda: poses)
    for name in ("ukf", "mmae", "ekf"):
        assert rig.set("estimator", {"filter": name}).successful
        rig.status("estimator", saying=f"Tracking with {name}.")
        assert not rig.set("estimator", {"filter": "nonsense"}).successful
    steps = np.diff([stamp_of(pose) for pose in poses[1:]])
    assert set(steps) == {round(nodes["spacecraft"].settings.simulation.step * 1e9)}


def test_a_fault_can_be_set_on_a_running_sensor(rig):
    poses, fixes = rig.collect(topics.POSE), rig.collect(topics.STARS["star"])
    rig.simulate("gyro_star_tracker", {"simulation.duration": 1e6})
    rig.until(lambda: fixes)
    assert rig.set("star_tracker", {"simulation.star_tracker.fault": "dropout"}).successful
    rig.until(lambda: poses and stamp_of(poses[-1]) - stamp_of(fixes[-1]) > 30e9, seconds=30)
    assert not rig.set("star_tracker", {"simulation.star_tracker.fault": "fire"}).successful


def test_the_speed_limits_the_pace(rig):
    nodes = rig.simulate("gyro_star_tracker", {"simulation.duration": 20, "ros.speed": 20})
    rig.until(lambda: nodes["spacecraft"].has_started)
    start = time.monotonic()
    finish(rig, nodes)
    assert time.monotonic() - start > 0.8


def test_a_missing_node_ends_the_simulation_with_its_name(rig):
    settings = load_settings("gyro_star_tracker", {"ros.lockstep": True, "ros.patience": 1})
    nodes = [
        rig.host.start(spec.name, settings)
        for spec in graph.simulation_nodes(settings)
        if spec.name != "gyro"
    ]
    with pytest.raises(InputError, match="No answer from gyro"):
        rig.until(lambda: nodes[0].done, seconds=30)


def test_two_namespaces_run_side_by_side_but_one_is_not_shared(rig):
    def start(namespace):
        settings = load_settings("gyro_star_tracker", {**SHORT, "ros.lockstep": True})
        specs = graph.simulation_nodes(settings)
        simulator, *_ = (rig.host.start(s.name, settings, namespace=namespace) for s in specs)
        return simulator

    left, right = start("left"), start("right")
    rig.until(lambda: left.done and right.done)
    rig.host.start("spacecraft", left.settings, namespace="left")
    with pytest.raises(InputError, match="Another simulation publishes /left/truth/imu"):
        rig.until(lambda: False, seconds=30)


def test_the_orbit_node_answers_a_magnetometer_at_its_stamps(rig):
    rig.add("orbit", {"orbit.altitude": 5e5, "orbit.inclination": 1.0, "ros.reliable": True})
    fields, orbits = rig.collect(topics.REFERENCE_FIELD), rig.collect(topics.ORBIT)
    magnetometer = rig.publisher(topics.MAG)
    stamps = [1_750_000_000 * 10**9 + k * 123_456_789 for k in range(5)]
    for stamp in stamps:
        magnetometer.publish(stamped(topics.MAG, stamp))
    rig.until(lambda: len(fields) == len(orbits) == 5)
    assert [stamp_of(field) for field in fields] == stamps
    position, field = orbits[0].pose.pose.position, fields[0].magnetic_field
    assert np.linalg.norm([position.x, position.y, position.z]) == pytest.approx(6.878e6, rel=0.01)
    assert 1.5e-5 < np.linalg.norm([field.x, field.y, field.z]) < 5.5e-5


def test_a_sensor_starts_afresh_when_the_truth_jumps_back(rig):
    rig.add("gyro", {"config": "gyro_star_tracker", "ros.reliable": True})
    samples, truth = rig.collect(topics.GYRO), rig.publisher(topics.TRUTH)
    step = load_settings("gyro_star_tracker").simulation.step
    for k in [*range(60), *range(30)]:
        message = stamped(topics.TRUTH, round(k * step * 1e9))
        q = message.orientation
        q.x, q.y, q.z, q.w = Rotation.from_rotvec([0, 0, 0.01 * k * step]).as_quat()
        message.angular_velocity.z = 0.01
        truth.publish(message)
    rig.until(lambda: len(samples) > 60 and stamp_of(samples[-1]) == round(29 * step * 1e9))
    assert [s.angular_velocity.z for s in samples] == pytest.approx([0.01] * len(samples), abs=5e-3)


def test_a_misspelt_parameter_stops_a_node_with_a_suggestion(rig):
    process = rig.spawn("attitude_estimation.ros", "orbit", "--ros-args", "-p", "gyro.awr:=1.0")
    assert "Did you mean 'gyro.arw'?" in process.communicate(timeout=60)[0]
    assert process.returncode == 2
