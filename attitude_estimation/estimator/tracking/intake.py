"""What each kind of event does: it becomes context, a rate, or pending observations."""

from typing import Any

from attitude_estimation.estimator.ordering.events import DIPOLE, POS, REF, SKY, SWITCH, TORQUE
from attitude_estimation.estimator.tracking import torques
from attitude_estimation.estimator.tracking.conditioning import condition
from attitude_estimation.estimator.tracking.gate import check_length
from attitude_estimation.estimator.tracking.rates import gyro_is_silent, take_gyro
from attitude_estimation.estimator.tracking.track import (
    ACQUIRING,
    CONFIGURE,
    GYRO_BACK,
    GYRO_LOST,
    MAX_PENDING,
    RELEARN,
    TRACKING,
    WAITING,
    Track,
)
from attitude_estimation.estimator.tracking.tuning import IF_SILENT, Tuning
from attitude_estimation.filters import gyro_model
from attitude_estimation.filters.family import Work
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NEVER, Floats
from attitude_estimation.sensors.common import context, dispatch
from attitude_estimation.sensors.common.dispatch import GYRO
from attitude_estimation.sensors.common.screening import LARGEST, begin, screen
from attitude_estimation.state.records import READINGS, Member, Observation

_DEAD = 1_000_000_000  # ns of silence, at least, before a gyro is given up


@kernel
def _note_context(track: Track, tuning: Tuning, kind: int, sample: Floats) -> None:
    """Keep a model vector or a command. Every filter does, so that a hand-over finds them."""
    value = so3.vector_at(sample, 0)
    size = abs(value[0]) + abs(value[1]) + abs(value[2])
    if not size < LARGEST:
        return
    if kind == REF:
        if size > 1.0 / LARGEST:
            context.note_field(track.context, value)
    elif kind == POS:
        context.note_position(track.context, value)
    elif kind == SKY:
        so3.put_vector(track.context.sun, 0, value)
        so3.put_vector(track.context.earth_velocity, 0, so3.vector_at(sample, 3))
    elif kind == DIPOLE:
        torques.note_dipole(track.torques, track.context, value)
    elif kind == TORQUE:
        torques.note_command(track.torques, track.now, value)
    else:
        gained = so3.subtract(value, so3.vector_at(tuning.wheel_momentum, 0))
        torques.note_momentum(track.torques, track.now, gained)


@kernel
def _observe(track: Track, tuning: Tuning, member: Member, kind: int, sample: Floats) -> int:
    """Make observations from a sample, after those that are pending. Returns how many."""
    tuned, status = tuning.sensors[kind], track.sensors[kind]
    if not screen(tuned, status, track.now, sample, True):
        return 0
    track.context.acquiring = track.phase != TRACKING and tuning.acquires
    track.trackers |= (1 << tuned.tracker) >> 1
    made = track.pending[track.pending_count :]
    begin(made[0], tuned, track.now)
    count = dispatch.observe(tuned, status, track.context, sample, made)
    track.step.warming = track.context.warming
    for k in range(count):
        seen = made[k]
        seen.modelled &= seen.form == READINGS or member.layout.has_blocks[kind] > 0
        if seen.modelled:
            rate = so3.vector_at(member.rate, 0)
            if tuning.uses_gyro and track.gyro.time != NEVER:
                reading = so3.vector_at(track.gyro.rate, 0)
                rate = gyro_model.body_rate(member.layout, member.x, track.step, reading)
            so3.put_vector(seen.rate, 0, rate)
    return int(count)


@kernel
def _weigh(
    family: Any, track: Track, tuning: Tuning, member: Member, work: Work, seen: Observation
) -> None:
    """Allow for a sensor that is worse than stated."""
    tuned, status = tuning.sensors[seen.group], track.sensors[seen.group]
    if tuned.checks_length and not track.context.has_gravity:
        lingers = check_length(family, member, tuned, status, track.window, tuning.gate, seen, work)
        if lingers and tuning.may_jump[seen.group] and track.phase == TRACKING:
            track.request, track.recovery.jumped = RELEARN, seen.group
    if seen.systematic > 0.0:
        seen.repeats = tuned.error_time / max(status.period, 1e-3)


@kernel
def take(
    conditioner: Any,
    family: Any,
    track: Track,
    tuning: Tuning,
    member: Member,
    work: Work,
    kind: int,
    sample: Floats,
) -> None:
    """Take in one event, and decide whether the filter moves now."""
    starts = moves = False
    if not SKY < kind < DIPOLE:
        moves = kind <= POS and not tuning.uses_gyro
        if kind == SWITCH:
            track.request = CONFIGURE
        else:
            _note_context(track, tuning, kind, sample)
    elif not tuning.sensors[kind].enabled:
        return
    elif kind == GYRO:
        usable = take_gyro(track, tuning, sample)
        usable = usable and condition(conditioner, family, track, tuning, member, kind)
        if usable and tuning.fallen_back:
            track.request = GYRO_BACK
        starts = usable and not tuning.acquires
        moves = usable and tuning.uses_gyro and not (track.phase == WAITING and tuning.acquires)
    else:
        count = _observe(track, tuning, member, kind, sample)
        for k in range(count):
            _weigh(family, track, tuning, member, work, track.pending[track.pending_count + k])
        starts = moves = count > 0 and condition(conditioner, family, track, tuning, member, kind)
        track.pending_count += count * starts
        if tuning.uses_gyro and track.phase == TRACKING and track.now > track.filter_time:
            moves = kind > GYRO and (gyro_is_silent(track) or track.pending_count >= MAX_PENDING)
        if tuning.falls_back and kind > GYRO and track.phase != WAITING and gyro_is_silent(track):
            # Without an inertia, only star trackers can do without a gyro that was never there.
            is_alone = track.trackers > 0 and track.sensors[GYRO].last_time == NEVER
            is_dead = track.now - max(track.gyro.time, track.first_time) > _DEAD
            if is_dead and (tuning.falls_back == IF_SILENT or is_alone):
                track.request = GYRO_LOST

    if track.phase == WAITING and starts:
        track.phase = ACQUIRING if tuning.acquires else TRACKING
        track.filter_time = track.tracking_since = track.first_time = track.now
    track.catching_up = moves and track.phase != WAITING
    track.written.row_due |= tuning.rows & (track.phase != WAITING)
