"""Simulated robots with a consumer-grade IMU: a rover, a hand-held device and a drone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from attitude_estimation import rotations
from attitude_estimation.environment.earth import STANDARD_GRAVITY
from attitude_estimation.samples import Floats

_GRAVITY = np.array([0.0, 0.0, STANDARD_GRAVITY])
_X, _Y, _Z = np.eye(3)
_TONES = 6


@dataclass(frozen=True)
class Motion:
    attitude: Floats  # body to east, north, up
    velocity: Floats  # m/s
    vibration: Floats  # m/s^2 RMS on the accelerometer, a column


@dataclass(frozen=True)
class Readings:
    truth: Floats
    gyro: Floats
    accel: Floats
    mag: Floats


def _wander(rng: Generator, seconds: Floats, frequency: float, columns: int = 1) -> Floats:
    """A smooth signal of unit RMS, from a fifth of `frequency` up to it."""
    speeds = 2 * np.pi * frequency * rng.uniform(0.2, 1.0, (columns, _TONES))
    phases = rng.uniform(0, 2 * np.pi, speeds.shape)
    return np.asarray(np.sin(seconds[:, None, None] * speeds + phases).sum(2) / np.sqrt(_TONES / 2))


def _smooth_step(x: Floats) -> Floats:
    x = np.clip(x, 0.0, 1.0)
    return np.asarray(x**3 * (10 - 15 * x + 6 * x * x))


def _activity(rng: Generator, seconds: Floats) -> Floats:
    """A column that is 1 in motion, and 0 at the start and in a pause or two."""
    active = _smooth_step((seconds - rng.uniform(-3, 6)) / 3)
    for start in rng.uniform(10, 90, rng.integers(0, 3)):
        stop = start + rng.uniform(6, 25)
        active *= 1 - _smooth_step(np.minimum(seconds - start, stop - seconds) / 3)
    return active[:, None]


def _heading(rng: Generator, seconds: Floats, rate: Floats) -> Floats:
    angle = rng.uniform(-np.pi, np.pi) + np.cumsum(rate, axis=0) * seconds[1]
    return rotations.from_rotation_vector(angle * _Z)


def rover(rng: Generator, seconds: Floats) -> Motion:
    """Up to 2 m/s, along its x axis, on uneven ground."""
    active = _activity(rng, seconds)
    speed = active * rng.uniform(0.3, 1.3) * (1 + 0.5 * np.tanh(_wander(rng, seconds, 0.1)))
    heading = _heading(rng, seconds, active * rng.uniform(0.1, 0.5) * _wander(rng, seconds, 0.12))
    driven = np.cumsum(active) * seconds[1]
    tilt = rng.uniform(0, 0.06) * _wander(rng, driven, 0.05, 3)
    tilt += rng.uniform(0, 0.02) * _wander(rng, driven, 1.0, 3)
    attitude = rotations.multiply(heading, rotations.from_rotation_vector(tilt * (_X + _Y)))
    return Motion(attitude, rotations.rotate(attitude, speed * _X), rng.uniform(0, 0.4) * speed)


def hand_held(rng: Generator, seconds: Floats) -> Motion:
    active, pace = _activity(rng, seconds), rng.uniform(0.15, 0.6)
    held = np.cumsum(active) * seconds[1]
    swing = rng.uniform(0.2, 0.9) * _wander(rng, held, pace, 3)
    heading = _heading(rng, seconds, active * 0.3 * _wander(rng, seconds, 0.1))
    attitude = rotations.multiply(heading, rotations.from_rotation_vector(swing))
    velocity = active * rng.uniform(0.05, 0.4) * _wander(rng, seconds, 2 * pace, 3)
    return Motion(attitude, velocity, 0.05 * active)


def drone(rng: Generator, seconds: Floats) -> Motion:
    """A multirotor, which tilts its thrust to accelerate and against drag."""
    active = _activity(rng, seconds)
    velocity = active * rng.uniform(0.5, 2.5) * _wander(rng, seconds, 0.2, 3) * (1.0, 1.0, 0.3)
    thrust = np.gradient(velocity, seconds, axis=0) + 0.3 * velocity + _GRAVITY
    halfway = rotations.normalize(thrust) + _Z
    tilt = rotations.normalize(np.column_stack([np.cross(_Z, halfway), halfway[:, 2]]))
    heading = _heading(rng, seconds, active * rng.uniform(0.05, 0.6) * _wander(rng, seconds, 0.15))
    return Motion(rotations.multiply(tilt, heading), velocity, rng.uniform(0.2, 1.0) * active)


ROBOTS: dict[str, Callable[[Generator, Floats], Motion]] = {
    "rover": rover,
    "hand-held": hand_held,
    "drone": drone,
}


def sense(rng: Generator, seconds: Floats, motion: Motion) -> Readings:
    """Every sensor has errors of scale, alignment and offset. The magnetometer lags."""
    q, step = motion.attitude, seconds[1]
    to_body = rotations.conjugate(q)

    def read(values: Floats, scale: float, offset: float, noise: Floats | float) -> Floats:
        distorted = values @ (np.eye(3) + rng.normal(0, scale, (3, 3)))
        return distorted + rng.normal(0, offset, 3) + noise * rng.normal(size=values.shape)

    rates = rotations.to_rotation_vector(rotations.multiply(to_body[:-1], q[1:])) / step
    gyro = read(np.vstack([rates[:1], rates]), 0.002, 0.008, 1.5e-4 / np.sqrt(step))
    gyro += np.cumsum(rng.normal(0, 3e-5 * np.sqrt(step), gyro.shape), axis=0)

    force = rotations.rotate(to_body, np.gradient(motion.velocity, step, axis=0) + _GRAVITY)
    accel = read(force, 0.002, 0.025, 0.04 + motion.vibration)

    dip = rng.uniform(-1.2, 1.2)
    field = rotations.rotate(
        to_body, rng.uniform(3e-5, 6e-5) * (np.cos(dip) * _Y - np.sin(dip) * _Z)
    )
    field -= rng.uniform(0, 0.01) * np.gradient(field, step, axis=0)
    return Readings(q, gyro, accel, read(field, 0.004, 0.2e-6, 0.5e-6))
