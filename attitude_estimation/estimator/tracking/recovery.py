"""Telling a faulty sensor from a lost filter."""

from attitude_estimation.estimator.ordering.events import GYRO, STAR, STAR3
from attitude_estimation.estimator.tracking.screening import repeats_too_long
from attitude_estimation.estimator.tracking.track import LOST, TRACKING
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NEVER
from attitude_estimation.structs import Record

_PASSES_TO_ARM = 20  # a filter that starts from a guess must settle before its gate can judge


@kernel
def note_fused(track: Record, tuning: Record, observation: Record, nis: float) -> None:
    sensor, time = track.sensors[observation.group], observation.time
    sensor.used += 1
    sensor.last_used, sensor.streak, sensor.agreeing = time, 0, 0
    sensor.mean_nis = max(0.95 * sensor.mean_nis + 0.05 * nis, 1e-9)
    sensor.noisy = sensor.mean_nis > 0.1
    if observation.tracker:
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
def note_rejected(track: Record, tuning: Record, member: Record, observation: Record) -> None:
    """Count a rejection, and ask for a fresh start when the filter is the likelier culprit."""
    sensor = track.sensors[observation.group]
    sensor.rejected += 1
    if not observation.plausible or track.phase != TRACKING:
        return
    if sensor.streak == 0:
        sensor.streak_start = observation.time
    sensor.streak += 1

    drift = 0.0
    if observation.tracker:  # false fixes scatter, while true ones tell one story
        measured = so3.quaternion_at(observation.measured, 0)
        miss = so3.difference(measured, so3.quaternion_at(member.q, 0))
        moved = so3.norm(so3.subtract(miss, so3.vector_at(sensor.miss, 0)))
        agrees = sensor.streak > 1 and moved < 0.6 * so3.norm(miss)
        sensor.agreeing = sensor.agreeing + 1 if agrees else 1
        if agrees:
            drift = moved / ((observation.time - sensor.miss_time) * 1e-9)
        so3.put_vector(sensor.miss, 0, miss)
        sensor.miss_time = observation.time
        convinced = sensor.agreeing >= tuning.patience or sensor.streak >= 4 * tuning.patience
    else:
        convinced = sensor.streak >= 2 * tuning.patience

    for kind in range(STAR, STAR3 + 1):  # a tracker that still agrees outvotes this sensor
        other = track.sensors[kind]
        lately = observation.time - other.last_used <= 2.5e9 * other.period
        if kind != observation.group and lately and other.streak == 0:
            return
    if not convinced:
        return
    sensor.streak = sensor.agreeing = 0
    gyro = track.sensors[GYRO]
    if repeats_too_long(gyro) and gyro.used - gyro.repeats > 10:
        gyro.noisy = True  # it moved before, stands still now, and is wrong: it is stuck
    if tuning.acquires:
        track.request, track.recovery.drift = LOST, drift
    else:
        track.recovery.gate_armed, track.recovery.passes = False, 0
