"""A cart on a rail, with a sensor of its position."""

from attitude_estimation.generator import Measurement, Model

model = Model(
    format=1,
    state=["position", "speed"],
    initial_state=[0, 0],
    initial_covariance=[1, 0.1],
    propagate=lambda x, w, push, dt: [x[0] + dt * x[1], x[1] + dt * (push + w[0])],
    process_noise=[0.04],
    measurements=[Measurement(name="position", subset=[0], noise=[0.01], every=2)],
    parameters={"dt": 0.1},
    inputs={"push": 0.3},
    steps=60,
)
