"""What the loop writes down: a row for each time, and on request the details and a tape."""

import math
from typing import Any

from attitude_estimation.estimator.ground.gravity import with_lasting_errors
from attitude_estimation.estimator.tracking.track import TRACKING
from attitude_estimation.filters import gyro_model
from attitude_estimation.filters.bank import identified_noise, leader_index, mixture
from attitude_estimation.filters.kalman import above_rounding
from attitude_estimation.filters.state import BIAS, OBSERVATION, STEP, covariance_block
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.structs import Record, Records, record

ACQUIRING_STATUS, TRACKING_STATUS, COASTING_STATUS = 0, 1, 2

ROW = record(time=int, quaternion=4, rate=3, bias=3, covariance=(3, 3), status=int)
DETAIL = record(bias_sigma=3, scale=(3, 3), weights=3, noise=3, noise_sigma=3)
INNOVATION = record(
    time=int, group=int, nis=float, whitened=3, log_determinant=float, angle=float, accepted=bool
)
# Every step and observation that the filter took, so that a smoother can take them again.
TAPE = record(time=int, restarts=int, is_step=bool, step=STEP, observation=OBSERVATION)


@kernel
def _status(track: Record) -> int:
    if track.phase != TRACKING:
        return ACQUIRING_STATUS
    recent = (track.now - track.recovery.last_fused) * 1e-9 <= max(
        3.5 * track.recovery.fusing_period, 1.0
    )
    return TRACKING_STATUS if recent else COASTING_STATUS


@kernel
def write_row(family: Any, members: Records, track: Record, tuning: Record, row: Record) -> None:
    bank = tuning.bank
    if bank.outputs == 1:
        q, covariance = so3.quaternion_at(members[0].q, 0), covariance_block(family, members[0], 0)
    else:
        q, covariance = mixture(family, members, bank)
    if track.phase != TRACKING:
        axis = so3.vector_at(track.window.axis, 0)
        covariance = so3.matrix_add(
            covariance, so3.outer(so3.scale(track.window.ambiguity, axis), axis)
        )
        covariance = so3.symmetric(covariance)
    if so3.quaternion_dot(q, so3.quaternion_at(track.written.previous_q, 0)) < 0.0:
        q = so3.quaternion_scale(-1.0, q)

    rate = bias = (0.0, 0.0, 0.0)
    for k in range(bank.outputs):
        member = members[k]
        own_rate, own_bias = so3.vector_at(member.rate, 0), so3.vector_at(member.bias, 0)
        if tuning.uses_gyro:
            unbiased = so3.subtract(so3.vector_at(track.gyro.rate, 0), own_bias)
            own_rate = gyro_model.body_rate(member, track.step, unbiased)
        rate = so3.add(rate, so3.scale(member.weight, own_rate))
        bias = so3.add(bias, so3.scale(member.weight, own_bias))

    if track.ground.active:
        covariance = with_lasting_errors(track, tuning, so3.rotate(q, rate), covariance)
    row.time, row.status = track.now, _status(track)
    so3.put_quaternion(row.quaternion, 0, q)
    so3.put_vector(row.rate, 0, rate)
    so3.put_vector(row.bias, 0, bias)
    so3.put_block(row.covariance, 0, 0, above_rounding(covariance))


@kernel
def note_rate_variance(family: Any, members: Records, track: Record, tuning: Record) -> None:
    member = members[leader_index(members, tuning.bank)]
    covariance, noise = covariance_block(family, member, BIAS), 0.0
    if tuning.uses_gyro:
        covariance = so3.sandwich(so3.block_at(track.step.mounting, 0, 0), covariance)
        period = track.gyro.period
        noise = member.arw_variance / period if period > 0.0 else tuning.rate_sigma**2
    for axis in range(3):
        track.written.rate_variance[axis] = covariance[axis][axis] + noise


@routine
def write_detail(
    family: Any, members: Records, tuning: Record, row: Record, detail: Record
) -> None:
    variance, scale = (0.0, 0.0, 0.0), so3.diagonal(0.0, 0.0, 0.0)
    so3.put_vector(detail.weights, 0, (0.0, 0.0, 0.0))
    for k in range(tuning.bank.outputs):
        member = members[k]
        x, y, z = so3.subtract(so3.vector_at(member.bias, 0), so3.vector_at(row.bias, 0))
        own = covariance_block(family, member, BIAS)
        own_variance = own[0][0] + x * x, own[1][1] + y * y, own[2][2] + z * z
        variance = so3.add(variance, so3.scale(member.weight, own_variance))
        scale = so3.matrix_add(
            scale, so3.matrix_scale(member.weight, so3.block_at(member.scale, 0, 0))
        )
        detail.weights[(member.states > 8) + (member.states > 9)] += member.weight
    noise, noise_variance = identified_noise(members, tuning.bank)
    so3.put_block(detail.scale, 0, 0, scale)
    so3.put_vector(detail.noise, 0, noise)
    for axis in range(3):
        detail.bias_sigma[axis] = math.sqrt(variance[axis]) if tuning.uses_gyro else math.nan
        detail.noise_sigma[axis] = math.sqrt(noise_variance[axis])


@routine
def write_innovation(
    before: Record, after: Record, seen: Record, widening: float, entry: Record
) -> None:
    """`before` is the member ahead of the update, and `after` holds its innovation."""
    q = so3.quaternion_at(before.q, 0)
    if seen.tracker:
        entry.angle = so3.norm(so3.difference(so3.quaternion_at(seen.measured, 0), q))
    else:
        turned, reference = (
            so3.rotate(q, so3.vector_at(seen.measured, 0)),
            so3.vector_at(seen.reference, 0),
        )
        entry.angle = math.atan2(so3.norm(so3.cross(turned, reference)), so3.dot(turned, reference))
    entry.time, entry.group, entry.nis = seen.time, seen.group, widening * after.nis
    precision = so3.scale(widening, so3.vector_at(after.precision, 0))
    entry.log_determinant = -math.log(abs(precision[0] * precision[1] * precision[2]))
    for axis in range(3):
        entry.whitened[axis] = after.innovation[axis] * math.sqrt(abs(precision[axis]))


@routine
def tape_step(track: Record, time: int, entry: Record) -> None:
    entry.time, entry.restarts, entry.is_step = time, track.recovery.restarts, True
    entry.step.dt, entry.step.angle_variance = track.step.dt, track.step.angle_variance
    so3.put_vector(entry.step.gyro, 0, so3.vector_at(track.step.gyro, 0))
    so3.put_block(entry.step.mounting, 0, 0, so3.block_at(track.step.mounting, 0, 0))


@routine
def tape_observation(track: Record, seen: Record, entry: Record) -> None:
    entry.time, entry.restarts, entry.is_step = seen.time, track.recovery.restarts, False
    copy = entry.observation
    copy.tracker, copy.systematic, copy.repeats = seen.tracker, seen.systematic, seen.repeats
    so3.put_quaternion(copy.measured, 0, so3.quaternion_at(seen.measured, 0))
    so3.put_vector(copy.reference, 0, so3.vector_at(seen.reference, 0))
    so3.put_block(copy.noise, 0, 0, so3.block_at(seen.noise, 0, 0))
