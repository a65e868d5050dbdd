"""The one compiled loop over samples, for every filter and every use.

A gyro sample tells of the step that ends at its stamp. So the filter moves only when one comes:
measurements made in between wait as `pending`, and their rows are previews, worked out on a copy.
"""

import math
from typing import Any, NamedTuple

from attitude_estimation.estimator.acquisition.window import (
    Node,
    accumulate,
    accumulate_torques,
    add_node,
)
from attitude_estimation.estimator.ordering.events import (
    DIPOLE,
    POS,
    REF,
    SKY,
    SWITCH,
    TORQUE,
)
from attitude_estimation.estimator.tracking import output, torques
from attitude_estimation.estimator.tracking.conditioning import condition
from attitude_estimation.estimator.tracking.gate import check_length, weigh_systematic_error
from attitude_estimation.estimator.tracking.output import Detail, Innovation, Row, Taped
from attitude_estimation.estimator.tracking.rates import gyro_is_silent, plan_step, take_gyro
from attitude_estimation.estimator.tracking.recovery import (
    compare_trackers,
    note_fused,
    note_rejected,
)
from attitude_estimation.estimator.tracking.track import (
    ACQUIRING,
    ADRIFT,
    CONFIGURE,
    FIT,
    FIX,
    GYRO_BACK,
    GYRO_LOST,
    MAX_PENDING,
    NOTE_PARAMETERS,
    RELEARN,
    TRACKING,
    WAITING,
    Track,
)
from attitude_estimation.estimator.tracking.tuning import IF_SILENT, Tuning
from attitude_estimation.filters import gyro_model
from attitude_estimation.filters.bank import FAILED, FUSED, fuse, leader_index
from attitude_estimation.filters.family import (
    Work,
    copy_estimate,
    covariance_block,
    is_sound,
    predict,
)
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NEVER, Floats, Stamps
from attitude_estimation.sensors.common import context, dispatch
from attitude_estimation.sensors.common.dispatch import GYRO
from attitude_estimation.sensors.common.screening import (
    LARGEST,
    begin,
    screen,
)
from attitude_estimation.state.records import (
    READINGS,
    VECTOR,
    Member,
    Observation,
)
from attitude_estimation.structs import Array, Element

_ADRIFT = 0.5**2  # rad^2 in all: more than a filter can linearise
_ADRIFT_AFTER_FIX = 3.0**2
_DEAD = 1_000_000_000  # ns of silence, at least, before a gyro is given up


class Rings(NamedTuple):
    """Rings that the loop writes. Their lengths are powers of two; `track` counts the entries."""

    rows: Array[Row]
    details: Array[Detail]
    innovations: Array[Innovation]
    tape: Array[Taped]
    nodes: Array[Node]


@kernel
def _slot(ring: Array[Element], index: int) -> Element:
    return ring[index & (len(ring) - 1)]


@kernel
def _plan_torques(track: Track, tuning: Tuning, start: int) -> None:
    torques.plan_torques(track.torques, track.context, tuning.wheel_momentum, start, track.step)
    track.step.noise_factor = torques.noise_factor(track.torques) if tuning.adapts_model else 1.0


@routine
def _step(
    family: Any,
    members: Array[Member],
    track: Track,
    tuning: Tuning,
    work: Work,
    start: int,
    end: int,
) -> float:
    """Carry the bank from `start` to `end`. Returns its attitude variance; NaN on failure."""
    track.step.dt = (end - start) * 1e-9
    if tuning.uses_gyro:
        plan_step(track, tuning, start, end)
    else:
        _plan_torques(track, tuning, start)
    sound, variance = True, 0.0
    for k in range(tuning.bank.members):
        predict(family, members[k], track.step, work)
        attitude = covariance_block(family, members[k], 0, 0)
        sound &= is_sound(members[k]) and so3.is_positive_definite(attitude)
        variance = max(variance, members[k].weight * so3.trace(attitude))
    return variance if sound else math.nan


@kernel
def _note_step(
    track: Track, tuning: Tuning, guess: Member, work: Work, rings: Rings, variance: float
) -> None:
    if track.phase == ACQUIRING and tuning.uses_gyro:
        accumulate(track.window, guess, track.step, work)
    elif track.phase == ACQUIRING:
        accumulate_torques(track.window, track.step)
    if tuning.tapes:
        output.tape_step(track, rings.tape)
    if not tuning.uses_gyro:
        torques.note_applied(track.torques, track.filter_time)
    # Without a gyro, only the second fix shows the rate.
    awaits_fix = not tuning.uses_gyro and track.recovery.last_fix == track.tracking_since
    limit = _ADRIFT_AFTER_FIX if awaits_fix else _ADRIFT
    track.recovery.failed_steps += math.isnan(variance)
    if math.isnan(variance) or (variance > limit and track.phase == TRACKING and tuning.acquires):
        track.request = ADRIFT


@routine
def _fuse(
    family: Any,
    members: Array[Member],
    backup: Array[Member],
    track: Track,
    tuning: Tuning,
    work: Work,
    seen: Observation,
) -> tuple[int, int, float]:
    """Gate and fuse. Returns the outcome, the leading member, and the widening of its noise."""
    best = leader_index(members, tuning.bank)
    seen.extra_variance, widening = 0.0, 1.0
    if seen.systematic > 0.0:
        widening = weigh_systematic_error(seen, covariance_block(family, members[best], 0, 0))
    gate = tuning.gate / widening if track.recovery.gate_armed else math.inf
    tuned = tuning.sensors[seen.group]
    return fuse(family, members, backup, tuning.bank, tuned, seen, gate, work), best, widening


@kernel
def _note_observation(
    track: Track,
    tuning: Tuning,
    before: Member,
    after: Member,
    work: Work,
    rings: Rings,
    outcome: int,
    widening: float,
) -> None:
    """Account for the next pending observation, given the leading member around its update."""
    seen = track.pending[track.pending_done]
    if not tuning.uses_gyro:
        if track.phase == TRACKING and seen.plausible:
            torques.watch_model(track.torques, after, seen.group)
        track.step.dt = 0.0
        _plan_torques(track, tuning, seen.time)  # for the node, if one is added
    corrected = work.linear.seen if seen.modelled else seen
    if outcome == FUSED:
        note_fused(track, tuning, seen, widening * after.nis)
        if tuning.tapes:
            output.tape_observation(track, seen, rings.tape)
    else:
        track.recovery.failed_steps += outcome == FAILED
        note_rejected(track, tuning, after, corrected)
        if track.request:  # this observation is then the first of a new start, and counts there
            return
        track.sensors[seen.group].rejected += 1
    if tuning.details:
        entry = _slot(rings.innovations, track.written.innovations)
        output.write_innovation(before, after, corrected, widening, entry)
        entry.accepted = outcome == FUSED
        track.written.innovations += 1
    if seen.tracker and track.trackers & (track.trackers - 1):
        compare_trackers(track.sensors, tuning.sensors, before, after, corrected)
    track.pending_done += 1
    acquiring = track.phase == ACQUIRING and seen.plausible and seen.form == VECTOR
    if acquiring and add_node(track.window, rings.nodes, after, track.step, seen):
        track.request = FIT


@kernel
def _catch_up(
    family: Any,
    members: Array[Member],
    backup: Array[Member],
    track: Track,
    tuning: Tuning,
    work: Work,
    rings: Rings,
    final: bool,
) -> None:
    """Fuse what is pending and go on to `track.now`. A request breaks off, to resume later."""
    time, index = track.filter_time, track.pending_done
    while not track.request:
        is_last = index == track.pending_count
        end = track.now if is_last else track.pending[index].time
        if end > time:
            variance, time = _step(family, members, track, tuning, work, time, end), end
            if final:
                track.filter_time = time
                _note_step(track, tuning, members[0], work, rings, variance)
        elif is_last:
            if final:
                track.pending_count = track.pending_done = 0
                track.catching_up = False
            return
        elif track.pending[index].tracker and track.phase == ACQUIRING:
            track.request = FIX
        else:
            seen = track.pending[index]
            outcome, k, widening = _fuse(family, members, backup, track, tuning, work, seen)
            if final:
                _note_observation(
                    track, tuning, backup[k], members[k], work, rings, outcome, widening
                )
            index += 1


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
        so3.put_vector(track.context.dipole, 0, value)
    elif kind == TORQUE:
        torques.note_command(track.torques, track.now, value)
    else:
        gained = so3.subtract(value, so3.vector_at(tuning.wheel_momentum, 0))
        torques.note_momentum(track.torques, track.now, gained)


@kernel
def _observe(
    family: Any, track: Track, tuning: Tuning, member: Member, work: Work, kind: int, sample: Floats
) -> int:
    """Make observations from a sample, after those that are pending. Returns how many."""
    tuned, status, made = (
        tuning.sensors[kind],
        track.sensors[kind],
        track.pending[track.pending_count :],
    )
    if not screen(tuned, status, track.now, sample, True):
        return 0
    track.context.acquiring = track.phase != TRACKING and tuning.acquires
    track.trackers |= (1 << tuned.tracker) >> 1
    begin(made[0], tuned, track.now)
    count = dispatch.observe(tuned, status, track.context, sample, made)
    for k in range(count):
        seen = made[k]
        seen.modelled &= seen.form == READINGS or member.layout.has_blocks[kind] > 0
        if seen.modelled:
            rate = so3.vector_at(member.rate, 0)
            if tuning.uses_gyro and track.gyro.time != NEVER:
                reading = so3.vector_at(track.gyro.rate, 0)
                rate = gyro_model.body_rate(member.layout, member.x, track.step, reading)
            so3.put_vector(seen.rate, 0, rate)
        if tuned.checks_length and not track.context.has_gravity:
            lingers = check_length(
                family, member, tuned, status, track.window, tuning.gate, seen, work
            )
            if lingers and tuning.may_jump[kind] and track.phase == TRACKING:
                track.request, track.recovery.jumped = RELEARN, kind
        if seen.systematic > 0.0:
            seen.repeats = tuned.error_time / max(status.period, 1e-3)
    return int(count)


@kernel
def _take(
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
        count = _observe(family, track, tuning, member, work, kind, sample)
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
    track.written.row_due |= track.phase != WAITING


@kernel
def _copy_bank(target: Array[Member], source: Array[Member]) -> None:
    for k in range(len(source)):
        copy_estimate(target[k], source[k])
        target[k].weight, target[k].arw_variance = source[k].weight, source[k].arw_variance
        target[k].rrw_variance = source[k].rrw_variance
        target[k].scale_variance = source[k].scale_variance


def advance(
    conditioner: Any,
    family: Any,
    members: Array[Member],
    preview: Array[Member],
    backup: Array[Member],
    tracks: Array[Track],
    tunings: Array[Tuning],
    works: Array[Work],
    rows: Array[Row],
    details: Array[Detail],
    innovations: Array[Innovation],
    tape: Array[Taped],
    nodes: Array[Node],
    times: Stamps,
    kinds: Stamps,
    samples: Floats,
    index: int,
    stop: int,
) -> int:
    """Work through the events up to `stop`, or until there is a request. Returns the next one."""
    track, tuning, work = tracks[0], tunings[0], works[0]
    rings = Rings(rows, details, innovations, tape, nodes)
    while not track.request:
        behind = NEVER < track.filter_time < track.now
        ends_epoch = index == stop or times[index] != track.now
        writes = track.written.row_due and ends_epoch and not track.catching_up

        bank = members
        if writes and behind:
            bank = preview
            _copy_bank(preview, members)
        if track.catching_up or (writes and behind):
            _catch_up(family, bank, backup, track, tuning, work, rings, not writes)
            if not writes:
                continue

        if writes:
            if track.written.row_time != track.now:
                if track.written.rows:
                    last = _slot(rows, track.written.rows - 1)
                    so3.put_quaternion(
                        track.written.previous_q, 0, so3.quaternion_at(last.quaternion, 0)
                    )
                track.written.rows, track.written.row_time = track.written.rows + 1, track.now
            row = _slot(rows, track.written.rows - 1)
            output.write_row(family, bank, track, tuning, row)
            if tuning.details:
                output.write_detail(
                    family, bank, track.step, tuning, row, _slot(details, track.written.rows - 1)
                )
            if not behind:
                track.written.latest_row = track.written.rows - 1
            track.written.row_due = False

        if index == stop:
            output.note_rate_variance(family, members, track, tuning)
            break
        if (
            tuning.notes_parameters
            and ends_epoch
            and track.written.parameters_due <= track.now > NEVER
        ):
            track.request = NOTE_PARAMETERS
            break
        track.now = track.context.now = times[index]
        changes_model = not tuning.uses_gyro and (kinds[index] >= DIPOLE or kinds[index] == GYRO)
        if changes_model and NEVER < track.filter_time < track.now:
            track.catching_up = True  # before a new command, a switch or the gyro's return
        else:
            _take(
                conditioner, family, track, tuning, members[0], work, kinds[index], samples[index]
            )
            index += 1
    return index
