"""A thermometer, in deg C, for the errors that go with temperature."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation.jit import kernel
from attitude_estimation.samples import NANOSECONDS, Floats, Stamps
from attitude_estimation.sensors.common.context import Context
from attitude_estimation.sensors.common.description import Sensor, Tuned
from attitude_estimation.sensors.common.screening import Status
from attitude_estimation.sensors.common.simulated import (
    Simulated,
    Truth,
)
from attitude_estimation.sensors.common.stated import Actual, Fitted
from attitude_estimation.settings.schema import setting
from attitude_estimation.state.records import Observation
from attitude_estimation.structs import Array

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings


@dataclass(frozen=True)
class Thermometer(Fitted):
    reference: float = setting(
        20.0, "The temperature at which the thermal errors are zero.", unit="deg C", minimum=-273.15
    )


@dataclass(frozen=True)
class TrueThermometer(Actual):
    mean: float = setting(20.0, "The true temperature swings about this.", unit="deg C")
    swing: float = setting(10.0, "By this much either way.", unit="K", minimum=0)
    cycle: float = setting(5700.0, "Once in this time.", unit="s", above=0)
    sigma: float = setting(0.02, "Noise of a reading.", unit="K", minimum=0)


def tune(tuned: Tuned, settings: "Settings", stated: Thermometer) -> None:
    tuned.least, tuned.numbers[0] = 0.0, stated.reference


@kernel
def observe(
    tuned: Tuned, status: Status, context: Context, sample: Floats, made: Array[Observation]
) -> int:
    if -273.15 < sample[0] < 1e3:
        context.warming = sample[0] - tuned.numbers[0]
        status.used, status.last_used = status.used + 1, context.now
    else:
        status.invalid += 1
    return 0


def true_warming(settings: "Settings", times: Stamps) -> Floats:
    """Kelvin above the reference temperature, as a column."""
    actual = settings.simulation.thermometer
    phase = (times / NANOSECONDS - settings.simulation.start)[:, None] * (math.tau / actual.cycle)
    return np.asarray(actual.mean - settings.thermometer.reference + actual.swing * np.sin(phase))


class SimulatedThermometer(Simulated):
    def _measure(self, truth: Truth) -> tuple[Floats, None]:
        warming = true_warming(self._settings, truth.times)
        return warming + self._stated.reference + self._white(len(warming), 1), None


THERMOMETER = Sensor(
    "temperature",
    "thermometer",
    Thermometer,
    TrueThermometer,
    SimulatedThermometer,
    dimension="temperature",
    topic="imu/temperature",
    message="sensor_msgs/msg/Temperature",
    field="temperature",
    columns=("",),
    observe=observe,
    tune=tune,
)
