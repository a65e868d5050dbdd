"""From raw samples to observations. What cannot be right is counted here and goes no further."""

import math

from attitude_estimation.environment.earth import STANDARD_GRAVITY
from attitude_estimation.estimator.ordering.events import (
    ACCEL,
    COVARIANCE,
    DIPOLE,
    GYRO,
    MAG,
    REF,
    STAR,
    STAR3,
    SUN,
    SUN_REF,
)
from attitude_estimation.filters.kalman import above_rounding
from attitude_estimation.filters.state import is_positive_definite
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Vector
from attitude_estimation.samples import NEVER, Floats
from attitude_estimation.structs import Record

_LARGEST = 1e12  # no sensor reads this much in SI units, and its powers stay finite
_FASTEST = 1e3  # rad/s
_UNIT_RATIO = 30.0  # no calibration error makes a field this much too long or too short
_FIELD_TURN_RATE = 2.5e-3  # rad/s: about the most that the field turns along a low orbit


@kernel
def stated_covariance(sensor: Record, sample: Floats) -> tuple[bool, Matrix]:
    """Whether a sample states a usable covariance, and that covariance."""
    xx, xy, xz = so3.vector_at(sample, COVARIANCE)
    yy, yz, zz = so3.vector_at(sample, COVARIANCE + 3)
    covariance = (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)
    if xx == 0.0 and yy == 0.0 and zz == 0.0:
        return False, covariance
    usable = is_positive_definite(covariance)
    sensor.bad_covariance += not usable
    return usable, above_rounding(covariance)


@kernel
def repeats_too_long(sensor: Record) -> bool:
    """Quantised and held readings repeat too, so a run is measured against the usual one."""
    return bool(sensor.repeats >= 3.0 + 8.0 * sensor.usual_repeats)


@kernel
def screen(track: Record, tuning: Record, kind: int, sample: Floats) -> bool:
    """Whether a sensor's sample is a number, in range, and not stuck."""
    sensor = track.sensors[kind]
    if sensor.last_time != NEVER:
        sensor.period = (track.now - sensor.last_time) * 1e-9
    sensor.last_time = track.now

    size, same = 0.0, True
    for i in range(COVARIANCE):
        size += abs(sample[i])
        same &= sample[i] == sensor.last_value[i]
    stated = sample[COVARIANCE] + sample[COVARIANCE + 3] + sample[COVARIANCE + 5]
    in_range = size < _FASTEST if kind == GYRO else 1.0 / _LARGEST < size < _LARGEST
    if not (in_range and abs(stated) < _LARGEST) or sample[COVARIANCE] == -1.0:
        sensor.invalid += 1
        return False
    limit = tuning.range[kind]
    if limit > 0.0 and max(abs(sample[0]), abs(sample[1]), abs(sample[2])) >= 0.999 * limit:
        sensor.saturated += 1
        if kind == GYRO:  # too small, but the best there is to coast on
            so3.put_vector(track.gyro.rate, 0, so3.vector_at(sample, 0))
        return False

    if same:
        sensor.repeats += 1
        if sensor.noisy and repeats_too_long(sensor):
            sensor.stuck += 1
            return False
    else:
        run = min(sensor.repeats, 3.0 + 8.0 * sensor.usual_repeats)
        sensor.usual_repeats = max(0.9 * sensor.usual_repeats + 0.1 * run, 1e-6)
        sensor.repeats = 0
        so3.put_quaternion(sensor.last_value, 0, so3.quaternion_at(sample, 0))
    return True


@kernel
def note_context(track: Record, kind: int, sample: Floats) -> None:
    """Keep a model vector, or the dipole of the rods."""
    value = so3.vector_at(sample, 0)
    size = abs(value[0]) + abs(value[1]) + abs(value[2])
    if not size < _LARGEST:
        return
    if kind == REF:
        if size > 1.0 / _LARGEST:
            _note_reference_field(track, value)
    elif kind == SUN_REF:
        so3.put_vector(track.sun, 0, value)
    elif kind == DIPOLE:
        so3.put_vector(track.step.dipole, 0, value)


@kernel
def _note_reference_field(track: Record, value: Vector) -> None:
    field = track.field
    if field.time != NEVER:
        field.interval = (track.now - field.time) * 1e-9
        change = so3.subtract(value, so3.vector_at(field.reference, 0))
        so3.put_vector(field.slope, 0, so3.scale(1.0 / field.interval, change))
    field.time = track.now
    so3.put_vector(field.reference, 0, value)


@kernel
def _track_variance(variance: float, square: float, least: float) -> float:
    """A running variance that at most grows by half a sample, so that a spike hardly counts."""
    return max(0.95 * variance + 0.05 * min(square, 11.0 * variance), least)


@kernel
def _is_worse_than_stated(track: Record, miss: float, variance: float) -> bool:
    """Watch the error of the field's length, which needs no attitude.

    Without this, the gate would shut out for good a magnetometer that is not as good as stated.
    """
    field = track.field
    field.misfit = _track_variance(field.misfit, miss * miss, variance)
    field.jitter = _track_variance(field.jitter, 0.5 * (miss - field.miss) ** 2, variance)
    field.miss = miss
    field.distrusted = field.misfit > (1.5 if field.distrusted else 10.0) * variance
    if not field.distrusted:
        field.window_misfit = 0.0
    elif field.misfit > 2.5 * field.window_misfit:  # the nodes so far claim too much
        field.window_misfit = field.misfit
        track.window.start, track.window.fit_at = track.window.stop, 0
    return bool(field.distrusted)


@kernel
def _observe_field(track: Record, tuning: Record, observation: Record) -> bool:
    """Pair a magnetometer's reading with the model field, and judge it by its length."""
    field, sensor = track.field, track.sensors[MAG]
    reference, staleness = so3.vector_at(field.reference, 0), 0.0
    if field.time != track.now and not tuning.on_ground:
        age = (track.now - field.time) * 1e-9
        reference = so3.add(reference, so3.scale(age, so3.vector_at(field.slope, 0)))
        staleness = _FIELD_TURN_RATE * age
        if field.interval > 0.0:
            staleness *= min(1.0, _FIELD_TURN_RATE * (age + field.interval))
    if field.time == NEVER or staleness > 0.1:
        sensor.unreferenced += 1
        return False
    so3.put_vector(observation.reference, 0, reference)

    length, expected = so3.norm(so3.vector_at(observation.measured, 0)), so3.norm(reference)
    if length > _UNIT_RATIO * expected or expected > _UNIT_RATIO * length:
        sensor.wrong_unit += 1
        field.ratio = length / expected
        return False

    variance = so3.trace(so3.block_at(observation.noise, 0, 0)) * (1 / 3)
    if tuning.calibrated:
        white = tuning.noise[MAG, 0, 0]
        observation.systematic = max(variance - white, 0.0)
    added = (staleness * expected) ** 2

    observation.systematic += added
    miss = length - expected
    if _is_worse_than_stated(track, miss, variance + added):
        added += field.misfit
        if field.misfit > 5.0 * field.jitter:  # the error lingers from sample to sample
            observation.systematic += field.misfit
    for axis in range(3):
        observation.noise[axis, axis] += added
    if observation.systematic > 0.0:
        observation.repeats = tuning.error_time / max(sensor.period, 1e-3)
    observation.plausible = miss * miss < tuning.gate * (variance + added)
    return True


@kernel
def observe(track: Record, tuning: Record, kind: int, sample: Floats) -> bool:
    """Make the next pending observation from a sample. Returns whether it is usable."""
    if not screen(track, tuning, kind, sample):
        return False
    observation, sensor = track.pending[track.pending_count], track.sensors[kind]
    observation.time, observation.group, observation.tracker = track.now, kind, 0
    observation.systematic = observation.repeats = 0.0
    observation.plausible = True
    is_stated, stated = stated_covariance(sensor, sample)
    to_body = so3.block_at(tuning.mounting[kind], 0, 0)

    if kind <= STAR3:
        q = so3.quaternion_at(sample, 0)
        if not 0.25 < so3.quaternion_dot(q, q) < 4.0:
            sensor.invalid += 1
            return False
        q = so3.multiply(so3.normalize(q), so3.quaternion_at(tuning.body_in_sensor[kind], 0))
        so3.put_quaternion(observation.measured, 0, q)
        observation.tracker = kind - STAR + 1
        to_body = so3.to_matrix(so3.conjugate(q))  # a pose's covariance is about reference axes
    else:
        value = so3.vector_at(sample, 0)
        if kind == SUN:
            value = so3.unit(value)
            so3.put_vector(observation.reference, 0, so3.vector_at(track.sun, 0))
        elif kind == MAG:
            coupling = so3.block_at(tuning.dipole_coupling, 0, 0)
            value = so3.subtract(value, so3.apply(coupling, so3.vector_at(track.step.dipole, 0)))
        so3.put_vector(observation.measured, 0, so3.apply(to_body, value))

    noise = so3.sandwich(to_body, stated) if is_stated else so3.block_at(tuning.noise[kind], 0, 0)
    so3.put_block(observation.noise, 0, 0, noise)
    if kind == ACCEL:
        so3.put_vector(observation.reference, 0, (0.0, 0.0, STANDARD_GRAVITY))
        return bool(tuning.on_ground)
    return kind != MAG or track.ground.active or _observe_field(track, tuning, observation)


@kernel
def weigh_systematic_error(observation: Record, attitude: Matrix) -> float:
    """Keep an error that many samples share from being averaged away.

    The noise is raised just enough that this update leaves the variance across the vector no
    smaller than that error's, and at most by the number of samples that share it. Returns
    the factor by which that has widened the innovation's variance, which the gate must undo.
    """
    reference = so3.vector_at(observation.reference, 0)
    along = so3.dot(reference, so3.apply(attitude, reference))
    across = 0.5 * (so3.trace(attitude) * so3.dot(reference, reference) - along)
    shared = observation.systematic
    room = across - shared
    factor = min(observation.repeats, shared / room) if room > 0.0 else observation.repeats
    observation.extra_variance = shared * factor if math.isfinite(factor) else 0.0
    alone = across + so3.trace(so3.block_at(observation.noise, 0, 0)) / 3
    return float(1.0 + observation.extra_variance / alone)
