"""What acts on the body, for a filter without a gyro, and how far its model is to be trusted."""

import math

from attitude_estimation.estimator.ordering.events import MAG, POS, TORQUE
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NEVER, Floats
from attitude_estimation.structs import Record, record

TORQUES = record(
    position=3,  # m
    velocity=3,
    position_time=int,
    torque=3,  # N m, of the wheels
    momentum=3,  # N m s that they have gained since the start, at `torque_time`
    torque_time=int,
    suspicion=float,  # a running sum of the evidence against the model
    innovations=(MAG + 1, 3),  # the last of each sensor, whitened
)

_REACH = 120.0  # s for which a position or field is carried along its last line
_LARGEST = 1e12

# A wrong model makes successive innovations alike; a noisy sensor or a spike does not.
_GAIN = 0.1
_LEAK = 0.3  # against a product whose deviation is sqrt(3) if the model is right
_LONGEST_INNOVATION = 4.0
_SMALL_NIS, _MOST_RELIEF = 0.5, 3.0  # innovations far smaller than expected clear the model
_TOLERATED = 2.0  # of suspicion, which chance exceeds some 2% of the time
_LARGEST_LOG_FACTOR = math.log(1e10)


@kernel
def note_torque(torques: Record, kind: int, now: int, sample: Floats) -> None:
    """Follow positions and wheel torques. Other filters do too, so that a hand-over finds them."""
    value = so3.vector_at(sample, 0)
    if not abs(value[0]) + abs(value[1]) + abs(value[2]) < _LARGEST:
        return
    if kind == POS:
        last, age = so3.vector_at(torques.position, 0), (now - torques.position_time) * 1e-9
        is_line = 0.0 < age < _REACH and so3.dot(last, value) > 0.0
        velocity = so3.scale(1.0 / age if is_line else 0.0, so3.subtract(value, last))
        so3.put_vector(torques.velocity, 0, velocity)
        so3.put_vector(torques.position, 0, value)
        torques.position_time = now
    elif kind == TORQUE:
        so3.put_vector(torques.momentum, 0, _momentum(torques, now))
        so3.put_vector(torques.torque, 0, value)
        torques.torque_time = now


@kernel
def _momentum(torques: Record, time: int) -> so3.Vector:
    given = so3.scale((time - torques.torque_time) * 1e-9, so3.vector_at(torques.torque, 0))
    return so3.subtract(so3.vector_at(torques.momentum, 0), given)


@routine
def plan_torques(track: Record, tuning: Record, start: int) -> None:
    """Fill `track.step` with the torques at the start of a step."""
    torques, field, step = track.torques, track.field, track.step
    momentum = so3.add(so3.vector_at(tuning.wheel_momentum, 0), _momentum(torques, start))
    so3.put_vector(step.momentum, 0, momentum)
    so3.put_vector(step.torque, 0, so3.vector_at(torques.torque, 0))

    age = (start - torques.position_time) * 1e-9
    is_fresh = 1.0 if max(abs(age), abs(age + step.dt)) < _REACH else 0.0
    velocity = so3.scale(is_fresh, so3.vector_at(torques.velocity, 0))
    position = so3.scale(is_fresh, so3.vector_at(torques.position, 0))
    so3.put_vector(step.velocity, 0, velocity)
    so3.put_vector(step.position, 0, so3.add(position, so3.scale(age, velocity)))

    age = (start - field.time) * 1e-9 if field.time != NEVER else 0.0
    slope = so3.scale(1.0 if age + step.dt < _REACH else 0.0, so3.vector_at(field.slope, 0))
    so3.put_vector(step.field_rate, 0, slope)
    so3.put_vector(step.field, 0, so3.add(so3.vector_at(field.reference, 0), so3.scale(age, slope)))
    step.noise_factor = noise_factor(torques) if tuning.adapts_model else 1.0


@kernel
def noise_factor(torques: Record) -> float:
    """The factor on the variance of the torque noise."""
    return math.exp(min(max(torques.suspicion - _TOLERATED, 0.0), _LARGEST_LOG_FACTOR))


@kernel
def watch_model(torques: Record, member: Record, kind: int) -> None:
    """Weigh the member's last innovation, fused or not, against the same sensor's one before."""
    if not 0.0 < member.nis < math.inf:
        return
    shrink = min(1.0, _LONGEST_INNOVATION / math.sqrt(member.nis))
    likeness = 0.0
    for axis in range(3):
        whitened = shrink * member.innovation[axis] * math.sqrt(member.precision[axis])
        likeness += whitened * torques.innovations[kind, axis]
        torques.innovations[kind, axis] = whitened
    too_good = min(max(0.5 * math.log(_SMALL_NIS / member.nis), 0.0), _MOST_RELIEF)
    suspect(torques, _GAIN * (likeness - _LEAK) - too_good)


@kernel
def suspect(torques: Record, evidence: float) -> None:
    torques.suspicion = min(
        max(torques.suspicion + evidence, 0.0), _TOLERATED + _LARGEST_LOG_FACTOR
    )
