"""A damped pendulum, pushed by a known torque. A camera sees how far its bob is to the side."""

import sympy as sp

from attitude_estimation.generator import Measurement, Model


def propagate(x, w, push, dt, length, damping):
    angle, rate = x
    rate += dt * (push + w[0] - 9.81 / length * sp.sin(angle) - damping * rate)
    return [angle + dt * rate, rate]


camera = Measurement(
    name="camera",
    function=lambda x, length: length * sp.sin(x[0]),
    noise=lambda camera_sigma: camera_sigma**2,
)

model = Model(
    state=["angle", "rate"],
    initial_state=[0.5, 0.0],
    initial_covariance=[0.05**2, 0.1**2],
    propagate=propagate,
    process_noise=lambda gust_sigma: gust_sigma**2,
    measurements=[camera],
    parameters={"dt": 0.02, "length": 1.0, "damping": 0.2, "gust_sigma": 0.5, "camera_sigma": 0.01},
    inputs={"push": lambda t: sp.sin(2 * t)},
    period=0.02,
)
