"""The answers to the rare requests of the loop, which need NumPy."""

from attitude_estimation.estimator.acquisition import phase
from attitude_estimation.estimator.ground import rest
from attitude_estimation.estimator.ordering.timeline import Timeline
from attitude_estimation.estimator.tracking import restarts
from attitude_estimation.estimator.tracking.core import Core
from attitude_estimation.estimator.tracking.track import (
    ADRIFT,
    ALIGNED,
    AT_REST,
    CONFIGURE,
    FIT,
    FIX,
    GYRO_LOST,
    LOST,
    MISLED,
    NO_REQUEST,
)
from attitude_estimation.filters import catalog
from attitude_estimation.settings import Settings


def start(settings: Settings, details: bool, tapes: bool) -> Core:
    """A core that has seen nothing."""
    core = Core(settings, details, tapes)
    phase.restart(core, catalog.prior(settings), forget=settings.acquisition.enabled)
    return core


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
        elif request in (LOST, ADRIFT, MISLED):
            restarts.recover(core, request)
        elif request == ALIGNED:
            phase.settle(core, core.belief())
        elif request == AT_REST:
            rest.correct_bias(core.setup.design.family, core.members, core.track.ground.rest)
        elif request == CONFIGURE:
            restarts.configure(core, timeline.settings_of(index - 1))
        else:
            restarts.change_source(core, fallen_back=request == GYRO_LOST)
