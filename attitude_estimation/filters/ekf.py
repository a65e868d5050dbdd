"""The multiplicative EKF, with its attitude error about the reference axes.

With q_true = exp(e) q, the Jacobian of a vector measurement is [r x]: it does not depend on the
estimate, so the filter cannot learn the turn about r from its own corrections.
"""

from typing import NamedTuple

from attitude_estimation.filters import gyro_model, kalman
from attitude_estimation.filters.state import (
    BIAS,
    CORRECT,
    COVARIANCE_BLOCK,
    PREDICT,
    SCALE,
    leading_covariance,
    observation_noise,
)
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.structs import Record


class Ekf(NamedTuple):
    covariance_reset: bool = True

    def indices(self, member: Record) -> list[int]:
        return list(range(member.states))

    def covariance(self, member: Record) -> Floats:
        return leading_covariance(member)

    def store(self, member: Record, covariance: Floats) -> None:
        member.P[: member.states, : member.states] = covariance


@kernel
def propagate_covariance(
    member: Record, work: Record, dt: float, angle_variance: float, states: int
) -> None:
    """P = F P F' + Q, where F is the identity but for `work.coupling` in its first rows."""
    P, coupling = member.P, work.coupling
    attitude = so3.block_at(P, 0, 0)
    for i in range(BIAS, states):
        own = so3.vector_at(coupling[i], 0)
        before = after = so3.vector_at(P[i], 0)
        for j in range(BIAS, states):
            after = so3.add(after, so3.scale(P[i, j], so3.vector_at(coupling[j], 0)))
        walk = gyro_model.walk_variance(member, i, dt)
        attitude = so3.matrix_add(attitude, so3.outer(own, before))
        attitude = so3.matrix_add(
            attitude, so3.outer(so3.add(after, so3.scale(walk / 4, own)), own)
        )
        after = so3.add(after, so3.scale(walk / 2, own))
        so3.put_vector(P[i], 0, after)
        P[0, i], P[1, i], P[2, i] = after
        P[i, i] += walk
    noise = so3.diagonal(angle_variance, angle_variance, angle_variance)
    so3.put_block(P, 0, 0, so3.symmetric(so3.matrix_add(attitude, noise)))


@PREDICT.of(Ekf)
def _predict(family: Ekf, member: Record, step: Record, work: Record) -> None:
    gyro_model.integrate(member, step, work)
    noise = gyro_model.angle_variance(member, step)
    if member.states == SCALE:  # a known size lets the compiler unroll the usual case
        propagate_covariance(member, work, step.dt, noise, SCALE)
    else:
        propagate_covariance(member, work, step.dt, noise, member.states)


@kernel
def project(reference: Vector, m: Matrix) -> Matrix:
    """[r x] m [r x]' for a symmetric m."""
    r = reference
    half = so3.transpose((so3.cross(r, m[0]), so3.cross(r, m[1]), so3.cross(r, m[2])))
    return so3.symmetric((so3.cross(r, half[0]), so3.cross(r, half[1]), so3.cross(r, half[2])))


@kernel
def linearize(
    q: Quaternion, observation: Record, attitude: Matrix
) -> tuple[Vector, Matrix, Matrix]:
    """The residual, its noise, and H P H', all in the reference frame."""
    to_reference = so3.to_matrix(q)
    noise = so3.sandwich(to_reference, observation_noise(observation))
    if observation.tracker:
        return so3.difference(so3.quaternion_at(observation.measured, 0), q), noise, attitude
    reference = so3.vector_at(observation.reference, 0)
    turned = so3.apply(to_reference, so3.vector_at(observation.measured, 0))
    predicted = project(reference, attitude)
    # An attitude error also shortens the vector along r, to second order. That must not look
    # like an outlier.
    tilt_variance = so3.trace(predicted) / so3.dot(reference, reference)
    shortening = so3.outer(so3.scale(0.5 * tilt_variance * tilt_variance, reference), reference)
    return so3.subtract(turned, reference), so3.matrix_add(noise, shortening), predicted


@kernel
def apply_correction(member: Record, work: Record) -> Quaternion:
    """Move the state by `work.correction`, and return the turn that the attitude made."""
    turn = so3.from_rotation_vector(so3.vector_at(work.correction, 0))
    q = so3.multiply(turn, so3.quaternion_at(member.q, 0))
    so3.put_quaternion(member.q, 0, so3.renormalize(q))
    gyro_model.correct_gyro(member, work)
    return turn


@CORRECT.of(Ekf)
def _correct(family: Ekf, member: Record, observation: Record, work: Record) -> None:
    P = member.P
    q = so3.quaternion_at(member.q, 0)
    residual, noise, predicted = linearize(q, observation, so3.block_at(P, 0, 0))
    reference = so3.vector_at(observation.reference, 0)
    for i in range(member.states):
        row = so3.vector_at(P[i], 0)
        so3.put_vector(work.cross[i], 0, row if observation.tracker else so3.cross(reference, row))
    kalman.update(member, work, residual, so3.matrix_add(predicted, noise))
    turn = apply_correction(member, work)
    if not family.covariance_reset:  # the papers keep P as it is in body axes, which just moved
        rotation = so3.to_matrix(turn)
        so3.put_block(P, 0, 0, so3.sandwich(rotation, so3.block_at(P, 0, 0)))
        for i in range(BIAS, member.states):
            so3.put_vector(P[i], 0, so3.apply(rotation, so3.vector_at(P[i], 0)))
            P[0, i], P[1, i], P[2, i] = so3.vector_at(P[i], 0)


@COVARIANCE_BLOCK.of(Ekf)
def _covariance_block(family: Ekf, member: Record, start: int) -> Matrix:
    return so3.block_at(member.P, start, start)
