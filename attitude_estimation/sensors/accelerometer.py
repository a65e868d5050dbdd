"""An accelerometer at the pivot of a body on the ground, where it feels gravity alone."""

from typing import Any

from attitude_estimation.environment.earth import STANDARD_GRAVITY
from attitude_estimation.errors import InputError
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.base import Sensor, Truth
from attitude_estimation.settings import Settings


class Accelerometer(Sensor):
    def _check(self, settings: Settings) -> None:
        if settings.frame != "map":
            raise InputError(
                "simulation.accelerometer needs frame: map; in orbit it feels nothing."
            )

    def _measure(self, truth: Truth) -> tuple[Floats, None]:
        force = self._in_sensor_axes(truth.attitude, (0.0, 0.0, STANDARD_GRAVITY))
        return force + self._true.bias + self._white(len(force)), None

    def _noise(self) -> Any:
        return self._actual("sigma")
