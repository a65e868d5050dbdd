"""What acts on the body, for a filter without a gyro, and how far its model is to be trusted."""

import math

from attitude_estimation.estimator.ordering.events import SWITCH
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NEVER, Floats
from attitude_estimation.sensors.common.context import REACH, Context
from attitude_estimation.state.records import Member, Step
from attitude_estimation.structs import Struct, array


class Torques(Struct):
    torque: Floats = array(3)  # N m, of the wheels on the body
    momentum: Floats = array(3)  # N m s of the wheels, at `momentum_time`, beyond the stated
    momentum_time: int
    measured_time: int  # of the last measured momentum
    measured_period: float  # s
    applied: Floats = array(3)  # the momentum that the filter's last step ended with
    applied_time: int
    dipole_sum: Floats = array(
        3
    )  # the rods' dipole, integrated from `dipole_start` to `dipole_time`
    dipole_start: int
    dipole_time: int
    suspicion: float  # a running sum of the evidence against the model
    innovations: Floats = array(SWITCH, 3)  # the last of each sensor, whitened


SURPRISE = 2.0  # added to the suspicion of the dynamics when they fail to explain the data

# A wrong model makes successive innovations alike; a noisy sensor or a spike does not.
_GAIN = 0.1
_LEAK = 0.3  # against a product whose deviation is sqrt(3) if the model is right
_LONGEST_INNOVATION = 4.0
_SMALL_NIS, _MOST_RELIEF = 0.5, 3.0  # innovations far smaller than expected clear the model
_TOLERATED = 2.0  # of suspicion, which chance exceeds some 2% of the time
_LARGEST_LOG_FACTOR = math.log(1e10)


@kernel
def _is_measured(torques: Torques, time: int) -> bool:
    return (time - torques.measured_time) * 1e-9 < max(3.5 * torques.measured_period, 2.0)


@kernel
def note_command(torques: Torques, now: int, torque: so3.Vector) -> None:
    """Commands include the wheels' friction, so they count only while no momentum is measured."""
    if not _is_measured(torques, now):
        so3.put_vector(torques.momentum, 0, momentum_at(torques, now))
        so3.put_vector(torques.torque, 0, torque)
        torques.momentum_time = now


@kernel
def note_momentum(torques: Torques, now: int, momentum: so3.Vector) -> None:
    age, torque = (now - torques.measured_time) * 1e-9, (0.0, 0.0, 0.0)
    if age < REACH and torques.momentum_time == torques.measured_time:
        torque = so3.scale(1.0 / age, so3.subtract(so3.vector_at(torques.momentum, 0), momentum))
    else:  # it differs from what was assumed, yet the body has felt nothing
        torques.applied_time = NEVER
    torques.measured_period = age if age < REACH else 0.0
    so3.put_vector(torques.momentum, 0, momentum)
    so3.put_vector(torques.torque, 0, torque)
    torques.momentum_time = torques.measured_time = now


@kernel
def note_dipole(torques: Torques, context: Context, dipole: so3.Vector) -> None:
    held = (context.now - torques.dipole_time) * 1e-9
    for axis in range(3):
        torques.dipole_sum[axis] += held * context.dipole[axis]
    torques.dipole_time = context.now
    so3.put_vector(context.dipole, 0, dipole)


@kernel
def mean_dipole(torques: Torques, context: Context) -> so3.Vector:
    """Since the last call."""
    note_dipole(torques, context, so3.vector_at(context.dipole, 0))
    span, torques.dipole_start = max(context.now - torques.dipole_start, 1) * 1e-9, context.now
    mean = so3.scale(1.0 / span, so3.vector_at(torques.dipole_sum, 0))
    so3.put_vector(torques.dipole_sum, 0, (0.0, 0.0, 0.0))
    return mean


@kernel
def momentum_at(torques: Torques, time: int) -> so3.Vector:
    age = (time - torques.momentum_time) * 1e-9
    if torques.momentum_time == torques.measured_time:  # a measured trend is not followed for long
        age = min(age, 3.5 * torques.measured_period)
    return so3.subtract(
        so3.vector_at(torques.momentum, 0), so3.scale(age, so3.vector_at(torques.torque, 0))
    )


@routine
def plan_torques(
    torques: Torques, context: Context, stated: Floats, start: int, step: Step
) -> None:
    """Fill a step of `step.dt` with what acts on the body at its start."""
    momentum, torque = momentum_at(torques, start), so3.vector_at(torques.torque, 0)
    if torques.momentum_time == torques.measured_time and step.dt > 0.0:
        if torques.applied_time == start:  # so that a wrong guess at the trend is made up for
            momentum = so3.vector_at(torques.applied, 0)
        later = momentum_at(torques, start + round(step.dt * 1e9))
        torque = so3.scale(1.0 / step.dt, so3.subtract(momentum, later))
    so3.put_vector(step.momentum, 0, so3.add(so3.vector_at(stated, 0), momentum))
    so3.put_vector(step.torque, 0, torque)
    so3.put_vector(step.dipole, 0, so3.vector_at(context.dipole, 0))

    age = (start - context.position_time) * 1e-9
    is_fresh = 1.0 if max(abs(age), abs(age + step.dt)) < REACH else 0.0
    velocity = so3.scale(is_fresh, so3.vector_at(context.velocity, 0))
    position = so3.scale(is_fresh, so3.vector_at(context.position, 0))
    so3.put_vector(step.velocity, 0, velocity)
    so3.put_vector(step.position, 0, so3.add(position, so3.scale(age, velocity)))

    age = (start - context.field_time) * 1e-9 if context.field_time != NEVER else 0.0
    slope = so3.scale(1.0 if age + step.dt < REACH else 0.0, so3.vector_at(context.field_rate, 0))
    so3.put_vector(step.field_rate, 0, slope)
    so3.put_vector(step.field, 0, so3.add(so3.vector_at(context.field, 0), so3.scale(age, slope)))


@kernel
def note_applied(torques: Torques, time: int) -> None:
    so3.put_vector(torques.applied, 0, momentum_at(torques, time))
    torques.applied_time = time


@kernel
def noise_factor(torques: Torques) -> float:
    """The factor on the variance of the torque noise."""
    return math.exp(min(max(torques.suspicion - _TOLERATED, 0.0), _LARGEST_LOG_FACTOR))


@kernel
def watch_model(torques: Torques, member: Member, kind: int) -> None:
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
def suspect(torques: Torques, evidence: float) -> None:
    torques.suspicion = min(
        max(torques.suspicion + evidence, 0.0), _TOLERATED + _LARGEST_LOG_FACTOR
    )
