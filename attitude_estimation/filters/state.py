"""What every filter is made of, and the three things each must be able to do.

A filter is a bank of members, most often a bank of one. Its family says how a member steps.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from attitude_estimation.jit import Method, kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix
from attitude_estimation.samples import Floats
from attitude_estimation.structs import Record, record

# The error state: attitude, gyro bias, scale, upper and lower misalignment (Lam, Table 1).
ATTITUDE, BIAS, SCALE, MAX_STATES = 0, 3, 6, 15
SCALE_ROW = (0, 1, 2, 0, 0, 1, 1, 2, 2)
SCALE_COLUMN = (0, 1, 2, 1, 2, 2, 0, 0, 1)
RATE = MAX_STATES  # in a Belief, the body rate follows them

MEMBER = record(
    q=4,  # body to reference
    bias=3,  # rad/s, gyro axes
    rate=3,  # rad/s, body axes
    scale=(3, 3),  # S in: rate = mounting (I - S) (gyro - bias)
    P=(MAX_STATES, MAX_STATES),  # the covariance, in the family's own form
    states=int,
    weight=float,
    arw_variance=float,  # rad^2/s
    rrw_variance=float,  # rad^2/s^3
    scale_variance=float,  # 1/s
    tracker=int,  # the only star tracker it uses, from 1; 0 for all
    # The last innovation, as independent components:
    innovation=3,
    precision=3,  # their inverse variances
    nis=float,
)

STEP = record(
    dt=float,  # s
    gyro=3,  # rad/s, gyro axes: the mean over the step
    mounting=(3, 3),  # gyro axes to body axes
    angle_variance=float,  # rad^2 on each axis, beyond the member's angle random walk
    # For a family that follows the dynamics instead of a gyro:
    dipole=3,  # A m^2, body axes
    torque=3,  # N m, body axes
    momentum=3,  # N m s, body axes: of the wheels at the step's start, as are the next ones
    field=3,  # T, reference frame
    field_rate=3,
    position=3,  # m, reference frame; zero if unknown
    velocity=3,
    noise_factor=float,  # factor on the variance of the torque noise
)

OBSERVATION = record(
    time=int,
    group=int,
    tracker=int,  # from 1 for an attitude; 0 for a vector
    measured=4,  # q of the body, or a vector in body axes
    reference=3,  # that vector in the reference frame
    noise=(3, 3),  # body axes
    systematic=float,  # variance on each axis of an error that successive samples share
    repeats=float,  # how many samples share it
    extra_variance=float,  # what that error adds to `noise` in this update
    plausible=bool,  # its length is the reference's, so the sensor seems sound
)

WORK = record(
    coupling=(MAX_STATES, 3),  # row j: attitude error after a step, for each unit of state j
    cross=(MAX_STATES, 3),  # covariance of state and measurement
    correction=MAX_STATES,
    root=(MAX_STATES, MAX_STATES),
    points=(2 * MAX_STATES + 1, MAX_STATES),
    quaternions=(2 * MAX_STATES + 1, 4),
    weights=2 * MAX_STATES,
)


@dataclass
class Belief:
    """A state in the form that all filters share, for handing over from one to another."""

    q: Floats
    bias: Floats
    scale: Floats
    rate: Floats
    covariance: Floats  # 18 x 18: attitude about the reference axes, Lam's states, body rate

    def replace_block(self, start: int, block: Floats) -> None:
        """Give some states a new covariance, independent of the others."""
        part = slice(start, start + len(block))
        self.covariance[part, :] = self.covariance[:, part] = 0.0
        self.covariance[part, part] = block


class Family(Protocol):
    """A named tuple of a filter's parameters. Its class selects the compiled steps below."""

    def indices(self, member: Record) -> list[int]:
        """Where a member's states lie in a Belief's covariance."""

    def covariance(self, member: Record) -> Floats:
        """A member's covariance, with the attitude about the reference axes."""

    def store(self, member: Record, covariance: Floats) -> None:
        """The inverse of `covariance`."""


def _predict(family: Any, member: Record, step: Record, work: Record) -> None:
    """Carry a member across a step."""


def _correct(family: Any, member: Record, observation: Record, work: Record) -> None:
    """Fuse an observation, and leave the innovation in the member."""


def _covariance_block(family: Any, member: Record, start: int) -> Any:
    """The covariance of three states: at 0 the attitude's, about the reference axes."""


PREDICT, CORRECT = Method(_predict, inline=False), Method(_correct, inline=False)
COVARIANCE_BLOCK = Method(_covariance_block)
predict, correct, covariance_block = PREDICT.call, CORRECT.call, COVARIANCE_BLOCK.call


def leading_covariance(member: Record) -> Floats:
    """A copy of the part of `P` that a member uses."""
    return np.array(member.P[: member.states, : member.states])


@kernel
def observation_noise(observation: Record) -> Matrix:
    extra = observation.extra_variance
    return so3.matrix_add(so3.block_at(observation.noise, 0, 0), so3.diagonal(extra, extra, extra))


@kernel
def _copy_square(target: Floats, source: Floats, size: int) -> None:
    for i in range(size):
        for j in range(size):
            target[i, j] = source[i, j]


@kernel
def copy_estimate(target: Record, source: Record) -> None:
    """Copy what a step can change."""
    so3.put_quaternion(target.q, 0, so3.quaternion_at(source.q, 0))
    so3.put_vector(target.bias, 0, so3.vector_at(source.bias, 0))
    so3.put_vector(target.rate, 0, so3.vector_at(source.rate, 0))
    if source.states == SCALE:  # a known size lets the compiler unroll the usual case
        _copy_square(target.P, source.P, SCALE)
    else:
        _copy_square(target.P, source.P, MAX_STATES)
        _copy_square(target.scale, source.scale, 3)


@kernel
def is_positive_definite(m: Matrix) -> bool:
    """By Sylvester's criterion; false for NaN too."""
    minor = m[0][0] * m[1][1] - m[1][0] * m[1][0]
    return m[0][0] > 0.0 and minor > 0.0 and so3.dot(m[2], so3.cross(m[0], m[1])) > 0.0


@kernel
def is_sound(member: Record) -> bool:
    """Whether the state is finite, and each variance positive."""
    total = member.q[3] + member.bias[0] + member.bias[1] + member.bias[2] + member.rate[0]
    positive = True
    for i in range(member.states):
        total += member.P[i, i]
        positive &= member.P[i, i] > 0.0
    return positive and total - total == 0.0
