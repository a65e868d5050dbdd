"""Sekhavat's filter as published: seven additive states, and the norm as a measurement.

The states are the four numbers of a quaternion of any length, and the rate. `member.q` keeps the
direction of that quaternion, and `member.x[0]` its length.
"""

import math
from typing import NamedTuple

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.environment.rigid_body import coast
from attitude_estimation.filters import euler_model, kalman
from attitude_estimation.filters.euler_model import Model
from attitude_estimation.filters.family import (
    CORRECT,
    COVARIANCE_BLOCK,
    PREDICT,
    Work,
    leading_covariance,
    observation_noise,
)
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion
from attitude_estimation.samples import Floats
from attitude_estimation.state.layout import RATE
from attitude_estimation.state.records import QUATERNION, READINGS, Member, Observation, Step
from attitude_estimation.structs import Array

STATES = 7
_POINTS = 2 * STATES
_LENGTH = 0
_NORM = 3  # in a sigma point's row of measurements, after the sensor's three


class GyrolessNorm(NamedTuple):
    models: Array[Model]
    norm_variance: float

    def covariance(self, member: Member) -> Floats:
        to_errors = _from_errors(member.q).T
        to_errors[:3] *= 4 / member.x[_LENGTH]
        return np.asarray(to_errors @ leading_covariance(member) @ to_errors.T)

    def store(self, member: Member, covariance: Floats) -> None:
        to_states = _from_errors(member.q)
        member.P[:STATES, :STATES] = to_states @ covariance @ to_states.T
        member.P[:4, :4] += np.outer(member.q, member.q) * np.trace(covariance[:3, :3]) / 12
        member.x[_LENGTH] = 1.0


def _from_errors(q: Floats) -> Floats:
    """The derivative of the seven states by the six errors."""
    slope = np.zeros((STATES, 6))
    slope[:4, :3], slope[4:, 3:] = rotations.multiply(np.eye(4)[:3] / 2, q).T, np.eye(3)
    return slope


@kernel
def _turned(q: Quaternion, axis: int) -> Quaternion:
    """The derivative of q by a turn about a reference axis."""
    return so3.multiply((0.5 * (axis == 0), 0.5 * (axis == 1), 0.5 * (axis == 2), 0.0), q)


@routine
def _draw(member: Member, work: Work) -> None:
    kalman.cholesky(member.P, work.root, STATES, STATES)
    for point in range(_POINTS):
        offset = math.sqrt(STATES) * (1.0 if point % 2 else -1.0)
        for i in range(STATES):
            mean = member.q[i] * member.x[_LENGTH] if i < 4 else member.rate[i - 4]
            work.points[point, i] = mean + offset * work.root[point // 2, i]


@routine
def _centre(rows: Floats, width: int, mean: Floats) -> None:
    """Take the mean out of the sigma points."""
    for i in range(width):
        mean[i] = 0.0
        for point in range(_POINTS):
            mean[i] += rows[point, i] / _POINTS
        for point in range(_POINTS):
            rows[point, i] -= mean[i]


@routine
def _scatter(a: Floats, i: int, b: Floats, j: int) -> float:
    total = 0.0
    for point in range(_POINTS):
        total += a[point, i] * b[point, j]
    return total / _POINTS


@kernel
def _keep(member: Member, state: Floats) -> None:
    q = so3.quaternion_at(state, 0)
    member.x[_LENGTH] = math.sqrt(so3.quaternion_dot(q, q))
    so3.put_quaternion(member.q, 0, so3.normalize(q))
    so3.put_vector(member.rate, 0, so3.vector_at(state, 4))
    so3.put_vector(member.x, RATE, so3.vector_at(state, 4))


@PREDICT.of(GyrolessNorm)
def _predict(family: GyrolessNorm, member: Member, step: Step, work: Work) -> None:
    model, P, points = family.models[0], member.P, work.points
    load = euler_model.load_of(model, step)
    _draw(member, work)
    for point in points[:_POINTS]:
        if euler_model.is_beyond_reach(model.body, load, so3.vector_at(point, 4), step.dt):
            P[0, 0] = math.inf
            return
        q = so3.quaternion_at(point, 0)
        length = math.sqrt(so3.quaternion_dot(q, q))
        q, rate = coast(model.body, load, step.dt, so3.normalize(q), so3.vector_at(point, 4))
        so3.put_quaternion(point, 0, so3.quaternion_scale(length, q))
        so3.put_vector(point, 4, rate)
    _centre(points, STATES, work.correction)
    _keep(member, work.correction)

    # Q is that of the six errors, and as much along the quaternion as keeps P from collapsing.
    q, noise = so3.quaternion_at(member.q, 0), work.root
    for i in range(STATES):
        for j in range(STATES):
            noise[i, j] = 0.0
    euler_model.add_noise(model, load, step.noise_factor, step.dt, q, noise)
    x, y, z = _turned(q, 0), _turned(q, 1), _turned(q, 2)
    attitude = so3.block_at(noise, 0, 0)
    for i in range(STATES):
        for j in range(i + 1):
            if j >= 4:
                added = noise[i - 1, j - 1]
            elif i >= 4:
                added = so3.dot(so3.vector_at(noise[i - 1], 0), (x[j], y[j], z[j]))
            else:
                added = so3.dot((x[i], y[i], z[i]), so3.apply(attitude, (x[j], y[j], z[j])))
                added += q[i] * q[j] * so3.trace(attitude) / 12
            P[i, j] = P[j, i] = _scatter(points, i, points, j) + added


@CORRECT.of(GyrolessNorm)
def _correct(family: GyrolessNorm, member: Member, seen: Observation, work: Work) -> None:
    points, misses, state, P = work.points, work.quaternions, work.weights, member.P
    if seen.form == READINGS:
        member.nis = math.nan  # the paper's form has no model of them
        return
    _draw(member, work)
    measured = so3.quaternion_at(seen.measured, 0)
    for point in range(_POINTS):  # (13), less what was measured
        q = so3.quaternion_at(points[point], 0)
        square = so3.quaternion_dot(q, q)
        to_body = so3.conjugate(so3.normalize(q))
        if seen.form == QUATERNION:
            miss = so3.scale(-1.0, so3.to_rotation_vector(so3.multiply(to_body, measured)))
        else:
            expected = so3.rotate(to_body, so3.vector_at(seen.reference, 0))
            miss = so3.subtract(
                so3.scale(square, expected), (measured[0], measured[1], measured[2])
            )
        so3.put_quaternion(misses[point], 0, (miss[0], miss[1], miss[2], square - 1.0))
    _centre(points, STATES, state)
    _centre(misses, 4, work.correction)
    residual = so3.scale(-1.0, so3.vector_at(work.correction, 0))

    # The joint update (18) to (20), in two parts: the norm, then the sensor given the norm.
    precision = 1.0 / (_scatter(misses, _NORM, misses, _NORM) + family.norm_variance)
    pull = -work.correction[_NORM] * precision
    with_norm = (
        _scatter(misses, 0, misses, _NORM),
        _scatter(misses, 1, misses, _NORM),
        _scatter(misses, 2, misses, _NORM),
    )
    for i in range(STATES):
        shared = _scatter(points, i, misses, _NORM)
        state[i] += shared * pull
        for j in range(i + 1):
            P[i, j] = P[j, i] = P[i, j] - shared * precision * _scatter(points, j, misses, _NORM)
        for k in range(3):
            work.cross[i, k] = _scatter(points, i, misses, k) - shared * precision * with_norm[k]
    for i in range(3):
        for k in range(3):
            explained = with_norm[i] * precision * with_norm[k]
            work.root[i, k] = _scatter(misses, i, misses, k) - explained
    covariance = so3.matrix_add(so3.block_at(work.root, 0, 0), observation_noise(seen))
    kalman.update(member, work, so3.subtract(residual, so3.scale(pull, with_norm)), covariance)
    for i in range(STATES):
        state[i] += work.correction[i]
    _keep(member, state)


@COVARIANCE_BLOCK.of(GyrolessNorm)
def _covariance_block(family: GyrolessNorm, member: Member, row: int, column: int) -> Matrix:
    P = member.P
    if row:
        return so3.block_at(P, 4, 4)
    q = so3.quaternion_scale(4.0 / member.x[_LENGTH], so3.quaternion_at(member.q, 0))
    x, y, z = _turned(q, 0), _turned(q, 1), _turned(q, 2)
    block = so3.diagonal(0.0, 0.0, 0.0)
    for i in range(4):
        own = so3.quaternion_at(P[i], 0)
        spread = so3.quaternion_dot(own, x), so3.quaternion_dot(own, y), so3.quaternion_dot(own, z)
        block = so3.matrix_add(block, so3.outer((x[i], y[i], z[i]), spread))
    return so3.symmetric(block)
