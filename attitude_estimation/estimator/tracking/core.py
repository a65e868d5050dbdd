"""The estimator for samples that are in order: the running filter and its memory."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from attitude_estimation.estimator.acquisition.window import CAPACITY, NODE
from attitude_estimation.estimator.ordering.events import GYRO
from attitude_estimation.estimator.ordering.timeline import Timeline
from attitude_estimation.estimator.tracking import loop, output
from attitude_estimation.estimator.tracking.conditioning import Anywhere, Ground
from attitude_estimation.estimator.tracking.track import (
    NO_REQUEST,
    TRACK,
    TRACKING,
    start_track,
)
from attitude_estimation.estimator.tracking.tuning import tune
from attitude_estimation.filters import catalog
from attitude_estimation.filters.catalog import Design
from attitude_estimation.filters.state import BIAS, MEMBER, RATE, SCALE, WORK, Belief
from attitude_estimation.jit import compiled_variant
from attitude_estimation.settings import Settings
from attitude_estimation.structs import Record, Records


@dataclass(frozen=True)
class Setup:
    """The filter that is running, and its settings. It never changes."""

    settings: Settings
    design: Design
    tunings: Records
    fallen_back: bool


Snapshot = tuple[Setup, bytes]


@lru_cache(maxsize=32)
def _setup(
    settings: Settings, acquiring: bool, fallen_back: bool, details: bool, tapes: bool
) -> Setup:
    name = "gyroless" if fallen_back else settings.filter
    if acquiring:  # only a linearised filter can carry a covariance of any size
        name = "gyroless guess" if name == "gyroless" else "guess"
    design = catalog.design(settings, name)
    tunings = tune(settings, design)
    tunings["details"], tunings["tapes"], tunings["fallen_back"] = details, tapes, fallen_back
    return Setup(settings, design, tunings, fallen_back)


def check(settings: Settings) -> None:
    """Raise an InputError if no filter can be built from these settings."""
    catalog.design(settings, settings.filter)
    if catalog.falls_back(settings):
        catalog.design(settings, "gyroless")


class Core:
    """All that changes lies in one block of memory, so that a snapshot is one copy."""

    def __init__(self, settings: Settings, details: bool, tapes: bool) -> None:
        self._wants = details, tapes
        self._work = np.zeros(1, WORK)
        self.rings = loop.Rings(
            np.empty(1, output.ROW),
            np.empty(1, output.DETAIL),
            np.empty(1, output.INNOVATION),
            np.empty(1, output.TAPE),
            np.empty(CAPACITY, NODE),
        )
        self._install(_setup(settings, settings.acquisition.enabled, False, *self._wants))
        start_track(self._tracks)
        self.track.recovery.gate_armed = settings.acquisition.enabled

    def snapshot(self) -> Snapshot:
        return self.setup, bytes(self._memory)

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot[0] is not self.setup:
            self._install(snapshot[0])
        self._memory[:] = snapshot[1]

    def run(self, timeline: Timeline, index: int, stop: int) -> tuple[int, int]:
        """Take events up to `stop` or a request. Returns the next event, and the request."""
        events = timeline.times, timeline.kinds, timeline.samples
        index = self._loop(*self._arguments, *self.rings, *events, index, stop)
        request, self._request[0] = self._request[0], NO_REQUEST
        return index, request

    def _install(self, setup: Setup) -> None:
        """Make room for a filter. The track carries over."""
        design = setup.design
        track = self._memory[: TRACK.itemsize] if hasattr(self, "setup") else bytes(TRACK.itemsize)
        self.setup = setup
        self._memory: bytearray = bytearray(track) + design.members.tobytes()
        self._tracks = np.frombuffer(self._memory, TRACK, 1)
        self.members: Records = np.frombuffer(self._memory, MEMBER, offset=TRACK.itemsize)
        self.track: Record = self._tracks[0]
        self.track.step.mounting = setup.tunings[0].mounting[GYRO]
        self.track.ground.active &= design.uses_gyro
        self._request = self._tracks["request"]
        conditioner = Ground() if setup.settings.frame == "map" and design.uses_gyro else Anywhere()
        variant = type(design.family).__name__ + type(conditioner).__name__
        self._loop = compiled_variant(loop.advance, variant)
        spares = (np.frombuffer(bytearray(design.members.tobytes()), MEMBER) for _ in range(2))
        self._arguments = (
            conditioner,
            design.family,
            self.members,
            *spares,
            self._tracks,
            setup.tunings,
            self._work,
        )

    def belief(self) -> Belief:
        setup, track = self.setup, self.track
        unknown = catalog.prior(setup.settings).covariance
        outputs = self.members[: setup.tunings[0].bank.outputs]
        belief = catalog.merge(setup.design.family, outputs, unknown)
        if setup.design.uses_gyro and track.gyro.period > 0.0:
            unbiased = (np.eye(3) - belief.scale) @ (track.gyro.rate - belief.bias)
            belief.rate = track.step.mounting @ unbiased
            # The gyro's last word may be old by now.
            age = (track.filter_time - track.gyro.time) * 1e-9 + track.gyro.period
            variance = np.trace(belief.covariance[BIAS:SCALE, BIAS:SCALE])
            variance += setup.settings.gyro.arw**2 / track.gyro.period
            variance += track.gyro.change @ track.gyro.change * (age / track.gyro.interval) ** 2
            belief.replace_block(RATE, min(variance, unknown[RATE, RATE]) * np.eye(3))
        return belief

    def hand_over(
        self, belief: Belief, settings: Settings | None = None, fallen_back: bool | None = None
    ) -> None:
        """Give a belief to the filter that the phase and the settings call for."""
        settings = settings or self.setup.settings
        fallen_back = self.setup.fallen_back if fallen_back is None else fallen_back
        acquiring = self.track.phase != TRACKING and settings.acquisition.enabled
        setup = _setup(settings, acquiring, fallen_back, *self._wants)
        if setup is not self.setup or len(self.members) > 1:
            self._install(setup)
        catalog.load(setup.design.family, self.members, belief)
