"""A Kepler orbit whose node, perigee and anomaly drift at the secular rates of J2."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation.environment.earth import EQUATORIAL_RADIUS, GM, J2
from attitude_estimation.errors import InputError
from attitude_estimation.samples import Floats, Stamps

if TYPE_CHECKING:
    from attitude_estimation.settings.world import Orbit

_NEWTON_STEPS = 12  # from Danby's start, enough for an eccentricity of 0.95


class KeplerOrbit:
    def __init__(self, elements: Orbit, epoch: int) -> None:
        assert elements.altitude is not None and elements.inclination is not None
        self._elements, self._epoch = elements, epoch
        self._axis = EQUATORIAL_RADIUS + elements.altitude
        self._sin_i, self._cos_i = math.sin(elements.inclination), math.cos(elements.inclination)
        e = elements.eccentricity
        if self._axis * (1 - e) <= EQUATORIAL_RADIUS:
            raise InputError(
                f"orbit.eccentricity {e:g} at orbit.altitude {elements.altitude:g} m puts the "
                "perigee inside the Earth."
            )
        self._flatness = math.sqrt(1 - e * e)
        motion = math.sqrt(GM / self._axis**3)
        drift = 0.75 * J2 * motion * (EQUATORIAL_RADIUS / (self._axis * (1 - e * e))) ** 2
        drift *= elements.j2
        self._node_rate = -2 * drift * self._cos_i
        self._perigee_rate = drift * (5 * self._cos_i**2 - 1)
        self._anomaly_rate = motion + drift * self._flatness * (3 * self._cos_i**2 - 1)
        self.period = math.tau / (self._anomaly_rate + self._perigee_rate)  # s, node to node

    def state(self, unix: Stamps) -> tuple[Floats, Floats]:
        """Position and velocity in eci."""
        elements, e = self._elements, self._elements.eccentricity
        seconds = (unix - self._epoch) * 1e-9
        mean = elements.anomaly + self._anomaly_rate * seconds
        eccentric = mean + 0.85 * e * np.sign(np.sin(mean))
        for _ in range(_NEWTON_STEPS if e else 0):
            eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
        sine, cosine = np.sin(eccentric), np.cos(eccentric)

        # In the orbit's plane, as complex numbers whose real axis points to the node.
        perigee = self._axis * np.exp(1j * (elements.perigee + self._perigee_rate * seconds))
        place = perigee * (cosine - e + 1j * self._flatness * sine)
        eccentric_rate = self._anomaly_rate / (1 - e * cosine)
        speed = perigee * (1j * self._flatness * cosine - sine) * eccentric_rate
        speed += 1j * self._perigee_rate * place

        # Likewise in the equator's plane.
        node = np.exp(1j * (elements.ascending_node + self._node_rate * seconds))
        flat_place = node * (place.real + 1j * self._cos_i * place.imag)
        flat_speed = node * (speed.real + 1j * self._cos_i * speed.imag)
        flat_speed += 1j * self._node_rate * flat_place
        return (
            np.column_stack([flat_place.real, flat_place.imag, self._sin_i * place.imag]),
            np.column_stack([flat_speed.real, flat_speed.imag, self._sin_i * speed.imag]),
        )
