"""Telling a faulty sensor from a lost filter."""

from attitude_estimation.estimator.tracking.track import LOST, RELEARN, TRACKING, Track
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NEVER
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.sensors.common.dispatch import GYRO
from attitude_estimation.sensors.common.screening import Status, repeats_too_long
from attitude_estimation.state.records import Member, Observation
from attitude_estimation.structs import Array

_PASSES_TO_ARM = 20  # a filter that starts from a guess must settle before its gate can judge


@kernel
def note_fused(track: Track, tuning: Tuning, seen: Observation, nis: float) -> None:
    sensor, time = track.sensors[seen.group], seen.time
    sensor.used += 1
    sensor.last_used, sensor.streak, sensor.agreeing = time, 0, 0
    sensor.mean_nis = max(0.95 * sensor.mean_nis + 0.05 * nis, 1e-9)
    sensor.noisy = sensor.mean_nis > 0.1
    if seen.tracker:
        track.recovery.last_fix = time
    if track.recovery.last_fused != NEVER and time > track.recovery.last_fused:
        period = (time - track.recovery.last_fused) * 1e-9
        track.recovery.fusing_period = max(
            min(period, 2.0 * track.recovery.fusing_period + 1.0),
            0.9 * track.recovery.fusing_period,
        )
    track.recovery.last_fused = time
    if not track.recovery.gate_armed:
        track.recovery.passes = track.recovery.passes + 1 if nis < tuning.gate else 0
        track.recovery.gate_armed = track.recovery.passes >= _PASSES_TO_ARM


@routine
def note_rejected(track: Track, tuning: Tuning, member: Member, seen: Observation) -> None:
    """After a rejection, ask for a fresh start when the filter is the likelier culprit."""
    sensor = track.sensors[seen.group]
    if not seen.plausible or track.phase != TRACKING:
        return
    sensor.streak += 1

    drift = 0.0
    if seen.tracker:  # false fixes scatter, while true ones tell one story
        measured = so3.quaternion_at(seen.measured, 0)
        miss = so3.difference(measured, so3.quaternion_at(member.q, 0))
        moved = so3.norm(so3.subtract(miss, so3.vector_at(sensor.miss, 0)))
        agrees = sensor.streak > 1 and moved < 0.6 * so3.norm(miss)
        sensor.agreeing = sensor.agreeing + 1 if agrees else 1
        if agrees:
            drift = moved / ((seen.time - sensor.miss_time) * 1e-9)
        so3.put_vector(sensor.miss, 0, miss)
        sensor.miss_time = seen.time
        convinced = sensor.agreeing >= tuning.patience or sensor.streak >= 4 * tuning.patience
    else:
        convinced = sensor.streak >= 2 * tuning.patience

    if not convinced:
        return
    for kind in range(len(track.sensors)):  # a tracker that still agrees outvotes this sensor
        other = track.sensors[kind]
        lately = seen.time - other.last_used <= 2.5e9 * other.period
        if tuning.sensors[kind].tracker and kind != seen.group and lately and other.streak == 0:
            if tuning.may_jump[seen.group] and (
                sensor.agreeing >= tuning.patience or not seen.tracker
            ):
                track.request, track.recovery.jumped = RELEARN, seen.group
                sensor.streak = sensor.agreeing = 0
            return
    sensor.streak = sensor.agreeing = 0
    gyro = track.sensors[GYRO]
    if repeats_too_long(gyro) and gyro.used - gyro.repeats > 10:
        gyro.noisy = True  # it moved before, stands still now, and is wrong: it is stuck
    if tuning.acquires:
        track.request, track.recovery.drift = LOST, drift
    else:
        track.recovery.gate_armed, track.recovery.passes = False, 0


@routine
def compare_trackers(
    sensors: Array[Status], tuned: Array[Tuned], before: Member, after: Member, fix: Observation
) -> None:
    """Average the turn between this tracker's fixes and those of an earlier one in the list."""
    status, measured = sensors[fix.group], so3.quaternion_at(fix.measured, 0)
    from_before, from_after = (
        so3.conjugate(so3.quaternion_at(before.q, 0)),
        so3.conjugate(so3.quaternion_at(after.q, 0)),
    )
    so3.put_vector(status.residual, 0, so3.to_rotation_vector(so3.multiply(from_after, measured)))
    status.residual_time = fix.time
    for kind in range(fix.group):
        other = sensors[kind]
        is_recent = 0 <= fix.time - other.residual_time <= 1.5e9 * other.period
        if not (
            tuned[kind].tracker and is_recent and (status.partner == kind or not status.compared)
        ):
            continue
        miss = so3.to_rotation_vector(so3.multiply(from_before, measured))
        difference = so3.subtract(miss, so3.vector_at(other.residual, 0))
        change = so3.subtract(difference, so3.vector_at(status.difference, 0))
        so3.put_vector(status.difference, 0, difference)
        noise = so3.trace(so3.block_at(fix.noise, 0, 0)) + so3.trace(
            so3.block_at(tuned[kind].noise, 0, 0)
        )
        if so3.dot(change, change) < 20.0 * noise + 0.01 * so3.dot(
            difference, difference
        ):  # no false fix
            status.partner, status.compared = kind, status.compared + 1
            offset = so3.vector_at(status.offset, 0)
            pull = so3.scale(max(1.0 / status.compared, 0.01), so3.subtract(difference, offset))
            so3.put_vector(status.offset, 0, so3.add(offset, pull))
        return
