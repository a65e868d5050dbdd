"""What the loop writes down: a row for each time, and on request the details and a tape."""

import math
from typing import Any

from attitude_estimation.estimator.acquisition.window import widen
from attitude_estimation.estimator.ground.gravity import with_lasting_errors
from attitude_estimation.estimator.tracking.track import TRACKING, Track
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.filters import gyro_model
from attitude_estimation.filters.bank import identified_noise, leader_index, mixture
from attitude_estimation.filters.family import covariance_block
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats
from attitude_estimation.state.records import (
    QUATERNION,
    READINGS,
    Member,
    Observation,
    Step,
    copy_observation,
)
from attitude_estimation.structs import Array, Struct, array

ACQUIRING_STATUS, TRACKING_STATUS, COASTING_STATUS = 0, 1, 2


class Row(Struct):
    time: int
    quaternion: Floats = array(4)
    rate: Floats = array(3)
    bias: Floats = array(3)
    covariance: Floats = array(3, 3)
    status: int


class Detail(Struct):
    bias_sigma: Floats = array(3)
    scale: Floats = array(3, 3)
    weights: Floats = array(3)
    noise: Floats = array(3)
    noise_sigma: Floats = array(3)


class Innovation(Struct):
    time: int
    group: int
    nis: float
    whitened: Floats = array(3)
    log_determinant: float
    angle: float
    accepted: bool


class Taped(Struct):
    """A step or an observation that the filter took, so that a smoother can take it again."""

    time: int
    restarts: int
    is_step: bool
    step: Step
    observation: Observation


@kernel
def _status(track: Track) -> int:
    if track.phase != TRACKING and not track.ground.is_complete:
        return ACQUIRING_STATUS
    recent = (track.now - track.recovery.last_fused) * 1e-9 <= max(
        3.5 * track.recovery.fusing_period, 1.0
    )
    return TRACKING_STATUS if recent else COASTING_STATUS


@kernel
def write_row(family: Any, members: Array[Member], track: Track, tuning: Tuning, row: Row) -> None:
    bank = tuning.bank
    if bank.outputs == 1:
        q, covariance = (
            so3.quaternion_at(members[0].q, 0),
            covariance_block(family, members[0], 0, 0),
        )
    else:
        q, covariance = mixture(family, members, bank)
    if track.phase != TRACKING:
        covariance = widen(track.window, covariance)
    if so3.quaternion_dot(q, so3.quaternion_at(track.written.previous_q, 0)) < 0.0:
        q = so3.quaternion_scale(-1.0, q)

    rate = bias = (0.0, 0.0, 0.0)
    for k in range(bank.outputs):
        member = members[k]
        own_rate, own_bias = so3.vector_at(member.rate, 0), so3.vector_at(track.gyro.idle_bias, 0)
        if tuning.uses_gyro:
            own_bias = gyro_model.total_bias(member.layout, member.x, track.step)
            own_rate = gyro_model.body_rate(
                member.layout, member.x, track.step, so3.vector_at(track.gyro.rate, 0)
            )
        rate = so3.add(rate, so3.scale(member.weight, own_rate))
        bias = so3.add(bias, so3.scale(member.weight, own_bias))

    if track.context.has_gravity:
        covariance = with_lasting_errors(track, tuning, so3.rotate(q, rate), covariance)
    row.time, row.status = track.now, _status(track)
    so3.put_quaternion(row.quaternion, 0, q)
    so3.put_vector(row.rate, 0, rate)
    so3.put_vector(row.bias, 0, bias)
    so3.put_block(row.covariance, 0, 0, so3.above_rounding(covariance))


@kernel
def bias_covariance(family: Any, member: Member, step: Step) -> so3.Matrix:
    """That of `gyro_model.total_bias`; without a gyro, the rate's."""
    parts, total = gyro_model.bias_parts(member.layout, step), so3.diagonal(0.0, 0.0, 0.0)
    for row, row_factor in parts:
        for column, factor in parts:
            if row and column:
                block = covariance_block(family, member, row, column)
                total = so3.matrix_add(total, so3.matrix_scale(row_factor * factor, block))
    return total


@kernel
def note_rate_variance(family: Any, members: Array[Member], track: Track, tuning: Tuning) -> None:
    member = members[leader_index(members, tuning.bank)]
    covariance, noise = bias_covariance(family, member, track.step), 0.0
    if tuning.uses_gyro:
        covariance = so3.sandwich(so3.block_at(track.step.mounting, 0, 0), covariance)
        period = track.gyro.period
        density = track.gyro.density or member.arw_variance
        noise = density / period if period > 0.0 else tuning.rate_sigma**2
    for axis in range(3):
        track.written.rate_variance[axis] = covariance[axis][axis] + noise


@routine
def write_detail(
    family: Any, members: Array[Member], step: Step, tuning: Tuning, row: Row, detail: Detail
) -> None:
    variance, scale = (0.0, 0.0, 0.0), so3.diagonal(0.0, 0.0, 0.0)
    so3.put_vector(detail.weights, 0, (0.0, 0.0, 0.0))
    for k in range(tuning.bank.outputs):
        member = members[k]
        x, y, z = so3.subtract(
            gyro_model.total_bias(member.layout, member.x, step), so3.vector_at(row.bias, 0)
        )
        own = bias_covariance(family, member, step)
        own_variance = own[0][0] + x * x, own[1][1] + y * y, own[2][2] + z * z
        variance = so3.add(variance, so3.scale(member.weight, own_variance))
        scale = so3.matrix_add(
            scale, so3.matrix_scale(member.weight, gyro_model.scale_matrix(member.layout, member.x))
        )
        detail.weights[member.model] += member.weight
    noise, noise_variance = identified_noise(members, tuning.bank)
    so3.put_block(detail.scale, 0, 0, scale)
    so3.put_vector(detail.noise, 0, noise)
    for axis in range(3):
        detail.bias_sigma[axis] = math.sqrt(variance[axis]) if tuning.uses_gyro else math.nan
        detail.noise_sigma[axis] = math.sqrt(noise_variance[axis])


@kernel
def write_innovation(after: Member, seen: Observation, widening: float, entry: Innovation) -> None:
    """`after` is the member that holds it."""
    entry.time, entry.group, entry.nis = seen.time, seen.group, widening * after.nis
    entry.angle = entry.log_determinant = math.nan
    for axis in range(3):
        precision = widening * after.precision[axis]
        entry.whitened[axis] = after.innovation[axis] * math.sqrt(abs(precision))


@routine
def write_likelihood(
    before: Member, after: Member, seen: Observation, widening: float, entry: Innovation
) -> None:
    """The angle and the determinant. `before` is the member ahead of the update."""
    q = so3.quaternion_at(before.q, 0)
    if seen.form == READINGS:
        entry.angle = so3.norm(so3.vector_at(seen.measured, 0))
    elif seen.form == QUATERNION:
        entry.angle = so3.norm(so3.difference(so3.quaternion_at(seen.measured, 0), q))
    else:
        turned, reference = (
            so3.rotate(q, so3.vector_at(seen.measured, 0)),
            so3.vector_at(seen.reference, 0),
        )
        entry.angle = math.atan2(so3.norm(so3.cross(turned, reference)), so3.dot(turned, reference))
    precision = so3.scale(widening, so3.vector_at(after.precision, 0))
    entry.log_determinant = -math.log(abs(precision[0] * precision[1] * precision[2]))


@kernel
def _next_entry(track: Track, tape: Array[Taped], time: int, is_step: bool) -> Taped:
    entry = tape[track.written.tape & (len(tape) - 1)]
    track.written.tape += 1
    entry.time, entry.restarts, entry.is_step = time, track.recovery.restarts, is_step
    return entry


@routine
def tape_step(track: Track, tape: Array[Taped]) -> None:
    copy, step = _next_entry(track, tape, track.filter_time, True).step, track.step
    copy.dt, copy.angle_variance, copy.warming = step.dt, step.angle_variance, step.warming
    so3.put_vector(copy.gyro, 0, so3.vector_at(step.gyro, 0))
    so3.put_block(copy.mounting, 0, 0, so3.block_at(step.mounting, 0, 0))


@routine
def tape_observation(track: Track, seen: Observation, tape: Array[Taped]) -> None:
    copy_observation(_next_entry(track, tape, seen.time, False).observation, seen)
