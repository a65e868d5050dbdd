"""On the ground: gravity as a reference vector. `compass` adds north, and `rest` the gyro's bias.

In a frame that does not turn, accelerations average out, since speed is bounded. The gyro carries
such a frame along, the accelerometer is low-pass filtered in it, and the filter in use is shown
that average at each tick. How much the average moves says how far to trust it.
"""

import math

import numpy as np

from attitude_estimation.environment.earth import STANDARD_GRAVITY
from attitude_estimation.estimator.ground import contradiction, gyro_frame, no_north, rest
from attitude_estimation.estimator.ground.records import TICK, Vertical
from attitude_estimation.estimator.ordering.events import MAG
from attitude_estimation.estimator.tracking.track import DRIFT, LOST, TRACKING, Track
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion, Vector
from attitude_estimation.samples import NEVER, Floats
from attitude_estimation.state.records import Member, Observation

START = 1.0  # s in which the attitude is simply that of the averages

_UP = (0.0, 0.0, 1.0)
_TILT_ERROR_TIME = 1.0  # s for which the accelerometer's own error stays alike
_SETTLING = 3.0  # of the slower average and of `unrest`, in averaging times
_RIPPLE_SHARE = 0.1
_SWING_TIME = 0.3  # s: a usual change of speed, over the acceleration that makes it
_FIRST_UNREST = 0.1**2  # rad^2: one sample cannot show whether the body accelerates
_SPEED_CHANGE = 3.0  # m/s that a lively body may gain during a first average
_LIVELY = 0.15  # rad/s
_TELLING = 0.2  # rad: from this miss on, the vertical force shows whether the body accelerates
_STEEP = 0.45  # rad: a miss that is believed even while the average moves
_DRIFT, _DRIFT_UNREST = 2.5, 0.7  # times the expected square, and the share of `unrest` in that
_STEADY, _STEADY_AGE = 0.1, 4.0  # rad of unrest, and s by which a large bias has made more
_PATIENCE = (2.0, 4.0, 10.0)  # s for a steep miss, a usual one, and what looks like an acceleration


@kernel
def _average(vertical: Vertical, period: float, force: Vector, dt: float) -> None:
    """A running mean at first, then a second-order Butterworth filter."""
    average, slope = so3.vector_at(vertical.average, 0), so3.vector_at(vertical.slope, 0)
    vertical.age += dt
    if vertical.age < _SETTLING * period or dt > period:
        share = min(dt / min(vertical.age, _SETTLING * period), 1.0)
        average, slope = so3.toward(average, force, share), (0.0, 0.0, 0.0)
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
def _note_unrest(vertical: Vertical, period: float, force: Vector, rate: float, dt: float) -> None:
    """How much the average moves. Ripple counts for little, since the filter smooths it too."""
    average = so3.vector_at(vertical.average, 0)
    share = min(dt / min(vertical.age, _SETTLING * period), 1.0)
    settled = so3.toward(so3.vector_at(vertical.settled, 0), average, share)
    ripple = so3.subtract(average, settled)
    swell = so3.toward(so3.vector_at(vertical.swell, 0), ripple, share)
    so3.put_vector(vertical.settled, 0, settled)
    so3.put_vector(vertical.swell, 0, swell)

    unrest = so3.dot(swell, swell) + _RIPPLE_SHARE * so3.dot(ripple, ripple)
    if vertical.age < _SETTLING * period:  # a short mean is as uncertain as its ticks differ
        scatter = so3.subtract(force, average)
        unrest += so3.dot(scatter, scatter) * min(_SWING_TIME / vertical.age, 1.0) ** 2
        share = min(3.0 * share, 0.5)
    unrest /= so3.dot(average, average) + 1e-12
    if vertical.age < _SETTLING * period:  # a steady acceleration leaves no scatter
        gained = _SPEED_CHANGE * min(rate / _LIVELY, 1.0) ** 2
        unrest = max(unrest, (gained / STANDARD_GRAVITY / max(vertical.age, 1.0)) ** 2)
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
def _judge(track: Track, tuning: Tuning, force: Vector, expected: float, dt: float) -> float:
    """Compare the average, in map axes, with up. Returns what its miss adds to its variance."""
    vertical, (x, y, z) = track.ground.vertical, force
    level = math.hypot(x, y)
    angle = math.atan2(level, z)
    miss = so3.scale(angle / (level + 1e-300), (y, -x, 0.0))
    contradiction.note_miss(vertical.contradiction, miss, expected, dt)

    # A wrong bias stirs the average, which lowers the very gain that would put it right.
    bound = _DRIFT * (expected + _DRIFT_UNREST * vertical.unrest)
    if contradiction.is_drifting(vertical.contradiction, bound, dt) and not track.request:
        track.request = DRIFT
    track.ground.was_steady |= vertical.age > _STEADY_AGE and vertical.unrest < _STEADY**2

    # An acceleration leaves the vertical force as it is, while a false tilt shortens it.
    is_short = z < STANDARD_GRAVITY * (0.3 + 0.7 * math.cos(angle))
    expected += 2.0 * vertical.unrest
    patience = math.inf
    if angle > _STEEP and is_short:
        patience = _PATIENCE[0]
    elif angle * angle > 9.0 * expected:
        patience = _PATIENCE[1] if is_short or angle < _TELLING else _PATIENCE[2]
    if contradiction.is_believed(track, tuning, vertical.contradiction, patience, dt):
        track.request = LOST
    return contradiction.surprise(2.0 - 2.0 * math.cos(angle), expected)


@routine
def observe_gravity(
    track: Track, tuning: Tuning, member: Member, dt: float, observation: Observation
) -> bool:
    """Close the accelerometer's batch. Returns whether the observation is one to fuse."""
    ground = track.ground
    vertical, batch = ground.vertical, ground.vertical.batch
    share = 1.0 / batch.count
    force = so3.scale(share, so3.vector_at(batch.carried, 0))
    raw = so3.scale(share, so3.vector_at(batch.raw, 0))
    rate = so3.norm(so3.vector_at(member.rate, 0))
    if dt > _SETTLING * tuning.ground.averaging_time:  # the accelerometer was silent
        vertical.age, dt = 0.0, TICK
    _average(vertical, tuning.ground.averaging_time, force, dt)
    _note_unrest(vertical, tuning.ground.averaging_time, force, rate, dt)
    acceleration = so3.subtract(force, so3.vector_at(vertical.average, 0))
    ground.shaking += (so3.dot(acceleration, acceleration) - ground.shaking) * min(dt, 1.0)
    rest.tick(track, tuning, raw)
    contradiction.note_reading(vertical.contradiction, raw, rate, track.now)
    gyro_frame.clear(batch, track.now)
    average = so3.vector_at(vertical.average, 0)
    if not so3.dot(average, average) > 0.0:
        return False

    is_acquiring = tuning.acquires and track.phase != TRACKING
    ground.is_complete = vertical.age > START and not tuning.sensors[MAG].enabled
    if is_acquiring and ground.heading_variance > 1.0:
        no_north.hold_vertical(track, tuning, member, dt)
    else:
        ground.held.is_held = False
    force = gyro_frame.to_map(track, member, average)
    white = share * so3.trace(so3.block_at(observation.noise, 0, 0)) / (3.0 * STANDARD_GRAVITY**2)
    lag = min(vertical.age / 2.0, math.sqrt(2.0) * tuning.ground.averaging_time)
    own = tuning.ground.tilt_variance + ground.bias_variance * lag * lag
    lasting = own + vertical.unrest
    if is_acquiring and (vertical.age <= START or ground.tilt_variance > 1.0):
        realign(member, so3.shortest_arc(force, _UP), white + lasting, member.P[2, 2])
    else:
        lasting += _judge(track, tuning, force, 2.0 * (ground.tilt_variance + own + white), dt)

    repeats = max(min(2.0 * _TILT_ERROR_TIME, vertical.age) / dt, 1.0)
    variance = STANDARD_GRAVITY**2 * (white + lasting * repeats)
    seen = so3.scale(STANDARD_GRAVITY, so3.unit(average))
    so3.put_vector(observation.measured, 0, gyro_frame.to_body(track, member, seen, track.now))
    so3.put_block(observation.noise, 0, 0, so3.diagonal(variance, variance, variance))
    observation.plausible = False  # whether the filter is lost is decided above
    return True


@kernel
def with_lasting_errors(track: Track, tuning: Tuning, rate: Vector, covariance: Matrix) -> Matrix:
    """Add what no amount of data reveals: the errors of the sensed vertical and north themselves,
    the turn made within the error of the stamps, and any miss that is not settled yet.
    `rate` is about the reference axes."""
    ground = track.ground
    if track.recovery.last_fix != NEVER:
        return covariance
    tilt, late = tuning.ground.tilt_variance, so3.scale(tuning.ground.delay_sigma, rate)
    unsure = ground.vertical.contradiction.unexplained
    north = ground.compass.north_variance + ground.compass.contradiction.unexplained
    lasting = so3.diagonal(tilt + unsure, tilt + unsure, north + unsure)
    return so3.matrix_add(covariance, so3.matrix_add(lasting, so3.outer(late, late)))


def lasting_covariance(track: Track, tuning: Tuning, rates: Floats) -> Floats:
    """The same for many rates at once, for the smoother."""
    if not track.context.has_gravity or track.recovery.last_fix != NEVER:
        return np.zeros((3, 3))
    tilt, late = tuning.ground.tilt_variance, tuning.ground.delay_sigma * rates
    lasting = np.diag([tilt, tilt, track.ground.compass.north_variance])
    return np.asarray(lasting + late[:, :, None] * late[:, None, :])
