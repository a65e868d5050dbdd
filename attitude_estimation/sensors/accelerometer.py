"""An accelerometer on the ground. The simulated one sits at the pivot, and feels gravity alone."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from attitude_estimation.environment.earth import STANDARD_GRAVITY
from attitude_estimation.errors import InputError
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common import alignment, screening
from attitude_estimation.sensors.common.context import Context
from attitude_estimation.sensors.common.description import Sensor, Tuned
from attitude_estimation.sensors.common.screening import Status
from attitude_estimation.sensors.common.simulated import (
    Simulated,
    Truth,
)
from attitude_estimation.sensors.common.stated import ZERO, Actual, Measuring, true
from attitude_estimation.settings.schema import setting
from attitude_estimation.state.records import Observation
from attitude_estimation.structs import Array

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings


@dataclass(frozen=True)
class Accelerometer(Measuring):
    sigma: float = setting(0.05, "Noise on each axis.", unit="m/s^2", above=0)


@dataclass(frozen=True)
class TrueAccelerometer(Actual):
    sigma: float | None = true("noise on each axis", "m/s^2")
    bias: tuple[float, ...] = setting(ZERO, "Constant bias.", unit="m/s^2", lengths=(3,))


@kernel
def observe(
    tuned: Tuned, status: Status, context: Context, sample: Floats, made: Array[Observation]
) -> int:
    up = (0.0, 0.0, STANDARD_GRAVITY)
    screening.put_vector(tuned, status, sample, so3.vector_at(sample, 0), up, made[0])
    return 1 if context.on_ground else 0


class SimulatedAccelerometer(Simulated):
    def _check(self, settings: "Settings") -> None:
        if settings.frame != "map":
            raise InputError(
                "simulation.accelerometer needs frame: map; in orbit it feels nothing."
            )

    def _measure(self, truth: Truth) -> tuple[Floats, None]:
        force = self._in_sensor_axes(truth.attitude, (0.0, 0.0, STANDARD_GRAVITY))
        return force + self._true.bias + self._white(len(force)), None


ACCELEROMETER = Sensor(
    "accel",
    "accelerometer",
    Accelerometer,
    TrueAccelerometer,
    SimulatedAccelerometer,
    dimension="acceleration",
    topic="imu/data_raw",
    message="sensor_msgs/msg/Imu",
    field="linear_acceleration",
    errors=alignment.errors(mounting=0.02, drift=0.004),
    observe=observe,
    model=alignment.undo,
    strength=STANDARD_GRAVITY,
)
