"""Attitude and gyro bias in low orbit from a gyro at 1 Hz and a magnetometer every 5 s.

The quaternion is Hamilton's and turns body vectors into the reference frame. Its error is a
rotation vector about the reference axes. The input `field` is the model field in that frame.
"""

import math

import sympy as sp

from attitude_estimation.generator import Measurement, Model
from attitude_estimation.generator import quaternions as quat

ORBIT_RATE = 2 * math.pi / 5500


def propagate(x, w, gyro, dt):
    q, bias = x[:4, 0], x[4:, 0]
    gyro_noise, bias_step = w[:3, 0], w[3:, 0]
    rate = gyro - bias - gyro_noise - bias_step / 2
    return [*quat.multiply(q, quat.from_rotation_vector(rate * dt)), *(bias + bias_step)]


def process_noise(dt, arw, rrw):
    return [arw**2 / dt + rrw**2 * dt / 12] * 3 + [rrw**2 * dt] * 3


def add_error(x, dx):
    return [*quat.multiply(quat.from_rotation_vector(dx[:3]), x[:4]), *(x[4:, 0] + dx[3:, 0])]


def take_error(x, origin):
    turn = quat.multiply(x[:4], quat.conjugate(origin[:4]))
    return [*quat.to_rotation_vector(turn), *(x[4:, 0] - origin[4:, 0])]


def polar_orbit_field(t):
    """A dipole's field along a polar orbit, in tesla."""
    latitude = ORBIT_RATE * t
    return 1.3e-5 * sp.Matrix([-3 * sp.sin(2 * latitude), 0, 3 * sp.cos(2 * latitude) - 1])


magnetometer = Measurement(
    name="magnetometer",
    function=lambda x, field: quat.rotate(quat.conjugate(x[:4]), field),
    noise=lambda field_sigma: [field_sigma**2] * 3,
    every=5,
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
    measurements=[magnetometer],
    parameters={
        "arw": 1e-4,  # rad/s^0.5
        "rrw": 1e-7,  # rad/s^1.5
        "field_sigma": 5e-8,  # T
        "angle_sigma": math.radians(0.5),
        "bias_sigma": math.radians(5) / 3600,  # rad/s
    },
    inputs={"gyro": [0.002, -ORBIT_RATE, 0.004], "dt": 1.0, "field": polar_orbit_field},
    steps=800,
)
