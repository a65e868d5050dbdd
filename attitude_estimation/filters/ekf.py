"""The multiplicative EKF, with its attitude error about the reference axes.

With q_true = exp(e) q, the Jacobian of a vector measurement is [r x]: it does not depend on the
estimate, so the filter cannot learn the turn about r from its own corrections.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.filters import gyro_model, kalman
from attitude_estimation.filters.family import (
    CORRECT,
    COVARIANCE_BLOCK,
    PREDICT,
    Work,
    leading_covariance,
    move,
    observation_noise,
)
from attitude_estimation.jit import kernel, loops_for, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.state.layout import BASIC, BIAS
from attitude_estimation.state.records import (
    QUATERNION,
    READINGS,
    VECTOR,
    Member,
    Observation,
    Step,
)

_IDENTITY = np.eye(3)


class Ekf(NamedTuple):
    covariance_reset: bool = True

    def covariance(self, member: Member) -> Floats:
        return leading_covariance(member)

    def store(self, member: Member, covariance: Floats) -> None:
        member.P[: member.layout.states, : member.layout.states] = covariance


@kernel
def _propagate_rows(P: Floats, work: Work, angle_variance: float, driving: int) -> None:
    """The attitude's covariance with itself and with the states that drive it."""
    coupling, attitude = work.coupling, so3.block_at(P, 0, 0)
    for i in range(BIAS, driving):
        own, walk = so3.vector_at(coupling[i], 0), work.walk[i]
        before = after = so3.vector_at(P[i], 0)
        for j in range(BIAS, driving):
            after = so3.add(after, so3.scale(P[i, j], so3.vector_at(coupling[j], 0)))
        attitude = so3.matrix_add(attitude, so3.outer(own, before))
        attitude = so3.matrix_add(
            attitude, so3.outer(so3.add(after, so3.scale(walk / 4, own)), own)
        )
        after = so3.add(so3.scale(work.decay[i], after), so3.scale(walk / 2, own))
        so3.put_vector(P[i], 0, after)
        P[0, i], P[1, i], P[2, i] = after
    noise = so3.diagonal(angle_variance, angle_variance, angle_variance)
    so3.put_block(P, 0, 0, so3.symmetric(so3.matrix_add(attitude, noise)))


def _propagate_in_numpy(member: Member, work: Work, angle_variance: float) -> None:
    n, driving = member.layout.states, slice(BIAS, member.layout.driving)
    P, G = np.asarray(member.P)[:n, :n], np.asarray(work.coupling)[driving]
    walk = 0.5 * np.asarray(work.walk)[driving, None] * G
    after = P[:, :3] + P[:, driving] @ G
    attitude = after[:3] + G.T @ (after[driving] + 0.5 * walk)
    after[BIAS:] *= np.asarray(work.decay)[BIAS:n, None]
    after[driving] += walk
    after[:3] = 0.5 * (attitude + attitude.T) + angle_variance * _IDENTITY
    P[:, :3], P[:3] = after, after.T


@loops_for(_propagate_in_numpy)
def _propagate_many(member: Member, work: Work, angle_variance: float) -> None:
    """The attitude's covariance with every state."""
    P, driving = member.P, member.layout.driving
    _propagate_rows(P, work, angle_variance, driving)
    for i in range(driving, member.layout.states):
        after = so3.vector_at(P[i], 0)
        for j in range(BIAS, driving):
            after = so3.add(after, so3.scale(P[i, j], so3.vector_at(work.coupling[j], 0)))
        after = so3.scale(work.decay[i], after)
        so3.put_vector(P[i], 0, after)
        P[0, i], P[1, i], P[2, i] = after


@kernel
def propagate_covariance(member: Member, work: Work, dt: float, angle_variance: float) -> None:
    """P = F P F' + Q, where F is diagonal but for `work.coupling` in its first rows."""
    if member.layout.states > BASIC:
        gyro_model.plan_processes(member, dt, work)
        _propagate_many(member, work, angle_variance)
        kalman.follow_processes(member, work, BIAS)
        return
    gyro_model.plan_bias_walk(member, dt, work)
    _propagate_rows(member.P, work, angle_variance, BASIC)  # a known size, which is unrolled
    for i in range(BIAS, BASIC):
        member.P[i, i] += work.walk[i]


@PREDICT.of(Ekf)
def _predict(family: Ekf, member: Member, step: Step, work: Work) -> None:
    gyro_model.integrate(member, step, work)
    propagate_covariance(member, work, step.dt, gyro_model.angle_variance(member, step))


@kernel
def project(reference: Vector, m: Matrix) -> Matrix:
    """[r x] m [r x]' for a symmetric m."""
    r = reference
    half = so3.transpose((so3.cross(r, m[0]), so3.cross(r, m[1]), so3.cross(r, m[2])))
    return so3.symmetric((so3.cross(r, half[0]), so3.cross(r, half[1]), so3.cross(r, half[2])))


@kernel
def linearize(q: Quaternion, seen: Observation, attitude: Matrix) -> tuple[Vector, Matrix, Matrix]:
    """The residual, its noise, and the attitude's part of H P H', all in the reference frame."""
    if seen.form == READINGS:
        curved = 0.125 * so3.trace(attitude) ** 2  # the variance of a cosine's second order
        noise = so3.matrix_add(observation_noise(seen), so3.diagonal(curved, curved, curved))
        return so3.vector_at(seen.measured, 0), noise, so3.diagonal(0.0, 0.0, 0.0)
    to_reference = so3.to_matrix(q)
    noise = observation_noise(seen)
    if noise != so3.diagonal(noise[0][0], noise[0][0], noise[0][0]):
        noise = so3.sandwich(to_reference, noise)
    if seen.form == QUATERNION:
        return so3.difference(so3.quaternion_at(seen.measured, 0), q), noise, attitude
    reference = so3.vector_at(seen.reference, 0)
    turned = so3.apply(to_reference, so3.vector_at(seen.measured, 0))
    predicted = project(reference, attitude)
    # An attitude error also shortens the vector along r, to second order. That must not look
    # like an outlier.
    tilt_variance = so3.trace(predicted) / so3.dot(reference, reference)
    shortening = so3.outer(so3.scale(0.5 * tilt_variance * tilt_variance, reference), reference)
    return so3.subtract(turned, reference), so3.matrix_add(noise, shortening), predicted


@kernel
def by_attitude(seen: Observation, turn: Vector) -> Vector:
    """H times an error of the attitude."""
    if seen.form == VECTOR:
        return so3.cross(so3.vector_at(seen.reference, 0), turn)
    return turn if seen.form == QUATERNION else (0.0, 0.0, 0.0)


@kernel
def cross_by_attitude(member: Member, seen: Observation, work: Work) -> None:
    """Fill `work.cross` with P H' for the attitude's columns of H."""
    if seen.form == VECTOR and member.layout.states == BASIC:
        reference = so3.vector_at(seen.reference, 0)
        for i in range(BASIC):  # unrolled
            so3.put_vector(work.cross[i], 0, so3.cross(reference, so3.vector_at(member.P[i], 0)))
        return
    for i in range(member.layout.states):
        so3.put_vector(work.cross[i], 0, by_attitude(seen, so3.vector_at(member.P[i], 0)))


@kernel
def update(member: Member, seen: Observation, work: Work) -> Quaternion:
    """The linearised update. Returns the turn that the attitude made."""
    P = member.P
    residual, noise, predicted = linearize(
        so3.quaternion_at(member.q, 0), seen, so3.block_at(P, 0, 0)
    )
    cross_by_attitude(member, seen, work)
    if work.linear.count:
        predicted = kalman.add_columns(member, work, predicted)
    kalman.update(member, work, residual, so3.matrix_add(predicted, noise))
    return move(member, work.correction)


@routine
def turn_covariance(member: Member, turn: Quaternion) -> None:
    """Express the attitude's rows of P in other axes."""
    P, rotation = member.P, so3.to_matrix(turn)
    so3.put_block(P, 0, 0, so3.sandwich(rotation, so3.block_at(P, 0, 0)))
    for i in range(BIAS, member.layout.states):
        so3.put_vector(P[i], 0, so3.apply(rotation, so3.vector_at(P[i], 0)))
        P[0, i], P[1, i], P[2, i] = so3.vector_at(P[i], 0)


@CORRECT.of(Ekf)
def _correct(family: Ekf, member: Member, seen: Observation, work: Work) -> None:
    turn = update(member, seen, work)
    if not family.covariance_reset:  # the papers keep P as it is in body axes, which just moved
        turn_covariance(member, turn)


@COVARIANCE_BLOCK.of(Ekf)
def _covariance_block(family: Ekf, member: Member, row: int, column: int) -> Matrix:
    return so3.block_at(member.P, row, column)
