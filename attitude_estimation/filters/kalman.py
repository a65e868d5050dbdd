"""The Kalman update for a measurement of three numbers, and the Cholesky factor."""

import math

from attitude_estimation.filters.state import SCALE
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.structs import Record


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
    margin = 1e-13 * so3.trace(covariance)
    _, precision = factor(so3.matrix_add(covariance, so3.diagonal(-margin, -margin, -margin)))
    if min(precision[0], precision[1], precision[2]) > 0.0:
        return covariance
    widened = covariance
    for _attempt in range(8):
        widened = so3.matrix_add(covariance, so3.diagonal(margin, margin, margin))
        _, precision = factor(widened)
        if min(precision[0], precision[1], precision[2]) > 0.0:
            break
        margin *= 100.0
    return so3.matrix_add(widened, so3.diagonal(margin, margin, margin))


@kernel
def decorrelate(lower: Vector, v: Vector) -> Vector:
    """Solve L x = v."""
    middle = v[1] - lower[0] * v[0]
    return v[0], middle, v[2] - lower[1] * v[0] - lower[2] * middle


@kernel
def _weigh(precision: Vector, v: Vector) -> Vector:
    return precision[0] * v[0], precision[1] * v[1], precision[2] * v[2]


@kernel
def note_innovation(member: Record, innovation: Vector, precision: Vector) -> None:
    so3.put_vector(member.innovation, 0, innovation)
    so3.put_vector(member.precision, 0, precision)
    positive = min(precision[0], precision[1], precision[2]) > 0.0
    member.nis = so3.dot(innovation, _weigh(precision, innovation)) if positive else math.nan


@kernel
def _update(
    P: Floats, work: Record, lower: Vector, precision: Vector, innovation: Vector, states: int
) -> None:
    cross = work.cross
    for i in range(states):
        independent = decorrelate(lower, so3.vector_at(cross[i], 0))
        so3.put_vector(cross[i], 0, independent)
        gain = _weigh(precision, independent)
        work.correction[i] = so3.dot(gain, innovation)
        for j in range(i + 1):
            P[i, j] = P[j, i] = P[i, j] - so3.dot(gain, so3.vector_at(cross[j], 0))


@kernel
def update(member: Record, work: Record, residual: Vector, covariance: Matrix) -> None:
    """Challa (34) to (36): from `work.cross`, shrink P and fill `work.correction`."""
    lower, precision = factor(covariance)
    innovation = decorrelate(lower, residual)
    note_innovation(member, innovation, precision)
    if member.states == SCALE:  # a known size lets the compiler unroll the usual case
        _update(member.P, work, lower, precision, innovation, SCALE)
    else:
        _update(member.P, work, lower, precision, innovation, member.states)


@kernel
def cholesky(P: Floats, root: Floats, states: int, columns: int) -> None:
    """The first columns of the lower factor of P, as the rows of `root`.

    A pivot that rounding has eaten is held just above zero, so that this cannot fail.
    """
    for j in range(columns):
        pivot = P[j, j]
        for k in range(j):
            pivot -= root[k, j] * root[k, j]
            root[j, k] = 0.0
        least = 1e-15 * abs(P[j, j])
        root[j, j] = math.sqrt(max(pivot, least))
        inverse = 1.0 / root[j, j] if pivot > least else 0.0
        for i in range(j + 1, states):
            value = P[j, i]
            for k in range(j):
                value -= root[k, i] * root[k, j]
            root[j, i] = value * inverse
