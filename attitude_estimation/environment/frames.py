"""Rotations among GCRF (`eci`), Earth-fixed axes, TEME, east-north-up and the orbital frame.

Polar motion, under 0.0002 deg, is left out.
"""

import erfa
import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation import rotations
from attitude_estimation.environment.earth import ROTATION_RATE
from attitude_estimation.environment.timescales import hourly, julian_date, terrestrial_time
from attitude_estimation.rotations.quaternions import cross
from attitude_estimation.samples import Floats, Stamps


@hourly
def _intermediate_from_eci(unix: int) -> Floats:
    """Precession and nutation, IAU 2006/2000A."""
    return np.asarray(erfa.c2i06a(*terrestrial_time(unix)))


def fixed_from_eci(unix: Stamps) -> Floats:
    """A matrix for each time."""
    return np.asarray(erfa.rz(erfa.era00(*julian_date(unix)), _intermediate_from_eci(unix)))


def teme_from_eci(unix: Stamps) -> Floats:
    """SGP4's frame lags the Earth-fixed one by the mean sidereal time of 1982."""
    return np.asarray(erfa.rz(-erfa.gmst82(*julian_date(unix)), fixed_from_eci(unix)))


def from_eci(frame: str, unix: Stamps) -> Floats:
    """A matrix for each time, to `eci`, `ecef` or `teme`."""
    if frame == "eci":
        return np.tile(np.eye(3), (len(unix), 1, 1))
    return {"ecef": fixed_from_eci, "teme": teme_from_eci}[frame](unix)


def velocity_in_eci(frame: str, unix: Stamps, position: Floats, velocity: Floats) -> Floats:
    """Of a position and a velocity that are both given in `frame`."""
    spin = (0.0, 0.0, ROTATION_RATE if frame == "ecef" else 0.0)
    return turn_back(from_eci(frame, unix), velocity + np.cross(spin, position))


def enu_from_fixed(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    east_first = erfa.rz(np.asarray(longitude) + np.pi / 2, np.eye(3))
    return np.asarray(erfa.rx(np.pi / 2 - np.asarray(latitude), east_first))


def fixed_position(latitude: ArrayLike, longitude: ArrayLike, altitude: ArrayLike) -> Floats:
    return np.asarray(erfa.gd2gc(erfa.WGS84, longitude, latitude, altitude))


def turn(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))


def turn_back(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("...ji,...j->...i", matrices, vectors))


def orbital_frame(position: ArrayLike, velocity: ArrayLike) -> Floats:
    """q_eci_orbit: z to nadir, y against the orbit's normal, x forward."""
    down = -rotations.normalize(position)
    right = rotations.normalize(cross(down, velocity))
    return rotations.from_matrix(np.stack([cross(right, down), right, down], axis=-1))
