"""Learning the body's blocks while the gyro lives, so that the fall-back is ready when it dies.

A filter on Euler's equations runs beside the one in charge. It is given that one's attitude, and
measures the rate with the gyro.
"""

from attitude_estimation.estimator.tracking import torques
from attitude_estimation.estimator.tracking.track import Track
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.filters import euler_model, kalman
from attitude_estimation.filters.family import Work, is_sound, move_blocks, predict
from attitude_estimation.filters.gyroless import Gyroless
from attitude_estimation.jit import compiled, kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Vector
from attitude_estimation.samples import Floats
from attitude_estimation.state.layout import RATE
from attitude_estimation.state.records import Member, Step
from attitude_estimation.structs import Array, Struct

PERIOD = 500_000_000  # ns between its steps, at least
_LONGEST = 30.0  # s in one step
_ERROR_TIME = 200.0  # s for which the errors of the attitude and of the gyro stay alike


class Standby(Struct):
    time: int
    step: Step  # as planned at that time
    member: Member


@compiled
def learn(
    family: Gyroless,
    standbys: Array[Standby],
    tracks: Array[Track],
    tunings: Array[Tuning],
    works: Array[Work],
    q: Floats,
    rate: Floats,
    covariance: Floats,
) -> None:
    """One step, given the estimate at the gyro's newest sample."""
    standby, track, tuning, work = standbys[0], tracks[0], tunings[0], works[0]
    member, step, measured = standby.member, standby.step, so3.vector_at(rate, 0)
    gained = torques.momentum_at(track.torques, track.now)
    momentum = so3.add(so3.vector_at(tuning.wheel_momentum, 0), gained)
    change = so3.vector_at(track.gyro.change, 0)  # a mean rate lags by half of this
    white = track.gyro.density or tuning.arw_variance
    noise = white / track.gyro.period + 0.25 * so3.dot(change, change)
    stated = so3.vector_at(track.written.rate_variance, 0)
    rate_variance = max(max(stated) - white / track.gyro.period, 0.0)  # the part that lasts
    attitude_variance = so3.trace(so3.block_at(covariance, 0, 0)) / 3

    step.dt, is_used = (track.now - standby.time) * 1e-9, False
    dipole = torques.mean_dipole(track.torques, track.context)
    if step.dt < _LONGEST:
        given = so3.subtract(so3.vector_at(step.momentum, 0), momentum)
        so3.put_vector(step.torque, 0, so3.scale(1.0 / step.dt, given))
        so3.put_vector(step.dipole, 0, dipole)
        _restate(member, 0, attitude_variance)
        predict(family, member, step, work)
        load = euler_model.with_errors(
            family.models[0],
            member.layout,
            member.x,
            euler_model.load_of(family.models[0], step),
            work.body,
        )
        inertia = so3.block_at(work.body.inertia, 0, 0)
        turning = so3.norm(momentum) + 2.0 * so3.norm(so3.apply(inertia, measured))
        pull = so3.dot(load.dipole, load.dipole) * so3.dot(load.field, load.field)
        missed = (rate_variance * turning**2 + attitude_variance * pull) * _ERROR_TIME * step.dt
        is_used = _measure_rate(member, measured, noise, missed, tuning.gate, work)
    if not is_used:
        so3.put_vector(member.x, RATE, measured)
        _restate(member, RATE, noise)
    so3.put_quaternion(member.q, 0, so3.quaternion_at(q, 0))
    standby.time, step.dt, step.noise_factor = track.now, 0.0, 1.0
    torques.plan_torques(track.torques, track.context, tuning.wheel_momentum, track.now, step)


@kernel
def _restate(member: Member, start: int, variance: float) -> None:
    for i in range(start, start + 3):
        for j in range(member.layout.states):
            member.P[i, j] = member.P[j, i] = variance if i == j else 0.0


@kernel
def _measure_rate(
    member: Member, rate: Vector, noise: float, missed: float, gate: float, work: Work
) -> bool:
    """`missed` is the variance of the impulse that errors of the given attitude and rate hide."""
    P, inverse = member.P, so3.block_at(work.body.inverse, 0, 0)
    added = so3.matrix_scale(missed, so3.times_transpose(inverse, inverse))
    so3.put_block(P, RATE, RATE, so3.matrix_add(so3.block_at(P, RATE, RATE), so3.symmetric(added)))
    covariance = so3.matrix_add(so3.block_at(P, RATE, RATE), so3.diagonal(noise, noise, noise))
    residual = so3.subtract(rate, so3.vector_at(member.x, RATE))
    if not (is_sound(member) and so3.dot(residual, so3.solve(covariance, residual)) < gate):
        return False
    for i in range(member.layout.states):
        so3.put_vector(work.cross[i], 0, so3.vector_at(P[i], RATE))
    kalman.update(member, work, residual, covariance)
    move_blocks(member, work.correction)
    return True
