"""The damped pendulum as plain NumPy functions, with its Jacobians written out."""

import numpy as np

from attitude_estimation.generator import Measurement, Model

GRAVITY = 9.81


def propagate(x, w, push, dt, length, damping):
    rate = x[1] + dt * (push + w[0] - GRAVITY / length * np.sin(x[0]) - damping * x[1])
    return np.array([x[0] + dt * rate, rate])


def jacobian(x, dt, length, damping):
    by_angle, by_rate = -dt * GRAVITY / length * np.cos(x[0]), 1 - dt * damping
    return np.array([[1 + dt * by_angle, dt * by_rate], [by_angle, by_rate]])


def noise_jacobian(dt):
    return np.array([dt * dt, dt])


def sideways(x, length):
    return np.array([length * np.sin(x[0])])


def sideways_jacobian(x, length):
    return np.array([length * np.cos(x[0]), 0.0])


def example_push(t):
    return np.sin(2 * t)


model = Model(
    symbolic=False,
    state=["angle", "rate"],
    initial_state=[0.5, 0.0],
    initial_covariance=[0.05**2, 0.1**2],
    propagate=propagate,
    jacobian=jacobian,
    noise_jacobian=noise_jacobian,
    process_noise=[0.5**2],
    measurements=[
        Measurement(name="camera", function=sideways, jacobian=sideways_jacobian, noise=[0.01**2])
    ],
    parameters={"dt": 0.02, "length": 1.0, "damping": 0.2},
    inputs={"push": example_push},
    period=0.02,
)
