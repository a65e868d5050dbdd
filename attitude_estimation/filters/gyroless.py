"""Sekhavat's unscented filter on Euler's equations, with three attitude errors for a quaternion.

The sigma points are the paper's: plus and minus each column of sqrt(6 P). While the attitude is
being acquired its covariance is too large for them, and the same model runs linearised.
"""

import math
from typing import NamedTuple

from attitude_estimation.environment.rigid_body import coast
from attitude_estimation.filters import ekf, euler_model, kalman
from attitude_estimation.filters.euler_model import STATES
from attitude_estimation.filters.state import (
    CORRECT,
    COVARIANCE_BLOCK,
    PREDICT,
    RATE,
    leading_covariance,
    observation_noise,
)
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.structs import Record, Records

INDICES = (0, 1, 2, RATE, RATE + 1, RATE + 2)
_FARTHEST = 1.5  # rad: sigma points are drawn in to this, so that they cannot wrap round


class Gyroless(NamedTuple):
    models: Records  # one MODEL
    linearised: bool

    def indices(self, member: Record) -> list[int]:
        return list(INDICES)

    def covariance(self, member: Record) -> Floats:
        return leading_covariance(member)

    def store(self, member: Record, covariance: Floats) -> None:
        member.P[:STATES, :STATES] = covariance


@kernel
def _reach(column: Floats, dt: float) -> float:
    size = so3.norm(so3.vector_at(column, 0)) + dt * so3.norm(so3.vector_at(column, 3))
    return min(math.sqrt(STATES), _FARTHEST / size)


@kernel
def _predict_unscented(model: Record, member: Record, step: Record, work: Record) -> None:
    P, root, points, dt = member.P, work.root, work.points, step.dt
    load = euler_model.load_of(step)
    q, rate = so3.quaternion_at(member.q, 0), so3.vector_at(member.rate, 0)
    if euler_model.is_beyond_reach(model, load, rate, dt):
        P[0, 0] = math.inf
        return
    kalman.cholesky(P, root, STATES, STATES)
    centre, centre_rate = coast(model.body, load, dt, q, rate)
    for point in range(2 * STATES):
        column = root[point // 2]
        offset = _reach(column, dt) * (1.0 if point % 2 else -1.0)
        turn = so3.from_rotation_vector(so3.scale(offset, so3.vector_at(column, 0)))
        own_rate = so3.add(rate, so3.scale(offset, so3.vector_at(column, 3)))
        own_q, own_rate = coast(model.body, load, dt, so3.multiply(turn, q), own_rate)
        so3.put_vector(points[point], 0, so3.difference(own_q, centre))
        so3.put_vector(points[point], 3, so3.subtract(own_rate, centre_rate))

    # Each pair becomes its slope and its bend, in which (21) is a sum of squares.
    for i in range(STATES):
        work.correction[i] = 0.0
    for j in range(STATES):
        minus, plus, reach = points[2 * j], points[2 * j + 1], _reach(root[j], dt)
        for i in range(STATES):
            minus[i], plus[i] = (plus[i] - minus[i]) / (2 * reach), (plus[i] + minus[i]) / 2
            work.correction[i] += plus[i] / STATES
    mean = work.correction
    for i in range(STATES):
        for k in range(i + 1):
            total = -mean[i] * mean[k]
            for j in range(STATES):
                slope, bend = points[2 * j], points[2 * j + 1]
                total += slope[i] * slope[k] + bend[i] * bend[k] / STATES
            P[i, k] = P[k, i] = total
    so3.put_quaternion(member.q, 0, centre)
    so3.put_vector(member.rate, 0, centre_rate)
    _move(member, mean)


@PREDICT.of(Gyroless)
def _predict(family: Gyroless, member: Record, step: Record, work: Record) -> None:
    model, load = family.models[0], euler_model.load_of(step)
    if family.linearised:
        q, rate = so3.quaternion_at(member.q, 0), so3.vector_at(member.rate, 0)
        q, rate = euler_model.linearised_step(model, load, step.dt, q, rate, work.root)
        euler_model.carry_covariance(member.P, work.root, work.points)
        so3.put_quaternion(member.q, 0, q)
        so3.put_vector(member.rate, 0, rate)
    else:
        _predict_unscented(model, member, step, work)
    q = so3.quaternion_at(member.q, 0)
    euler_model.add_noise(model, load, step.noise_factor, step.dt, q, member.P)


@kernel
def _unscented_vector(member: Record, reference: Vector, work: Record) -> tuple[Vector, Matrix]:
    """The mean and covariance (22) of a vector's residual. Fills `work.cross`."""
    root = work.root
    kalman.cholesky(member.P, root, STATES, 3)  # only these columns move the attitude
    mean, covariance = (0.0, 0.0, 0.0), so3.diagonal(0.0, 0.0, 0.0)
    for i in range(STATES):
        so3.put_vector(work.cross[i], 0, (0.0, 0.0, 0.0))
    for j in range(3):
        reach = _reach(root[j], 0.0)
        turn = so3.from_rotation_vector(so3.scale(reach, so3.vector_at(root[j], 0)))
        plus, minus = so3.rotate(so3.conjugate(turn), reference), so3.rotate(turn, reference)
        slope = so3.scale(0.5 / reach, so3.subtract(plus, minus))
        bend = so3.subtract(so3.scale(0.5, so3.add(plus, minus)), reference)
        mean = so3.add(mean, so3.scale(1 / STATES, bend))
        covariance = so3.matrix_add(covariance, so3.outer(slope, slope))
        covariance = so3.matrix_add(covariance, so3.outer(so3.scale(1 / STATES, bend), bend))
        for i in range(STATES):
            shared = so3.add(so3.vector_at(work.cross[i], 0), so3.scale(root[j, i], slope))
            so3.put_vector(work.cross[i], 0, shared)
    return mean, so3.matrix_add(covariance, so3.outer(so3.scale(-1.0, mean), mean))


@CORRECT.of(Gyroless)
def _correct(family: Gyroless, member: Record, observation: Record, work: Record) -> None:
    P, q = member.P, so3.quaternion_at(member.q, 0)
    reference = so3.vector_at(observation.reference, 0)
    residual, noise, predicted = ekf.linearize(q, observation, so3.block_at(P, 0, 0))
    if family.linearised or observation.tracker:  # a fix is linear in these errors
        for i in range(STATES):
            row = so3.vector_at(P[i], 0)
            shared = row if observation.tracker else so3.cross(reference, row)
            so3.put_vector(work.cross[i], 0, shared)
    else:
        mean, predicted = _unscented_vector(member, reference, work)
        residual = so3.subtract(residual, mean)
        noise = so3.sandwich(so3.to_matrix(q), observation_noise(observation))
    kalman.update(member, work, residual, so3.matrix_add(predicted, noise))
    _move(member, work.correction)


@kernel
def _move(member: Record, errors: Floats) -> None:
    turn = so3.from_rotation_vector(so3.vector_at(errors, 0))
    q = so3.multiply(turn, so3.quaternion_at(member.q, 0))
    so3.put_quaternion(member.q, 0, so3.renormalize(q))
    so3.put_vector(member.rate, 0, so3.add(so3.vector_at(member.rate, 0), so3.vector_at(errors, 3)))


@COVARIANCE_BLOCK.of(Gyroless)
def _covariance_block(family: Gyroless, member: Record, start: int) -> Matrix:
    return so3.block_at(member.P, start, start)
