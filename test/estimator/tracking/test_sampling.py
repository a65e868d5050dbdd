"""Measurements between gyro samples, the two kinds of gyro sample, and two-vector starts."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from spacecraft_logs import angles, fly, nees, wobble

from attitude_estimation import Estimator, Status, Stream, environment, load_settings

QUIET = {"gyro.arw": 1e-6, "gyro.bias_sigma": 1e-9, "gyro.rrw": 0}


def test_fixes_between_gyro_samples_are_fused_at_their_own_time():
    settings = load_settings(None, QUIET)
    log = fly(settings, 30001, 0.02, star=37)
    truth = Rotation.from_quat(log["true"].values[::10])
    increments = (truth[:-1].inv() * truth[1:]).as_rotvec()
    increments += np.random.default_rng(0).normal(0, 1e-6 * np.sqrt(0.2), increments.shape)
    log["gyro"] = Stream(log["gyro"].times[10::10], increments / 0.2)
    result = Estimator(settings).run(log)
    assert set(log["star"].times) <= set(result.times)
    on_gyro = np.isin(result.times, log["gyro"].times)
    assert 2.4 < nees(result, log)[on_gyro].mean() < 3.6
    assert nees(result, log)[~on_gyro].mean() < 3.6  # previews may be cautious, but no more


def test_instantaneous_samples_need_their_setting():
    log = fly(load_settings(None, QUIET), 10000, 0.01, star=500)
    times = log["gyro"].times[::10]
    log["gyro"] = Stream(times, wobble(times * 1e-9))
    error = {
        kind: angles(Estimator(load_settings(None, {"gyro.sampling": kind})).run(log), log)[
            100:
        ].max()
        for kind in ("mean", "instantaneous")
    }
    assert error["instantaneous"] < 0.2 * error["mean"]


@pytest.mark.parametrize("seed", range(5))
def test_sun_and_field_give_the_attitude_at_once(seed):
    mounting = [0.3, 0.1, -0.6, 0.7]
    settings = load_settings(
        None, {"sun_sensor.mounting": mounting, "magnetometer.mounting": mounting[::-1]}
    )
    log = fly(settings, 600, 0.1, seed, mag=5)
    times = log["mag"].times
    sensor = Rotation.from_quat(log["true"].values[::5]) * Rotation.from_quat(mounting)
    noise = np.random.default_rng(seed).normal(0, settings.sun_sensor.sigma, (len(times), 3))
    log["sun"] = Stream(
        times, sensor.inv().apply(environment.sun_direction(times, settings)) + noise
    )
    result = Estimator(settings).run(log)
    assert result.status[30] == Status.TRACKING
    assert nees(result, log)[0] < 16
    assert angles(result, log)[0] < np.radians(5)
    assert nees(result, log).mean() < 8
