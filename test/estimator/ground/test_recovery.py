"""Whatever misleads the filter on the ground, it says so at once and comes back by itself."""

from dataclasses import replace

import numpy as np
import pytest
from ground_motion import carry, during, wander
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimator, Stream, load_settings
from attitude_estimation.evaluation.studies import robot_trial

SECOND, YEAR = 10**9, 3.156e7
ROVER = {"swing": 0.03, "reach": 0.01, "spin": 0.2, "rate": 50, "still": 5}
STILL = {"swing": 0, "reach": 0, "rate": 50}


def stepped(log, at, seconds):
    """The clock steps, and the samples keep coming in their order."""
    return {
        group: replace(
            s, times=s.times + (s.times >= at * SECOND) * round(seconds * SECOND), arrival=s.times
        )
        for group, s in log.items()
    }


def run(log, changes=None):
    """The estimator, its estimates, and the last 20 s of errors and sigmas in degrees."""
    estimator = Estimator(load_settings("ground_imu", changes), details=True)
    estimates = estimator.run({group: s for group, s in log.items() if group != "true"})
    own, true = (Rotation.from_quat(q[-1000:]) for q in (estimates.quaternion, log["true"].values))
    sigma = np.sqrt(np.diagonal(estimates.covariance[-1000:], axis1=1, axis2=2))
    return estimator, estimates, np.degrees((own * true.inv()).as_rotvec()), np.degrees(sigma)


def tilt_error(estimates, log):
    own, true = (Rotation.from_quat(q[-1]) for q in (estimates.quaternion, log["true"].values))
    return np.degrees(np.linalg.norm(own.inv().apply([0, 0, 1]) - true.inv().apply([0, 0, 1])))


@pytest.mark.parametrize("seconds", [-YEAR, -10, -2, -1.493, -0.5, 0.7, 5, 3600, 10 * YEAR])
def test_a_clock_step_keeps_the_calibration_and_costs_a_second(seconds):
    log = carry(duration=45, rate=50, attached=lambda t: np.array([20e-6, -15e-6, 10e-6]))
    estimator, estimates, error, _ = run(stepped(log, 41, seconds))
    assert np.linalg.norm(error[-1]) < 4
    assert estimator.health().resets == (seconds < 0)
    assert np.abs(estimates.bias[-1] - run(log)[1].bias[-1]).max() < 2e-3


def test_a_gap_at_rest_is_no_hard_iron():
    assert np.abs(run(stepped(carry(duration=40, **STILL), 10, 3600))[2]).max() < 2


def test_six_axes_keep_their_heading_and_bounded_variances_through_a_gap_of_years():
    log = carry(duration=20, **STILL)
    del log["mag"]
    _, estimates, _, sigma = run(stepped(log, 10, 5 * YEAR))
    assert tilt_error(estimates, log) < 0.5
    assert sigma.max() < 190
    assert estimates.bias_sigma.max() < 0.03
    first, last = Rotation.from_quat(estimates.quaternion[[490, -1]])
    assert np.degrees((last * first.inv()).magnitude()) < 2


@pytest.mark.parametrize("axis", range(3))
def test_one_corrupt_gyro_sample_is_left_out(axis):
    log = carry(duration=30, **ROVER)
    sound = run(log)[2]
    log["gyro"].values[800, axis] = 34.9
    estimator, _, error, _ = run(log)
    assert np.abs(error - sound).max() < 0.1
    assert estimator.health().sensors["gyro"].rejected == 1


@pytest.mark.parametrize("degrees", [8, 40, 170])
@pytest.mark.parametrize("axis", [0, 2])
def test_a_turn_that_never_was_is_owned_up_to_and_undone(axis, degrees):
    log = carry(duration=50, **ROVER)
    log["gyro"].values[1000:1050, axis] += (
        np.radians(degrees) * np.pi / 2 * np.sin(np.arange(50) * np.pi / 50)
    )
    _, _, error, sigma = run({group: s[:1500] for group, s in log.items()})
    assert np.all(np.abs(error[-200:]) < np.maximum(5 * sigma[-200:], 3))
    _, _, error, sigma = run(log)
    assert np.linalg.norm(error[-1]) < 3
    assert sigma[-1].max() < 6


def test_a_gyro_that_saturates_unannounced_is_recovered_from():
    log = carry(duration=80, rate=50)
    log["gyro"].values[1000:1250] = np.clip(log["gyro"].values[1000:1250], -0.4, 0.4)
    _, _, error, sigma = run({group: s[:2500] for group, s in log.items()})
    assert np.all(np.abs(error) < np.maximum(5 * sigma, 3))
    assert np.linalg.norm(run(log)[2][-1]) < 3


def test_a_sensor_that_jumps_by_itself_is_followed_but_reported():
    log = carry(duration=30, **STILL)
    log["accel"].values[500:] *= [1, 1, -1]
    assert "accelerometer's direction jumped" in run(log)[0].health().notices[0]


def test_a_rover_without_north_learns_no_bias_about_the_vertical():
    """It turns all the time, and its accelerations lean the way that its body rolls."""
    seconds = np.arange(10_000) / 50
    push = 0.5 * wander(np.random.default_rng(1), seconds, 0.05) * [1, 1, 0]
    log = carry(duration=200, **ROVER | {"still": 0, "swing": 0.05}, acceleration=lambda t: push)
    log = {"gyro": log["gyro"], "accel": log["accel"], "true": log["true"]}
    estimates = run(log)[1]
    assert abs(estimates.bias[:, 2].mean()) < 5e-4
    assert estimates.bias_sigma[-1, 2] > 0.9 * estimates.bias_sigma[0, 2]


def test_a_steady_turn_taken_for_a_bias_is_undone_by_a_real_rest():
    log = carry(duration=30, **STILL)
    turning = log["gyro"].values + (1 - during(log["gyro"].times * 1e-9, 8)) * [0, 0, 0.04]
    estimates = run(
        {**log, "gyro": Stream(log["gyro"].times, turning)}, {"magnetometer.enabled": False}
    )[1]
    assert estimates.bias[-1] == pytest.approx(log["gyro"].values.mean(axis=0), abs=1e-3)


@pytest.mark.parametrize("most", [0.05, 0.3, 1.9])
def test_late_samples_are_no_clock_step(most):
    log, rng = carry(duration=25, rate=50), np.random.default_rng(0)
    late = {
        g: replace(s, arrival=s.times + rng.integers(0, most * SECOND, len(s)))
        for g, s in log.items()
    }
    assert np.array_equal(run(late)[1].quaternion, run(log)[1].quaternion)


def test_a_false_tilt_that_hard_flying_hides_shows_in_the_dip():
    plan = robot_trial.make_plan(10**9 + 178, load_settings("ground_imu"))
    assert (plan.robot, plan.fault) == ("drone", "saturated gyro")
    assert np.degrees(list(robot_trial.play(plan))[-1].error).max() < 15


@pytest.mark.parametrize(
    ("seed", "fault"), [(327, "swapped or reversed axes"), (344, "wrong unit")]
)
def test_a_bias_that_a_fault_has_spoilt_is_learnt_again(seed, fault):
    plan = robot_trial.make_plan(seed, load_settings("ground_imu"))
    assert plan.fault == fault
    assert robot_trial.judge(plan, list(robot_trial.play(plan))).recovered


@pytest.mark.parametrize(
    ("run", "fault"),
    [
        (339, "frozen or zero sensor"),
        (1351, "swapped or reversed axes"),
        (1791, "swapped or reversed axes"),
    ],
)
def test_a_fault_that_gravity_cannot_contradict_is_reported(run, fault):
    plan = robot_trial.make_plan(2 * 10**9 + run, load_settings("ground_imu"))
    assert (plan.fault, plan.settings.magnetometer.enabled) == (fault, False)
    assert robot_trial.judge(plan, list(robot_trial.play(plan))).silently_wrong < 8


def test_a_heading_that_follows_a_new_field_is_reported():
    plan = robot_trial.make_plan(3 * 10**9 + 1357, load_settings("ground_imu"))
    assert plan.fault == "magnet"
    seconds = list(robot_trial.play(plan))
    assert np.degrees(seconds[22].error[1]) > 30
    assert "The magnetic field has changed" in " ".join(seconds[22].problems)
    assert not seconds[-1].problems
