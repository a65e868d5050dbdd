"""Flights in the real Gazebo. `pytest -s` prints the figures that docs/gazebo.md quotes."""

import subprocess

import numpy as np
import pytest

pytest.importorskip("rclpy")

from attitude_estimation import load_settings, simulation
from attitude_estimation.recordings import open_recording
from attitude_estimation.ros.transport import topics
from attitude_estimation.rotations import angle_between, difference
from attitude_estimation.settings import dump_settings

UNCONTROLLED = {"control.mode": "none", "simulation.schedule": []}


def test_a_tumble_and_a_slew_closed_on_the_estimate(launch, rig, gazebo, tmp_path):
    clock = rig.collect(topics.CLOCK)
    running = launch("simulation", **gazebo, speed=0, record=tmp_path / "bag")
    running.until(lambda: clock and clock[-1].clock.sec >= 100)

    def set_parameter(*words):
        command = ["ros2", "param", "set", "--no-daemon", "--spin-time", "10", *words]
        result = subprocess.run(command, env=rig.environment, capture_output=True, text=True)
        assert "successful" in result.stdout, result.stderr

    assert rig.set("gazebo", {"ros.speed": 0.5}).successful  # `ros2 param` takes its time
    set_parameter("/estimator", "filter", "ukf")
    reports = rig.collect(topics.DIAGNOSTICS)
    running.until(lambda: any("with ukf" in s.message for r in reports[-9:] for s in r.status))
    assert rig.set("gazebo", {"ros.speed": 0}).successful
    running.ends_cleanly()

    recording = open_recording([tmp_path / "bag"], load_settings())
    log, diagnostics = recording.read(), list(recording.diagnostics())
    truth, estimate = log["true"], log["estimate"]
    error = difference(truth.values[np.searchsorted(truth.times, estimate.times)], estimate.values)
    nees = np.einsum("ni,nij,nj->n", error, np.linalg.inv(estimate.covariance), error)
    pointing = np.degrees(angle_between(truth.values[-1], [0, 0, 0.5**0.5, 0.5**0.5]))
    switch = next(t for t, _, values in diagnostics if values.get("filter") == "ukf") / 1e9
    last = {name: values for _, name, values in diagnostics}
    counts = {group: len(log[group].times) for group in ("true", "gyro", "mag", "star", "estimate")}
    print(f"\n{counts}; ukf from {switch:.0f} s; mean NEES {nees.mean():.2f};")
    print(f"error {np.degrees(np.sqrt((error**2).sum(1)[10:].mean())) * 3600:.1f} arcsec RMS;")
    print(f"pointing error {pointing:.4f} deg")

    assert (counts["true"], counts["gyro"], counts["mag"], counts["star"]) == (3001, 3001, 301, 601)
    assert set(log["gyro"].times[1:]) <= set(estimate.times)
    assert all(int(last["estimator"][f"{g}.used"]) == counts[g] for g in ("gyro", "mag", "star"))
    assert last["gazebo"]["lost"] == last["estimator"]["late"] == "0"
    assert 100 <= switch < 300
    assert np.degrees(angle_between(truth.values[1800], [0, 0, 0, 1])) < 0.1  # before the slew
    assert 2 < nees.mean() < 4
    assert pointing < 0.1


@pytest.mark.parametrize(("scenario", "seconds"), [("imager", None), ("cubesat", 1000)])
def test_a_mission_loses_nothing(launch, gazebo, tmp_path, scenario, seconds):
    settings = load_settings(scenario, {"simulation.duration": seconds} if seconds else {})
    length = f"simulation.duration={settings.simulation.duration}"
    bag = tmp_path / "bag"
    launch(
        "simulation", **gazebo, scenario=scenario, set=length, speed=0, record=bag
    ).ends_cleanly()
    recording = open_recording([bag], settings)
    log, last = recording.read(), {name: values for _, name, values in recording.diagnostics()}
    truth, estimate = log["true"], log["estimate"]
    error = difference(truth.values[np.searchsorted(truth.times, estimate.times)], estimate.values)
    nees = np.einsum("ni,nij,nj->n", error, np.linalg.inv(estimate.covariance), error)
    print(f"\n{ {group: len(stream) for group, stream in log.items()} }")
    angles = np.degrees(np.linalg.norm(error, axis=1))
    print(f"mean NEES {nees.mean():.2f}; median error {np.median(angles):.3g} deg")

    assert len(truth) == round(settings.simulation.duration / settings.simulation.step) + 1
    assert last["gazebo"]["lost"] == last["estimator"]["late"] == "0"
    assert set(log["gyro"].times[log["gyro"].times > estimate.times[0]]) <= set(estimate.times)
    assert last["estimator"]["status"] == "tracking"


@pytest.mark.parametrize(
    ("scenario", "changes", "limit"),
    [
        pytest.param(
            "tumble_and_slew",
            {**UNCONTROLLED, "simulation.duration": 600, "simulation.step": 0.5},
            0.5,
            id="tumble",
        ),
        pytest.param(
            "tumble_and_slew",
            {
                "simulation.schedule": [],
                "simulation.duration": 60,
                "spacecraft.wheel_momentum": [0.05, 0.0, -0.1],
                "spacecraft.max_momentum": 0.15,
                "control.torque": [-0.004, 0.001, 0.0],
                "control.dipole": [50.0, -10.0, 20.0],
            },
            0.5,
            id="actuators at their limits",
        ),
        pytest.param("gyro_star_tracker", {"simulation.duration": 30}, 0.05, id="guided slews"),
    ],
)
def test_gazebo_agrees_with_the_embedded_spacecraft(
    launch, gazebo, tmp_path, scenario, changes, limit
):
    settings = load_settings(scenario, changes)
    (tmp_path / "scenario.yaml").write_text(dump_settings(settings))
    files = {"scenario": tmp_path / "scenario.yaml", "record": tmp_path / "bag"}
    launch("simulation", **gazebo, **files, speed=0).ends_cleanly()
    log = open_recording([tmp_path / "bag"], settings).read()

    craft, apart = simulation.Spacecraft(settings), []
    commands = {"torque": np.zeros(3), "dipole": np.zeros(3)}
    for stamp, q in zip(log["true"].times, log["true"].values, strict=True):
        apart.append(np.degrees(angle_between(q, craft.q)))
        for group in commands.keys() & log.keys():
            commands[group] = [commands[group], *log[group].values[log[group].times == stamp]][-1]
        craft.advance(commands["torque"], commands["dipole"])
    print(f"\nat most {max(apart):.4f} deg apart")
    assert log["true"].times[-1] == settings.simulation.duration * 1e9
    assert max(apart) < limit
