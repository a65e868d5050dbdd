"""The EKF on the factors of P = U D U': Thornton's propagation and Bierman's scalar updates.

`member.P` holds D on its diagonal and the unit upper triangular U above it. No variance is ever
found by subtraction, so P stays positive definite however sharp a measurement is.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.filters import ekf, gyro_model, kalman
from attitude_estimation.filters.family import (
    CORRECT,
    COVARIANCE_BLOCK,
    COVARIANCE_ENTRY,
    PREDICT,
    Work,
    leading_covariance,
    move,
)
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix
from attitude_estimation.samples import Floats
from attitude_estimation.state.layout import BIAS
from attitude_estimation.state.records import Member, Observation, Step


class Ud(NamedTuple):
    def covariance(self, member: Member) -> Floats:
        factors = leading_covariance(member)
        upper = np.triu(factors, 1) + np.eye(member.layout.states)
        return np.asarray(upper * np.diag(factors) @ upper.T)

    def store(self, member: Member, covariance: Floats) -> None:
        n, reversed_root = member.layout.states, np.zeros_like(covariance)
        kalman.cholesky(covariance[::-1, ::-1], reversed_root, n, n)
        root = reversed_root.T[::-1, ::-1]  # upper triangular
        pivots = np.diag(root)
        member.P[:n, :n] = np.triu(root / pivots, 1) + np.diag(pivots**2)


@kernel
def _upper(factors: Floats, i: int, j: int) -> float:
    return factors[i, j] if i < j else 1.0 if i == j else 0.0


@PREDICT.of(Ud)
def _predict(family: Ud, member: Member, step: Step, work: Work) -> None:
    gyro_model.integrate(member, step, work)
    gyro_model.plan_processes(member, step.dt, work)
    driving = member.layout.driving
    n, factors, columns, weights = member.layout.states, member.P, work.points, work.weights

    # The columns of [F U, G], with the weights [D, Q].
    for j in range(n):
        weights[j] = factors[j, j]
        for i in range(n):
            columns[j, i] = _upper(factors, i, j)
            columns[n + j, i] = 1.0 if i == j else 0.0
        for i in range(BIAS, j + 1):
            for axis in range(3 if i < driving else 0):
                columns[j, axis] += work.coupling[i, axis] * columns[j, i]
            columns[j, i] *= work.decay[i]
        if j < BIAS:
            weights[n + j] = gyro_model.angle_variance(member, step)
        else:
            weights[n + j] = work.walk[j]
            member.x[j] *= work.decay[j]
        if BIAS <= j < driving:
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
    member: Member, work: Work, h: Floats, residual: float, variance: float, gain: Floats
) -> tuple[float, float]:
    """Fuse one number. Returns its innovation and precision, and leaves P h in `gain`."""
    factors, n, innovation = member.P, member.layout.states, residual
    for j in range(n):
        f = h[j]
        for i in range(j):
            f += h[i] * factors[i, j]
        gain[j] = factors[j, j] * f
        before, variance = variance, variance + f * gain[j]
        factors[j, j] *= before / variance
        for i in range(j):
            u = factors[i, j]
            factors[i, j] = u - gain[i] * f / before
            gain[i] += u * gain[j]
        innovation -= h[j] * work.correction[j]
    for j in range(n):
        work.correction[j] += gain[j] * innovation / variance
    return innovation, 1.0 / variance


@routine
def _restore_considered(member: Member, gain: Floats, weight: float) -> None:
    """Give the considered states back what an update took from them: P += weight g g', by Agee
    and Turner's rank-one update."""
    factors, n = member.P, member.layout.states
    for j in range(n):
        gain[j] *= member.layout.considered[j]
    for j in range(n - 1, -1, -1):
        variance = factors[j, j] + weight * gain[j] * gain[j]
        share = weight * gain[j] / variance
        weight *= factors[j, j] / variance
        factors[j, j] = variance
        for i in range(j):
            gain[i] -= gain[j] * factors[i, j]
            factors[i, j] += share * gain[i]


@COVARIANCE_BLOCK.of(Ud)
def _covariance_block(family: Ud, member: Member, row: int, column: int) -> Matrix:
    factors = member.P
    block = so3.diagonal(0.0, 0.0, 0.0)
    for j in range(max(row, column), member.layout.states):
        u = _upper(factors, row, j), _upper(factors, row + 1, j), _upper(factors, row + 2, j)
        v = (
            _upper(factors, column, j),
            _upper(factors, column + 1, j),
            _upper(factors, column + 2, j),
        )
        block = so3.matrix_add(block, so3.outer(so3.scale(factors[j, j], u), v))
    return so3.symmetric(block) if row == column else block


@COVARIANCE_ENTRY.of(Ud)
def _covariance_entry(family: Ud, member: Member, i: int, j: int) -> float:
    total = 0.0
    for k in range(max(i, j), member.layout.states):
        total += _upper(member.P, i, k) * member.P[k, k] * _upper(member.P, j, k)
    return total


@CORRECT.of(Ud)
def _correct(family: Ud, member: Member, seen: Observation, work: Work) -> None:
    q, n, linear = so3.quaternion_at(member.q, 0), member.layout.states, work.linear
    residual, noise, _ = ekf.linearize(q, seen, _covariance_block(family, member, 0, 0))

    # Scalar updates need components with independent noise.
    lower, precision = so3.factor(noise)
    residual = kalman.decorrelate(lower, residual)
    H, gains = work.root, work.points
    for j in range(n):
        column = ekf.by_attitude(seen, (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2)))
        H[0, j], H[1, j], H[2, j] = kalman.decorrelate(lower, column)
        work.correction[j] = 0.0
    for k in range(linear.count):
        j = linear.states[k]
        H[0, j], H[1, j], H[2, j] = kalman.decorrelate(lower, so3.vector_at(linear.columns[k], 0))
    x, x_precision = _bierman(member, work, H[0], residual[0], 1.0 / precision[0], gains[0])
    y, y_precision = _bierman(member, work, H[1], residual[1], 1.0 / precision[1], gains[1])
    z, z_precision = _bierman(member, work, H[2], residual[2], 1.0 / precision[2], gains[2])
    kalman.note_innovation(member, (x, y, z), (x_precision, y_precision, z_precision))
    if member.layout.considers:
        for k in range(3):
            _restore_considered(member, gains[k], member.precision[k])
        for j in range(n):
            work.correction[j] *= 1 - member.layout.considered[j]
    move(member, work.correction)
