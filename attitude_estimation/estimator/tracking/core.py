"""The estimator for samples that are in order: the running filter and its memory."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from attitude_estimation.estimator.acquisition.hypotheses import Hypothesis, Problem
from attitude_estimation.estimator.acquisition.window import CAPACITY, Node
from attitude_estimation.estimator.ordering.timeline import Timeline
from attitude_estimation.estimator.tracking import loop, output
from attitude_estimation.estimator.tracking.conditioning import Anywhere, OnGround
from attitude_estimation.estimator.tracking.standby import Standby
from attitude_estimation.estimator.tracking.track import NO_REQUEST, TRACKING, Track
from attitude_estimation.estimator.tracking.tuning import Tuning, tune
from attitude_estimation.filters import catalog, gyro_model
from attitude_estimation.filters.catalog import Design
from attitude_estimation.filters.family import Work
from attitude_estimation.filters.prior import Prior
from attitude_estimation.jit import compiled_variant
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NEVER
from attitude_estimation.sensors.common.dispatch import GYRO
from attitude_estimation.settings import Settings
from attitude_estimation.state.belief import Belief, Parameter
from attitude_estimation.state.records import Member
from attitude_estimation.structs import Array, as_bytes


class Wants(NamedTuple):
    """What is written beside the rows."""

    details: bool = False
    tapes: bool = False
    history: bool = False
    innovations: bool = False
    likelihoods: bool = False  # the innovations' angles and determinants; alone, without the rows


@dataclass(frozen=True)
class Setup:
    """The filter that is running, and its settings. It never changes."""

    prior: Prior
    design: Design
    tunings: Array[Tuning]
    fallen_back: bool
    standby: Design | None  # learns the body's blocks while the gyro is in charge

    @property
    def settings(self) -> Settings:
        return self.prior.settings


class Snapshot(NamedTuple):
    setup: Setup
    start: Belief
    track: bytes
    members: bytes
    standby: bytes


@lru_cache(maxsize=32)
def setup_of(prior: Prior, acquiring: bool, fallen_back: bool, wants: Wants) -> Setup:
    """Raises an InputError if no filter can be built from these settings."""
    settings = prior.settings
    name, propagation = settings.filter, catalog.propagation_of(settings)
    if fallen_back:
        name, propagation = "gyroless", catalog.fall_back_of(settings)
    design = catalog.design(prior, catalog.GUESS if acquiring else name, propagation)
    tunings = tune(prior, design)
    tuning = tunings[0]
    standby = catalog.standby(prior) if design.uses_gyro else None
    tuning.rows = wants.details or not wants.likelihoods or bool(standby)  # which learns from them
    tuning.details, tuning.innovations = wants.details, wants.innovations
    tuning.likelihoods, tuning.tapes = wants.likelihoods, wants.tapes
    tuning.fallen_back = fallen_back
    return Setup(prior, design, tunings, fallen_back, standby)


class Core:
    """All that changes lies in the track and the members, so that a snapshot is two copies."""

    def __init__(self, setup: Setup, wants: Wants) -> None:
        """Room for a filter, to be filled by `restore`."""
        self.wants = wants
        self.works, self.problems = Work.empty(), Problem.empty()
        self.rings = loop.Rings(
            output.Row.empty(),
            output.Detail.empty(),
            output.Innovation.empty(),
            output.Taped.empty(),
            Node.empty(CAPACITY),
        )
        self.start = setup.prior.belief  # what an acquisition began from; never written to
        self.history: list[tuple[int, dict[str, Parameter]]] = []
        self.tracks = Track.zeros()
        self._memory = as_bytes(self.tracks)[0].data
        self.track, self._request = self.tracks[0], self.tracks["request"]
        self._install(setup)

    def snapshot(self) -> Snapshot:
        memory = bytes(self._memory), self._changing.tobytes(), self._standby_memory.tobytes()
        return Snapshot(self.setup, self.start, *memory)

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot.setup is not self.setup:
            self._install(snapshot.setup)
        self.start, self._memory[:] = snapshot.start, snapshot.track
        self._changing[:] = np.frombuffer(snapshot.members, np.uint8).reshape(len(self.members), -1)
        self._standby_memory.flat = np.frombuffer(snapshot.standby, np.uint8)
        del self.history[self.track.written.parameters :]

    def run(self, timeline: Timeline, index: int, stop: int) -> tuple[int, int]:
        """Take events up to `stop` or a request. Returns the next event, and the request."""
        events = timeline.times, timeline.kinds, timeline.samples
        index = self._loop(*self._arguments, *self.rings, *events, index, stop)
        request, self._request[0] = self._request[0], NO_REQUEST
        return index, request

    def belief(self) -> Belief:
        setup, track = self.setup, self.track
        belief = catalog.merge(setup.design, self.members, setup.prior.belief)
        if not setup.design.uses_gyro:
            belief["gyro.bias"][:] = track.gyro.idle_bias
            return belief
        if setup.standby:
            body = catalog.merge(setup.standby, self.standbys["member"], setup.prior.belief)
            belief.take(body, setup.standby.blocks[1:])
        outputs, gyro = self.members[: setup.tunings[0].bank.outputs], track.gyro
        rates = outputs["rate"]
        if gyro.period > 0.0:
            reading = so3.vector_at(gyro.rate, 0)
            rates = [gyro_model.body_rate(m.layout, m.x, track.step, reading) for m in outputs]
            # The gyro's last word may be old by now.
            age = (track.filter_time - gyro.time) * 1e-9 + gyro.period
            variance = np.trace(belief.covariance_of("gyro.bias"))
            variance += setup.settings.gyro.arw**2 / gyro.period
            variance += gyro.change @ gyro.change * (age / gyro.interval) ** 2
            most = setup.settings.initial.rate_sigma**2
            belief.restate(belief.layout["body.rate"], min(variance, most))
        belief["body.rate"][:] = outputs["weight"] @ rates
        return belief

    def parameters(self) -> dict[str, Parameter]:
        """What is known of each block of the filter that the settings name."""
        setup = self.setup
        design = setup_of(setup.prior, False, setup.fallen_back, self.wants).design
        blocks = design.blocks + (setup.standby.blocks if setup.standby else [])
        names = [name for name in blocks if name not in ("body.rate", "body.acceleration")]
        return self.belief().parameters(names, setup.prior.belief)

    def hand_over(
        self, belief: Belief, prior: Prior | None = None, fallen_back: bool | None = None
    ) -> None:
        """Give a belief to the filter that the phase and the settings call for."""
        prior = prior or self.setup.prior
        fallen_back = self.setup.fallen_back if fallen_back is None else fallen_back
        acquiring = self.track.phase != TRACKING and prior.settings.acquisition.enabled
        setup = setup_of(prior, acquiring, fallen_back, self.wants)
        if setup is not self.setup or len(self.members) > 1:
            self._install(setup)
        self.track.gyro.idle_bias = belief["gyro.bias"]
        belief = belief.within(prior.belief)
        catalog.load(setup.design, self.members, belief)
        if setup.standby:
            catalog.load(setup.standby, self.standbys["member"], belief)
            self.standbys[0].time = NEVER
        self.track.timer = NEVER if setup.standby or self.wants.history else -NEVER

    def _install(self, setup: Setup) -> None:
        """Make room for a filter. The track carries over."""
        design, track = setup.design, self.track
        self.setup = setup
        self.guesses: Array[Hypothesis] | None = None  # room for the fits of an acquisition
        used = design.changing
        memory = np.empty((3, len(design.members), Member.DTYPE.itemsize), np.uint8)
        memory[:, :, : used.stop] = as_bytes(design.members)[:, : used.stop]
        self.members, preview, backup = np.ndarray(memory.shape[:2], Member.DTYPE, memory)
        self._changing = memory[0, :, used]
        self.standbys = Standby.zeros(1 if setup.standby else 0)
        self._standby_memory = as_bytes(self.standbys)
        if setup.standby:
            self.standbys["member"] = setup.standby.members
            unused = Member.DTYPE.itemsize - setup.standby.changing.stop
            self._standby_memory = self._standby_memory[:, :-unused]
        track.step.mounting = setup.tunings[0].sensors[GYRO].to_body
        track.context.has_gravity &= design.uses_gyro
        on_ground = setup.settings.frame == "map" and design.uses_gyro
        conditioner = OnGround() if on_ground else Anywhere()
        variant = type(design.family).__name__ + type(conditioner).__name__
        self._loop = compiled_variant(loop.advance, variant, loop.STATE)
        self._arguments = (
            conditioner,
            design.family,
            self.members,
            preview,
            backup,
            self.tracks,
            setup.tunings,
            self.works,
        )
