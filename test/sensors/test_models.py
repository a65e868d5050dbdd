import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError, environment, load_settings
from attitude_estimation.simulation import simulate

MOUNTING = Rotation.from_rotvec([0.4, -1.1, 0.7])
ORBIT = {"orbit.altitude": 5e5, "orbit.inclination": 0.4}
EARTH_RADIUS = 6_378_137


def run(sensor, stated=(), true=(), **simulation):
    changes = {"duration": 6000, "step": 1, "motion": "slews", **simulation}
    changes |= {f"{sensor}.{key}": value for key, value in {"enabled": True, **dict(true)}.items()}
    changes = {f"simulation.{key}": value for key, value in changes.items()}
    changes |= {f"{sensor}.{key}": value for key, value in dict(stated).items()}
    place = {"frame": "map"} if sensor == "accelerometer" else ORBIT
    settings = load_settings(None, {**place, f"{sensor}.mounting": MOUNTING.as_quat(), **changes})
    return simulate(settings), settings


def sensor_axes(log, group="true"):
    rows = np.searchsorted(log["true"].times, log[group].times)
    return Rotation.from_quat(log["true"].values[rows]) * MOUNTING


def is_white(noise):
    """Standard normal on each axis, with no correlation among axes or neighbours."""
    both = np.hstack([noise[1:], noise[:-1]])
    correlation = np.abs(np.corrcoef(both.T) - np.eye(both.shape[1])).max()
    is_normal = all(stats.kstest(axis, "norm").pvalue > 1e-3 for axis in noise.T)
    has_size = np.abs(noise.std(axis=0) - 1).max() < 4 / np.sqrt(2 * len(noise))
    return is_normal and has_size and correlation < 4 / np.sqrt(len(noise))


def angle(a, b):
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), np.sum(a * b, axis=1))


def clearance(direction, position):
    return angle(direction, -position) - np.arcsin(EARTH_RADIUS / np.linalg.norm(position, axis=1))


def allan_deviation(rates, dt, cluster):
    turned = np.cumsum(rates, axis=0) * dt
    second = turned[2 * cluster :] - 2 * turned[cluster:-cluster] + turned[: -2 * cluster]
    return np.sqrt(np.mean(second**2) / 2) / (cluster * dt)


@pytest.mark.parametrize("dt", [0.05, 2.0])
def test_the_allan_deviation_gives_back_both_random_walks(dt):
    arw, rrw = 3e-5, 3e-6 / dt
    stated = {"arw": arw, "rrw": rrw}
    log, _ = run("gyro", stated, step=dt, duration=200_000 * dt, motion="inertial")
    taus = dt * 2 ** np.arange(9)
    variance = np.array([allan_deviation(log["gyro"].values, dt, 2**k) ** 2 for k in range(9)])
    terms = np.column_stack([1 / taus, taus / 3]) / variance[:, None]
    found = np.sqrt(np.linalg.lstsq(terms, np.ones(9), rcond=None)[0])
    assert found == pytest.approx([arw, rrw], rel=0.05)


def test_a_gyro_gives_the_mean_rate_with_its_scale_bias_and_true_noise():
    scale, bias = np.arange(9).reshape(3, 3) * 1e-3, [1e-3, 0, -2e-3]
    true = {"scale": scale, "bias": bias, "arw": 1e-6, "rrw": 0, "period": 2}
    log, _ = run("gyro", true=true)
    axes = sensor_axes(log, "gyro")
    rate = (axes[:-1].inv() * axes[1:]).as_rotvec() / 2
    noise = log["gyro"].values[1:] - rate @ (np.eye(3) + scale).T - bias
    assert is_white(noise / (1e-6 / np.sqrt(2)))
    assert not is_white(noise / (1.1e-6 / np.sqrt(2)))


def test_an_instantaneous_gyro_gives_the_rate_at_its_stamp():
    log, _ = run("gyro", {"sampling": "instantaneous", "arw": 0, "rrw": 0}, duration=100)
    assert MOUNTING.apply(log["gyro"].values) == pytest.approx(log["true_rate"].values)


def test_a_gyro_counts_whole_turns_between_samples():
    spin = {"motion": "tumble", "inertia": [1, 1, 1], "rate": [0, 0.9, 0], "duration": 100}
    log, _ = run("gyro", {"arw": 0, "rrw": 0}, {"period": 10}, **spin)
    assert MOUNTING.apply(log["gyro"].values) == pytest.approx(np.tile([0, 0.9, 0], (11, 1)))


def test_a_gyro_quantises_and_saturates():
    values = run("gyro", {"range": 0.02}, {"resolution": 1e-3})[0]["gyro"].values
    assert np.abs(values).max() == 0.02
    assert values * 1e3 == pytest.approx(np.rint(values * 1e3))


def test_the_scale_of_a_gyro_walks():
    spin = {"motion": "tumble", "inertia": [1, 1, 1], "rate": [0.1, 0, 0]}
    log, _ = run("gyro", {"arw": 0, "rrw": 0, "scale_walk": 1e-5}, **spin)
    assert is_white(np.diff(log["gyro"].values, axis=0) / (1e-5 * 0.1))


def test_calibrating_a_magnetometer_leaves_white_noise():
    bias, D = np.array([5e-6, 3e-6, 6e-6]), [[0.05, 0.01, 0.02], [0.01, 0.1, 0.03], [0.02, 0.03, 0]]
    true = {"bias": bias, "D": [0.05, 0.1, 0, 0.01, 0.02, 0.03]}
    log, _ = run("magnetometer", {"sigma": 2e-7}, true)
    calibrated = log["mag"].values @ (np.eye(3) + D) - bias
    assert is_white((calibrated - sensor_axes(log).inv().apply(log["ref"].values)) / 2e-7)


def test_the_rods_reach_the_magnetometer_one_step_after_their_command():
    settings = load_settings("air_bearing", {"simulation.magnetometer.sigma": 0})
    log = simulate(settings)
    field = Rotation.from_quat(log["true"].values).inv().apply(log["ref"].values)
    rods = np.reshape(settings.magnetometer.dipole_coupling, (3, 3)) @ [33, 33, 33]
    expected = np.outer(log["mag"].times > 0, rods)
    assert log["mag"].values - field == pytest.approx(expected, abs=1e-15)


def test_a_tracker_is_worst_about_its_boresight_and_late():
    sigma = [1e-5, 2e-5, 1e-4]
    log, _ = run("star_tracker2", {"sigma": sigma}, {"latency": 1.5})
    error = sensor_axes(log).inv() * Rotation.from_quat(log["star2"].values)
    assert is_white(error.as_rotvec() / sigma)
    assert set(log["star2"].arrival - log["star2"].times) == {2 * 10**9}


@pytest.mark.parametrize(
    "limit", ["sun_exclusion", "earth_exclusion", "moon_exclusion", "max_rate"]
)
def test_a_tracker_is_blind_exactly_when_its_limit_says(limit):
    size = 0.02 if limit == "max_rate" else 1.2
    log, settings = run("star_tracker", true={limit: size})
    times, position = log["true"].times, log["pos"].values
    boresight = sensor_axes(log).apply([0, 0, 1])
    sun = environment.sun_direction(times, settings)
    moon = environment.moon_position(times, settings) - position
    blind = {
        "sun_exclusion": (angle(boresight, sun) < size) & (clearance(sun, position) > 0),
        "moon_exclusion": (angle(boresight, moon) < size) & (clearance(moon, position) > 0),
        "earth_exclusion": clearance(boresight, position) < size,
        "max_rate": np.linalg.norm(log["true_rate"].values, axis=1) > size,
    }[limit]
    assert 0.02 < blind.mean() < 0.98
    assert np.array_equal(log["star"].times, times[~blind])


def test_a_sun_sensor_is_dark_in_the_earths_shadow_and_noisy_across_the_sun():
    log, settings = run("sun_sensor", {"sigma": 2e-3})
    sun, position = environment.sun_direction(log["true"].times, settings), log["pos"].values
    off_axis = np.linalg.norm(np.cross(position, sun), axis=1)
    dark = (np.sum(position * sun, axis=1) < 0) & (off_axis < EARTH_RADIUS)
    assert 0.3 < dark.mean() < 0.4
    assert np.array_equal(log["sun"].times, log["true"].times[~dark])
    error = angle(sensor_axes(log, "sun").apply(log["sun"].values), sun[~dark])
    assert stats.kstest(error / 2e-3, "rayleigh").pvalue > 1e-3


def test_a_sun_sensor_sees_only_its_cone():
    seen = run("sun_sensor", true={"half_angle": 1.0, "sigma": 0})[0]["sun"].values
    assert np.arccos(seen[:, 2].min()) == pytest.approx(0.99, abs=0.01)


def test_an_accelerometer_at_rest_points_up():
    log, _ = run("accelerometer", true={"bias": [0.1, 0, 0]})
    up = sensor_axes(log).inv().apply([0, 0, 9.80665])
    assert is_white((log["accel"].values - up - [0.1, 0, 0]) / 0.05)


@pytest.mark.parametrize(
    ("sensor", "group"), [("gyro", "gyro"), ("magnetometer", "mag"), ("star_tracker", "star")]
)
def test_a_scheduled_fault_touches_its_stretch_alone(sensor, group):
    def faulty(fault):
        key = f"simulation.{sensor}.fault"
        true = {"fault_size": 1e-3, "spike_share": 0.2}
        return run(sensor, true=true, schedule=[f"1000 {key}={fault}", f"5000 {key}=none"])[0][
            group
        ]

    sound, during = faulty("none"), np.s_[1000:5000]
    assert np.array_equal(faulty("dropout").values, np.delete(sound.values, during, axis=0))
    assert (faulty("stuck").values[during] == sound.values[999]).all()
    size = 1e-3 * np.sqrt(3) / (2 if group == "star" else 1)
    for fault, share in (("bias_step", 1.0), ("spikes", 0.2)):
        moved = np.linalg.norm(faulty(fault).values - sound.values, axis=1)
        assert not np.delete(moved, during).any()
        assert moved[moved > 0] == pytest.approx(size, rel=1e-5)
        assert np.mean(moved[during] > 0) == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulation.gyro.period": 0.25}, "whole number of simulation.step"),
        ({"simulation.magnetometer.enabled": True}, "There is no orbit"),
        ({"simulation.accelerometer.enabled": True}, "needs frame: map"),
        ({"frame": "map", "simulation.sun_sensor.enabled": True}, "site.latitude"),
    ],
)
def test_a_sensor_that_cannot_work_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(load_settings(None, changes))
