"""Magnetometer readings made with SciPy alone, for tests of the calibration."""

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation import Calibrator, Stream, load_settings
from attitude_estimation.samples import to_stamps

PAPER = np.array([5e-6, 3e-6, 6e-6, 0.05, 0.1, 0.05, 0.05, 0.05, 0.05])
GROUND_FIELD = np.array([0.0, 15.5e-6, -41.3e-6])
ORBIT_RATE = 2 * np.pi / 5555


def gain(theta):
    d11, d22, d33, d12, d13, d23 = theta[3:]
    return np.eye(3) + np.array([[d11, d12, d13], [d12, d22, d23], [d13, d23, d33]])


def orbit_frame(seconds):
    plane = Rotation.from_euler("x", 35, degrees=True)
    return plane * Rotation.from_rotvec(np.outer(ORBIT_RATE * seconds, [0, 0, 1]))


def orbit_field(seconds):
    """A tilted, off-centre dipole that turns with the Earth, seen from a 35 degree orbit."""
    up = orbit_frame(seconds).apply([1, 0, 0])
    spin = Rotation.from_rotvec(np.outer(7.29e-5 * seconds, [0, 0, 1]))
    axis = spin.apply([0.19, 0, -0.98])
    offset = up - spin.apply([-0.06, 0.05, 0.03])
    distance = np.linalg.norm(offset, axis=1, keepdims=True)
    along = np.sum(axis * offset, axis=1, keepdims=True)
    return 2.6e-5 * (3 * along * offset / distance**2 - axis) / distance**3


def tumble(seconds, rate=0.02):
    return Rotation.from_euler("zxz", np.outer(rate * seconds, [1.0, 0.37, 0.61]))


def readings(attitude, field, theta=PAPER, sigma=5e-8, seed=0):
    sensed = attitude.inv().apply(field) + theta[:3]
    sensed += np.random.default_rng(seed).normal(0, sigma, sensed.shape)
    return sensed @ np.linalg.inv(gain(theta))


def log_of(seconds, raw, field):
    times = to_stamps(seconds)
    return {"mag": Stream(times, raw), "ref": Stream(times, field + np.zeros_like(raw))}


def flight(count=1500, step=1.0, motion=tumble, **sensor):
    seconds = step * np.arange(count)
    field = orbit_field(seconds)
    return log_of(seconds, readings(motion(seconds), field, **sensor), field)


def calibrated(log, **settings):
    """The calibrator after a whole log, and its output. Keys use __ for the dot."""
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    calibrator = Calibrator(load_settings(None, changes))
    output = calibrator.process(log)
    assert not len(calibrator.finish())
    return calibrator, output
