import numpy as np
import pytest

from attitude_estimation import Estimator, InputError, Status, Stream, load_settings, rotations
from attitude_estimation.environment import Ephemeris, sun_direction
from attitude_estimation.simulation import simulate

FACES = np.vstack([np.eye(3), -np.eye(3)])
FLIGHT = {
    "orbit.altitude": 5e5,
    "orbit.inclination": 1.7,
    "orbit.ascending_node": 5.3,
    "orbit.anomaly": -0.6,  # near noon
    "spacecraft.inertia": [0.04, 0.043, 0.01],
    "simulation.motion": "tumble",
    "simulation.rate": [0.03, -0.02, 0.04],
    "simulation.random_attitude": True,
    "simulation.step": 1.0,
    "simulation.duration": 900,
    "simulation.gyro.bias_sigma": 1e-3,
}
DIODES = {
    **FLIGHT,
    "photodiodes.normals": FACES,
    "photodiodes.half_angle": 1.45,
    "photodiodes.full_sun": 570,
    "simulation.photodiodes.enabled": True,
    "simulation.magnetometer.enabled": True,
}


def fly(scenario, seed, told=None):
    """The errors and their NEES over the last half, and the estimator."""
    log = simulate(load_settings(None, scenario), seed)
    estimator = Estimator(load_settings(None, scenario | (told or {})))
    estimates, rows = estimator.run(log), slice(-450, None)
    errors = rotations.difference(log["true"].values[rows], estimates.quaternion[rows])
    weighted = np.linalg.solve(estimates.covariance[rows], errors[..., None])[..., 0]
    assert told or (estimates.status[rows] == Status.TRACKING).all()
    return np.degrees(np.linalg.norm(errors, axis=1)), np.sum(errors * weighted, axis=1), estimator


def test_readings_follow_the_cosine_and_the_suns_distance_and_end_in_eclipse():
    exact = {"albedo": 0, "albedo_sigma": 0, "gain_sigma": 0, "sigma": 1e-9}
    settings = load_settings(
        None,
        DIODES
        | {f"photodiodes.{key}": value for key, value in exact.items()}
        | {"simulation.duration": 5600, "simulation.step": 50},
    )
    log = simulate(settings)
    times = log["css"].times
    position = Ephemeris(settings).motion(times)[0]
    sun = sun_direction(times, settings, position)
    cosines = rotations.rotate(rotations.conjugate(log["true"].values), sun) @ FACES.T
    is_lit = (np.sum(position * sun, axis=1) > 0) | (
        np.linalg.norm(np.cross(position, sun), axis=1) > 6.371e6
    )
    assert 0.5 < is_lit.mean() < 0.8
    expected = 570 / 0.98335**2 * cosines * (cosines > np.cos(1.45)) * is_lit[:, None]  # January
    assert np.percentile(np.abs(log["css"].values - expected), 99) < 0.2


@pytest.mark.parametrize("normals", [FACES, FACES[3:], np.vstack([FACES, FACES + 0.5, [1, 1, 0]])])
def test_any_number_of_diodes_is_fused_with_an_honest_covariance(normals):
    runs = [fly(DIODES | {"photodiodes.normals": normals}, seed) for seed in range(4)]
    assert np.mean([errors for errors, _, _ in runs]) < 0.3
    assert 1.5 < np.mean([nees for _, nees, _ in runs]) < 5.5


def test_gains_are_found_and_a_filter_that_ignores_the_earths_light_is_overconfident():
    errors = {}
    simulate(load_settings(None, DIODES), 0, errors=errors)
    gains = fly(DIODES, 0)[2].parameters()["photodiodes.gain"]
    assert np.all(np.abs(gains.estimate - errors["photodiodes.gain"]) < 4 * np.array(gains.sigma))
    assert np.median(gains.sigma) < 0.003
    blind = {"photodiodes.albedo": 0, "photodiodes.albedo_sigma": 0, "gate.enabled": False}
    assert fly(DIODES, 0, blind)[1].mean() > 30


def test_readings_of_undescribed_diodes_are_ignored_and_counts_are_not_taken_for_shares():
    log = simulate(load_settings(None, DIODES | {"simulation.duration": 30}))
    without = {group: stream for group, stream in log.items() if group != "css"}
    assert np.array_equal(Estimator().run(log).quaternion, Estimator().run(without).quaternion)
    estimator = Estimator(load_settings(None, DIODES | {"photodiodes.full_sun": 1}))
    estimator.run(log)
    assert estimator.health().sensors["css"].invalid == len(log["css"])


@pytest.mark.parametrize(
    ("key", "value"), [("normals", [1, 0]), ("normals", [0, 0, 0]), ("full_sun", [1, 2])]
)
def test_a_wrong_description_is_refused_by_name(key, value):
    with pytest.raises(InputError, match=f"photodiodes.{key}"):
        Estimator(load_settings(None, DIODES | {f"photodiodes.{key}": value}))


def test_nadir_and_sun_give_the_attitude_from_positions_ten_seconds_apart():
    fitted = {f"simulation.{name}_sensor.enabled": True for name in ("earth", "sun")}
    turned = {"earth_sensor.mounting": [0.5, 0.5, 0.5, 0.5], "earth_sensor.sigma": 1e-3}
    settings = load_settings(None, FLIGHT | fitted | turned)
    log = simulate(settings)
    estimates = Estimator(settings).run(log | {"pos": log["pos"][::10]})
    errors = rotations.angle_between(log["true"].values[-600:], estimates.quaternion[-600:])
    assert np.degrees(errors.max()) < 0.1
    lost = Estimator(settings)
    lost.run({"gyro": log["gyro"], "nadir": Stream(log["nadir"].times, log["nadir"].values)})
    assert lost.health().sensors["nadir"].used == 0
