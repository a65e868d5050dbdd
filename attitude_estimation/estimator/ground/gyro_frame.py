"""On the ground: a frame that only the gyro's errors turn, and the samples gathered in it."""

from attitude_estimation.estimator.ground import no_north, rest
from attitude_estimation.estimator.ground.records import TICK, Batch
from attitude_estimation.estimator.ordering.events import MAG
from attitude_estimation.estimator.tracking.track import Track
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.filters import gyro_model
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Quaternion, Vector
from attitude_estimation.samples import NEVER
from attitude_estimation.state.records import Member, Observation

_TURN_TIME = 1.0  # s for which a turn keeps its axis, and so the effect of a scale error its sign
_SHAKE_TIME = 10.0  # s: the same for shaking, whose rectified part lasts as long as it does
_GAP = 0.25  # s without a gyro sample, after which the frame has turned unseen
_LONG_GAP = 1.0  # s, after which the attitude is acquired afresh
_SPIKE = 0.02  # rad: the least turn for which a single sample is left out
_LEAP = 8.0  # times the usual change from one sample to the next


@kernel
def follows_gap(track: Track, tuning: Tuning, is_gyro: bool) -> bool:
    """Whether the gyro, or every sensor, has been silent for too long to guess the turn."""
    ground, gyro = track.ground, track.gyro
    silence = gyro.interval if is_gyro else (track.now - ground.last_sample) * 1e-9
    ground.last_sample = track.now
    is_long = gyro.period > 0.0 and silence > max(_LONG_GAP, 3.5 * gyro.period)
    return is_long and track.context.has_gravity and tuning.acquires


@kernel
def is_spike(track: Track, rate: Vector) -> bool:
    """Whether a gyro sample leaps far from the last. If the next does too, that one is believed."""
    ground = track.ground
    change = so3.subtract(rate, so3.vector_at(track.gyro.rate, 0))
    square = so3.dot(change, change)
    leaps = square > _LEAP**2 * ground.usual_change and square * track.gyro.period**2 > _SPIKE**2
    ground.has_spiked = leaps and not ground.has_spiked
    if not ground.has_spiked:
        ground.usual_change += 0.05 * (square - ground.usual_change)
    return ground.has_spiked


@kernel
def start_over(track: Track) -> None:
    """The frame has turned unseen: drop all that was gathered in it."""
    ground = track.ground
    ground.vertical.age = ground.compass.iron.span = 0.0
    ground.compass.iron.ticks = ground.rest.gyro.count = 0
    clear(ground.vertical.batch, track.now)
    clear(ground.compass.batch, track.now)


@routine
def follow_gyro(track: Track, tuning: Tuning, member: Member) -> None:
    """Carry the gyro frame across the newest gyro sample."""
    ground, gyro = track.ground, track.gyro
    if not track.context.has_gravity:
        return
    no_north.restore_bias(ground.held, member)
    reading = so3.vector_at(gyro.rate, 0)
    if so3.dot(reading, reading) == 0.0:  # a driver's dead band, which hides the bias too
        reading = gyro_model.total_bias(member.layout, member.x, track.step)
        so3.put_vector(gyro.rate, 0, reading)
        ground.rest.gyro.count = 0
    else:
        rest.add_rate(ground.rest, reading)
    if tuning.instantaneous:
        reading = so3.subtract(reading, so3.scale(0.5, so3.vector_at(gyro.change, 0)))
    rate = gyro_model.body_rate(member.layout, member.x, track.step, reading)
    turn = so3.from_rotation_vector(so3.scale(gyro.interval, rate))
    q = so3.multiply(so3.quaternion_at(ground.frame, 0), turn)
    so3.put_quaternion(ground.frame, 0, so3.renormalize(q))
    if gyro.interval > max(_GAP, 3.5 * gyro.period):
        start_over(track)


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
        ground.vertical.contradiction.believed = ground.compass.contradiction.believed = NEVER
        ground.vertical.contradiction.jumped = ground.compass.contradiction.jumped = NEVER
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
