"""A star tracker that looks along its +z axis and gives its own attitude."""

from typing import Any

import numpy as np

from attitude_estimation import environment, rotations
from attitude_estimation.errors import InputError
from attitude_estimation.samples import SECTIONS, Floats
from attitude_estimation.sensors.base import Sensor, Truth
from attitude_estimation.sensors.sight import above_limb, separation
from attitude_estimation.settings import Settings


class StarTracker(Sensor):
    def _check(self, settings: Settings) -> None:
        name = SECTIONS[self.group]
        needs_earth = getattr(settings.simulation, name).earth_exclusion and settings.frame == "eci"
        if needs_earth and not environment.has_orbit(settings):
            raise InputError(f"simulation.{name}.earth_exclusion needs an orbit.")

    def _measure(self, truth: Truth) -> tuple[Floats, Any]:
        q_reference_tracker = rotations.multiply(truth.attitude, self._q_body_sensor)
        reading = self._displace(q_reference_tracker, self._white(len(truth.times)))
        return reading, self._sees_stars(truth, q_reference_tracker)

    def _sees_stars(self, truth: Truth, q_reference_tracker: Floats) -> Any:
        limits, settings = self._true, self._settings
        clear = np.ones(len(truth.times), dtype=bool)
        if limits.max_rate:
            clear &= np.linalg.norm(truth.rate, axis=1) <= limits.max_rate
        if not (limits.sun_exclusion or limits.earth_exclusion or limits.moon_exclusion):
            return clear
        boresight = rotations.rotate(q_reference_tracker, (0.0, 0.0, 1.0))
        if limits.earth_exclusion:
            clear &= above_limb(boresight, truth.position, settings) >= limits.earth_exclusion
        if limits.sun_exclusion:
            sun = environment.sun_direction(truth.times, settings)
            clear &= ~self._dazzles(sun, boresight, truth, limits.sun_exclusion)
        if limits.moon_exclusion:
            moon = environment.moon_position(truth.times, settings) - truth.position
            clear &= ~self._dazzles(moon, boresight, truth, limits.moon_exclusion)
        return clear

    def _dazzles(self, light: Floats, boresight: Floats, truth: Truth, exclusion: float) -> Any:
        is_up = above_limb(light, truth.position, self._settings) > 0
        return is_up & (separation(boresight, light) < exclusion)

    def _noise(self) -> Any:
        return self._actual("sigma")

    def _displace(self, values: Floats, offsets: Floats) -> Floats:
        return rotations.multiply(values, rotations.from_rotation_vector(offsets))
