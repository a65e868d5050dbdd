"""The one compiled loop over samples, for every filter and every use.

A gyro sample tells of the step that ends at its stamp. So the filter moves only when one comes:
measurements made in between wait as `pending`, and their rows are previews, worked out on a copy.
"""

import math
from typing import Any, NamedTuple

from attitude_estimation.estimator.acquisition.window import (
    accumulate,
    accumulate_torques,
    add_node,
)
from attitude_estimation.estimator.ordering.events import DIPOLE, GYRO, MAG, POS, SWITCH
from attitude_estimation.estimator.tracking import output
from attitude_estimation.estimator.tracking.conditioning import condition
from attitude_estimation.estimator.tracking.rates import gyro_is_silent, plan_step, take_gyro
from attitude_estimation.estimator.tracking.recovery import note_fused, note_rejected
from attitude_estimation.estimator.tracking.screening import (
    note_context,
    observe,
    weigh_systematic_error,
)
from attitude_estimation.estimator.tracking.torques import note_torque, plan_torques, watch_model
from attitude_estimation.estimator.tracking.track import (
    ACQUIRING,
    ADRIFT,
    CONFIGURE,
    FIT,
    FIX,
    GYRO_BACK,
    GYRO_LOST,
    MAX_PENDING,
    TRACKING,
    WAITING,
)
from attitude_estimation.filters.bank import FAILED, FUSED, fuse, leader_index
from attitude_estimation.filters.state import (
    copy_estimate,
    covariance_block,
    is_positive_definite,
    is_sound,
    predict,
)
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NEVER, Floats, Stamps
from attitude_estimation.structs import Record, Records

_ADRIFT = 0.5**2  # rad^2 in all: more than a filter can linearise
_ADRIFT_AFTER_FIX = 3.0**2
_DEAD = 1_000_000_000  # ns of silence, at least, before a gyro is given up


class Rings(NamedTuple):
    """Rings that the loop writes. Their lengths are powers of two; `track` counts the entries."""

    rows: Records
    details: Records
    innovations: Records
    tape: Records
    nodes: Records


@kernel
def _slot(ring: Records, index: int) -> Record:
    return ring[index & (len(ring) - 1)]


@routine
def _step(
    family: Any, members: Records, track: Record, tuning: Record, work: Record, start: int, end: int
) -> float:
    """Carry the bank from `start` to `end`. Returns its attitude variance; NaN on failure."""
    track.step.dt = (end - start) * 1e-9
    if tuning.uses_gyro:
        plan_step(track, tuning, start, end)
    else:
        plan_torques(track, tuning, start)
    sound, variance = True, 0.0
    for k in range(tuning.bank.members):
        predict(family, members[k], track.step, work)
        attitude = covariance_block(family, members[k], 0)
        sound &= is_sound(members[k]) and is_positive_definite(attitude)
        variance = max(variance, members[k].weight * so3.trace(attitude))
    return variance if sound else math.nan


@kernel
def _note_step(track: Record, tuning: Record, guess: Record, rings: Rings, variance: float) -> None:
    if track.phase == ACQUIRING and tuning.uses_gyro:
        accumulate(track.window, guess, track.step)
    elif track.phase == ACQUIRING:
        accumulate_torques(track.window, track.step)
    if tuning.tapes:
        output.tape_step(track, track.filter_time, _slot(rings.tape, track.written.tape))
        track.written.tape += 1
    # Without a gyro, only the second fix shows the rate.
    awaits_fix = not tuning.uses_gyro and track.recovery.last_fix == track.tracking_since
    limit = _ADRIFT_AFTER_FIX if awaits_fix else _ADRIFT
    track.recovery.failed_steps += math.isnan(variance)
    if math.isnan(variance) or (variance > limit and track.phase == TRACKING and tuning.acquires):
        track.request = ADRIFT


@routine
def _fuse(
    family: Any,
    members: Records,
    backup: Records,
    track: Record,
    tuning: Record,
    work: Record,
    seen: Record,
) -> tuple[int, int, float]:
    """Gate and fuse. Returns the outcome, the leading member, and the widening of its noise."""
    best = leader_index(members, tuning.bank)
    seen.extra_variance, widening = 0.0, 1.0
    if seen.systematic > 0.0:
        widening = weigh_systematic_error(seen, covariance_block(family, members[best], 0))
    gate = tuning.gate / widening if track.recovery.gate_armed else math.inf
    return fuse(family, members, backup, tuning.bank, seen, gate, work), best, widening


@kernel
def _note_observation(
    track: Record,
    tuning: Record,
    before: Record,
    after: Record,
    rings: Rings,
    outcome: int,
    widening: float,
) -> None:
    """Account for the next pending observation, given the leading member around its update."""
    seen = track.pending[track.pending_done]
    if not tuning.uses_gyro:
        if track.phase == TRACKING and seen.plausible:
            watch_model(track.torques, after, seen.group)
        track.step.dt = 0.0
        plan_torques(track, tuning, seen.time)  # for the node, if one is added
    if tuning.details:
        entry = _slot(rings.innovations, track.written.innovations)
        output.write_innovation(before, after, seen, widening, entry)
        entry.accepted = outcome == FUSED
        track.written.innovations += 1
    if outcome == FUSED:
        note_fused(track, tuning, seen, widening * after.nis)
        if tuning.tapes:
            output.tape_observation(track, seen, _slot(rings.tape, track.written.tape))
            track.written.tape += 1
    else:
        track.recovery.failed_steps += outcome == FAILED
        note_rejected(track, tuning, after, seen)
        if track.request:  # this observation is then the first of the new acquisition
            return
    track.pending_done += 1
    acquiring = track.phase == ACQUIRING and seen.plausible
    if acquiring and add_node(track.window, rings.nodes, after, track.step, seen):
        track.request = FIT


@kernel
def _catch_up(
    family: Any,
    members: Records,
    backup: Records,
    track: Record,
    tuning: Record,
    work: Record,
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
                _note_step(track, tuning, members[0], rings, variance)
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
                _note_observation(track, tuning, backup[k], members[k], rings, outcome, widening)
            index += 1


@kernel
def _take(
    conditioner: Any,
    family: Any,
    track: Record,
    tuning: Record,
    member: Record,
    kind: int,
    sample: Floats,
) -> None:
    """Take in one event, and decide whether the filter moves now."""
    if kind == GYRO:
        usable = take_gyro(track, tuning, sample)
        usable = usable and condition(conditioner, family, track, tuning, member, kind)
        if usable and tuning.fallen_back:
            track.request = GYRO_BACK
        starts = usable and not tuning.acquires
        moves = usable and tuning.uses_gyro and not (track.phase == WAITING and tuning.acquires)
    elif GYRO < kind <= MAG:
        usable = observe(track, tuning, kind, sample)
        starts = moves = usable and condition(conditioner, family, track, tuning, member, kind)
        track.pending_count += starts
        if tuning.uses_gyro and track.phase == TRACKING and track.now > track.filter_time:
            moves = gyro_is_silent(track) or track.pending_count == MAX_PENDING
        if tuning.may_fall_back and track.phase != WAITING and gyro_is_silent(track):
            silence = track.now - max(track.gyro.time, track.first_time)
            track.request = GYRO_LOST if silence > _DEAD else track.request
    else:
        starts, moves = False, kind <= POS and not tuning.uses_gyro
        if kind == SWITCH:
            track.request = CONFIGURE
        else:
            note_context(track, kind, sample)
            note_torque(track.torques, kind, track.now, sample)

    if track.phase == WAITING and starts:
        track.phase = ACQUIRING if tuning.acquires else TRACKING
        track.filter_time = track.tracking_since = track.first_time = track.now
    track.catching_up = moves and track.phase != WAITING
    track.written.row_due |= track.phase != WAITING


@kernel
def _copy_bank(target: Records, source: Records) -> None:
    for k in range(len(source)):
        copy_estimate(target[k], source[k])
        target[k].weight, target[k].arw_variance = source[k].weight, source[k].arw_variance
        target[k].rrw_variance = source[k].rrw_variance
        target[k].scale_variance = source[k].scale_variance


def advance(
    conditioner: Any,
    family: Any,
    members: Records,
    preview: Records,
    backup: Records,
    tracks: Records,
    tunings: Records,
    works: Records,
    rows: Records,
    details: Records,
    innovations: Records,
    tape: Records,
    nodes: Records,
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
                    family, bank, tuning, row, _slot(details, track.written.rows - 1)
                )
            if not behind:
                track.written.latest_row = track.written.rows - 1
            track.written.row_due = False

        if index == stop:
            output.note_rate_variance(family, members, track, tuning)
            break
        track.now = times[index]
        changes_model = not tuning.uses_gyro and (kinds[index] >= DIPOLE or kinds[index] == GYRO)
        if changes_model and NEVER < track.filter_time < track.now:
            track.catching_up = True  # before a new command, a switch or the gyro's return
        else:
            _take(conditioner, family, track, tuning, members[0], kinds[index], samples[index])
            index += 1
    return index
