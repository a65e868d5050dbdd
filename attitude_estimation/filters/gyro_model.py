"""The gyro as the filters see it: Lam (7) and (12), with a bias that may drift and warm."""

import math

from attitude_estimation.filters import kalman
from attitude_estimation.filters.family import Work
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.sensors import gyro
from attitude_estimation.sensors.common.alignment import block_vector
from attitude_estimation.sensors.common.dispatch import GYRO
from attitude_estimation.sensors.gyro import SCALE_COLUMN, SCALE_ROW
from attitude_estimation.state.layout import BASIC, BIAS, Offsets
from attitude_estimation.state.records import Member, Step


@kernel
def total_bias(layout: Offsets, x: Floats, step: Step) -> Vector:
    """The turn-on bias, the instability and the part that goes with temperature."""
    bias, at = so3.vector_at(x, BIAS), layout.at[GYRO]
    if layout.driving == BASIC:
        return bias
    heat = so3.scale(step.warming, block_vector(x, at[gyro.THERMAL]))
    return so3.add(bias, so3.add(block_vector(x, at[gyro.INSTABILITY]), heat))


@kernel
def bias_parts(layout: Offsets, step: Step) -> tuple[tuple[int, float], ...]:
    """Where each part of `total_bias` starts, or 0 if it is absent, and the factor on it."""
    at = layout.at[GYRO]
    return (
        (max(at[gyro.BIAS], BIAS), 1.0),
        (at[gyro.INSTABILITY], 1.0),
        (at[gyro.THERMAL], step.warming),
    )


@kernel
def scale_matrix(layout: Offsets, x: Floats) -> Matrix:
    """S in: rate = mounting (I - S) (reading - bias)."""
    xx, yy, zz = block_vector(x, layout.at[GYRO, gyro.SCALE])
    start = layout.at[GYRO, gyro.MISALIGNMENT]
    (xy, xz, yz), (yx, zx, zy) = block_vector(x, start), block_vector(x, start + 3 if start else 0)
    return (xx, xy, xz), (yx, yy, yz), (zx, zy, zz)


@kernel
def unbiased(layout: Offsets, x: Floats, step: Step, reading: Vector) -> Vector:
    return so3.subtract(reading, total_bias(layout, x, step))


@kernel
def body_rate(layout: Offsets, x: Floats, step: Step, reading: Vector) -> Vector:
    """The body's rate, from a gyro's reading."""
    rate = unbiased(layout, x, step, reading)
    if layout.driving > BASIC:
        rate = so3.subtract(rate, so3.apply(scale_matrix(layout, x), rate))
    return so3.apply(so3.block_at(step.mounting, 0, 0), rate)


@kernel
def rate_sensitivity(q: Quaternion, turn: Vector, step: Step) -> Matrix:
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


@routine
def couple(layout: Offsets, x: Floats, step: Step, by_rate: Matrix, coupling: Floats) -> None:
    """The Jacobian of a step by each of the gyro's states, from its `rate_sensitivity`."""
    at, rate = layout.at[GYRO], unbiased(layout, x, step, so3.vector_at(step.gyro, 0))
    columns = so3.transpose(so3.matrix_scale(-1.0, by_rate))
    for k in range(9):
        start = at[gyro.SCALE] if k < 3 else at[gyro.MISALIGNMENT]
        if start:
            effect = so3.scale(rate[SCALE_COLUMN[k]], columns[SCALE_ROW[k]])
            so3.put_vector(coupling[start + (k if k < 3 else k - 3)], 0, effect)
    scaled = so3.matrix_product(so3.transpose(scale_matrix(layout, x)), columns)
    columns = so3.matrix_add(columns, so3.matrix_scale(-1.0, scaled))
    for start, factor in bias_parts(layout, step):
        if start:
            so3.put_block(coupling, start, 0, so3.matrix_scale(factor, columns))


@kernel
def integrate(member: Member, step: Step, work: Work) -> None:
    """Turn the attitude by the gyro, and leave the step's Jacobian in `work.coupling`."""
    rate = body_rate(member.layout, member.x, step, so3.vector_at(step.gyro, 0))
    turn = so3.scale(step.dt, rate)
    q = so3.quaternion_at(member.q, 0)
    so3.put_quaternion(member.q, 0, so3.multiply(q, so3.from_rotation_vector(turn)))
    so3.put_vector(member.rate, 0, rate)
    by_rate = rate_sensitivity(q, turn, step)
    if member.layout.driving == BASIC:
        so3.put_block(work.coupling, BIAS, 0, so3.transpose(so3.matrix_scale(-1.0, by_rate)))
    else:
        couple(member.layout, member.x, step, by_rate, work.coupling)


@routine
def plan_processes(member: Member, dt: float, work: Work) -> None:
    """As `kalman` does, with the member's own walks of bias and scale. Half of a step's walk
    reaches the attitude."""
    kalman.plan_processes(member.layout, dt, work)
    for slot, count in ((gyro.BIAS, 3), (gyro.SCALE, 3), (gyro.MISALIGNMENT, 6)):
        start = member.layout.at[GYRO, slot]
        variance = member.rrw_variance if slot == gyro.BIAS else member.scale_variance
        for i in range(start, start + count if start else 0):
            work.walk[i] = variance * dt


@kernel
def plan_bias_walk(member: Member, dt: float, work: Work) -> None:
    """The same for a member of six states."""
    walk = member.rrw_variance * dt
    so3.put_vector(work.decay, BIAS, (1.0, 1.0, 1.0))
    so3.put_vector(work.walk, BIAS, (walk, walk, walk))


@kernel
def angle_variance(member: Member, step: Step) -> float:
    """The rest of the attitude's process noise; with the walk it makes Challa (41)."""
    dt = step.dt
    return (member.arw_variance + member.rrw_variance * dt * dt / 12) * dt + step.angle_variance
