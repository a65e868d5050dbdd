"""On the ground: the gyro's bias, read directly while the body stands still.

A steady gyro alone does not prove rest: an air-bearing table turns steadily too. So a reading
counts only for as much as gravity and the field, unmoved in body axes, rule a turn out. A slow turn
about the vertical that the field does show is taken off the reading.
"""

import math

from attitude_estimation.estimator.ground.records import TICK, Rest, Trend
from attitude_estimation.estimator.tracking.track import AT_REST, Track
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.filters import gyro_model, kalman
from attitude_estimation.filters.ekf import Ekf
from attitude_estimation.filters.family import Family, Work, move
from attitude_estimation.jit import compiled, kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Vector
from attitude_estimation.sensors.common.dispatch import GYRO
from attitude_estimation.state.layout import BIAS
from attitude_estimation.state.records import Member, add_column
from attitude_estimation.structs import Array

_STEADY_RATE = 0.005  # rad/s by which a tick may differ from the mean, beyond the gyro's noise
_LONGEST = 30.0  # s in one reading, since the bias wanders
_CONVINCING = 5.0  # s of stillness that outweigh an earlier reading
_FASTEST_UNSEEN = 0.06  # rad/s: without a field, more than this about the vertical is a turn
_LEAST_TICKS = 5
_MOVED = 16.0  # chi-square of a slope, from which the vector has moved
_TURNS = 6.0  # the same, from which a turn is likelier than rest
_WIDEST_TURN = 0.6  # rad: beyond it, the field's path is no straight line
_SPIN_ERROR = 0.03  # of a turn's rate as the field shows it, for an imperfect calibration
_GATE = 16.3  # chi-square of three degrees of freedom, at 0.1%


@kernel
def add_rate(rest: Rest, reading: Vector) -> None:
    rest.samples += 1
    so3.put_vector(rest.rates, 0, so3.add(so3.vector_at(rest.rates, 0), reading))


@routine
def _extend(trend: Trend, t: float, v: Vector) -> None:
    kept = 1.0 if trend.count else 0.0
    trend.count += 1
    trend.t, trend.tt = kept * trend.t + t, kept * trend.tt + t * t
    trend.vv = kept * trend.vv + so3.dot(v, v)
    for axis in range(3):
        trend.v[axis] = kept * trend.v[axis] + v[axis]
        trend.tv[axis] = kept * trend.tv[axis] + t * v[axis]


@routine
def _fit(trend: Trend) -> tuple[Vector, Vector, float, float]:
    """Mean, slope, and the variance on each axis of the mean and of the slope."""
    count = trend.count
    mean = so3.scale(1.0 / count, so3.vector_at(trend.v, 0))
    span = trend.tt - trend.t**2 / count
    slope = so3.scale(
        1.0 / span, so3.subtract(so3.vector_at(trend.tv, 0), so3.scale(trend.t, mean))
    )
    left = trend.vv - count * so3.dot(mean, mean) - span * so3.dot(slope, slope)
    scatter = max(left, 1e-12 * trend.vv) / (3 * (count - 2))
    return mean, slope, scatter / count, scatter / span


@kernel
def add_field(track: Track, field: Vector) -> None:
    _extend(track.ground.rest.mag, (track.now - track.ground.rest.since) * 1e-9, field)


@kernel
def _begin(track: Track, tuning: Tuning) -> None:
    rest = track.ground.rest
    rest.since, rest.due = track.now, tuning.ground.rest_time
    rest.gyro.count = rest.accel.count = rest.mag.count = 0


@routine
def tick(track: Track, tuning: Tuning, force: Vector) -> None:
    """Follow the stillness, and ask for `correct_bias` each time that it has doubled in length."""
    rest = track.ground.rest
    if rest.samples == 0 or tuning.ground.rest_time == 0.0:
        return
    rate = so3.scale(1.0 / rest.samples, so3.vector_at(rest.rates, 0))
    rest.samples = 0
    so3.put_vector(rest.rates, 0, (0.0, 0.0, 0.0))
    change = so3.subtract(
        rate, so3.scale(1.0 / max(rest.gyro.count, 1), so3.vector_at(rest.gyro.v, 0))
    )
    limit = _STEADY_RATE + 5.0 * math.sqrt(tuning.arw_variance / TICK)
    if rest.gyro.count == 0 or so3.norm(change) > limit:
        _begin(track, tuning)
    lasted = (track.now - rest.since) * 1e-9
    _extend(rest.gyro, lasted, rate)
    _extend(rest.accel, lasted, force)
    if lasted < rest.due or rest.gyro.count < _LEAST_TICKS:
        return
    if _measure(rest, tuning, lasted):
        track.request = AT_REST
    rest.due = 2.0 * lasted
    if rest.due > _LONGEST:
        rest.gyro.count = 0


@kernel
def _measure(rest: Rest, tuning: Tuning, lasted: float) -> bool:
    """Fill `rest.bias` and `rest.noise`. Returns False if the vectors do not allow it."""
    to_gyro = so3.transpose(so3.block_at(tuning.sensors[GYRO].to_body, 0, 0))
    bias, _, variance, _ = _fit(rest.gyro)
    force, drift, _, drift_variance = _fit(rest.accel)
    up = so3.unit(force)
    sideways = so3.cross(up, drift)
    if so3.dot(sideways, sideways) > _MOVED * drift_variance:
        return False
    tilt_variance, heading_variance = drift_variance / so3.dot(force, force), 0.0
    if rest.mag.count >= _LEAST_TICKS:
        field, drift, _, drift_variance = _fit(rest.mag)
        east = so3.cross(field, up)
        spin = so3.dot(drift, east) / so3.dot(east, east)
        heading_variance = drift_variance / so3.dot(east, east)
        unexplained = so3.subtract(drift, so3.scale(spin, east))
        if so3.dot(unexplained, unexplained) > _MOVED * drift_variance:  # a magnet, not a turn
            return False
        if abs(spin) * lasted > _WIDEST_TURN:
            return False
        if spin * spin > _TURNS * heading_variance:
            bias = so3.subtract(bias, so3.apply(to_gyro, so3.scale(spin, up)))
            heading_variance += (_SPIN_ERROR * spin) ** 2
    elif abs(so3.dot(bias, so3.apply(to_gyro, up))) > _FASTEST_UNSEEN:
        heading_variance = 1.0

    up = so3.apply(to_gyro, up)
    level = max(variance, tuning.arw_variance / lasted) + tilt_variance
    along = so3.outer(so3.scale(heading_variance - tilt_variance, up), up)
    rest.lasted = lasted
    so3.put_vector(rest.bias, 0, bias)
    so3.put_block(rest.noise, 0, 0, so3.matrix_add(so3.diagonal(level, level, level), along))
    return math.isfinite(level + heading_variance)


def correct_bias(
    family: Family, members: Array[Member], tracks: Array[Track], works: Array[Work]
) -> None:
    """Update each member by the reading, as an EKF would."""
    is_ekf = isinstance(family, Ekf)
    for member in () if is_ekf else members:
        Ekf().store(member, family.covariance(member))
    _correct_bias(members, tracks, works)
    for member in () if is_ekf else members:
        family.store(member, Ekf().covariance(member))


@routine
def _spread(member: Member, noise: Matrix, work: Work) -> Matrix:
    """The covariance of the reading's innovation. Leaves that with the states in `work.cross`."""
    for i in range(member.layout.states):
        so3.put_vector(work.cross[i], 0, (0.0, 0.0, 0.0))
    return kalman.add_columns(member, work, noise)


@compiled
def _correct_bias(members: Array[Member], tracks: Array[Track], works: Array[Work]) -> None:
    """A reading that is too large to be a bias is left out."""
    step, ground, work = tracks[0].step, tracks[0].ground, works[0]
    reading, noise = so3.vector_at(ground.rest.bias, 0), so3.block_at(ground.rest.noise, 0, 0)
    for k in range(len(members)):
        member, work.linear.count = members[k], 0
        for start, factor in gyro_model.bias_parts(member.layout, step):
            for axis in range(3 if start else 0):
                add_column(work.linear, start + axis, so3.diagonal(factor, factor, factor)[axis])
        estimate = gyro_model.total_bias(member.layout, member.x, step)
        innovation = so3.subtract(reading, estimate)
        if so3.dot(innovation, so3.solve(_spread(member, noise, work), innovation)) > _GATE:
            # A long rest that reads less than the estimate shows that one to have held a turn.
            if ground.rest.lasted < _CONVINCING or not so3.norm(reading) < so3.norm(estimate):
                continue
            widened = so3.matrix_add(
                so3.block_at(member.P, BIAS, BIAS), so3.outer(innovation, innovation)
            )
            so3.put_block(member.P, BIAS, BIAS, widened)
        ground.held.is_held = False
        kalman.update(member, work, innovation, _spread(member, noise, work))
        move(member, work.correction)
