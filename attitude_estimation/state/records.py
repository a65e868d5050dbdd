"""What compiled code works on: a filter's member, a step, and an observation."""

from typing import Any

from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Vector
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.state.layout import MAX_STATES, Offsets
from attitude_estimation.structs import Array, Struct, array

# The forms of an observation.
VECTOR = 0  # `measured` in body axes is `reference` in the reference frame
QUATERNION = 1  # `measured` is the body's attitude
READINGS = 2  # up to three numbers that the sensor's model predicts


class Member(Struct):
    """One filter of a bank. Most banks have just one."""

    layout: Offsets
    model: int  # which of the gyro's models it has: 0 bias, 1 scale too, 2 misalignment too
    tracker: int  # the only star tracker it uses, from 1; 0 for all
    # From here on it changes, as far as the rows of P that it uses.
    weight: float
    arw_variance: float  # rad^2/s
    rrw_variance: float  # rad^2/s^3
    scale_variance: float  # 1/s
    innovation: Floats = array(3)  # the last one, as independent components
    precision: Floats = array(3)  # their inverse variances
    nis: float
    q: Floats = array(4)  # body to reference
    rate: Floats = array(3)  # rad/s, body axes
    x: Floats = array(MAX_STATES)
    P: Floats = array(MAX_STATES, MAX_STATES)  # the covariance, in the family's own form


def changing_bytes(members: Array[Member]) -> slice:
    """The part of each of these members that a filter writes to."""
    fields: Any = Member.DTYPE.fields
    return slice(
        fields["weight"][1],
        fields["P"][1] + 8 * MAX_STATES * int(members["layout"]["states"].max()),
    )


class Step(Struct):
    dt: float  # s
    gyro: Floats = array(3)  # rad/s, gyro axes: the mean over the step
    mounting: Floats = array(3, 3)  # gyro axes to body axes
    angle_variance: float  # rad^2 on each axis, beyond the member's angle random walk
    warming: float  # K above the reference temperature
    # For a family that follows the dynamics instead of a gyro:
    dipole: Floats = array(3)  # A m^2, body axes
    torque: Floats = array(3)  # N m, body axes
    momentum: Floats = array(3)  # N m s, body axes: of the wheels at the start, as are the next
    field: Floats = array(3)  # T, reference frame
    field_rate: Floats = array(3)
    position: Floats = array(3)  # m, reference frame; zero if unknown
    velocity: Floats = array(3)
    noise_factor: float  # on the variance of the torque noise


class Observation(Struct):
    time: int
    group: int
    form: int
    tracker: int  # which star tracker, from 1; 0 for another sensor
    measured: Floats = array(4)
    reference: Floats = array(3)
    noise: Floats = array(3, 3)  # body axes, or of the readings
    systematic: float  # variance on each axis of an error that has no block, yet lasts
    repeats: float  # how many samples share it
    extra_variance: float  # what that error adds to `noise` in this update
    plausible: bool  # the sensor seems sound, as far as one can tell without an attitude
    modelled: bool  # the sensor's model applies: it has blocks, or gives READINGS
    # For that model:
    rate: Floats = array(3)  # rad/s, body axes
    reference_rate: Floats = array(3)
    inputs: Floats = array(12)  # the sensor's own


class Linearization(Struct):
    """An observation with a member's estimates of the errors undone, and its Jacobian.

    Each column is what one unit of a state's error adds to the residual. The residual is
    R(q) measured - reference for a VECTOR, and the turn from q to `measured` about the reference
    axes for a QUATERNION; the filters know their columns for the attitude. For READINGS the model
    puts it in `seen.measured`, and lists the attitude's states among the others.
    """

    seen: Observation
    count: int
    states: Stamps = array(MAX_STATES)
    columns: Floats = array(MAX_STATES, 3)


@kernel
def add_column(linear: Linearization, state: int, column: Vector) -> None:
    linear.states[linear.count] = state
    so3.put_vector(linear.columns[linear.count], 0, column)
    linear.count += 1


@kernel
def copy_observation(target: Observation, source: Observation) -> None:
    target.time, target.group, target.form = source.time, source.group, source.form
    target.tracker, target.plausible = source.tracker, source.plausible
    target.systematic, target.repeats = source.systematic, source.repeats
    target.extra_variance, target.modelled = source.extra_variance, source.modelled
    so3.put_quaternion(target.measured, 0, so3.quaternion_at(source.measured, 0))
    so3.put_vector(target.reference, 0, so3.vector_at(source.reference, 0))
    so3.put_block(target.noise, 0, 0, so3.block_at(source.noise, 0, 0))
    so3.put_vector(target.rate, 0, so3.vector_at(source.rate, 0))
    so3.put_vector(target.reference_rate, 0, so3.vector_at(source.reference_rate, 0))
    for k in range(len(source.inputs)):
        target.inputs[k] = source.inputs[k]
