"""From an attitude in east, north, up to what imu_filter_madgwick publishes."""

import math

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.euler import quat2euler

from attitude_estimation import rotations
from attitude_estimation.environment.earth import STANDARD_GRAVITY
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion, Vector
from attitude_estimation.samples import Floats

_HALF = math.sqrt(0.5)
WORLDS: dict[str, Quaternion] = {  # each turns east, north, up into its own axes
    "enu": (0.0, 0.0, 0.0, 1.0),
    "nwu": (0.0, 0.0, -_HALF, _HALF),
    "ned": (_HALF, _HALF, 0.0, 0.0),
}
_UP = (0.0, 0.0, 1.0)


class World:
    """`yaw` turns about the world's own z axis, which in `ned` points down."""

    def __init__(self, name: str, yaw: float = 0.0) -> None:
        self._turn = so3.multiply(so3.from_rotation_vector((0.0, 0.0, yaw)), WORLDS[name])
        self._matrix = rotations.to_matrix(self._turn)

    def orientation(self, q: Quaternion) -> Quaternion:
        return so3.multiply(self._turn, q)

    def covariance(self, about_east_north_up: Matrix | Floats) -> Floats:
        return np.asarray(self._matrix @ about_east_north_up @ self._matrix.T)


def roll_pitch_yaw(q: Quaternion) -> Vector:
    x, y, z, w = q
    return quat2euler((w, x, y, z), "sxyz")  # type: ignore[no-any-return]


def without_gravity(force: Vector, q: Quaternion) -> Vector:
    return so3.subtract(force, so3.rotate(so3.conjugate(q), so3.scale(STANDARD_GRAVITY, _UP)))


def from_one_sample(force: ArrayLike, field: ArrayLike | None) -> Quaternion | None:
    """The attitude that gravity and the field give alone. None in free fall, or without north."""
    up = np.asarray(force, float)
    east = up if field is None else np.cross(np.asarray(field), up)
    if not 0.0 < np.linalg.norm(east) < math.inf:
        return None
    up = rotations.normalize(up)
    if field is None:
        return so3.shortest_arc(tuple(up.tolist()), _UP)
    east = rotations.normalize(east)
    return tuple(rotations.from_matrix(np.array([east, np.cross(up, east), up])).tolist())
