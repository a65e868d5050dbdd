"""A Sun sensor: a unit vector, while the Sun's centre is in view and above the Earth's limb."""

import math
from typing import Any

from attitude_estimation import environment, rotations
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.base import Sensor, Truth
from attitude_estimation.sensors.sight import above_limb


class SunSensor(Sensor):
    def _measure(self, truth: Truth) -> tuple[Floats, Any]:
        sun = environment.sun_direction(truth.times, self._settings)
        seen = self._in_sensor_axes(truth.attitude, sun)
        is_lit = above_limb(sun, truth.position, self._settings) > 0
        in_view = seen[:, 2] >= math.cos(self._true.half_angle) - 1e-12
        return self._displace(seen, self._white(len(seen))), is_lit & in_view

    def _noise(self) -> Any:
        return self._actual("sigma")

    def _displace(self, values: Floats, offsets: Floats) -> Floats:
        return rotations.rotate(rotations.from_rotation_vector(offsets), values)
