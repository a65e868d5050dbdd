"""A spacecraft whose sensors have every lasting error that a filter with a gyro knows."""

import numpy as np

from attitude_estimation import Estimator, load_settings, rotations
from attitude_estimation.settings import override
from attitude_estimation.simulation import simulate

SIZES = {
    "gyro.instability_sigma": 2e-5,
    "gyro.thermal_sigma": 3e-6,
    "star_tracker.latency_sigma": 0.05,
    "star_tracker.drift_sigma": 5e-5,
    "star_tracker2.mounting_sigma": 5e-4,
    "star_tracker2.latency_sigma": 0.05,
    "star_tracker2.drift_sigma": 5e-5,
    "sun_sensor.mounting_sigma": 0.01,
    "sun_sensor.latency_sigma": 0.1,
    "sun_sensor.drift_sigma": 2e-3,
    "magnetometer.mounting_sigma": 0.01,
    "magnetometer.latency_sigma": 0.1,
    "magnetometer.drift_sigma": 1e-3,
    "magnetometer.bias_sigma": 2e-6,
    "magnetometer.matrix_sigma": 0.01,
    "magnetometer.thermal_sigma": 2e-8,
    "magnetometer.coupling_sigma": 5e-7,
    "magnetometer.model_sigma": 1e-7,
}
BLOCKS = [key.removesuffix("_sigma") for key in SIZES]
_COMMANDS = np.random.default_rng(1).uniform(-1, 1, (15, 2, 3))
SETTINGS = load_settings(
    None,
    {
        **SIZES,
        "orbit.altitude": 5e5,
        "orbit.inclination": 1.7,
        "spacecraft.inertia": [4.0, 5.0, 3.0],
        "spacecraft.max_momentum": 10.0,
        "propagation": "gyro",
        "gyro.arw": 1e-5,
        "gyro.bias_sigma": 1e-4,
        "gyro.calibrate": "full",
        "gyro.instability_time": 100,
        "magnetometer.sigma": 1e-7,
        "magnetometer.mounting": [0.1, 0.5, -0.2, 0.8],
        "star_tracker.sigma": [3e-5, 3e-5, 2e-4],
        "star_tracker.aberration": True,
        "star_tracker2.sigma": [3e-5, 3e-5, 2e-4],
        "star_tracker2.mounting": [0.7, 0, 0, 0.7],
        "simulation.duration": 300,
        "simulation.step": 0.25,
        "simulation.start_spread": 5000,
        "simulation.motion": "tumble",
        "simulation.random_attitude": True,
        "simulation.gyro.bias_sigma": 1e-4,
        "simulation.gyro.scale_sigma": 1e-3,
        "simulation.gyro.misalignment_sigma": 1e-3,
        "simulation.thermometer.cycle": 400,
        **{f"simulation.{name}.enabled": True for name in ("thermometer", "magnetometer")},
        **{
            f"simulation.{name}.{key}": value
            for name in ("star_tracker", "star_tracker2", "sun_sensor")
            for key, value in (("enabled", True), ("period", 1))
        },
        "simulation.magnetometer.period": 1,
        "control.mode": "open_loop",
        "simulation.schedule": [
            f"{20 * k + 0.5} control.{name}={(size * command).tolist()}"
            for k, commands in enumerate(_COMMANDS)
            for name, size, command in zip(("torque", "dipole"), (3e-3, 1.0), commands, strict=True)
        ],
    },
)
OFF = dict.fromkeys(SIZES, 0.0)


def flown(seed):
    """A log, and the true errors at its end."""
    errors = {}
    return simulate(SETTINGS, seed, errors=errors), errors


def estimated(log, changes=()):
    estimator = Estimator(override(SETTINGS, dict(changes)), calibrates=True)
    return estimator, estimator.run({g: s for g, s in log.items() if not g.startswith("true")})


def attitude_nees(estimates, log):
    """The mean over the last two thirds."""
    rows = slice(len(estimates) // 3, None, 10)
    truth = log["true"].values[np.searchsorted(log["true"].times, estimates.times[rows])]
    errors = rotations.difference(truth, estimates.quaternion[rows])
    weighted = np.linalg.solve(estimates.covariance[rows], errors[..., None])[..., 0]
    return np.mean(np.sum(errors * weighted, axis=1))
