from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from spacecraft_logs import DEG_PER_HOUR, TRMM, angles, earth_pointing, fly, nees

from attitude_estimation import Estimator, Status, Stream, load_settings

SETTINGS = load_settings()


def spoil(log, group, rows, value):
    values = log[group].values.copy()
    values[rows] = value
    return log | {group: replace(log[group], values=values)}


def run(log, settings=SETTINGS):
    estimator = Estimator(settings, details=True)
    return estimator.run(log), estimator.health()


@pytest.mark.parametrize("group", ["gyro", "star", "mag", "ref"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, 0.0])
def test_nonsense_never_reaches_the_state(group, value):
    log = fly(SETTINGS, 400, 0.1, star=10, mag=5)
    result, health = run(spoil(log, group, [0, 20], value))
    assert np.isfinite(result.quaternion).all()
    assert np.linalg.eigvalsh(result.covariance).min() > 0
    assert nees(result, log)[-100:].mean() < 8
    if group != "ref" and (group, value) != ("gyro", 0.0):
        assert health.sensors[group].invalid == 2


def test_a_stated_covariance_follows_the_ros_conventions():
    log = fly(SETTINGS, 50, 1.0, star=1)
    tilted = Rotation.from_rotvec([1, 2, 3]).as_matrix()
    stated = np.zeros((50, 3, 3))
    stated[0] = tilted * [1e-8, 4e-8, 9e-6] @ tilted.T  # about the reference axes
    stated[10, 0, 0], stated[11], stated[12] = -1, np.nan, np.diag([1, -1, 1])
    result, health = run(log | {"star": replace(log["star"], covariance=stated)})
    assert result.covariance[0] == pytest.approx(stated[0], rel=1e-9, abs=0)
    assert (health.sensors["star"].used, health.sensors["star"].invalid) == (48, 2)
    assert "impossible covariance" in health.notices[0]


@pytest.mark.parametrize("group", ["gyro", "star", "mag"])
def test_a_stuck_sensor_is_noticed_and_set_aside(group):
    log = fly(SETTINGS, 1000, 0.1, star=10, mag=5)
    half = len(log[group]) // 2
    result, health = run(spoil(log, group, slice(half, None), log[group].values[half]))
    assert health.sensors[group].stuck > 0.8 * half
    assert f"{group} is stuck" in health.notices[0]
    assert np.median(nees(result, log)[600:]) < 8


def test_exact_data_that_repeat_are_not_called_stuck():
    times = np.arange(200) * 10**8
    log = {
        "gyro": Stream(times, np.zeros((200, 3))),
        "star": Stream(times, np.tile([0, 0, 0, 1], (200, 1))),
    }
    _, health = run(log)
    assert (health.sensors["gyro"].used, health.sensors["star"].used) == (200, 200)


def test_a_saturated_gyro_widens_the_covariance():
    log = fly(SETTINGS, 1500, 0.1, star=10)
    clipped = spoil(log, "gyro", slice(None), np.clip(log["gyro"].values, -0.049, 0.049))
    result, health = run(clipped, load_settings(None, {"gyro.range": 0.049}))
    assert health.sensors["gyro"].saturated > 100
    assert np.percentile(nees(result, log), 99) < 15


def test_a_bias_step_far_beyond_the_prior_is_learnt():
    settings = load_settings(None, {"gyro.bias_sigma": 1e-6})
    log = fly(settings, 2000, 0.1, star=10)
    result, health = run(
        spoil(log, "gyro", slice(500, None), log["gyro"].values[500:] + 5e-3), settings
    )
    assert health.counts["restarts"] == 1
    assert nees(result, log)[600:].mean() < 4


@pytest.mark.parametrize("name", ["ekf", "ukf"])
def test_a_bias_prior_too_loose_to_bridge_two_fixes_is_still_learnt(name):
    settings = load_settings(None, {"filter": name, "gyro.bias_sigma": 0.1})
    log = fly(settings, 2400, 0.1, star=50, bias_sigma=0.03)
    result, health = run(log, settings)
    assert health.counts["restarts"] <= 3
    assert angles(result, log)[-500:].max() < 1e-3


def test_one_sound_tracker_outvotes_a_misaligned_one():
    log = fly(SETTINGS, 2000, 0.1, star=10)
    askew = Rotation.from_quat(log["true"].values[505::10]) * Rotation.from_rotvec([0.1, 0, 0])
    result, health = run(log | {"star2": Stream(log["true"].times[505::10], askew.as_quat())})
    assert (health.counts["restarts"], health.sensors["star2"].used) == (0, 0)
    assert nees(result, log).mean() < 3.5


def test_magnetometer_alone_finds_the_attitude_again_after_a_missed_jump():
    settings = load_settings(None, TRMM)
    log = fly(settings, 1500, 10.0, rate=earth_pointing, mag=1)
    result, health = run(spoil(log, "gyro", 600, log["gyro"].values[600] + 0.1), settings)
    assert health.counts["restarts"] == 1
    assert angles(result, log)[900:].max() < np.radians(0.1)


def test_a_bias_far_beyond_its_prior_is_still_acquired():
    settings = load_settings(None, {**TRMM, "gyro.bias_sigma": DEG_PER_HOUR})
    for seed in range(5):
        log = fly(settings, 1500, 10.0, seed, earth_pointing, mag=1, bias_sigma=200 * DEG_PER_HOUR)
        assert angles(run(log, settings)[0], log)[-1] < np.radians(0.1)


def test_a_magnetometer_far_worse_than_stated_is_used_and_named():
    truth, consistency = load_settings(None, {**TRMM, "magnetometer.sigma": 1e-6}), []
    for seed in range(20):
        log = fly(truth, 1500, 10.0, seed, earth_pointing, mag=1)
        result, health = run(log, load_settings(None, TRMM))
        assert "magnetometer.sigma" in health.notices[0]
        assert angles(result, log)[-1] < np.radians(1)
        consistency.append(nees(result, log)[100:])
    assert np.mean(consistency) < 4


def test_the_uncertainty_of_a_calibration_is_not_averaged_away():
    told, untold = [], []
    for seed in range(20):
        log = fly(load_settings(None, TRMM), 1100, 10.0, seed, earth_pointing, mag=1)
        biased = log["mag"].values + np.random.default_rng([seed, 1]).normal(0, 3e-7, 3)
        stated = np.tile((5e-8**2 + 3e-7**2) * np.eye(3), (1100, 1, 1))
        log |= {"mag": Stream(log["mag"].times, biased, stated)}
        for calibration, consistency in (("online", told), ("none", untold)):
            settings = load_settings(None, {**TRMM, "magnetometer.calibration": calibration})
            consistency.append(nees(run(log, settings)[0], log)[550:])
    assert np.mean(told) < 6
    assert np.mean(untold) > 50


def test_health_says_what_is_missing():
    log = fly(SETTINGS, 50, 0.1, mag=1)
    assert "model field" in run({"gyro": log["gyro"], "mag": log["mag"]})[1].waiting_for
    assert run({"ref": log["ref"], "mag": log["mag"]})[1].waiting_for == "the gyro"
    assert "second direction" in run(log)[1].waiting_for
    result, health = run(spoil(log, "mag", slice(None), log["mag"].values * 1e4))
    assert not len(result)
    assert "gauss" in health.notices[0]


def test_status_tells_acquiring_from_tracking_and_coasting():
    log = fly(SETTINGS, 600, 0.1, star=10, mag=10)
    result, _ = run(log | {"mag": log["mag"][:3], "star": log["star"][5:30]})
    assert list(result.status[[20, 200, 500]]) == [
        Status.ACQUIRING,
        Status.TRACKING,
        Status.COASTING,
    ]
