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
from attitude_estimation.estimator.ordering.events import DIPOLE
from attitude_estimation.estimator.tracking import output, torques
from attitude_estimation.estimator.tracking.gate import weigh_systematic_error
from attitude_estimation.estimator.tracking.intake import take
from attitude_estimation.estimator.tracking.output import Detail, Innovation, Row, Taped
from attitude_estimation.estimator.tracking.rates import plan_step
from attitude_estimation.estimator.tracking.recovery import (
    compare_trackers,
    note_fused,
    note_rejected,
)
from attitude_estimation.estimator.tracking.track import (
    ACQUIRING,
    ADRIFT,
    FIT,
    FIX,
    NO_REQUEST,
    TIMER,
    TRACKING,
    Track,
)
from attitude_estimation.estimator.tracking.tuning import Tuning
from attitude_estimation.filters.bank import FAILED, FUSED, fuse, leader_index
from attitude_estimation.filters.family import (
    Work,
    attitude_spread,
    copy_estimate,
    covariance_block,
    is_sound,
    predict,
)
from attitude_estimation.jit import kernel, unsigned
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NEVER, Floats, Stamps
from attitude_estimation.sensors.common.dispatch import GYRO
from attitude_estimation.state.records import VECTOR, Member, Observation
from attitude_estimation.structs import Array, Element

STATE = "members", "tracks"  # all that a rewind puts back; the rings are only written again
_ADRIFT = 0.5**2  # rad^2 in all: more than a filter can linearise
_ADRIFT_AFTER_FIX = 3.0**2


class Rings(NamedTuple):
    """Rings that the loop writes. Their lengths are powers of two; `track` counts the entries."""

    rows: Array[Row]
    details: Array[Detail]
    innovations: Array[Innovation]
    tape: Array[Taped]
    nodes: Array[Node]


@kernel
def _slot(ring: Array[Element], index: int) -> Element:
    return ring[unsigned(index & (len(ring) - 1))]


@kernel
def _plan_torques(track: Track, tuning: Tuning, start: int) -> None:
    torques.plan_torques(track.torques, track.context, tuning.wheel_momentum, start, track.step)
    track.step.noise_factor = torques.noise_factor(track.torques) if tuning.adapts_model else 1.0


@kernel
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
        attitude = attitude_spread(family, members[k])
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


@kernel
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
    if tuning.innovations:
        entry = _slot(rings.innovations, track.written.innovations)
        output.write_innovation(after, corrected, widening, entry)
        if tuning.likelihoods:
            output.write_likelihood(before, after, corrected, widening, entry)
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

        if index == stop or (track.timer <= track.now and ends_epoch):
            output.note_rate_variance(family, members, track, tuning)
            track.request = NO_REQUEST if index == stop else TIMER
            break
        track.now = track.context.now = times[index]
        while True:  # through the events of this time, while they ask for nothing
            kind = unsigned(kinds[unsigned(index)])
            changes_model = not tuning.uses_gyro and (kind >= DIPOLE or kind == GYRO)
            if changes_model and NEVER < track.filter_time < track.now:
                track.catching_up = True  # before a new command, a switch or the gyro's return
                break
            take(
                conditioner, family, track, tuning, members[0], work, kind, samples[unsigned(index)]
            )
            index = unsigned(index + 1)
            if track.catching_up or track.request or index == stop or times[index] != track.now:
                break
    return index
