"""On the ground: gravity as a reference vector. `compass` adds north, and `rest` the gyro's bias.

In a frame that does not turn, accelerations average out, since speed is bounded. The gyro carries
such a frame along, the accelerometer is low-pass filtered in it, and the filter in use is shown
that average at each tick. How much the average moves says how far to trust it.
"""

import math

import numpy as np

from attitude_estimation.environment.earth import STANDARD_GRAVITY
from attitude_estimation.estimator.ground import rest
from attitude_estimation.estimator.ground.records import TICK, Batch, Vertical
from attitude_estimation.estimator.ordering.events import MAG
from attitude_estimation.estimator.tracking.track import LOST, TRACKING, Track
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.filters import gyro_model
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion, Vector
from attitude_estimation.samples import NEVER, Floats
from attitude_estimation.state.records import Member, Observation

START = 1.0  # s in which the attitude is simply that of the averages

_UP = (0.0, 0.0, 1.0)
_TURN_TIME = 1.0  # s for which a turn keeps its axis, and so the effect of a scale error its sign
_SHAKE_TIME = 10.0  # s: the same for shaking, whose rectified part lasts as long as it does
_TILT_ERROR_TIME = 1.0  # s for which the accelerometer's own error stays alike
_SETTLING = 3.0  # of the slower average and of `unrest`, in averaging times
_RIPPLE_SHARE = 0.1
_SWING_TIME = 0.3  # s: a usual change of speed, over the acceleration that makes it
_FIRST_UNREST = 0.1**2  # rad^2: one sample cannot show whether the body accelerates
_GAP = 0.25  # s without a gyro sample, after which the gyro frame has turned unseen


@routine
def follow_gyro(track: Track, tuning: Tuning, member: Member) -> None:
    """Carry the gyro frame across the newest gyro sample."""
    ground, gyro = track.ground, track.gyro
    if not track.context.has_gravity:
        return
    reading = so3.vector_at(gyro.rate, 0)
    rest.add_rate(ground.rest, reading)
    if tuning.instantaneous:
        reading = so3.subtract(reading, so3.scale(0.5, so3.vector_at(gyro.change, 0)))
    rate = gyro_model.body_rate(member.layout, member.x, track.step, reading)
    turn = so3.from_rotation_vector(so3.scale(gyro.interval, rate))
    q = so3.multiply(so3.quaternion_at(ground.frame, 0), turn)
    so3.put_quaternion(ground.frame, 0, so3.renormalize(q))
    if gyro.interval > max(_GAP, 3.5 * gyro.period):
        ground.vertical.age = 0.0
        clear(ground.vertical.batch, track.now)
        clear(ground.compass.batch, track.now)


@kernel
def motion_variance(track: Track, tuning: Tuning) -> float:
    """rad^2/s that scale errors and accelerations add to the gyro's noise."""
    rate = so3.vector_at(track.gyro.rate, 0)
    turning = tuning.ground.scale_variance * so3.dot(rate, rate) * _TURN_TIME
    return float(turning + tuning.ground.g_sensitivity**2 * track.ground.shaking * _SHAKE_TIME)


@kernel
def _frame_at(track: Track, member: Member, time: int) -> Quaternion:
    """The gyro frame, a little after the last gyro sample."""
    q = so3.quaternion_at(track.ground.frame, 0)
    ahead = (time - track.gyro.time) * 1e-9
    if not 0.0 < ahead < _GAP:
        return q
    return so3.multiply(
        q, so3.from_rotation_vector(so3.scale(ahead, so3.vector_at(member.rate, 0)))
    )


@routine
def to_body(track: Track, member: Member, carried: Vector, time: int) -> Vector:
    """A vector of the gyro frame, in the body axes of that time."""
    return so3.rotate(so3.conjugate(_frame_at(track, member, time)), carried)


@kernel
def to_map(track: Track, member: Member, carried: Vector) -> Vector:
    body = to_body(track, member, carried, track.filter_time)
    return so3.rotate(so3.quaternion_at(member.q, 0), body)


@kernel
def clear(batch: Batch, time: int) -> None:
    batch.opened, batch.count = time, 0
    so3.put_vector(batch.carried, 0, (0.0, 0.0, 0.0))
    so3.put_vector(batch.swept, 0, (0.0, 0.0, 0.0))
    so3.put_quaternion(batch.frames, 0, (0.0, 0.0, 0.0, 0.0))
    so3.put_vector(batch.raw, 0, (0.0, 0.0, 0.0))


@routine
def gather(track: Track, member: Member, batch: Batch, observation: Observation) -> float:
    """Add a sample to its batch. Returns the seconds that it covers once it is full, else 0."""
    ground = track.ground
    if not track.context.has_gravity:
        track.context.has_gravity = True
        so3.put_quaternion(ground.frame, 0, (0.0, 0.0, 0.0, 1.0))
        ground.vertical.batch.opened = ground.compass.batch.opened = track.now - int(TICK * 1e9)
    raw = so3.vector_at(observation.measured, 0)
    frame = _frame_at(track, member, track.now)
    if observation.group == MAG:
        raw = so3.subtract(raw, so3.vector_at(ground.compass.iron.offset, 0))
        for k in range(4):
            batch.frames[k] += frame[k]
        swept = so3.rotate(frame, so3.cross(so3.vector_at(member.rate, 0), raw))
        so3.put_vector(batch.swept, 0, so3.add(so3.vector_at(batch.swept, 0), swept))
    carried = so3.rotate(frame, raw)
    batch.count += 1
    so3.put_vector(batch.raw, 0, so3.add(so3.vector_at(batch.raw, 0), raw))
    so3.put_vector(batch.carried, 0, so3.add(so3.vector_at(batch.carried, 0), carried))
    covered = float((track.now - batch.opened) * 1e-9)
    if covered > 0.999 * TICK:
        return covered
    track.sensors[observation.group].used += 1
    return 0.0


@kernel
def _toward(old: Vector, new: Vector, share: float) -> Vector:
    return so3.add(old, so3.scale(share, so3.subtract(new, old)))


@kernel
def _average(vertical: Vertical, period: float, force: Vector, dt: float) -> None:
    """A running mean at first, then a second-order Butterworth filter."""
    average, slope = so3.vector_at(vertical.average, 0), so3.vector_at(vertical.slope, 0)
    vertical.age += dt
    if vertical.age < _SETTLING * period or dt > period:
        share = min(dt / min(vertical.age, _SETTLING * period), 1.0)
        average, slope = _toward(average, force, share), (0.0, 0.0, 0.0)
    else:  # by the trapezoidal rule, which is stable at any step
        h = dt / period
        pull = so3.scale(h / period, so3.subtract(force, average))
        lost = h / math.sqrt(2.0) + 0.25 * h * h
        before, slope = slope, so3.add(so3.scale(1.0 - lost, slope), pull)
        slope = so3.scale(1.0 / (1.0 + lost), slope)
        average = so3.add(average, so3.scale(0.5 * dt, so3.add(before, slope)))
    so3.put_vector(vertical.average, 0, average)
    so3.put_vector(vertical.slope, 0, slope)


@kernel
def _note_unrest(vertical: Vertical, period: float, force: Vector, dt: float) -> None:
    """How much the average moves. Ripple counts for little, since the filter smooths it too."""
    average = so3.vector_at(vertical.average, 0)
    share = min(dt / min(vertical.age, _SETTLING * period), 1.0)
    settled = _toward(so3.vector_at(vertical.settled, 0), average, share)
    ripple = so3.subtract(average, settled)
    swell = _toward(so3.vector_at(vertical.swell, 0), ripple, share)
    so3.put_vector(vertical.settled, 0, settled)
    so3.put_vector(vertical.swell, 0, swell)

    unrest = so3.dot(swell, swell) + _RIPPLE_SHARE * so3.dot(ripple, ripple)
    if vertical.age < _SETTLING * period:  # a short mean is as uncertain as its ticks differ
        scatter = so3.subtract(force, average)
        unrest += so3.dot(scatter, scatter) * min(_SWING_TIME / vertical.age, 1.0) ** 2
        share = min(3.0 * share, 0.5)
    unrest /= so3.dot(average, average) + 1e-12
    if vertical.age == dt:
        vertical.unrest = _FIRST_UNREST
    else:
        vertical.unrest += (unrest - vertical.unrest) * (0.5 if unrest > vertical.unrest else share)


@kernel
def realign(
    member: Member, turn: Quaternion, tilt_variance: float, heading_variance: float
) -> None:
    """Turn the running guess of an acquisition, which is always an EKF, and restate its error."""
    so3.put_quaternion(
        member.q, 0, so3.normalize(so3.multiply(turn, so3.quaternion_at(member.q, 0)))
    )
    for state in range(member.layout.states):
        for axis in range(3):
            member.P[axis, state] = member.P[state, axis] = 0.0
    so3.put_block(member.P, 0, 0, so3.diagonal(tilt_variance, tilt_variance, heading_variance))


@kernel
def surprise(miss_squared: float, expected: float) -> float:
    """The part of a squared miss that lies beyond two sigma, to be counted as noise."""
    return max(miss_squared - 4.0 * expected, 0.0)


@routine
def restart_if_contradicted(
    track: Track, tuning: Tuning, contradicted: float, contradicts: bool, dt: float, request: int
) -> float:
    """Time how long a sensor that looks sound has contradicted the estimate, and act on it."""
    outvoted = track.now - track.recovery.last_fix < tuning.ground.relearn_time * 1e9
    contradicted = (
        contradicted + dt if contradicts and not outvoted else max(contradicted - dt, 0.0)
    )
    if contradicted > tuning.ground.relearn_time and tuning.acquires:
        track.request, track.recovery.drift = request, 0.0
        return 0.0
    return contradicted


@routine
def observe_gravity(
    track: Track, tuning: Tuning, member: Member, dt: float, observation: Observation
) -> bool:
    """Close the accelerometer's batch. Returns whether the observation is one to fuse."""
    ground = track.ground
    vertical, batch = ground.vertical, ground.vertical.batch
    share = 1.0 / batch.count
    force = so3.scale(share, so3.vector_at(batch.carried, 0))
    _average(vertical, tuning.ground.averaging_time, force, dt)
    _note_unrest(vertical, tuning.ground.averaging_time, force, dt)
    acceleration = so3.subtract(force, so3.vector_at(vertical.average, 0))
    ground.shaking += (so3.dot(acceleration, acceleration) - ground.shaking) * min(dt, 1.0)
    rest.tick(track, tuning, so3.scale(share, so3.vector_at(batch.raw, 0)))
    clear(batch, track.now)
    average = so3.vector_at(vertical.average, 0)
    if not so3.dot(average, average) > 0.0:
        return False

    up = so3.unit(to_map(track, member, average))
    white = share * so3.trace(so3.block_at(observation.noise, 0, 0)) / (3.0 * STANDARD_GRAVITY**2)
    lag = min(vertical.age / 2.0, math.sqrt(2.0) * tuning.ground.averaging_time)
    lasting = tuning.ground.tilt_variance + vertical.unrest + ground.bias_variance * lag * lag
    is_lost = ground.tilt_variance > 1.0
    if tuning.acquires and track.phase != TRACKING and (vertical.age <= START or is_lost):
        realign(member, so3.shortest_arc(up, _UP), white + lasting, member.P[2, 2])
    else:
        miss = 2.0 - 2.0 * up[2]
        expected = 2.0 * (ground.tilt_variance + lasting + white)
        contradicts = miss > 9.0 * expected
        vertical.contradicted = restart_if_contradicted(
            track, tuning, vertical.contradicted, contradicts, 2 * dt, LOST
        )
        lasting += surprise(miss, expected)

    repeats = max(min(2.0 * _TILT_ERROR_TIME, vertical.age) / dt, 1.0)
    variance = STANDARD_GRAVITY**2 * (white + lasting * repeats)
    seen = to_body(track, member, so3.scale(STANDARD_GRAVITY, so3.unit(average)), track.now)
    so3.put_vector(observation.measured, 0, seen)
    so3.put_block(observation.noise, 0, 0, so3.diagonal(variance, variance, variance))
    observation.plausible = False  # whether the filter is lost is decided above
    return True


@kernel
def with_lasting_errors(track: Track, tuning: Tuning, rate: Vector, covariance: Matrix) -> Matrix:
    """Add what no amount of data reveals: the errors of the sensed vertical and north themselves,
    and the turn made within the error of the stamps. `rate` is about the reference axes."""
    ground = track.ground
    if track.recovery.last_fix != NEVER:
        return covariance
    tilt, late = tuning.ground.tilt_variance, so3.scale(tuning.ground.delay_sigma, rate)
    lasting = so3.diagonal(tilt, tilt, ground.compass.north_variance)
    return so3.matrix_add(covariance, so3.matrix_add(lasting, so3.outer(late, late)))


def lasting_covariance(track: Track, tuning: Tuning, rates: Floats) -> Floats:
    """The same for many rates at once, for the smoother."""
    if not track.context.has_gravity or track.recovery.last_fix != NEVER:
        return np.zeros((3, 3))
    tilt, late = tuning.ground.tilt_variance, tuning.ground.delay_sigma * rates
    lasting = np.diag([tilt, tilt, track.ground.compass.north_variance])
    return np.asarray(lasting + late[:, :, None] * late[:, None, :])
