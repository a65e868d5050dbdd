import numpy as np
import pytest
from ground_motion import FIELD, carry, during
from scipy.spatial.transform import Rotation
from spacecraft_logs import angles, errors, nees

from attitude_estimation import Estimator, Stream
from attitude_estimation.estimator import Estimates, Status, smooth
from attitude_estimation.samples import delivered_between
from attitude_estimation.settings import load_settings

STILL = {"swing": 0, "reach": 0}
MOTIONS = {
    "carried": {},
    "shaken": {"pace": 1.0, "reach": 0.03},
    "moving from the start": {"still": 0},
    "slow sensors": {"rate": 20, "pace": 0.15},
    "slow air bearing": {**STILL, "spin": 0.01},
    "upside down": {"mounted": (np.pi, 0, 0), "swing": 0.2},
    "braking": {"swing": 0.02, "acceleration": lambda t: during(t, 30, 38) * [2.5, 0, 0]},
    "passing a magnet": {"nearby": lambda t: during(t, 30, 45) * [15e-6, 10e-6, 8e-6]},
    "magnet stuck on": {"attached": lambda t: during(t, 20, 60) * [20e-6, 10e-6, -25e-6]},
}


def run(log, **changes):
    return Estimator(load_settings("ground_imu", changes), details=True).run(log)


def rms_degrees(values):
    return np.degrees(np.sqrt(np.mean(np.square(values))))


def after(estimates, seconds):
    return estimates.times >= seconds * 1e9


@pytest.mark.parametrize("motion", MOTIONS)
def test_error_is_small_and_inside_the_covariance(motion):
    logs = [carry(seed, duration=80, **MOTIONS[motion]) for seed in range(3)]
    runs = [(run(log), log) for log in logs]
    assert rms_degrees([angles(e, log)[after(e, 5)] for e, log in runs]) < 2.0
    assert rms_degrees([errors(e, log)[after(e, 5), :2] for e, log in runs]) < 0.6
    assert 0.3 < np.mean([nees(e, log) for e, log in runs]) < 4.0


def test_nees_exposes_a_covariance_without_the_lasting_errors():
    log = carry(duration=60, **STILL)
    assert np.mean(nees(run(log, **{"ground.tilt_sigma": 1e-4}), log)) > 10


def test_without_a_magnetometer_tilt_is_good_and_heading_is_stated_as_unknown():
    log = carry(duration=60)
    del log["mag"]
    estimates = run(log)
    up = [0.0, 0.0, 1.0]
    seen, true = (
        Rotation.from_quat(q).inv().apply(up) for q in (estimates.quaternion, log["true"].values)
    )
    assert rms_degrees(np.linalg.norm(seen - true, axis=1)) < 0.7
    assert np.all(estimates.status == Status.ACQUIRING)
    assert np.all(estimates.covariance[:, 2, 2] > 9)
    heading = errors(estimates, log)[after(estimates, 10)]
    assert np.degrees(np.ptp(np.linalg.norm(heading, axis=1))) < 3  # rest has measured the bias


def test_rest_measures_the_bias_within_seconds():
    log = carry(duration=7, **STILL)
    bias = log["gyro"].values.mean(axis=0)
    assert np.degrees(np.linalg.norm(run(log).bias[-1] - bias)) < 0.02
    assert np.degrees(np.linalg.norm(run(log, **{"ground.rest_time": 0}).bias[-1] - bias)) > 0.1


def test_an_uncalibrated_magnetometer_is_learnt_once_the_body_turns():
    log = carry(duration=70, attached=lambda t: np.array([25e-6, -20e-6, 30e-6]))
    estimates = run(log)
    assert rms_degrees(angles(estimates, log)[estimates.times < 10e9]) > 10
    assert rms_degrees(angles(estimates, log)[after(estimates, 40)]) < 2.5


def test_a_covariance_in_the_wrong_unit_does_not_silence_the_magnetometer():
    log = carry(duration=10)
    mag = log["mag"]
    absurd = Stream(mag.times, mag.values, np.tile(1e-6 * np.eye(3), (len(mag), 1, 1)))
    np.testing.assert_allclose(run({**log, "mag": absurd}).covariance, run(log).covariance)


def test_a_start_in_a_disturbed_field_is_put_right():
    log = carry(duration=100, nearby=lambda t: (1 - during(t, 15)) * [15e-6, 10e-6, 12e-6])
    estimates = run(log)
    assert rms_degrees(angles(estimates, log)[estimates.times < 10e9]) > 15
    assert rms_degrees(angles(estimates, log)[after(estimates, 70)]) < 2


def test_attitude_comes_back_after_a_gap_in_a_turn():
    log = carry(duration=70)
    log = {g: s[(s.times < 30e9) | (s.times > 33e9)] for g, s in log.items()}
    estimates = run(log)
    assert rms_degrees(angles(estimates, log)[after(estimates, 45)]) < 2
    assert np.mean(nees(estimates, log)) < 4


@pytest.mark.parametrize("how", ["declination", "reference"])
def test_north_can_be_turned(how):
    log, turn = carry(duration=20), 0.3
    plain = run(log)
    if how == "reference":
        field = [FIELD[1] * np.sin(turn), FIELD[1] * np.cos(turn), FIELD[2]]
        turned = run({**log, "ref": Stream(np.array([0]), np.array([field]))})
    else:
        turned = run(log, **{"ground.declination": turn})
    assert (errors(turned, log) - errors(plain, log))[-1, 2] == pytest.approx(turn, abs=0.01)


def test_result_depends_neither_on_blocks_nor_on_the_future():
    log = carry(duration=16, still=4)
    whole, estimator = run(log), Estimator(load_settings("ground_imu"))
    edges = range(0, 12_000_000_000, 370_000_000)
    blocks = [estimator.process(delivered_between(log, t, t + edges.step)) for t in edges]
    start = Estimates.concatenate([*blocks, estimator.finish()])
    np.testing.assert_allclose(start.quaternion, whole.quaternion[: len(start)], atol=1e-12)


def test_a_bank_runs_on_the_same_observations():
    log = carry(duration=40)
    assert rms_degrees(angles(run(log, filter="mmae"), log)[500:]) < 2


def test_smoother_keeps_the_lasting_errors_in_its_covariance():
    log = carry(duration=60, **STILL)
    smoothed = smooth(log, load_settings("ground_imu"))
    assert 0.3 < np.mean(nees(smoothed, log)) < 4


@pytest.mark.parametrize(("trial", "vqf_degrees"), [("02", 1.38), ("07", 1.75), ("33", 3.75)])
def test_broad_trials_are_within_a_quarter_of_vqf(real_data, trial, vqf_degrees):
    pytest.importorskip("h5py")
    from benchmarks.broad import read_trial

    log, scored = read_trial(next((real_data / "broad").glob(f"{trial}_*.hdf5")))
    log["true"].values[~scored] = (0, 0, 0, 1)
    estimates = run(log)
    assert rms_degrees(angles(estimates, log)[scored]) < 1.25 * vqf_degrees
    assert 0.5 < np.mean(nees(estimates, log)[scored]) < 4
