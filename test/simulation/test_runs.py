import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from attitude_estimation import InputError, load_settings, rotations
from attitude_estimation.cli import main
from attitude_estimation.environment import add_references
from attitude_estimation.recordings import open_recording
from attitude_estimation.settings import override
from attitude_estimation.simulation import LiveSensor, Spacecraft, fitted_sensors, simulate

EVERYTHING = {
    "spacecraft.inertia": [5, 5.1, 2],
    "gyro.scale_walk": 1e-5,
    "simulation.duration": 400,
    "simulation.random_attitude": True,
    "simulation.random_rate": 0.05,
    "simulation.torque_noise": 1e-5,
    "simulation.gyro.period": 20,
    "simulation.magnetometer.latency": 10,
    "simulation.sun_sensor.enabled": True,
    "simulation.star_tracker.enabled": True,
    "simulation.star_tracker.period": 30,
    "simulation.star_tracker.latency": 45,
    "simulation.star_tracker3.enabled": True,
    "simulation.star_tracker3.earth_exclusion": 0.1,
    "simulation.schedule": [
        "95 simulation.gyro.fault=spikes",
        "100 simulation.magnetometer.fault=stuck",
        "150 simulation.star_tracker.period=20",
        "200 simulation.magnetometer.fault=dropout",
        "250 simulation.magnetometer.fault=none",
        "250 filter=ukf",
    ],
}


@settings(max_examples=8)
@given(st.integers(0, 10**18), st.sampled_from(["earth_pointing", "inertial", "slews", "tumble"]))
def test_step_by_step_gives_the_samples_of_a_whole_run(seed, motion):
    changes = {**EVERYTHING, "simulation.seed": seed, "simulation.motion": motion}
    scenario = load_settings("trmm_magnetometer_only", changes)
    log, craft = simulate(scenario), Spacecraft(scenario)
    sensors = {group: LiveSensor(group, scenario) for group in fitted_sensors(scenario)}
    heard = {group: [] for group in sensors}
    for time in log["true"].times.tolist():
        for group, sensor in sensors.items():
            for stamp, values, _ in sensor.observe(time, craft.q, craft.rate, np.zeros(3)):
                heard[group].append([time, stamp, *values])
        craft.advance(np.zeros(3), np.zeros(3))
    for group in set(sensors) & set(log):
        stream = log[group][np.flatnonzero(log[group].delivery <= time)]
        whole = np.column_stack([stream.delivery, stream.times, stream.values])
        assert np.reshape(heard[group], whole.shape) == pytest.approx(whole, rel=1e-8, abs=1e-14)
    assert sensors["gyro"].bias == pytest.approx(log["true_bias"].values[-1])


def test_a_seed_repeats_a_run_whatever_was_done_to_an_earlier_log():
    scenario = load_settings("trmm_magnetometer_only", {"simulation.duration": 3000})
    first = simulate(scenario, 5)
    kept = {group: stream.values.copy() for group, stream in first.items()}
    for stream in first.values():
        stream.values[:] = np.nan
    again, other = simulate(scenario, 5), simulate(scenario, 6)
    assert all(np.array_equal(again[group].values, values) for group, values in kept.items())
    assert not any(np.array_equal(other[g].values, kept[g]) for g in ("gyro", "mag", "pos"))


def test_the_settings_of_a_run_give_back_its_model_field():
    scenario = load_settings("trmm_magnetometer_only", {"simulation.seed": 3})
    log = simulate(scenario)
    rebuilt = add_references({"mag": log["mag"]}, scenario)
    assert rebuilt["ref"].values == pytest.approx(log["ref"].values, abs=1e-15)


def test_what_a_seed_draws_has_the_stated_distribution():
    changes = {**EVERYTHING, "simulation.motion": "tumble", "simulation.duration": 10}
    scenario = load_settings("trmm_magnetometer_only", {**changes, "simulation.schedule": []})
    logs = [simulate(scenario, seed) for seed in range(300)]
    q, rate, bias = (
        np.array([log[g].values[0] for log in logs]) for g in ("true", "true_rate", "true_bias")
    )
    turn = rotations.angle_between(q, rotations.IDENTITY)
    assert stats.kstest((turn - np.sin(turn)) / np.pi, "uniform").pvalue > 1e-3
    assert stats.kstest(np.linalg.norm(rate, axis=1) / 0.05, "uniform").pvalue > 1e-3
    assert stats.kstest(np.degrees(bias.ravel()) * 3600 / 5, "norm").pvalue > 1e-3


def test_a_live_change_keeps_what_the_schedule_did_and_a_refused_one_changes_nothing():
    scenario = load_settings(None, {"simulation.schedule": ["0 simulation.gyro.bias=[1, 0, 0]"]})
    gyro, rest = LiveSensor("gyro", scenario), (rotations.IDENTITY, np.zeros(3), np.zeros(3))
    gyro.observe(0, *rest)
    with pytest.raises(InputError):
        gyro.reconfigure(override(scenario, {"simulation.gyro.period": 0.15}))
    gyro.reconfigure(override(scenario, {"simulation.gyro.range": 0.5}))
    assert gyro.observe(10**8, *rest)[0][1][0] == 0.5


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("soon filter=ukf", "expected 'SECONDS KEY=VALUE'"),
        ("5 filter=ukff", "Did you mean 'ukf'"),
        ("5 orbit.altitude=1", "cannot change during a run"),
        ("5 simulation.gyro.enabled=false", "fault=dropout"),
        ("5 simulation.sun_sensor.fault=stuck", "enabled is false"),
        ("5 control.mode=point", "there is no controller"),
    ],
)
def test_a_bad_entry_of_the_schedule_is_named(entry, message):
    with pytest.raises(InputError, match=message) as refusal:
        simulate(load_settings(None, {"simulation.schedule": [entry]}))
    assert entry in str(refusal.value)


@pytest.mark.parametrize(("form", "name"), [("bag", "bag"), ("csv", "log.csv")])
def test_the_command_writes_the_run_and_the_settings_that_repeat_it(tmp_path, form, name):
    short = ["--set", "simulation.duration=20", "--format", form]
    assert main(["simulate", "air_bearing", "--seed", 7, "--out", tmp_path, *short]) == 0
    saved = load_settings(tmp_path / "settings.yaml")
    log, read = simulate(saved), open_recording([tmp_path / name], saved).read()
    for group in ("true", "mag", "ref", "dipole"):
        assert read[group].values == pytest.approx(log[group].values, rel=1e-14, abs=0)
    assert saved.simulation.seed == 7
    assert json.loads((tmp_path / "summary.json").read_text())["samples"]["mag"] == 41
