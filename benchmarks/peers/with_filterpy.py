"""filterpy's UKF on an attitude error and a gyro bias, corrected by a magnetometer.

filterpy has no attitude model. This one uses plain floats, which is the quickest that Python gets
at this size, so that the time is mostly filterpy's own.
"""

import math
import time
from collections.abc import Sequence

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from attitude_estimation.samples import Floats, Log
from attitude_estimation.settings import Settings
from benchmarks.peers import Result, step_of

Numbers = Sequence[float]


def _multiply(p: Numbers, q: Numbers) -> Numbers:
    (a, b, c, d), (x, y, z, w) = p, q
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


def _turn(x: float, y: float, z: float) -> Numbers:
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle else 0.5
    return scale * x, scale * y, scale * z, math.cos(angle / 2)


def _inverse(q: Numbers) -> Numbers:
    return -q[0], -q[1], -q[2], q[3]


def _propagate(state: Floats, dt: float, gyro: Numbers, back: Numbers) -> Numbers:
    """The error about the body axes, after a step whose nominal turn `back` undoes."""
    ex, ey, ez, bx, by, bz = state.tolist()
    turn = _turn((gyro[0] - bx) * dt, (gyro[1] - by) * dt, (gyro[2] - bz) * dt)
    x, y, z, w = _multiply(back, _multiply(_turn(ex, ey, ez), turn))
    return 2 * x / w, 2 * y / w, 2 * z / w, bx, by, bz


def _in_body(q: Numbers, vector: Numbers) -> Numbers:
    return _multiply(_multiply(_inverse(q), (*vector, 0.0)), q)[:3]


def _measure(state: Floats, field: Numbers) -> Numbers:
    return _in_body(_turn(*state[:3].tolist()), field)


def ukf(log: Log, settings: Settings) -> Result:
    dt, gyro = step_of(log), settings.gyro
    points = MerweScaledSigmaPoints(6, alpha=1.0, beta=2.0, kappa=1.0)
    peer = UnscentedKalmanFilter(6, 3, dt, hx=_measure, fx=_propagate, points=points)
    peer.P = np.diag([settings.initial.attitude_sigma**2] * 3 + [gyro.bias_sigma**2] * 3)
    peer.Q = np.diag([gyro.arw**2 * dt] * 3 + [gyro.rrw**2 * dt] * 3)
    peer.R = settings.magnetometer.sigma**2 * np.eye(3)
    rates, fields = log["gyro"].values[1:].tolist(), log["ref"].values[1:].tolist()
    attitudes: list[Numbers] = [settings.initial.attitude]

    start = time.process_time()
    for rate, field, reading in zip(rates, fields, log["mag"].values[1:], strict=True):
        turn = _turn(*((rate - peer.x[3:]) * dt).tolist())
        q = _multiply(attitudes[-1], turn)
        peer.predict(gyro=rate, back=_inverse(turn))
        peer.update(reading, field=_in_body(q, field))
        attitudes.append(_multiply(q, _turn(*peer.x[:3].tolist())))
        peer.x[:3] = 0.0
    return np.array(attitudes), (time.process_time() - start) / len(rates)
