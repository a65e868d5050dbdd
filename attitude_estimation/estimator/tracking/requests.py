"""The answers to the rare requests of the loop, which need NumPy."""

from functools import lru_cache

from attitude_estimation.estimator.acquisition import phase
from attitude_estimation.estimator.ground import rest
from attitude_estimation.estimator.ground import restarts as ground_restarts
from attitude_estimation.estimator.ordering.timeline import Timeline
from attitude_estimation.estimator.tracking import restarts, standby
from attitude_estimation.estimator.tracking.core import Core, Snapshot, Wants, setup_of
from attitude_estimation.estimator.tracking.track import (
    ADRIFT,
    ALIGNED,
    AT_REST,
    CONFIGURE,
    DRIFT,
    FIT,
    FIX,
    GAP,
    GYRO_LOST,
    LOST,
    MISLED,
    NO_REQUEST,
    NORTH_LOST,
    RELEARN,
    TIMER,
    TRACKING,
    start_track,
)
from attitude_estimation.filters.gyroless import Gyroless
from attitude_estimation.filters.prior import Prior
from attitude_estimation.samples import NANOSECONDS, NEVER

_PARAMETER_SPACING = 60  # they are noted each time that the run has grown by this part of itself


@lru_cache(maxsize=16)
def beginning(prior: Prior, wants: Wants) -> Snapshot:
    """Of a core that has seen nothing."""
    acquires = prior.settings.acquisition.enabled
    core = Core(setup_of(prior, acquires, False, wants), wants)
    start_track(core.track)
    core.track.context.on_ground = prior.settings.frame == "map"
    core.track.recovery.gate_armed = acquires
    phase.restart(core, prior.belief.copy(), forget=acquires)
    return core.snapshot()


def _on_timer(core: Core) -> None:
    track, due = core.track, -NEVER
    if core.setup.standby:
        if (
            track.phase == TRACKING
            and track.gyro.time == track.filter_time == track.now
            and track.gyro.period
        ):
            _learn_body(core)
        due = max(core.standbys[0].time + standby.PERIOD, track.now + 1)
    if core.wants.history:
        if track.written.parameters_due <= track.now > NEVER:
            _note_parameters(core)
        due = min(due, max(track.written.parameters_due, track.now + 1))
    track.timer = due


def _learn_body(core: Core) -> None:
    setup, track = core.setup, core.track
    if track.now - core.standbys[0].time >= standby.PERIOD:
        assert setup.standby and isinstance(setup.standby.family, Gyroless)
        row = core.rings.rows[track.written.latest_row & (len(core.rings.rows) - 1)]
        arguments = core.standbys, core.tracks, setup.tunings, core.works
        standby.learn(setup.standby.family, *arguments, row.quaternion, row.rate, row.covariance)


def _note_parameters(core: Core) -> None:
    track = core.track
    core.history.append((int(track.now), core.parameters()))
    age = track.now - core.history[0][0]
    track.written.parameters = len(core.history)
    track.written.parameters_due = track.now + max(age // _PARAMETER_SPACING, NANOSECONDS)


def advance(core: Core, timeline: Timeline, index: int, stop: int) -> None:
    """Take the timeline's events from `index` up to `stop`."""
    while True:
        index, request = core.run(timeline, index, stop)
        if request == NO_REQUEST:
            return
        if request == FIT:
            phase.fit(core)
        elif request == FIX:
            phase.take_fix(core)
        elif request in (LOST, ADRIFT, MISLED, GAP, NORTH_LOST):
            restarts.recover(core, request)
        elif request == DRIFT:
            ground_restarts.widen(core)
        elif request == ALIGNED:
            phase.settle(core, core.belief())
        elif request == AT_REST:
            rest.correct_bias(core.setup.design.family, core.members, core.tracks, core.works)
        elif request == RELEARN:
            restarts.relearn(core)
        elif request == TIMER:
            _on_timer(core)
        elif request == CONFIGURE:
            restarts.configure(core, timeline.prior_of(index - 1))
        else:
            restarts.change_source(core, fallen_back=request == GYRO_LOST)
