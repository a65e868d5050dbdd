"""Quaternion algebra on arrays whose last axis is (x, y, z, w)."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation.samples import Floats

Function = TypeVar("Function", bound=Callable[..., Floats])

IDENTITY = (0.0, 0.0, 0.0, 1.0)


def _components(array: ArrayLike) -> Any:
    """Arithmetic is faster on plain floats, and else on contiguous arrays."""
    values = np.asarray(array, dtype=float)
    if values.ndim == 1:
        return values.tolist()
    return np.ascontiguousarray(values.transpose(-1, *range(values.ndim - 1)))


def _quick_for_one_row(function: Function) -> Function:
    """A simulation in closed loop passes arrays of one row, which are quicker as floats too."""

    @wraps(function)
    def call(*arrays: Any, **named: Any) -> Floats:
        if named or not all(type(a) is np.ndarray and a.shape[:-1] == (1,) for a in arrays):
            return function(*arrays, **named)
        return function(*(array[0] for array in arrays))[None]

    return cast(Function, call)


def _stack(*components: ArrayLike) -> Floats:
    if isinstance(components[0], float):
        return np.array(components)
    stacked = np.empty((*np.shape(components[0]), len(components)))
    for index, component in enumerate(components):
        stacked[..., index] = component
    return stacked


def normalize(array: ArrayLike) -> Floats:
    """Vectors or quaternions scaled to unit length."""
    values = np.asarray(array, dtype=float)
    return values / np.sqrt(np.einsum("...i,...i", values, values))[..., None]


def conjugate(q: ArrayLike) -> Floats:
    """The opposite rotation."""
    opposite = -np.asarray(q, dtype=float)
    opposite[..., 3] *= -1.0
    return opposite


@_quick_for_one_row
def multiply(q_a_b: ArrayLike, q_b_c: ArrayLike) -> Floats:
    """The Hamilton product q_a_c."""
    ax, ay, az, aw = _components(q_a_b)
    bx, by, bz, bw = _components(q_b_c)
    return _stack(
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


@_quick_for_one_row
def rotate(q_a_b: ArrayLike, vector_b: ArrayLike) -> Floats:
    """The vector in frame a."""
    x, y, z, w = _components(q_a_b)
    vx, vy, vz = _components(vector_b)
    tx, ty, tz = 2 * (y * vz - z * vy), 2 * (z * vx - x * vz), 2 * (x * vy - y * vx)
    return _stack(
        vx + w * tx + y * tz - z * ty, vy + w * ty + z * tx - x * tz, vz + w * tz + x * ty - y * tx
    )


@_quick_for_one_row
def from_rotation_vector(vector: ArrayLike) -> Floats:
    """The rotation by the vector's length about its direction."""
    x, y, z = _components(vector)
    angle = np.sqrt(x * x + y * y + z * z)
    scale = 0.5 * np.sinc(angle / (2 * np.pi))
    return _stack(scale * x, scale * y, scale * z, np.cos(angle / 2))


@_quick_for_one_row
def to_rotation_vector(q: ArrayLike) -> Floats:
    """The shortest rotation vector of either sign of q."""
    x, y, z, w = _components(q)
    sine = np.maximum(np.sqrt(x * x + y * y + z * z), 1e-100)
    scale = np.copysign(2 * np.arctan2(sine, np.abs(w)) / sine, w)
    return _stack(scale * x, scale * y, scale * z)


def difference(q_to: ArrayLike, q_from: ArrayLike) -> Floats:
    """The rotation vector, about the reference axes, that carries `q_from` to `q_to`."""
    return to_rotation_vector(multiply(q_to, conjugate(q_from)))


def angle_between(q_a: ArrayLike, q_b: ArrayLike) -> Floats:
    """The angle of the shortest rotation from one attitude to the other."""
    return np.asarray(np.linalg.norm(difference(q_a, q_b), axis=-1))


def cross(a: ArrayLike, b: ArrayLike) -> Floats:
    """numpy.cross takes twenty times as long on one pair."""
    (ax, ay, az), (bx, by, bz) = _components(a), _components(b)
    return _stack(ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


def skew(vector: ArrayLike) -> Floats:
    """The matrix [v x] of the cross product."""
    return np.cross(np.eye(3), np.asarray(vector, dtype=float)[..., None, :])


def to_matrix(q_a_b: ArrayLike) -> Floats:
    """The matrix that turns vectors of frame b into frame a."""
    x, y, z, w = _components(q_a_b)
    elements = _stack(
        *(1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        *(2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        *(2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )
    return elements.reshape(*elements.shape[:-1], 3, 3)


def davenport_matrix(matrix: ArrayLike) -> Floats:
    """The symmetric K for which q' K q = trace(R(q)' matrix)."""
    m = np.asarray(matrix, dtype=float)
    trace = np.trace(m, axis1=-2, axis2=-1)
    k = np.empty((*m.shape[:-2], 4, 4))
    k[..., :3, :3] = m + np.swapaxes(m, -1, -2) - trace[..., None, None] * np.eye(3)
    k[..., :3, 3] = k[..., 3, :3] = m[..., (2, 0, 1), (1, 2, 0)] - m[..., (1, 2, 0), (2, 0, 1)]
    k[..., 3, 3] = trace
    return k


def from_matrix(matrix: ArrayLike) -> Floats:
    """The quaternion, with w >= 0, of a rotation matrix."""
    outer = davenport_matrix(matrix) + np.eye(4)  # 4 q q': its largest row is the safest
    is_largest = np.arange(4) == outer.diagonal(0, -2, -1).argmax(axis=-1)[..., None]
    q = normalize(outer[is_largest].reshape(is_largest.shape))
    return np.where(q[..., 3:] < 0, -q, q)
