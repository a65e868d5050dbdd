"""A magnetometer: raw = (I + D)^-1 (field + b + noise) + coupling @ dipole."""

from typing import Any

import numpy as np

from attitude_estimation import environment
from attitude_estimation.errors import InputError
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.base import Sensor, Truth, quantise
from attitude_estimation.settings import Settings

_SYMMETRIC = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


class Magnetometer(Sensor):
    def _check(self, settings: Settings) -> None:
        if not environment.has_ephemeris(settings):
            environment.Ephemeris(settings)  # says what is missing
        gain = np.eye(3) + np.array(settings.simulation.magnetometer.D)[_SYMMETRIC]
        if np.linalg.eigvalsh(gain)[0] < 1e-3:
            raise InputError("simulation.magnetometer.D must leave I + D positive definite.")
        self._distortion = np.linalg.inv(gain)
        self._coupling = np.reshape(settings.magnetometer.dipole_coupling, (3, 3))

    def _measure(self, truth: Truth) -> tuple[Floats, None]:
        field = self._in_sensor_axes(truth.attitude, truth.field)
        seen = field + self._true.bias + self._white(len(field))
        return seen @ self._distortion + truth.dipole @ self._coupling.T, None

    def _noise(self) -> Any:
        return self._actual("sigma")

    def _digitise(self, values: Floats) -> Floats:
        return quantise(values, self._true.resolution, self._stated.range)
