"""The gyro as the filters see it: Lam (7) and (12), of which 6 and 9 states use a part."""

import math

from attitude_estimation.filters.state import BIAS, SCALE, SCALE_COLUMN, SCALE_ROW
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion, Vector
from attitude_estimation.structs import Record


@kernel
def body_rate(member: Record, step: Record, unbiased: Vector) -> Vector:
    """The body's rate, from a gyro reading less its bias."""
    if member.states > SCALE:
        unbiased = so3.subtract(unbiased, so3.apply(so3.block_at(member.scale, 0, 0), unbiased))
    return so3.apply(so3.block_at(step.mounting, 0, 0), unbiased)


@kernel
def gyro_to_body(member: Record, step: Record) -> Matrix:
    """The matrix of `body_rate`, for use on many readings."""
    mounting = so3.block_at(step.mounting, 0, 0)
    if member.states == SCALE:
        return mounting
    lost = so3.matrix_product(mounting, so3.block_at(member.scale, 0, 0))
    return so3.matrix_add(mounting, so3.matrix_scale(-1.0, lost))


@kernel
def rate_sensitivity(q: Quaternion, turn: Vector, step: Record) -> Matrix:
    """Attitude error about the reference axes after a turn, for each unit of gyro-axis rate.

    This is the integral of R(t) over the step, R J(turn) dt with J the left Jacobian of SO(3).
    """
    square = so3.dot(turn, turn)
    if square < 2.5e-3:
        first = 0.5 + square * (-1 / 24 + square * (1 / 720 - square * (1 / 40320)))
        second = 1 / 6 + square * (-1 / 120 + square * (1 / 5040))
    else:
        angle = math.sqrt(square)
        first = (1.0 - math.cos(angle)) / square
        second = (angle - math.sin(angle)) / (square * angle)
    dt = step.dt
    along, across, straight = so3.scale(second * dt, turn), first * dt, (1.0 - second * square) * dt
    rows = so3.to_matrix(q)
    swept = (
        _swept_row(rows[0], turn, straight, across, along),
        _swept_row(rows[1], turn, straight, across, along),
        _swept_row(rows[2], turn, straight, across, along),
    )
    return so3.matrix_product(swept, so3.block_at(step.mounting, 0, 0))


@kernel
def _swept_row(row: Vector, turn: Vector, straight: float, across: float, along: Vector) -> Vector:
    sideways = so3.add(so3.scale(straight, row), so3.scale(across, so3.cross(row, turn)))
    return so3.add(sideways, so3.scale(so3.dot(row, turn), along))


@kernel
def integrate(member: Record, step: Record, work: Record) -> None:
    """Turn the attitude by the gyro, and leave the step's Jacobian in `work.coupling`."""
    unbiased = so3.subtract(so3.vector_at(step.gyro, 0), so3.vector_at(member.bias, 0))
    rate = body_rate(member, step, unbiased)
    turn = so3.scale(step.dt, rate)
    q = so3.quaternion_at(member.q, 0)
    so3.put_quaternion(member.q, 0, so3.multiply(q, so3.from_rotation_vector(turn)))
    so3.put_vector(member.rate, 0, rate)

    columns = so3.transpose(so3.matrix_scale(-1.0, rate_sensitivity(q, turn, step)))
    if member.states > SCALE:
        for k in range(member.states - SCALE):
            effect = so3.scale(unbiased[SCALE_COLUMN[k]], columns[SCALE_ROW[k]])
            so3.put_vector(work.coupling[SCALE + k], 0, effect)
        scaled = so3.matrix_product(so3.transpose(so3.block_at(member.scale, 0, 0)), columns)
        columns = so3.matrix_add(columns, so3.matrix_scale(-1.0, scaled))
    so3.put_block(work.coupling, BIAS, 0, columns)


@kernel
def walk_variance(member: Record, state: int, dt: float) -> float:
    """How far a bias or scale state wanders in a step. Half of that reaches the attitude."""
    return (member.rrw_variance if state < SCALE else member.scale_variance) * dt


@kernel
def angle_variance(member: Record, step: Record) -> float:
    """The rest of the attitude's process noise; with `walk_variance` it makes Challa (41)."""
    dt = step.dt
    return (member.arw_variance + member.rrw_variance * dt * dt / 12) * dt + step.angle_variance


@kernel
def correct_gyro(member: Record, work: Record) -> None:
    """Apply the bias and scale parts of `work.correction`."""
    for axis in range(3):
        member.bias[axis] += work.correction[BIAS + axis]
    for k in range(member.states - SCALE):
        member.scale[SCALE_ROW[k], SCALE_COLUMN[k]] += work.correction[SCALE + k]
