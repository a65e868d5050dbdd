"""Challa's unscented filter, with small-angle errors (`ukf`) or Rodrigues parameters (`usque`).

Errors are about the body axes. The paper augments the state with the noises, which are additive:
their sigma points differ from the centre by the noise alone. So the spread and the weights here
are the augmented ones, while those points are summed in closed form rather than propagated.
The blocks of the measuring sensors act linearly, so they need no sigma points of their own either.
"""

import math
from typing import NamedTuple

from attitude_estimation import rotations
from attitude_estimation.filters import ekf, gyro_model, kalman
from attitude_estimation.filters.family import (
    ATTITUDE_SPREAD,
    CORRECT,
    COVARIANCE_BLOCK,
    PREDICT,
    Work,
    leading_covariance,
    move_blocks,
    observation_noise,
)
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.state.layout import BASIC, BIAS
from attitude_estimation.state.records import (
    QUATERNION,
    READINGS,
    VECTOR,
    Linearization,
    Member,
    Observation,
    Step,
)

_NEGLIGIBLE = 1e-10  # rad: so small a turn simply adds to another
_ERROR, _TURN = 0, 3  # the first rows of each in `work.points`, where a sigma point is a column


class Ukf(NamedTuple):
    rodrigues: bool
    spread: float  # lambda
    centre_excess: float  # 1 - alpha^2 + beta, (25)
    exact_inverse: bool  # (56) only approximates the inverse of (46), and so leaks variance

    def covariance(self, member: Member) -> Floats:
        return turn_attitude(leading_covariance(member), rotations.to_matrix(member.q))

    def store(self, member: Member, covariance: Floats) -> None:
        to_body = rotations.to_matrix(member.q).T
        member.P[: member.layout.states, : member.layout.states] = turn_attitude(
            covariance.copy(), to_body
        )


def turn_attitude(covariance: Floats, rotation: Floats) -> Floats:
    """Express the first three states of a covariance in other axes, in place."""
    covariance[:3] = rotation @ covariance[:3]
    covariance[:, :3] = covariance[:, :3] @ rotation.T
    return covariance


@kernel
def _to_quaternion(family: Ukf, error: Vector) -> Quaternion:
    square = so3.dot(error, error)
    if family.rodrigues:  # (77) with a = 1 and f = 4
        factor = 8.0 / (16.0 + square)
        w = 4.0 * factor - 1.0
    else:  # (2), normalised
        series = 1.0 + square * (-1 / 8 + square * (3 / 128))  # exact to rounding when small
        w = series if square < 1e-5 else 1.0 / math.sqrt(1.0 + 0.25 * square)
        factor = 0.5 * w
    return factor * error[0], factor * error[1], factor * error[2], w


@kernel
def _to_error(family: Ukf, q: Quaternion) -> Vector:
    if family.rodrigues:  # (76), the shorter way round
        factor = math.copysign(4.0, q[3]) / (1.0 + abs(q[3]))
    else:  # (56)
        factor = 2.0 / q[3] if family.exact_inverse else 2.0
    return factor * q[0], factor * q[1], factor * q[2]


@kernel
def _column(rows: Floats, first: int, k: int) -> Vector:
    return rows[first, k], rows[first + 1, k], rows[first + 2, k]


@kernel
def _put_column(rows: Floats, first: int, k: int, v: Vector) -> None:
    rows[first, k], rows[first + 1, k], rows[first + 2, k] = v


@kernel
def _step_points(family: Ukf, points: Floats, count: int, centre: Quaternion, small: bool) -> None:
    """(46) to (49): each point after the step, as a turn away from the centre."""
    for k in range(count):
        start, angle = _to_quaternion(family, _column(points, _ERROR, k)), _column(points, _TURN, k)
        turn = so3.from_small_rotation_vector(angle) if small else so3.from_rotation_vector(angle)
        turn = so3.multiply(so3.conjugate(centre), so3.multiply(start, turn))
        points[_TURN, k], points[_TURN + 1, k], points[_TURN + 2, k], points[_TURN + 3, k] = turn
        _put_column(points, _ERROR, k, _to_error(family, turn))


@kernel
def _predict_states(
    family: Ukf, member: Member, step: Step, work: Work, n: int, states: int
) -> None:
    """The first `n` of the `states` drive the attitude."""
    layout, is_basic = member.layout, n == BASIC
    P, root, points, dt = member.P, work.root, work.points, step.dt
    reach = math.sqrt(2 * n + family.spread)
    weight = 0.5 / (2 * n + family.spread)
    kalman.cholesky(P, root, states, n)

    unbiased = gyro_model.unbiased(layout, member.x, step, so3.vector_at(step.gyro, 0))
    to_body = mounting = so3.block_at(step.mounting, 0, 0)
    if not is_basic:
        lost = so3.matrix_product(mounting, gyro_model.scale_matrix(layout, member.x))
        to_body = so3.matrix_add(mounting, so3.matrix_scale(-1.0, lost))
    rate = so3.apply(to_body, unbiased)
    centre = so3.from_rotation_vector(so3.scale(dt, rate))

    largest = 0.0
    for j in range(n):
        column = root[j]
        bias = so3.vector_at(column, BIAS)
        bias = so3.scale(reach, bias if is_basic else gyro_model.total_bias(layout, column, step))
        even, odd = rate, so3.apply(to_body, bias)  # the rate is less by `odd` on the plus side
        if not is_basic:
            scale = so3.matrix_scale(reach, gyro_model.scale_matrix(layout, column))
            even = so3.add(even, so3.apply(mounting, so3.apply(scale, bias)))
            odd = so3.add(odd, so3.apply(mounting, so3.apply(scale, unbiased)))
        even, odd = so3.scale(dt, even), so3.scale(dt, odd)
        largest += so3.dot(odd, odd) if is_basic else 0.0
        start = so3.scale(reach, so3.vector_at(column, 0)) if j < BIAS else (0.0, 0.0, 0.0)
        _put_column(points, _ERROR, 2 * j, so3.scale(-1.0, start))
        _put_column(points, _ERROR, 2 * j + 1, start)
        _put_column(points, _TURN, 2 * j, so3.add(even, odd))
        _put_column(points, _TURN, 2 * j + 1, so3.subtract(even, odd))
    if is_basic and 2.0 * (largest + dt * dt * so3.dot(rate, rate)) < so3.SMALL:
        _step_points(family, points, 2 * n, centre, True)  # without branches, so it vectorises
    else:
        _step_points(family, points, 2 * n, centre, False)
    mean_error = (0.0, 0.0, 0.0)
    for k in range(2 * n):
        mean_error = so3.add(mean_error, _column(points, _ERROR, k))
    mean_error = so3.scale(weight, mean_error)  # (44)

    # (57) and (58).
    shift = _to_quaternion(family, mean_error)
    q = so3.multiply(so3.quaternion_at(member.q, 0), so3.multiply(centre, shift))
    so3.put_quaternion(member.q, 0, so3.renormalize(q))
    so3.put_vector(member.rate, 0, rate)

    # (59) and (60). The other states do not depend on the attitude, so their block keeps its value.
    back = so3.conjugate(shift)
    error = _to_error(family, back)
    if so3.dot(error, error) > _NEGLIGIBLE**2:
        for k in range(2 * n):
            x, y, z = _column(points, _TURN, k)
            turn = so3.multiply(back, (x, y, z, points[_TURN + 3, k]))
            _put_column(points, _ERROR, k, so3.subtract(_to_error(family, turn), error))
    spread = so3.diagonal(0.0, 0.0, 0.0)
    slopes = work.cross
    for j in range(n):
        minus = so3.add(_column(points, _ERROR, 2 * j), error)
        plus = so3.add(_column(points, _ERROR, 2 * j + 1), error)
        spread = so3.matrix_add(spread, so3.outer(minus, minus))
        spread = so3.matrix_add(spread, so3.outer(plus, plus))
        so3.put_vector(slopes[j], 0, so3.subtract(plus, minus))
    attitude = so3.outer(so3.scale(1.0 - 2 * n * weight + family.centre_excess, error), error)
    attitude = so3.matrix_add(attitude, so3.matrix_scale(weight, spread))

    # (41), with the walk of the gyro's other errors treated like that of the bias.
    if states == BASIC:
        gyro_model.plan_bias_walk(member, dt, work)
    else:
        gyro_model.plan_processes(member, dt, work)
    if is_basic:
        so3.put_block(work.coupling, BIAS, 0, so3.transpose(so3.matrix_scale(-dt, mounting)))
    else:
        gyro_model.couple(layout, member.x, step, so3.matrix_scale(dt, mounting), work.coupling)
    for i in range(BIAS, states):
        shared = (0.0, 0.0, 0.0)
        for j in range(min(i + 1, n)):  # the factor is triangular
            shared = so3.add(shared, so3.scale(root[j, i], so3.vector_at(slopes[j], 0)))
        shared = so3.scale(weight * reach * work.decay[i], shared)
        if i < n:
            coupling, walk = so3.vector_at(work.coupling[i], 0), work.walk[i]
            attitude = so3.matrix_add(attitude, so3.outer(so3.scale(walk / 4, coupling), coupling))
            shared = so3.add(shared, so3.scale(walk / 2, coupling))
        so3.put_vector(P[i], 0, shared)
        P[0, i], P[1, i], P[2, i] = shared
        P[i, i] += work.walk[i] if states == BASIC else 0.0
    if states > BASIC:
        kalman.follow_processes(member, work, BIAS)
    noise = gyro_model.angle_variance(member, step)
    so3.put_block(
        P, 0, 0, so3.symmetric(so3.matrix_add(attitude, so3.diagonal(noise, noise, noise)))
    )


@PREDICT.of(Ukf)
def _predict(family: Ukf, member: Member, step: Step, work: Work) -> None:
    if member.layout.states == BASIC:  # a known size lets the compiler unroll the usual case
        _predict_states(family, member, step, work, BASIC, BASIC)
    else:
        _predict_states(family, member, step, work, member.layout.driving, member.layout.states)


@kernel
def _seen_from(family: Ukf, turn: Quaternion, expected: Vector, form: int) -> tuple[Vector, Vector]:
    """(61): how a pair of sigma points differs from the centre, alike and oppositely."""
    if form != VECTOR:
        return (0.0, 0.0, 0.0), _to_error(family, turn) if form == QUATERNION else (0.0, 0.0, 0.0)
    axis = turn[0], turn[1], turn[2]
    twice = so3.scale(2.0, so3.cross(axis, expected))
    return so3.cross(axis, twice), so3.scale(-turn[3], twice)


@routine
def _in_body_axes(linear: Linearization, q: Quaternion) -> None:
    """Turn a linearisation from the reference axes into this family's."""
    to_body, columns = so3.to_matrix(so3.conjugate(q)), linear.columns
    if linear.seen.form == READINGS:  # its first three columns are the attitude's
        so3.put_block(columns, 0, 0, so3.matrix_product(to_body, so3.block_at(columns, 0, 0)))
        return
    for k in range(linear.count):
        so3.put_vector(columns[k], 0, so3.apply(to_body, so3.vector_at(columns[k], 0)))


@kernel
def _correct_states(
    family: Ukf, member: Member, seen: Observation, work: Work, driving: int, n: int
) -> None:
    root, form = work.root, seen.form
    reach = math.sqrt(driving + 3 + family.spread)
    weight = 1.0 / (driving + 3 + family.spread)  # of a pair
    kalman.cholesky(member.P, root, n, BIAS)  # only these columns move the attitude

    q = so3.quaternion_at(member.q, 0)
    expected = so3.rotate(so3.conjugate(q), so3.vector_at(seen.reference, 0))
    if form == QUATERNION:
        turn = so3.multiply(so3.conjugate(q), so3.quaternion_at(seen.measured, 0))
        residual = _to_error(family, so3.quaternion_scale(math.copysign(1.0, turn[3]), turn))
    else:
        residual = so3.vector_at(seen.measured, 0)
        residual = so3.subtract(residual, expected) if form == VECTOR else residual

    # (62) to (64).
    mean = (0.0, 0.0, 0.0)
    covariance = observation_noise(seen)
    for j in range(BIAS):
        turn = _to_quaternion(family, so3.scale(reach, so3.vector_at(root[j], 0)))
        even, odd = _seen_from(family, turn, expected, form)
        mean = so3.add(mean, so3.scale(weight, even))
        covariance = so3.matrix_add(covariance, so3.outer(so3.scale(weight, even), even))
        covariance = so3.matrix_add(covariance, so3.outer(so3.scale(weight, odd), odd))
        so3.put_vector(work.coupling[j], 0, so3.scale(weight * reach, odd))
        so3.put_vector(root[j], 0, so3.scale(1.0 / reach, _to_error(family, turn)))  # (59)
    slopes = so3.transpose(so3.block_at(work.coupling, 0, 0))
    for i in range(n):
        so3.put_vector(work.cross[i], 0, so3.apply(slopes, _column(root, 0, i)))
    covariance = so3.matrix_add(
        covariance, so3.outer(so3.scale(family.centre_excess - 1.0, mean), mean)
    )
    if work.linear.count:
        _in_body_axes(work.linear, q)
        covariance = kalman.add_columns(member, work, covariance)

    kalman.update(member, work, so3.subtract(residual, mean), covariance)
    turn = _to_quaternion(family, so3.vector_at(work.correction, 0))  # (66), (67)
    so3.put_quaternion(member.q, 0, so3.renormalize(so3.multiply(q, turn)))
    move_blocks(member, work.correction)
    # Blocks leave some turns unobservable for long. The paper keeps P in the body's axes as they
    # move, which would pass for information on those.
    if n > driving:
        ekf.turn_covariance(member, so3.conjugate(turn))


@CORRECT.of(Ukf)
def _correct(family: Ukf, member: Member, seen: Observation, work: Work) -> None:
    if member.layout.states == BASIC:
        _correct_states(family, member, seen, work, BASIC, BASIC)
    else:
        _correct_states(family, member, seen, work, member.layout.driving, member.layout.states)


@COVARIANCE_BLOCK.of(Ukf)
def _covariance_block(family: Ukf, member: Member, row: int, column: int) -> Matrix:
    block = so3.block_at(member.P, row, column)
    return block if row else so3.sandwich(so3.to_matrix(so3.quaternion_at(member.q, 0)), block)


@ATTITUDE_SPREAD.of(Ukf)
def _attitude_spread(family: Ukf, member: Member) -> Matrix:
    return so3.block_at(member.P, 0, 0)
