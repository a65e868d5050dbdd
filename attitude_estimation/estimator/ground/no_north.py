"""On the ground, without north: keeping gravity from correcting what it does not show.

A vehicle that stays nearly level shows its bias about the vertical only through tilts of a few
degrees, which its accelerations mimic. A filter would learn a false bias from them, and turn the
heading with it. So that part of the bias is considered, and never corrected (Schmidt).
"""

import math

from attitude_estimation.estimator.ground.records import Held
from attitude_estimation.estimator.tracking.track import Track
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.state.layout import BIAS
from attitude_estimation.state.records import Member

_MEMORY = 20.0  # s
_LEVEL = math.cos(0.25)  # the length of the mean vertical, if that strays 14 deg RMS


@kernel
def _scale_states(member: Member, first: int, stop: int, factor: float) -> None:
    for own in range(first, stop):
        for other in range(member.layout.states):
            member.P[own, other] *= factor
            member.P[other, own] *= factor


@kernel
def restore_bias(held: Held, member: Member) -> None:
    """Before each step of the gyro, so that no correction about the vertical is ever used."""
    if held.is_held:
        axis, bias = so3.unit(so3.vector_at(held.up, 0)), so3.vector_at(member.x, BIAS)
        bias = so3.add(bias, so3.scale(held.bias - so3.dot(axis, bias), axis))
        so3.put_vector(member.x, BIAS, bias)


@routine
def hold_vertical(track: Track, tuning: Tuning, member: Member, dt: float) -> None:
    """Undo what the last update did about the vertical. The member is an acquisition's EKF."""
    _scale_states(member, 2, 3, 0.0)
    member.P[2, 2] = math.pi**2

    held = track.ground.held
    restore_bias(held, member)
    bias, covariance = so3.vector_at(member.x, BIAS), so3.block_at(member.P, BIAS, BIAS)
    if held.is_held:
        axis = so3.unit(so3.vector_at(held.up, 0))
        variance = so3.dot(axis, so3.apply(covariance, axis))
        lost = so3.scale(max(held.variance - variance, 0.0), axis)
        so3.put_block(member.P, BIAS, BIAS, so3.matrix_add(covariance, so3.outer(lost, axis)))
        if variance > 2.0 * tuning.ground.bias_variance:  # a real bias does not wander for ever
            _scale_states(member, BIAS, BIAS + 3, 0.99)
        covariance = so3.block_at(member.P, BIAS, BIAS)

    up = so3.to_matrix(so3.quaternion_at(member.q, 0))[2]
    up = so3.apply(so3.transpose(so3.block_at(track.step.mounting, 0, 0)), up)
    held.age += dt
    mean = so3.toward(so3.vector_at(held.up, 0), up, min(dt / min(held.age, _MEMORY), 1.0))
    so3.put_vector(held.up, 0, mean)
    held.is_held = so3.norm(mean) > _LEVEL
    if held.is_held:
        axis = so3.unit(mean)
        held.bias, held.variance = so3.dot(axis, bias), so3.dot(axis, so3.apply(covariance, axis))
