"""The gyro's rate over any stretch of time, and the price of guessing it where samples lack."""

import math

from attitude_estimation.estimator.ground.gyro_frame import is_spike, motion_variance
from attitude_estimation.estimator.tracking.track import Track
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NEVER, Floats
from attitude_estimation.sensors.common.dispatch import GYRO
from attitude_estimation.sensors.common.screening import (
    screen,
    stated_covariance,
)

_MISSED = 1.75  # periods between samples, from which one is taken to be missing
_SILENT = 3.5  # periods, from which the motion is no longer taken to be smooth
_FIRST_WAIT = 60.0  # s for the second sample, which shows the period


@kernel
def take_gyro(track: Track, tuning: Tuning, sample: Floats) -> bool:
    """Keep a gyro sample. Returns whether it is usable."""
    gyro, sensor, tuned = track.gyro, track.sensors[GYRO], tuning.sensors[GYRO]
    rate, saturated = so3.vector_at(sample, 0), sensor.saturated
    if not screen(tuned, sensor, track.now, sample, track.context.has_gravity):
        if sensor.saturated > saturated:  # too small, but the best there is to coast on
            so3.put_vector(gyro.rate, 0, rate)
        return False
    if track.context.has_gravity and is_spike(track, rate):
        sensor.rejected += 1
        return False
    if gyro.time != NEVER:
        gyro.interval = (track.now - gyro.time) * 1e-9
        usual = gyro.period if gyro.period > 0.0 else gyro.interval
        gyro.period = usual + 0.25 * (min(gyro.interval, 2.0 * usual) - usual)
        change = so3.subtract(rate, so3.vector_at(gyro.rate, 0))
        if sensor.repeats == 0:
            reversal = so3.dot(change, so3.vector_at(gyro.change, 0)) < 0.0
            gyro.roughness = max(0.9 * gyro.roughness + 0.1 * reversal, 1e-6)
            sensor.noisy = gyro.roughness > 0.3
        so3.put_vector(gyro.change, 0, change)
    is_stated, stated = stated_covariance(tuned, sensor, sample)
    gyro.density = so3.trace(stated) / 3 * gyro.period if is_stated else 0.0
    gyro.time = sensor.last_used = track.now
    so3.put_vector(gyro.rate, 0, rate)
    sensor.used += 1
    return True


@kernel
def gyro_is_silent(track: Track) -> bool:
    gyro = track.gyro
    patience = _SILENT * gyro.period if gyro.period > 0.0 else _FIRST_WAIT
    return bool((track.now - gyro.time) * 1e-9 > patience)


@routine
def _unseen_turn(track: Track, tuning: Tuning, since: int, time: int) -> float:
    """How far the body may have turned by `time`, unseen by a gyro that stopped at `since`."""
    gyro = track.gyro
    rate_error = tuning.rate_sigma
    if since != NEVER:
        most = max(rate_error, so3.norm(so3.vector_at(gyro.rate, 0)))
        rate_error = min(tuning.angular_acceleration * (time - since) * 1e-9, most)
    start = max(since, track.recovery.last_fix, track.tracking_since)
    return float(rate_error * max(time - start, 0) * 1e-9)


@kernel
def plan_step(track: Track, tuning: Tuning, start: int, end: int) -> None:
    """Fill `track.step` with the mean gyro reading from `start` to `end`."""
    gyro, step = track.gyro, track.step
    dt = step.dt
    rate, change = so3.vector_at(gyro.rate, 0), so3.vector_at(gyro.change, 0)
    roughness = so3.dot(change, change)
    variance, since, unseen_share = 0.0, gyro.time, 0.0

    if end > gyro.time:  # hold the last sample
        if gyro.interval > 0.0:
            late = (end - gyro.time) * 1e-9
            variance = roughness * (late * late - max(late - dt, 0.0) ** 2)
        if gyro.interval == 0.0 or gyro_is_silent(track):
            unseen_share = 1.0
    elif gyro.interval > 0.0:  # follow the line through the last two
        missed = gyro.interval > _MISSED * gyro.period
        if missed or tuning.instantaneous or dt != gyro.interval:
            span = 0.0 if tuning.instantaneous else gyro.period if missed else gyro.interval
            lag = ((gyro.time - end) * 1e-9 + 0.5 * (dt - span)) / gyro.interval
            rate = so3.subtract(rate, so3.scale(lag, change))
        if tuning.instantaneous:  # the turn of a rate that changes direction (coning)
            rate = so3.add(rate, so3.scale(dt * dt / (12 * gyro.interval), so3.cross(rate, change)))
        if missed:
            variance = roughness * gyro.interval * dt / 12
        if gyro.interval > _SILENT * gyro.period:
            since, unseen_share = gyro.time - int(gyro.interval * 1e9), 0.25

    if unseen_share > 0.0:
        turned = _unseen_turn(track, tuning, since, end), _unseen_turn(track, tuning, since, start)
        variance += unseen_share * (turned[0] ** 2 - turned[1] ** 2)
    if gyro.density > 0.0 and tuning.bank.first_noise == tuning.bank.members:
        variance += (gyro.density - tuning.arw_variance) * dt
    if track.context.has_gravity:
        variance += motion_variance(track, tuning) * dt
    so3.put_vector(step.gyro, 0, rate)
    step.angle_variance = min(variance, math.pi**2)
