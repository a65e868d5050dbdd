"""On the ground: heading from a magnetic field that is learnt on the spot.

A disturbance shows in the field's strength and dip, and is about as large in the direction that
shows in neither. So the distance from the learnt field is taken as the error of north.
"""

import math

from attitude_estimation.estimator.ground import contradiction, gravity, gyro_frame, hard_iron, rest
from attitude_estimation.estimator.ground.records import TICK, Compass, GroundTuning, LocalField
from attitude_estimation.estimator.ordering.events import MAG
from attitude_estimation.estimator.tracking.track import (
    ALIGNED,
    LOST,
    MISLED,
    NORTH_LOST,
    TRACKING,
    Track,
)
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Vector
from attitude_estimation.samples import NEVER
from attitude_estimation.state.records import Member, Observation

_MEMORY = 60.0  # s of samples in the learnt field
_SMOOTHING = 0.7  # s
_CALMING = 2.0  # s in which a disturbance is forgotten
_TURNING = 0.2  # rad/s, from which a field that stays the same cannot be the body's own
_ERROR_ANGLE = 2.0  # rad of turning after which the sensor's own error is a new one
_SOUND = 0.15  # of the miss: a field whose strength and dip are off by less has only turned
_SOUND_PATIENCE = 0.2  # relearn times, for such a field
_UNSURE_TILT = 0.04  # rad, at which a tick counts half in learning the field
_WILD = 0.25  # rad: more than any vehicle's accelerations stir the average of gravity
_FOREIGN = 3.0  # strengths from the learnt field: another unit, or a corrupt sample
_ALIGNED = 0.12  # rad that the tilt may add to the heading's error at the end of an acquisition
_MOST_ALIGNING = 300  # ticks
_STILL_PATIENCE = 15.0  # relearn times, for a new field that no turn has tested
_LONGEST_DELAY = 0.05  # s
_DELAY_PRIOR = 1.0  # (rad/s)^2 of changes in rate that count as much as "no delay"
_IGNORED = 1e4  # times the variance of east, on the two axes that say nothing of heading
_LEAST_HORIZONTAL = 0.02  # of the strength: nearer a magnetic pole there is no north


@kernel
def _distance(field: LocalField, horizontal: float, vertical: float) -> float:
    """Squared, and as a share of the field's strength."""
    miss = (horizontal - field.horizontal) ** 2 + (vertical - field.vertical) ** 2
    return float(miss / (field.horizontal**2 + field.vertical**2 + 1e-60))


@routine
def _absorb(
    field: LocalField, horizontal: float, vertical: float, dt: float, turning: bool
) -> None:
    field.weight = min(field.weight + dt, max(_MEMORY, dt))
    field.horizontal += (horizontal - field.horizontal) * dt / field.weight
    field.vertical += (vertical - field.vertical) * dt / field.weight
    field.held += dt
    field.proven += dt * turning


@kernel
def _retire(compass: Compass) -> None:
    learnt, former = compass.learnt, compass.former
    if learnt.held > 0.0:
        former.horizontal, former.vertical = learnt.horizontal, learnt.vertical
        former.held = learnt.held


@kernel
def _learn(
    compass: Compass,
    tuning: GroundTuning,
    horizontal: float,
    vertical: float,
    dt: float,
    turning: bool,
) -> None:
    """Refine the learnt field, or replace it by one that has held for long enough."""
    learnt, candidate, former = compass.learnt, compass.candidate, compass.former
    limit = tuning.field_tolerance**2
    is_known = _distance(learnt, horizontal, vertical) < limit
    if is_known or _distance(candidate, horizontal, vertical) > limit:
        candidate.weight = candidate.held = candidate.proven = 0.0
    if is_known:
        _absorb(learnt, horizontal, vertical, dt, turning)
        return
    _absorb(candidate, horizontal, vertical, dt, turning)
    is_proven = candidate.proven > min(tuning.relearn_time, max(learnt.held, 1.0))
    is_back = candidate.held > 1.0 and _distance(former, horizontal, vertical) < limit
    is_old = candidate.held > min(learnt.held * 2, _STILL_PATIENCE * tuning.relearn_time)
    if not (is_proven or is_back or is_old):
        return
    # Either field may be the disturbed one, so north stays unsure for a while.
    change = min(_distance(learnt, candidate.horizontal, candidate.vertical), 1.0)
    compass.usual_disturbance = 0.0 if is_back or learnt.held < 3.0 else change / 9.0
    compass.disturbance, held = 0.0, candidate.held + (former.held if is_back else 0.0)
    _retire(compass)
    learnt.horizontal, learnt.vertical = candidate.horizontal, candidate.vertical
    learnt.weight, learnt.held = candidate.weight, held


@kernel
def _without_delay(compass: Compass, tuning: GroundTuning) -> Vector:
    """The batch's mean field in the gyro frame. Most magnetometers lag the gyro, by a time that
    shows in how that mean follows the rate from one tick to the next."""
    share = 1.0 / compass.batch.count
    carried = so3.scale(share, so3.vector_at(compass.batch.carried, 0))
    swept = so3.scale(share, so3.vector_at(compass.batch.swept, 0))
    if compass.age > 0.0 and compass.disturbance < 0.25 * tuning.field_tolerance**2:
        moved = so3.subtract(carried, so3.vector_at(compass.carried, 0))
        cause = so3.subtract(swept, so3.vector_at(compass.swept, 0))
        strength = so3.dot(carried, carried) + 1e-60
        if (
            so3.dot(moved, moved)
            < _LONGEST_DELAY**2 * so3.dot(cause, cause) + tuning.field_tolerance**2 * strength
        ):
            compass.delay_sum += so3.dot(moved, cause) / strength
            compass.delay_weight += so3.dot(cause, cause) / strength
    so3.put_vector(compass.carried, 0, carried)
    so3.put_vector(compass.swept, 0, swept)
    delay = compass.delay_sum / (compass.delay_weight + _DELAY_PRIOR)
    return so3.subtract(carried, so3.scale(min(max(delay, -_LONGEST_DELAY), _LONGEST_DELAY), swept))


@kernel
def _after_new_offset(track: Track, tuning: Tuning, horizontal: float, vertical: float) -> None:
    """Start afresh if the first field, and so the first heading, held that offset all along."""
    compass, learnt = track.ground.compass, track.ground.compass.learnt
    compass.age = compass.disturbance = 0.0
    fits = _distance(learnt, horizontal, vertical) < 16.0 * tuning.ground.field_variance
    if compass.iron.confirmed or (fits and track.context.field_time == NEVER):
        return
    _retire(compass)  # the offset may be a magnet's, which is taken off again
    learnt.horizontal = learnt.vertical = learnt.held = 0.0
    if tuning.acquires and track.recovery.last_fix == NEVER:
        track.request = MISLED


@kernel
def _trust(track: Track) -> float:
    """How far a tick counts in learning the field, whose dip is only as good as the tilt."""
    unsure = track.ground.tilt_variance + track.ground.vertical.contradiction.unexplained
    return 1.0 / (1.0 + (unsure / _UNSURE_TILT**2) ** 2)


@kernel
def _is_disturbed(
    track: Track, tuning: Tuning, horizontal: float, vertical: float, dt: float
) -> bool:
    """Update how far the field lies from the learnt one, once its noise has averaged out."""
    compass, learnt = track.ground.compass, track.ground.compass.learnt
    if _distance(learnt, horizontal, vertical) > _FOREIGN**2:  # it would swamp the averages
        return True
    share = 1.0 if compass.age == 0.0 else min(dt / _SMOOTHING, 1.0)
    compass.age += dt
    compass.horizontal += (horizontal - compass.horizontal) * share
    compass.vertical += (vertical - compass.vertical) * share
    lasts = min(_distance(learnt, compass.horizontal, compass.vertical), 1.0)
    compass.disturbance = max(lasts, compass.disturbance * math.exp(-dt / _CALMING))
    tolerance = tuning.ground.field_tolerance**2 + 4 * track.ground.tilt_variance
    if max(_distance(learnt, horizontal, vertical), compass.disturbance) > tolerance:
        return True
    share = dt * _trust(track) / min(learnt.weight + dt, _MEMORY)
    own = max(lasts - track.ground.tilt_variance, 0.0)
    compass.usual_disturbance += (own - compass.usual_disturbance) * share
    return False


@kernel
def _try_without_offset(
    track: Track, tuning: Tuning, member: Member, carried: Vector, frame: Matrix, dt: float
) -> None:
    """Drop an offset that spoils the field, as when a magnet is taken off a robot at rest."""
    compass = track.ground.compass
    offset = so3.vector_at(compass.iron.offset, 0)
    x, y, z = gyro_frame.to_map(track, member, so3.add(carried, so3.apply(frame, offset)))
    level = math.hypot(x, y)
    miss = min(_distance(compass.learnt, level, z), _distance(compass.former, level, z))
    fits = miss < 0.25 * tuning.ground.field_tolerance**2 and so3.dot(offset, offset) > 0.0
    compass.fits_without_offset = compass.fits_without_offset + dt if fits else 0.0
    if compass.fits_without_offset > _CALMING:
        so3.put_vector(compass.iron.offset, 0, (0.0, 0.0, 0.0))
        compass.iron.ticks = 0
        compass.iron.span = compass.age = compass.disturbance = 0.0


@kernel
def _suspect_tilt(track: Track, tuning: Tuning, dt: float) -> None:
    """A field that is refused for its dip alone may show a false tilt that accelerations hide."""
    compass, learnt = track.ground.compass, track.ground.compass.learnt
    strength = math.hypot(learnt.horizontal, learnt.vertical)
    change = abs(math.hypot(compass.horizontal, compass.vertical) - strength)
    dip = strength * math.sqrt(_distance(learnt, compass.horizontal, compass.vertical))
    is_turned = change < _SOUND * dip and dip > 0.5 * tuning.ground.field_tolerance * strength
    is_hidden = (dip / strength) ** 2 < 16.0 * track.ground.vertical.unrest
    patience = 0.5 * tuning.ground.relearn_time if is_turned and is_hidden else math.inf
    if contradiction.is_believed(track, tuning, compass.contradiction, patience, dt):
        track.request = LOST


@routine
def observe_north(
    track: Track, tuning: Tuning, member: Member, dt: float, observation: Observation
) -> bool:
    """Close the magnetometer's batch. Returns whether the observation is one to fuse."""
    compass, sensor = track.ground.compass, track.sensors[MAG]
    batch, learnt, iron = compass.batch, compass.learnt, compass.iron
    count, dt = batch.count, min(dt, 10 * TICK)
    carried = _without_delay(compass, tuning.ground)
    raw = so3.scale(1.0 / count, so3.vector_at(batch.raw, 0))
    rate = so3.norm(so3.vector_at(member.rate, 0))
    rest.add_field(track, raw)
    contradiction.note_reading(compass.contradiction, raw, rate, track.now)
    frame = so3.to_matrix(so3.normalize(so3.quaternion_at(batch.frames, 0)))
    gyro_frame.clear(batch, track.now)
    offset = so3.vector_at(iron.offset, 0)
    vertical = track.ground.vertical
    if (
        vertical.contradiction.lasted > 0.25 or vertical.unrest > _WILD**2
    ):  # the gyro frame may be false
        iron.ticks, iron.span = 0, 0.0
    up = so3.unit(so3.vector_at(vertical.average, 0))
    has_new_offset = hard_iron.follow(
        iron, carried, frame, up, learnt.horizontal, dt, tuning.ground.field_variance
    )
    carried = so3.add(
        carried, so3.apply(frame, so3.subtract(offset, so3.vector_at(iron.offset, 0)))
    )
    if track.ground.tilt_variance > 1.0 and tuning.acquires:  # a restart: the tilt comes first
        return False

    x, y, z = gyro_frame.to_map(track, member, carried)
    horizontal, north = math.hypot(x, y), tuning.ground.declination
    if has_new_offset:
        _after_new_offset(track, tuning, horizontal, z)
        return False
    if track.context.field_time == NEVER:
        _learn(compass, tuning.ground, horizontal, z, dt * _trust(track), rate > _TURNING)
    else:
        east, ahead, above = so3.vector_at(track.context.field, 0)
        learnt.horizontal, learnt.vertical = math.hypot(east, ahead), above
        learnt.weight = min(learnt.weight + dt, _MEMORY)
        north = math.atan2(east, ahead)
    has_north = learnt.horizontal > _LEAST_HORIZONTAL * abs(learnt.vertical)
    if _is_disturbed(track, tuning, horizontal, z, dt) or not has_north:
        sensor.used -= count - 1
        sensor.rejected += count
        _try_without_offset(track, tuning, member, carried, frame, dt)
        _suspect_tilt(track, tuning, dt)
        return False
    compass.fits_without_offset = 0.0
    contradiction.note_turning(compass.contradiction, rate, dt)
    contradiction.note_turning(vertical.contradiction, rate, dt)

    miss = (math.atan2(x, y) - north + math.pi) % (2 * math.pi) - math.pi
    noise = so3.trace(so3.block_at(observation.noise, 0, 0)) / 3
    if noise > so3.dot(carried, carried):  # a driver that states its covariance in another unit
        noise = tuning.sensors[MAG].noise[0, 0]
    noise = noise / count + (horizontal - learnt.horizontal) ** 2 + (z - learnt.vertical) ** 2
    variance = _weigh_heading(track, tuning, member, miss, noise / learnt.horizontal**2, dt)
    _describe(track, member, carried, north, variance * learnt.horizontal**2, observation)
    return True


@kernel
def _weigh_heading(
    track: Track, tuning: Tuning, member: Member, miss: float, white: float, dt: float
) -> float:
    """The variance to fuse a tick's heading with. An acquisition takes the heading as it is."""
    compass, tilt_variance = track.ground.compass, track.ground.tilt_variance
    leverage = 1.0 + (compass.learnt.vertical / compass.learnt.horizontal) ** 2
    own = tuning.ground.field_variance * leverage
    lasting, from_tilt = own + compass.disturbance * leverage, tilt_variance * (leverage - 1.0)
    compass.north_variance = own + compass.usual_disturbance * leverage
    calm = min(lasting, 4.0 * own)
    if tuning.acquires and track.phase != TRACKING:
        compass.aligned = 1 if track.ground.heading_variance > 1.0 else compass.aligned + 1
        variance = min(white / compass.aligned + lasting + from_tilt, 0.9**2)
        step = miss * (white / compass.aligned + from_tilt) / (white + from_tilt)
        gravity.realign(member, so3.from_rotation_vector((0.0, 0.0, step)), tilt_variance, variance)
        is_level = from_tilt < _ALIGNED**2 or compass.aligned > _MOST_ALIGNING
        if track.ground.vertical.age >= gravity.START and tilt_variance < 0.2**2 and is_level:
            track.request = ALIGNED
    else:
        expected = track.ground.heading_variance + own + from_tilt + 0.1 * white
        square = contradiction.note_miss(compass.contradiction, (0.0, 0.0, miss), expected, dt)
        expected += lasting - own
        patience = tuning.ground.relearn_time if square > 9.0 * expected else math.inf
        if lasting - own < _SOUND**2 * square:
            patience *= _SOUND_PATIENCE
        if contradiction.is_believed(track, tuning, compass.contradiction, patience, dt):
            track.request = NORTH_LOST
        lasting += contradiction.surprise(miss * miss, expected + 0.9 * white)

    # The sensor's own errors turn with it, so they average out the sooner the more it turns.
    error_time = tuning.sensors[MAG].error_time
    turned = error_time * so3.norm(so3.vector_at(member.rate, 0)) / _ERROR_ANGLE
    density = 2.0 * error_time * (calm / (1.0 + turned) + lasting - calm)
    return float(white + max(density / dt, lasting))


@kernel
def _describe(
    track: Track, member: Member, carried: Vector, north: float, variance: float, seen: Observation
) -> None:
    """An observation of the field that is sharp only towards magnetic east."""
    learnt = track.ground.compass.learnt
    sine, cosine = math.sin(north), math.cos(north)
    reference = (learnt.horizontal * sine, learnt.horizontal * cosine, learnt.vertical)
    so3.put_vector(seen.reference, 0, reference)
    so3.put_vector(seen.measured, 0, gyro_frame.to_body(track, member, carried, track.now))
    east = so3.rotate(so3.conjugate(so3.quaternion_at(member.q, 0)), (cosine, -sine, 0.0))
    wide = _IGNORED * variance
    sharp = so3.outer(so3.scale(variance - wide, east), east)
    so3.put_block(seen.noise, 0, 0, so3.matrix_add(so3.diagonal(wide, wide, wide), sharp))
    seen.plausible = False  # whether the filter is lost is decided above
