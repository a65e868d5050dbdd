"""The EKF on the factors of P = U D U': Thornton's propagation and Bierman's scalar updates.

`member.P` holds D on its diagonal and the unit upper triangular U above it. No variance is ever
found by subtraction, so P stays positive definite however sharp a measurement is.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.filters import ekf, gyro_model, kalman
from attitude_estimation.filters.state import (
    BIAS,
    CORRECT,
    COVARIANCE_BLOCK,
    PREDICT,
    leading_covariance,
)
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.structs import Record


class Ud(NamedTuple):
    def indices(self, member: Record) -> list[int]:
        return list(range(member.states))

    def covariance(self, member: Record) -> Floats:
        factors = leading_covariance(member)
        upper = np.triu(factors, 1) + np.eye(member.states)
        return np.asarray(upper * np.diag(factors) @ upper.T)

    def store(self, member: Record, covariance: Floats) -> None:
        n, reversed_root = member.states, np.zeros_like(covariance)
        kalman.cholesky(covariance[::-1, ::-1], reversed_root, n, n)
        root = reversed_root.T[::-1, ::-1]  # upper triangular
        pivots = np.diag(root)
        member.P[:n, :n] = np.triu(root / pivots, 1) + np.diag(pivots**2)


@kernel
def _upper(factors: Floats, i: int, j: int) -> float:
    return factors[i, j] if i < j else 1.0 if i == j else 0.0


@PREDICT.of(Ud)
def _predict(family: Ud, member: Record, step: Record, work: Record) -> None:
    gyro_model.integrate(member, step, work)
    n, factors, columns, weights = member.states, member.P, work.points, work.weights

    # The columns of [F U, G], with the weights [D, Q].
    for j in range(n):
        weights[j] = factors[j, j]
        for i in range(n):
            columns[j, i] = _upper(factors, i, j)
            columns[n + j, i] = 1.0 if i == j else 0.0
        for axis in range(3):
            for i in range(BIAS, j + 1):
                columns[j, axis] += work.coupling[i, axis] * columns[j, i]
        if j < BIAS:
            weights[n + j] = gyro_model.angle_variance(member, step)
        else:
            weights[n + j] = gyro_model.walk_variance(member, j, step.dt)
            so3.put_vector(columns[n + j], 0, so3.scale(0.5, so3.vector_at(work.coupling[j], 0)))

    # Modified weighted Gram-Schmidt, from the last row up.
    for j in range(n - 1, -1, -1):
        variance = 0.0
        for k in range(2 * n):
            variance += weights[k] * columns[k, j] * columns[k, j]
        factors[j, j] = variance
        for i in range(j):
            shared = 0.0
            for k in range(2 * n):
                shared += weights[k] * columns[k, j] * columns[k, i]
            factors[i, j] = shared / variance
            for k in range(2 * n):
                columns[k, i] -= factors[i, j] * columns[k, j]


@routine
def _bierman(
    member: Record, work: Record, h: Vector, residual: float, variance: float
) -> tuple[float, float]:
    """Fuse one number that depends on the attitude. Returns its innovation and precision."""
    factors, gain = member.P, work.weights
    for j in range(member.states):
        f = h[0] * _upper(factors, 0, j) + h[1] * _upper(factors, 1, j)
        f += h[2] * _upper(factors, 2, j)
        gain[j] = factors[j, j] * f
        before, variance = variance, variance + f * gain[j]
        factors[j, j] *= before / variance
        for i in range(j):
            u = factors[i, j]
            factors[i, j] = u - gain[i] * f / before
            gain[i] += u * gain[j]
    innovation = residual - so3.dot(h, so3.vector_at(work.correction, 0))
    for j in range(member.states):
        work.correction[j] += gain[j] * innovation / variance
    return innovation, 1.0 / variance


@COVARIANCE_BLOCK.of(Ud)
def _covariance_block(family: Ud, member: Record, start: int) -> Matrix:
    factors = member.P
    block = so3.diagonal(0.0, 0.0, 0.0)
    for j in range(start, member.states):
        u = _upper(factors, start, j), _upper(factors, start + 1, j), _upper(factors, start + 2, j)
        block = so3.matrix_add(block, so3.outer(so3.scale(factors[j, j], u), u))
    return so3.symmetric(block)


@CORRECT.of(Ud)
def _correct(family: Ud, member: Record, observation: Record, work: Record) -> None:
    q = so3.quaternion_at(member.q, 0)
    residual, noise, _ = ekf.linearize(q, observation, _covariance_block(family, member, 0))
    if observation.tracker:
        columns = so3.diagonal(1.0, 1.0, 1.0)
    else:
        columns = so3.transpose(so3.skew(so3.vector_at(observation.reference, 0)))

    # Scalar updates need components with independent noise.
    lower, precision = kalman.factor(noise)
    residual = kalman.decorrelate(lower, residual)
    H = so3.transpose(
        (
            kalman.decorrelate(lower, columns[0]),
            kalman.decorrelate(lower, columns[1]),
            kalman.decorrelate(lower, columns[2]),
        )
    )
    for j in range(member.states):
        work.correction[j] = 0.0
    x, x_precision = _bierman(member, work, H[0], residual[0], 1.0 / precision[0])
    y, y_precision = _bierman(member, work, H[1], residual[1], 1.0 / precision[1])
    z, z_precision = _bierman(member, work, H[2], residual[2], 1.0 / precision[2])
    kalman.note_innovation(member, (x, y, z), (x_precision, y_precision, z_precision))
    ekf.apply_correction(member, work)
