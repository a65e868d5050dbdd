"""Sekhavat's unscented filter on Euler's equations, with three attitude errors for a quaternion.

The sigma points are the paper's: plus and minus each column of sqrt(6 P). While the attitude is
being acquired its covariance is too large for them, and the same model runs linearised.
So it does with error blocks, where the points would cost a step of the dynamics each.
"""

import math
from typing import NamedTuple

from attitude_estimation.environment.rigid_body import coast
from attitude_estimation.filters import ekf, euler_model, kalman
from attitude_estimation.filters.euler_model import Model
from attitude_estimation.filters.family import (
    CORRECT,
    COVARIANCE_BLOCK,
    PREDICT,
    Work,
    leading_covariance,
    move,
    observation_noise,
)
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.state.layout import BASIC, RATE
from attitude_estimation.state.records import VECTOR, Member, Observation, Step
from attitude_estimation.structs import Array

_UNMEASURED = 0  # in `member.x`: the seconds since the last update
_MANOEUVRE = 12.8  # chi-square of three degrees of freedom, at 0.5%
_FARTHEST = 1.5  # rad: sigma points are drawn in to this, so that they cannot wrap round


class Gyroless(NamedTuple):
    models: Array[Model]
    linearised: bool

    def covariance(self, member: Member) -> Floats:
        return leading_covariance(member)

    def store(self, member: Member, covariance: Floats) -> None:
        member.P[: len(covariance), : len(covariance)] = covariance


@kernel
def _reach(column: Floats, dt: float) -> float:
    size = so3.norm(so3.vector_at(column, 0)) + dt * so3.norm(so3.vector_at(column, 3))
    return min(math.sqrt(BASIC), _FARTHEST / size)


@kernel
def _predict_unscented(model: Model, member: Member, step: Step, work: Work) -> None:
    P, root, points, dt = member.P, work.root, work.points, step.dt
    load = euler_model.load_of(model, step)
    q, rate = so3.quaternion_at(member.q, 0), so3.vector_at(member.x, RATE)
    if euler_model.is_beyond_reach(model.body, load, rate, dt):
        P[0, 0] = math.inf
        return
    kalman.cholesky(P, root, BASIC, BASIC)
    centre, centre_rate = coast(model.body, load, dt, q, rate)
    for point in range(2 * BASIC):
        column = root[point // 2]
        offset = _reach(column, dt) * (1.0 if point % 2 else -1.0)
        turn = so3.from_rotation_vector(so3.scale(offset, so3.vector_at(column, 0)))
        own_rate = so3.add(rate, so3.scale(offset, so3.vector_at(column, 3)))
        own_q, own_rate = coast(model.body, load, dt, so3.multiply(turn, q), own_rate)
        so3.put_vector(points[point], 0, so3.difference(own_q, centre))
        so3.put_vector(points[point], 3, so3.subtract(own_rate, centre_rate))

    # Each pair becomes its slope and its bend, in which (21) is a sum of squares.
    for i in range(BASIC):
        work.correction[i] = 0.0
    for j in range(BASIC):
        minus, plus, reach = points[2 * j], points[2 * j + 1], _reach(root[j], dt)
        for i in range(BASIC):
            minus[i], plus[i] = (plus[i] - minus[i]) / (2 * reach), (plus[i] + minus[i]) / 2
            work.correction[i] += plus[i] / BASIC
    mean = work.correction
    for i in range(BASIC):
        for k in range(i + 1):
            total = -mean[i] * mean[k]
            for j in range(BASIC):
                slope, bend = points[2 * j], points[2 * j + 1]
                total += slope[i] * slope[k] + bend[i] * bend[k] / BASIC
            P[i, k] = P[k, i] = total
    so3.put_quaternion(member.q, 0, centre)
    so3.put_vector(member.x, RATE, centre_rate)
    move(member, mean)


@PREDICT.of(Gyroless)
def _predict(family: Gyroless, member: Member, step: Step, work: Work) -> None:
    model = family.models[0]
    load = euler_model.load_of(model, step)
    if family.linearised:
        q, rate = so3.quaternion_at(member.q, 0), so3.vector_at(member.x, RATE)
        own = euler_model.with_errors(model, member.layout, member.x, load, work.body)
        q, rate = euler_model.linearised_step(member.layout, own, step.dt, q, rate, work)
        euler_model.carry_covariance(member, work, step.dt)
        so3.put_quaternion(member.q, 0, q)
        so3.put_vector(member.x, RATE, rate)
    else:
        _predict_unscented(model, member, step, work)
    q = so3.quaternion_at(member.q, 0)
    euler_model.add_noise(model, load, step.noise_factor, step.dt, q, member.P)
    so3.put_vector(member.rate, 0, so3.vector_at(member.x, RATE))
    member.x[_UNMEASURED] += step.dt


@kernel
def _unscented_vector(member: Member, reference: Vector, work: Work) -> tuple[Vector, Matrix]:
    """The mean and covariance (22) of a vector's residual. Fills `work.cross`."""
    root = work.root
    kalman.cholesky(member.P, root, BASIC, 3)  # only these columns move the attitude
    mean, covariance = (0.0, 0.0, 0.0), so3.diagonal(0.0, 0.0, 0.0)
    for i in range(BASIC):
        so3.put_vector(work.cross[i], 0, (0.0, 0.0, 0.0))
    for j in range(3):
        reach = _reach(root[j], 0.0)
        turn = so3.from_rotation_vector(so3.scale(reach, so3.vector_at(root[j], 0)))
        plus, minus = so3.rotate(so3.conjugate(turn), reference), so3.rotate(turn, reference)
        slope = so3.scale(0.5 / reach, so3.subtract(plus, minus))
        bend = so3.subtract(so3.scale(0.5, so3.add(plus, minus)), reference)
        mean = so3.add(mean, so3.scale(1 / BASIC, bend))
        covariance = so3.matrix_add(covariance, so3.outer(slope, slope))
        covariance = so3.matrix_add(covariance, so3.outer(so3.scale(1 / BASIC, bend), bend))
        for i in range(BASIC):
            shared = so3.add(so3.vector_at(work.cross[i], 0), so3.scale(root[j, i], slope))
            so3.put_vector(work.cross[i], 0, shared)
    return mean, so3.matrix_add(covariance, so3.outer(so3.scale(-1.0, mean), mean))


@routine
def _allow_for_manoeuvre(member: Member, seen: Observation, size: float) -> None:
    """In the kinematic model, a surprise is an acceleration that jumped since the last update."""
    P, q, dt = member.P, so3.quaternion_at(member.q, 0), member.x[_UNMEASURED]
    residual, noise, predicted = ekf.linearize(q, seen, so3.block_at(P, 0, 0))
    if not so3.dot(residual, so3.solve(so3.matrix_add(predicted, noise), residual)) > _MANOEUVRE:
        return
    body = so3.diagonal(size, size, size)
    effects = (
        so3.matrix_scale(size * dt * dt / 2, so3.to_matrix(q)),
        so3.matrix_scale(dt, body),
        body,
    )
    for i in range(3):  # attitude, rate and acceleration
        for j in range(3):
            added = so3.times_transpose(effects[i], effects[j])
            so3.put_block(P, 3 * i, 3 * j, so3.matrix_add(so3.block_at(P, 3 * i, 3 * j), added))


@CORRECT.of(Gyroless)
def _correct(family: Gyroless, member: Member, seen: Observation, work: Work) -> None:
    if family.models[0].manoeuvre:
        _allow_for_manoeuvre(member, seen, family.models[0].manoeuvre)
    member.x[_UNMEASURED] = 0.0
    if family.linearised or seen.form != VECTOR:  # a fix is linear in these errors
        ekf.update(member, seen, work)
    else:
        q, reference = so3.quaternion_at(member.q, 0), so3.vector_at(seen.reference, 0)
        mean, predicted = _unscented_vector(member, reference, work)
        residual = so3.subtract(so3.rotate(q, so3.vector_at(seen.measured, 0)), reference)
        noise = so3.sandwich(so3.to_matrix(q), observation_noise(seen))
        kalman.update(member, work, so3.subtract(residual, mean), so3.matrix_add(predicted, noise))
        move(member, work.correction)
    so3.put_vector(member.rate, 0, so3.vector_at(member.x, RATE))


@COVARIANCE_BLOCK.of(Gyroless)
def _covariance_block(family: Gyroless, member: Member, row: int, column: int) -> Matrix:
    return so3.block_at(member.P, row, column)
