"""What every filter must be able to do.

A filter is a bank of members, most often a bank of one. Its family says how a member steps.
"""

import math
from typing import Any, Protocol

import numpy as np

from attitude_estimation.environment.rigid_body import RigidBody
from attitude_estimation.jit import Method, kernel, loops_for
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion
from attitude_estimation.samples import Floats
from attitude_estimation.state.layout import BASIC, MAX_STATES
from attitude_estimation.state.records import Linearization, Member, Observation, Step
from attitude_estimation.structs import Struct, array


class Work(Struct):
    """Room for what a step works out on its way."""

    coupling: Floats = array(MAX_STATES, 3)  # row j: attitude error after a step, by state j
    cross: Floats = array(MAX_STATES, 3)  # covariance of state and measurement
    correction: Floats = array(MAX_STATES)
    decay: Floats = array(MAX_STATES)  # over a step, each state shrinks by this factor
    walk: Floats = array(MAX_STATES)  # and gains this variance
    weights: Floats = array(2 * MAX_STATES)
    linear: Linearization  # of the observation being fused; no columns if it is not modelled
    body: RigidBody
    quaternions: Floats = array(2 * MAX_STATES + 1, 4)
    root: Floats = array(MAX_STATES, MAX_STATES)
    points: Floats = array(2 * MAX_STATES + 1, MAX_STATES)


class Family(Protocol):
    """A named tuple of a filter's parameters. Its class selects the compiled steps below."""

    def covariance(self, member: Member) -> Floats:
        """A member's covariance, with the attitude about the reference axes."""

    def store(self, member: Member, covariance: Floats) -> None:
        """The inverse of `covariance`."""


def _predict(family: Any, member: Member, step: Step, work: Work) -> None:
    """Carry a member across a step."""


def _correct(family: Any, member: Member, seen: Observation, work: Work) -> None:
    """Fuse an observation, with the columns of `work.linear`. Leaves the innovation in `member`."""


def _covariance_block(family: Any, member: Member, row: int, column: int) -> Any:
    """That of three states with three others. At 0, 0 the attitude's, about the reference axes."""


def _covariance_entry(family: Any, member: Member, i: int, j: int) -> Any:
    """That of two states beyond the attitude. A family that factors P has a body of its own."""
    return member.P[i, j]


def _attitude_spread(family: Any, member: Member) -> Any:
    """The attitude's covariance, about whichever axes cost least."""
    return covariance_block(family, member, 0, 0)


PREDICT, CORRECT = Method(_predict), Method(_correct)
COVARIANCE_BLOCK, COVARIANCE_ENTRY = Method(_covariance_block), Method(_covariance_entry)
ATTITUDE_SPREAD = Method(_attitude_spread)
attitude_spread, covariance_entry = ATTITUDE_SPREAD.call, COVARIANCE_ENTRY.call
predict, correct, covariance_block = PREDICT.call, CORRECT.call, COVARIANCE_BLOCK.call


def leading_covariance(member: Member) -> Floats:
    """A copy of the part of `P` that a member uses."""
    return np.array(member.P[: member.layout.states, : member.layout.states])


@kernel
def observation_noise(seen: Observation) -> Matrix:
    extra = seen.extra_variance
    return so3.matrix_add(so3.block_at(seen.noise, 0, 0), so3.diagonal(extra, extra, extra))


@kernel
def move(member: Member, errors: Floats) -> Quaternion:
    """Correct a member, its attitude about the reference axes. Returns that turn."""
    turn = so3.from_rotation_vector(so3.vector_at(errors, 0))
    q = so3.multiply(turn, so3.quaternion_at(member.q, 0))
    so3.put_quaternion(member.q, 0, so3.renormalize(q))
    move_blocks(member, errors)
    return turn


@kernel
def move_blocks(member: Member, errors: Floats) -> None:
    so3.put_vector(member.x, 3, so3.add(so3.vector_at(member.x, 3), so3.vector_at(errors, 3)))
    for i in range(BASIC, member.layout.states):
        member.x[i] += errors[i]


@kernel
def _copy_states(target: Member, source: Member, states: int) -> None:
    for i in range(states):
        target.x[i] = source.x[i]
        for j in range(states):
            target.P[i, j] = source.P[i, j]


def _copy_in_numpy(target: Member, source: Member) -> None:
    n = source.layout.states
    target.x[:n], np.asarray(target.P)[:n, :n] = source.x[:n], np.asarray(source.P)[:n, :n]


@loops_for(_copy_in_numpy)
def _copy_many_states(target: Member, source: Member) -> None:
    states = source.layout.states
    for i in range(states):
        target.x[i] = source.x[i]
        into, row = target.P[i], source.P[i]
        for j in range(states):
            into[j] = row[j]


@kernel
def copy_estimate(target: Member, source: Member) -> None:
    """Copy what a step can change."""
    so3.put_quaternion(target.q, 0, so3.quaternion_at(source.q, 0))
    so3.put_vector(target.rate, 0, so3.vector_at(source.rate, 0))
    if source.layout.states == BASIC:  # a known size lets the compiler unroll the usual case
        _copy_states(target, source, BASIC)
    else:
        _copy_many_states(target, source)


@kernel
def is_sound(member: Member) -> bool:
    """Whether the state is finite, and each variance positive."""
    P, total, least = member.P, member.q[3] + member.rate[0], math.inf
    for i in range(3):  # a known size lets the compiler unroll the usual case
        total += member.x[3 + i] + P[i, i] + P[3 + i, 3 + i]
        least = min(least, P[i, i], P[3 + i, 3 + i])
    for i in range(BASIC, member.layout.states):
        total, least = total + P[i, i], min(least, P[i, i])
    return bool(least > 0.0 and total - total == 0.0)
