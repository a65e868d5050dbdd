"""Vectors, quaternions and 3 x 3 matrices as tuples, which compiled code keeps in registers."""

import math

from attitude_estimation.jit import kernel
from attitude_estimation.samples import Floats

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
Matrix = tuple[Vector, Vector, Vector]  # by rows

SMALL = 2.5e-3  # rad^2

# The six elements of a symmetric matrix, xx, yy, zz, xy, xz and yz, and which stands at each place.
SYMMETRIC_ROW, SYMMETRIC_COLUMN = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)
SYMMETRIC_ELEMENT = (0, 3, 4), (3, 1, 5), (4, 5, 2)


@kernel
def vector_at(array: Floats, start: int) -> Vector:
    return array[start], array[start + 1], array[start + 2]


@kernel
def quaternion_at(array: Floats, start: int) -> Quaternion:
    return array[start], array[start + 1], array[start + 2], array[start + 3]


@kernel
def block_at(array: Floats, row: int, column: int) -> Matrix:
    x, y, z = array[row], array[row + 1], array[row + 2]
    return vector_at(x, column), vector_at(y, column), vector_at(z, column)


@kernel
def put_vector(array: Floats, start: int, v: Vector) -> None:
    array[start], array[start + 1], array[start + 2] = v


@kernel
def put_quaternion(array: Floats, start: int, q: Quaternion) -> None:
    array[start], array[start + 1], array[start + 2], array[start + 3] = q


@kernel
def put_block(array: Floats, row: int, column: int, m: Matrix) -> None:
    put_vector(array[row], column, m[0])
    put_vector(array[row + 1], column, m[1])
    put_vector(array[row + 2], column, m[2])


@kernel
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(factor: float, v: Vector) -> Vector:
    return factor * v[0], factor * v[1], factor * v[2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(v: Vector) -> float:
    return math.sqrt(dot(v, v))


@kernel
def unit(v: Vector) -> Vector:
    return scale(1.0 / norm(v), v)


@kernel
def diagonal(x: float, y: float, z: float) -> Matrix:
    return (x, 0.0, 0.0), (0.0, y, 0.0), (0.0, 0.0, z)


@kernel
def skew(v: Vector) -> Matrix:
    """The matrix [v x] of the cross product."""
    return (0.0, -v[2], v[1]), (v[2], 0.0, -v[0]), (-v[1], v[0], 0.0)


@kernel
def outer(a: Vector, b: Vector) -> Matrix:
    return scale(a[0], b), scale(a[1], b), scale(a[2], b)


@kernel
def transpose(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@kernel
def trace(m: Matrix) -> float:
    return m[0][0] + m[1][1] + m[2][2]


@kernel
def apply(m: Matrix, v: Vector) -> Vector:
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@kernel
def matrix_add(a: Matrix, b: Matrix) -> Matrix:
    return add(a[0], b[0]), add(a[1], b[1]), add(a[2], b[2])


@kernel
def matrix_scale(factor: float, m: Matrix) -> Matrix:
    return scale(factor, m[0]), scale(factor, m[1]), scale(factor, m[2])


@kernel
def times_transpose(a: Matrix, b: Matrix) -> Matrix:
    """a b'."""
    return apply(b, a[0]), apply(b, a[1]), apply(b, a[2])


@kernel
def matrix_product(a: Matrix, b: Matrix) -> Matrix:
    return times_transpose(a, transpose(b))


@kernel
def symmetric(m: Matrix) -> Matrix:
    """The lower triangle, mirrored; the compiler then drops the work on the upper one."""
    return (m[0][0], m[1][0], m[2][0]), (m[1][0], m[1][1], m[2][1]), m[2]


@kernel
def sandwich(a: Matrix, covariance: Matrix) -> Matrix:
    """a C a' for a symmetric C."""
    return symmetric(times_transpose(times_transpose(a, covariance), a))


@kernel
def conjugate(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


@kernel
def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[3] * b[0] + a[0] * b[3] + (a[1] * b[2] - a[2] * b[1]),
        a[3] * b[1] - a[0] * b[2] + (a[1] * b[3] + a[2] * b[0]),
        a[3] * b[2] + a[0] * b[1] + (a[2] * b[3] - a[1] * b[0]),
        a[3] * b[3] - a[0] * b[0] - (a[1] * b[1] + a[2] * b[2]),
    )


@kernel
def quaternion_dot(a: Quaternion, b: Quaternion) -> float:
    return a[0] * b[0] + a[1] * b[1] + (a[2] * b[2] + a[3] * b[3])


@kernel
def quaternion_scale(factor: float, q: Quaternion) -> Quaternion:
    return factor * q[0], factor * q[1], factor * q[2], factor * q[3]


@kernel
def normalize(q: Quaternion) -> Quaternion:
    return quaternion_scale(1.0 / math.sqrt(quaternion_dot(q, q)), q)


@kernel
def renormalize(q: Quaternion) -> Quaternion:
    """`normalize` for a quaternion that only rounding has moved: one Newton step, no root."""
    return quaternion_scale(1.5 - 0.5 * quaternion_dot(q, q), q)


@kernel
def rotate(q: Quaternion, v: Vector) -> Vector:
    axis = (q[0], q[1], q[2])
    twice = scale(2.0, cross(axis, v))
    return add(add(v, scale(q[3], twice)), cross(axis, twice))


@kernel
def to_matrix(q: Quaternion) -> Matrix:
    x, y, z, w = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - z * w), 2.0 * (x * z + y * w)),
        (2.0 * (x * y + z * w), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - x * w)),
        (2.0 * (x * z - y * w), 2.0 * (y * z + x * w), 1.0 - 2.0 * (x * x + y * y)),
    )


@kernel
def from_small_rotation_vector(v: Vector) -> Quaternion:
    """By series, which are exact to rounding while the square of the angle is under SMALL."""
    square = dot(v, v)
    factor = 0.5 + square * (-1 / 48 + square * (1 / 3840 - square * (1 / 645120)))
    w = 1.0 + square * (-1 / 8 + square * (1 / 384 - square * (1 / 46080)))
    return factor * v[0], factor * v[1], factor * v[2], w


@kernel
def from_rotation_vector(v: Vector) -> Quaternion:
    if dot(v, v) < SMALL:
        return from_small_rotation_vector(v)
    angle = norm(v)
    factor = math.sin(0.5 * angle) / angle
    return factor * v[0], factor * v[1], factor * v[2], math.cos(0.5 * angle)


@kernel
def to_rotation_vector(q: Quaternion) -> Vector:
    """The shortest rotation vector of either sign of a unit quaternion."""
    axis = (q[0], q[1], q[2])
    square = dot(axis, axis)
    if square < 1e-4:  # the series of 2 asin(s) / s
        factor = 2.0 + square * (1 / 3 + square * (3 / 20 + square * (5 / 56)))
    else:
        sine = math.sqrt(square)
        factor = 2.0 * math.atan2(sine, abs(q[3])) / sine
    return scale(factor if q[3] >= 0.0 else -factor, axis)


@kernel
def difference(q_to: Quaternion, q_from: Quaternion) -> Vector:
    """The rotation vector, about the reference axes, that carries `q_from` to `q_to`."""
    return to_rotation_vector(multiply(q_to, conjugate(q_from)))


@kernel
def perpendicular(v: Vector) -> Vector:
    """Some unit vector at right angles to v."""
    return unit((-v[1], v[0], 0.0) if abs(v[0]) > abs(v[2]) else (0.0, -v[2], v[1]))


@kernel
def shortest_arc(start: Vector, end: Vector) -> Quaternion:
    """The smallest rotation that turns the direction of `start` into that of `end`."""
    lengths = math.sqrt(dot(start, start) * dot(end, end))
    w = lengths + dot(start, end)
    if w < 1e-12 * lengths:
        x, y, z = perpendicular(start)
        return x, y, z, 0.0
    x, y, z = cross(start, end)
    return normalize((x, y, z, w))


@kernel
def determinant(m: Matrix) -> float:
    return dot(m[2], cross(m[0], m[1]))


@kernel
def is_positive_definite(m: Matrix) -> bool:
    """By Sylvester's criterion; false for NaN too."""
    minor = m[0][0] * m[1][1] - m[1][0] * m[1][0]
    return m[0][0] > 0.0 and minor > 0.0 and determinant(m) > 0.0


@kernel
def factor(m: Matrix) -> tuple[Vector, Vector]:
    """m = L D L'. Returns L's entries (1, 0), (2, 0) and (2, 1), and the diagonal of 1 / D."""
    first = 1.0 / m[0][0]
    l10, l20 = m[1][0] * first, m[2][0] * first
    second = 1.0 / (m[1][1] - l10 * m[1][0])
    rest = m[2][1] - l20 * m[1][0]
    l21 = rest * second
    return (l10, l20, l21), (first, second, 1.0 / (m[2][2] - l20 * m[2][0] - l21 * rest))


@kernel
def above_rounding(covariance: Matrix) -> Matrix:
    """The covariance, unless its least variance is lost in the rounding of its largest."""
    margin = 1e-13 * trace(covariance)
    # The least variance is at least 4 det / trace^2, which settles the usual case without division.
    is_round = determinant(covariance) > 10.0 * margin * trace(covariance) ** 2
    if is_round and is_positive_definite(covariance):
        return covariance
    _, precision = factor(matrix_add(covariance, diagonal(-margin, -margin, -margin)))
    if min(precision[0], precision[1], precision[2]) > 0.0:
        return covariance
    widened = covariance
    for _attempt in range(8):
        widened = matrix_add(covariance, diagonal(margin, margin, margin))
        _, precision = factor(widened)
        if min(precision[0], precision[1], precision[2]) > 0.0:
            break
        margin *= 100.0
    return matrix_add(widened, diagonal(margin, margin, margin))


@kernel
def symmetric_at(array: Floats, start: int) -> Matrix:
    """From its six elements."""
    xx, yy, zz = vector_at(array, start)
    xy, xz, yz = vector_at(array, start + 3)
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


@kernel
def inverse(m: Matrix) -> Matrix:
    """By Cramer's rule, for a symmetric m."""
    adjugate = cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])
    return matrix_scale(1.0 / dot(m[0], adjugate[0]), adjugate)


@kernel
def solve(m: Matrix, v: Vector) -> Vector:
    return apply(inverse(m), v)


@kernel
def toward(old: Vector, new: Vector, share: float) -> Vector:
    return add(old, scale(share, subtract(new, old)))
