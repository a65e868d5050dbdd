"""The simulated data on which filters are compared. Every sensor reports at every step."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.samples import Floats, Log
from attitude_estimation.settings import Settings, load_settings, override
from attitude_estimation.simulation import simulate

LONG = 50_000  # steps: enough that the cost of starting a compiled loop is lost in them
_SENSORS = ("gyro", "mag", "ref", "pos", "star", "accel")


@dataclass(frozen=True)
class Job:
    name: str
    settings: Settings
    log: Log
    truth: Floats
    scored: int  # steps

    def head(self, steps: int) -> Log:
        return {group: stream[:steps] for group, stream in self.log.items()}

    def rms_degrees(self, attitudes: Floats) -> float:
        """Over the second half of the scored steps."""
        rows = slice(self.scored // 2, self.scored)
        errors = rotations.difference(self.truth[rows], attitudes[rows])
        return math.degrees(math.sqrt(np.mean(np.sum(errors**2, axis=1))))


def _job(name: str, config: str, step: float, scored: int, changes: dict[str, Any]) -> Job:
    """Most peers cannot acquire an attitude, so all start at the true one."""
    span = {"simulation.step": step, "simulation.duration": LONG * step}
    settings = load_settings(config, span | changes)
    log = simulate(settings, seed=0)
    truth = log["true"].values
    start = {"initial.attitude": truth[0].tolist(), "initial.attitude_sigma": math.radians(1)}
    settings = override(settings, start | {"acquisition.enabled": False})
    return Job(name, settings, {g: log[g] for g in _SENSORS if g in log}, truth, scored)


def magnetometer() -> Job:
    return _job("Gyro, magnetometer", "trmm_magnetometer_only", 10.0, 550, {})


def star_tracker() -> Job:
    changes = {"simulation.magnetometer.enabled": False, "simulation.star_tracker.enabled": True}
    return _job("Gyro, star tracker", "trmm_magnetometer_only", 1.0, 2000, changes)


def ground() -> Job:
    changes = {
        "field.constant": [0.0, 2e-5, -4.4e-5],
        "simulation.motion": "slews",
        "simulation.slew.rate": 0.5,
        "simulation.slew.ramp": 0.5,
        "simulation.slew.pause": 2.0,
        "simulation.gyro.bias_sigma": 0.003,
        "simulation.magnetometer.enabled": True,
        "simulation.accelerometer.enabled": True,
    }
    return _job("Ground IMU", "ground_imu", 0.01, 6000, changes)
