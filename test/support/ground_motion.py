"""A MEMS IMU carried about a room, with the faults of real ones. Made with SciPy alone."""

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from attitude_estimation import Stream

FIELD = np.array([0.0, 19e-6, -44e-6])


def wander(rng, seconds, frequency, columns=3):
    """Smooth noise of unit RMS, with most of its power below `frequency`."""
    coarse = np.arange(-20, seconds[-1] * frequency * 8 + 20)
    lowpass = signal.butter(4, 0.25, output="sos")
    values = signal.sosfiltfilt(lowpass, rng.normal(size=(len(coarse), columns)), axis=0)
    return CubicSpline(coarse / (frequency * 8), values / values.std(), axis=0)(seconds)


def during(seconds, start, stop=np.inf, ramp=1.0):
    """One between two times and zero outside, with smooth edges; a column."""
    edge = np.clip(np.minimum(seconds - start, stop - seconds) / ramp, 0, 1)[:, None]
    return edge**3 * (10 - 15 * edge + 6 * edge**2)


def carry(
    seed=0,
    duration=120.0,
    rate=100.0,
    still=10.0,  # s at the start
    swing=0.8,  # rad RMS about each axis
    pace=0.3,  # Hz
    reach=0.1,  # m RMS
    spin=0.0,  # rad/s about the vertical
    acceleration=None,  # of time: more of it, in the map frame
    nearby=None,  # of time: a field fixed in the room
    attached=None,  # of time: a field fixed to the body
    mounted=(0.0, 0.0, 0.0),  # rotation vector
    gyro_scale=0.0015,  # sigma of each scale and misalignment error
):
    rng = np.random.default_rng(seed)
    times = np.arange(round(duration * rate)) * round(1e9 / rate)
    seconds, dt = times * 1e-9, 1 / rate
    moving = during(seconds, still, ramp=2.0) if still else 1.0
    heading = rng.uniform(-np.pi, np.pi) + spin * seconds
    truth = Rotation.from_rotvec(np.outer(heading, [0, 0, 1]))
    truth *= Rotation.from_rotvec(swing * moving * wander(rng, seconds, pace))
    truth *= Rotation.from_rotvec(mounted)
    position = reach * moving * wander(rng, seconds, 2 * pace)

    def sensed(values, scale, offset, noise):
        distortion = np.eye(3) + rng.normal(0, scale, (3, 3))
        return values @ distortion + rng.normal(0, offset, 3) + rng.normal(0, noise, values.shape)

    rates = (truth[:-1].inv() * truth[1:]).as_rotvec() / dt
    drift = rng.normal(0, 2e-5 * np.sqrt(dt), (len(times), 3)).cumsum(axis=0)
    gyro = sensed(np.vstack([rates[:1], rates]), gyro_scale, 0.008, 1.5e-4 / np.sqrt(dt)) + drift

    force = np.gradient(np.gradient(position, dt, axis=0), dt, axis=0) + np.array([0, 0, 9.81])
    force += acceleration(seconds) if acceleration else 0.0
    gyro += truth.inv().apply(force) @ rng.normal(0, 1e-4, (3, 3))
    accel = sensed(truth.inv().apply(force), 0.002, 0.025, 0.04)

    field = FIELD + position @ rng.normal(0, 1e-6, (3, 3)) + (nearby(seconds) if nearby else 0.0)
    field = truth.inv().apply(field) + (attached(seconds) if attached else 0.0)
    late = np.stack([np.interp(seconds - 0.008, seconds, axis) for axis in field.T], axis=1)
    mag = sensed(late, 0.004, 0.25e-6, 0.5e-6)
    readings = {"gyro": gyro, "accel": accel, "mag": mag, "true": truth.as_quat()}
    return {group: Stream(times, values) for group, values in readings.items()}
