"""Small flights made with SciPy alone, so that the filters meet data they share no code with."""

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation import Stream

ORBIT_RATE = 2 * np.pi / 5492.3
DEG_PER_HOUR = np.radians(1) / 3600
TRMM = {"gyro.arw": 3.1623e-7, "gyro.rrw": 3.1623e-10, "gyro.bias_sigma": 20 * DEG_PER_HOUR}


def dipole_field(seconds, phase=0.0, inclination=0.61):
    angle = ORBIT_RATE * seconds + phase
    up = np.stack(
        [np.cos(angle), np.sin(angle) * np.cos(inclination), np.sin(angle) * np.sin(inclination)], 1
    )
    axis = Rotation.from_rotvec(np.outer(7.29e-5 * seconds + 3 * phase, [0, 0, 1]))
    axis = axis.apply([0.2, 0.0, -0.98])
    return 2.6e-5 * (3 * np.sum(axis * up, 1, keepdims=True) * up - axis)


def wobble(seconds):
    return 0.05 * np.sin(np.outer(seconds, [0.11, 0.07, 0.05]) + np.arange(3))


def earth_pointing(seconds):
    return np.tile([0.0, -ORBIT_RATE, 0.0], (len(seconds), 1))


def fly(settings, steps, dt, seed=0, rate=wobble, star=0, mag=0, scale=0.0, bias_sigma=None):
    """A log with a tracker every `star` steps and a magnetometer every `mag` steps."""
    rng = np.random.default_rng(seed)
    gyro = settings.gyro
    times = np.arange(steps) * round(dt * 1e9)
    seconds = times * 1e-9
    rates = rate(seconds - dt / 2)
    turns = Rotation.from_rotvec(rates * dt)
    matrices, now = np.empty((steps, 3, 3)), Rotation.from_quat(rng.normal(size=4)).as_matrix()
    for k, turn in enumerate(turns.as_matrix()):
        matrices[k] = now = now @ turn
    truth = Rotation.from_matrix(matrices)

    walk = rng.normal(0, gyro.rrw * np.sqrt(dt), (steps, 3))
    bias = rng.normal(0, gyro.bias_sigma if bias_sigma is None else bias_sigma, 3) + walk.cumsum(0)
    noise = rng.normal(0, np.sqrt(gyro.arw**2 / dt + gyro.rrw**2 * dt / 12), (steps, 3))
    sensed = Rotation.from_quat(gyro.mounting).inv().apply(rates)
    sensed = sensed + sensed @ rng.normal(0, scale, (3, 3)).T
    log = {
        "gyro": Stream(times, sensed + bias - walk / 2 + noise),
        "true": Stream(times, truth.as_quat()),
        "true_bias": Stream(times, bias),
    }
    if star:
        tracker = settings.star_tracker
        errors = Rotation.from_rotvec(rng.normal(0, tracker.sigma, (len(times[::star]), 3)))
        fixes = truth[::star] * Rotation.from_quat(tracker.mounting) * errors
        log["star"] = Stream(times[::star], fixes.as_quat())
    if mag:
        field = dipole_field(seconds[::mag], rng.uniform(0, 2 * np.pi))
        sensor = truth[::mag] * Rotation.from_quat(settings.magnetometer.mounting)
        readings = sensor.inv().apply(field) + rng.normal(
            0, settings.magnetometer.sigma, field.shape
        )
        log["ref"], log["mag"] = Stream(times[::mag], field), Stream(times[::mag], readings)
    return log


def errors(estimates, log):
    """Rotation vectors from the estimates to the truth, about the reference axes."""
    truth = log["true"].values[np.searchsorted(log["true"].times, estimates.times)]
    return (Rotation.from_quat(truth) * Rotation.from_quat(estimates.quaternion).inv()).as_rotvec()


def angles(estimates, log):
    return np.linalg.norm(errors(estimates, log), axis=1)


def nees(estimates, log):
    error = errors(estimates, log)
    return np.einsum(
        "ni,ni->n", error, np.linalg.solve(estimates.covariance, error[..., None])[..., 0]
    )
