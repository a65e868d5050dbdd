"""Attitude and gyro bias from a gyro at 20 Hz and a star tracker at 1 Hz, after McClure.

The quaternion is Hamilton's and turns body vectors into the reference frame. Its error is in
generalized Rodrigues parameters about the body axes. The tracker looks along x.
"""

import math

import sympy as sp

from attitude_estimation.generator import Measurement, Model
from attitude_estimation.generator import quaternions as quat

ARCSEC = math.radians(1 / 3600)


def propagate(x, w, gyro, dt):
    """McClure (3), (13) and (14)."""
    q, bias = x[:4, 0], x[4:, 0]
    gyro_noise, bias_step = w[:3, 0], w[3:, 0]
    rate = gyro - bias - gyro_noise - bias_step / 2
    return [*quat.multiply(q, quat.from_rotation_vector(rate * dt)), *(bias + bias_step)]


def process_noise(dt, arw, rrw):
    return [arw**2 / dt] * 3 + [rrw**2 * dt] * 3


def add_error(x, dx):
    return [*quat.multiply(x[:4], quat.from_rodrigues(dx[:3])), *(x[4:, 0] + dx[3:, 0])]


def turn_between(origin, q):
    return quat.to_rodrigues(quat.multiply(quat.conjugate(origin), q))


def take_error(x, origin):
    return [*turn_between(origin[:4], x[:4]), *(x[4:, 0] - origin[4:, 0])]


star = Measurement(
    name="star",
    function=lambda x, v: quat.multiply(x[:4], quat.from_rotation_vector(v)),
    innovation=lambda z, x: turn_between(x[:4], z),
    noise=lambda boresight_sigma, cross_sigma: [boresight_sigma**2, cross_sigma**2, cross_sigma**2],
    subset=[0, 1, 2],
    every=20,
)

model = Model(
    state=["qx", "qy", "qz", "qw", "bias_x", "bias_y", "bias_z"],
    error=["angle_x", "angle_y", "angle_z", "bias_x", "bias_y", "bias_z"],
    unit_norm=[range(4)],
    add_error=add_error,
    take_error=take_error,
    initial_state=[0, 0, 0, 1, 0, 0, 0],
    initial_covariance=lambda angle_sigma, bias_sigma: [angle_sigma**2] * 3 + [bias_sigma**2] * 3,
    propagate=propagate,
    process_noise=process_noise,
    measurements=[star],
    parameters={
        "arw": math.radians(0.15) / 60,  # rad/s^0.5; the paper gives no figures for its MEMS gyro
        "rrw": 1e-6,  # rad/s^1.5
        "boresight_sigma": 200 * ARCSEC,
        "cross_sigma": 100 * ARCSEC,
        "angle_sigma": 1000 * ARCSEC,
        "bias_sigma": 250 * ARCSEC,  # rad/s
    },
    inputs={
        "gyro": lambda t: [0.05 * sp.sin(t / 5), 0.03 * sp.cos(t / 7), 0.02],  # rad/s
        "dt": 0.05,
    },
    period=0.05,
    steps=1200,
)
