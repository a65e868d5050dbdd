"""The Kalman update for a measurement of three numbers, the blocks' own processes, and Cholesky."""

import math
from typing import Any

import numpy as np

from attitude_estimation.filters.family import Work
from attitude_estimation.jit import kernel, loops_for, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.state.layout import BASIC, Offsets
from attitude_estimation.state.records import Member


@kernel
def decorrelate(lower: Vector, v: Vector) -> Vector:
    """Solve L x = v."""
    middle = v[1] - lower[0] * v[0]
    return v[0], middle, v[2] - lower[1] * v[0] - lower[2] * middle


@kernel
def _weigh(precision: Vector, v: Vector) -> Vector:
    return precision[0] * v[0], precision[1] * v[1], precision[2] * v[2]


@kernel
def note_innovation(member: Member, innovation: Vector, precision: Vector) -> None:
    so3.put_vector(member.innovation, 0, innovation)
    so3.put_vector(member.precision, 0, precision)
    positive = min(precision[0], precision[1], precision[2]) > 0.0
    member.nis = so3.dot(innovation, _weigh(precision, innovation)) if positive else math.nan


@kernel
def _update(
    P: Floats, work: Work, lower: Vector, precision: Vector, innovation: Vector, states: int
) -> None:
    cross = work.cross
    for i in range(states):
        independent = decorrelate(lower, so3.vector_at(cross[i], 0))
        so3.put_vector(cross[i], 0, independent)
        gain = _weigh(precision, independent)
        work.correction[i] = so3.dot(gain, innovation)
        for j in range(i + 1):
            P[i, j] = P[j, i] = P[i, j] - so3.dot(gain, so3.vector_at(cross[j], 0))


def _update_in_numpy(
    member: Member, work: Work, lower: Vector, precision: Vector, innovation: Vector
) -> None:
    n, root = member.layout.states, np.sqrt(np.abs(precision))
    cross: Any = np.asarray(work.cross)[:n].T
    rows = root[:, None] * decorrelate(lower, cross)
    correction, loss = root * innovation @ rows, rows.T @ rows
    if member.layout.considers:
        (considered,) = np.nonzero(member.layout.considered[:n])
        correction[considered] = loss[considered[:, None], considered] = 0.0
    work.correction[:n] = correction
    np.asarray(member.P)[:n, :n] -= loss


@loops_for(_update_in_numpy)
def _update_many(
    member: Member, work: Work, lower: Vector, precision: Vector, innovation: Vector
) -> None:
    """`_update` by whole rows, which vectorises. Considered states are left alone (Schmidt)."""
    layout, n = member.layout, member.layout.states
    x, y, z = work.points[0], work.points[1], work.points[2]
    root = math.sqrt(abs(precision[0])), math.sqrt(abs(precision[1])), math.sqrt(abs(precision[2]))
    whitened = _weigh(root, innovation)
    for i in range(n):
        own = _weigh(root, decorrelate(lower, so3.vector_at(work.cross[i], 0)))
        x[i], y[i], z[i] = own
        work.correction[i] = 0.0 if layout.considered[i] else so3.dot(own, whitened)
    for i in range(n):
        row, a, b, c = member.P[i], x[i], y[i], z[i]
        if layout.considered[i]:
            for j in range(n):
                row[j] -= 0.0 if layout.considered[j] else a * x[j] + b * y[j] + c * z[j]
        else:
            for j in range(n):
                row[j] -= a * x[j] + b * y[j] + c * z[j]


def _add_columns_in_numpy(member: Member, work: Work, covariance: Matrix) -> Matrix:
    linear, n = work.linear, member.layout.states
    states, H = (
        np.asarray(linear.states)[: linear.count],
        np.asarray(linear.columns)[: linear.count].T,
    )
    cross = np.asarray(work.cross)[:n]
    total = H @ cross[states]
    cross += np.asarray(member.P)[:n, states] @ H.T
    total += (H @ cross[states]).T
    return so3.symmetric((total + covariance).tolist())


@loops_for(_add_columns_in_numpy)
def add_columns(member: Member, work: Work, covariance: Matrix) -> Matrix:
    """Add the columns of `work.linear` to `work.cross`, and to the innovation's covariance."""
    linear, cross = work.linear, work.cross
    for k in range(linear.count):
        shared = so3.vector_at(cross[linear.states[k]], 0)
        covariance = so3.matrix_add(
            covariance, so3.outer(so3.vector_at(linear.columns[k], 0), shared)
        )
    for i in range(member.layout.states):
        shared = so3.vector_at(cross[i], 0)
        for k in range(linear.count):
            column = so3.vector_at(linear.columns[k], 0)
            shared = so3.add(shared, so3.scale(member.P[i, linear.states[k]], column))
        so3.put_vector(cross[i], 0, shared)
    for k in range(linear.count):
        shared = so3.vector_at(cross[linear.states[k]], 0)
        covariance = so3.matrix_add(
            covariance, so3.outer(shared, so3.vector_at(linear.columns[k], 0))
        )
    return so3.symmetric(covariance)


@kernel
def update(member: Member, work: Work, residual: Vector, covariance: Matrix) -> None:
    """Challa (34) to (36): from `work.cross`, shrink P and fill `work.correction`."""
    lower, precision = so3.factor(covariance)
    innovation = decorrelate(lower, residual)
    note_innovation(member, innovation, precision)
    update_factored(member, work, lower, precision, innovation)


@kernel
def update_factored(
    member: Member, work: Work, lower: Vector, precision: Vector, innovation: Vector
) -> None:
    if member.layout.states == BASIC and not member.layout.considers:  # unrolled
        _update(member.P, work, lower, precision, innovation, BASIC)
    else:
        _update_many(member, work, lower, precision, innovation)


@routine
def plan_processes(layout: Offsets, dt: float, work: Work) -> None:
    """Fill `work.decay` and `work.walk`: exactly, for a random walk or a Gauss-Markov process."""
    rate, lost = 0.0, 0.0
    for i in range(3, layout.states):
        if layout.decay_rate[i] == 0.0:
            work.decay[i], work.walk[i] = 1.0, layout.variance[i] * dt
            continue
        if layout.decay_rate[i] != rate:
            rate = layout.decay_rate[i]
            lost = -math.expm1(-rate * dt)
        work.decay[i], work.walk[i] = 1.0 - lost, layout.variance[i] * lost * (2.0 - lost)


def _follow_in_numpy(member: Member, work: Work, first: int) -> None:
    own = slice(first, member.layout.states)
    P, decay = np.asarray(member.P), np.asarray(work.decay)[own]
    np.asarray(member.x)[own] *= decay
    P[own, own] *= decay[:, None] * decay
    P.reshape(-1)[:: len(P) + 1][own] += work.walk[own]


@loops_for(_follow_in_numpy)
def follow_processes(member: Member, work: Work, first: int) -> None:
    """Let the states from `first` on decay and wander, apart from the earlier ones."""
    P, decay, n = member.P, work.decay, member.layout.states
    for i in range(first, n):
        if decay[i] != 1.0:
            member.x[i] *= decay[i]
            row, own = P[i], decay[i]
            for j in range(first, n):
                row[j] *= own * decay[j]
                if decay[j] == 1.0:
                    P[j, i] = row[j]
        P[i, i] += work.walk[i]


@kernel
def cholesky(P: Floats, root: Floats, states: int, columns: int) -> None:
    """The first columns of the lower factor of P, as the rows of `root`.

    A pivot that rounding has eaten is held just above zero, so that this cannot fail.
    """
    for j in range(columns):
        pivot = P[j, j]
        for k in range(j):
            pivot -= root[k, j] * root[k, j]
            root[j, k] = 0.0
        least = 1e-15 * abs(P[j, j])
        root[j, j] = math.sqrt(max(pivot, least))
        inverse = root[j, j] * (1.0 / pivot) if pivot > least else 0.0  # no wait for the root
        for i in range(j + 1, states):
            value = P[j, i]
            for k in range(j):
                value -= root[k, i] * root[k, j]
            root[j, i] = value * inverse
