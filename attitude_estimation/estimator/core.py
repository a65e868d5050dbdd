"""The estimator for samples that are in order: the loop, and the answers to its requests."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from attitude_estimation.estimator import acquisition, loads, loop, output, rate_fit, rest
from attitude_estimation.estimator.events import GYRO
from attitude_estimation.estimator.place import Anywhere, Ground
from attitude_estimation.estimator.timeline import Timeline
from attitude_estimation.estimator.track import (
    ACQUIRING,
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
    TRACK,
    TRACKING,
    WAITING,
    start_track,
    tune,
)
from attitude_estimation.estimator.window import CAPACITY, NODE
from attitude_estimation.filters import catalog
from attitude_estimation.filters.catalog import Design
from attitude_estimation.filters.gyroless import Gyroless
from attitude_estimation.filters.state import ATTITUDE, BIAS, MEMBER, RATE, SCALE, WORK, Belief
from attitude_estimation.jit import Record, Records, compiled_variant
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings

_RELAPSE = 100  # measurement periods: being lost again this soon casts doubt on the bias prior
_BEYOND_PRIOR = 5.0  # sigmas: a fitted bias this far out shows that the prior was wrong
_LARGEST_BIAS = 0.2  # rad/s
_LARGEST_RATE = 1.0  # rad/s
_DENSE_FOR = 400 * 10**9  # ns: without a gyro, nodes thin out no further than in such a window
_NODES_BETWEEN_FITS = 25
_SURPRISE = 2.0  # added to the suspicion of the dynamics when they fail to explain the data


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
        self.books = loop.Books(
            np.empty(1, output.ROW),
            np.empty(1, output.DETAIL),
            np.empty(1, output.INNOVATION),
            np.empty(1, output.TAPE),
            np.empty(CAPACITY, NODE),
        )
        self._install(_setup(settings, settings.acquisition.enabled, False, *self._wants))
        start_track(self._tracks)
        self.track.gate_armed = settings.acquisition.enabled
        self._restart(catalog.prior(settings), forget=settings.acquisition.enabled)

    def snapshot(self) -> Snapshot:
        return self.setup, bytes(self._memory)

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot[0] is not self.setup:
            self._install(snapshot[0])
        self._memory[:] = snapshot[1]

    def advance(self, timeline: Timeline, index: int, stop: int) -> None:
        """Take the timeline's events from `index` up to `stop`."""
        events = timeline.times, timeline.kinds, timeline.samples
        while True:
            index = self._loop(*self._arguments, *self.books, *events, index, stop)
            request = self._request[0]
            if request == NO_REQUEST:
                return
            self._request[0] = NO_REQUEST
            if request == FIT:
                self._fit()
            elif request == FIX:
                self._take_fix()
            elif request in (LOST, ADRIFT, MISLED):
                self._recover(request)
            elif request == ALIGNED:
                self._settle(self._belief())
            elif request == AT_REST:
                rest.correct_bias(self.setup.design.family, self.members, self.track.ground.rest)
            elif request == CONFIGURE:
                self._configure(timeline.settings_of(index - 1))
            else:
                self._change_source(fallen_back=request == GYRO_LOST)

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
        place = Ground() if setup.settings.frame == "map" and design.uses_gyro else Anywhere()
        variant = type(design.family).__name__ + type(place).__name__
        self._loop = compiled_variant(loop.advance, variant)
        spares = (np.frombuffer(bytearray(design.members.tobytes()), MEMBER) for _ in range(2))
        self._arguments = (
            place,
            design.family,
            self.members,
            *spares,
            self._tracks,
            setup.tunings,
            self._work,
        )

    def _belief(self) -> Belief:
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

    def _hand_over(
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

    def _configure(self, settings: Settings) -> None:
        before, track = self.setup, self.track
        if track.phase == WAITING:
            self._hand_over(catalog.prior(settings), settings)
            return
        if track.phase == ACQUIRING and not settings.acquisition.enabled:
            track.phase = TRACKING
        members, belief = self.members, self._belief()
        self._hand_over(belief, settings, before.fallen_back and catalog.falls_back(settings))
        catalog.carry_over(before.design, members, self.setup.design, self.members)
        if self.track.phase == ACQUIRING and before.design.uses_gyro != self.setup.design.uses_gyro:
            self._restart(belief)

    def _change_source(self, fallen_back: bool) -> None:
        """From a dead gyro to the dynamics, or back."""
        belief = self._belief()
        self._hand_over(belief, fallen_back=fallen_back)
        if self.track.phase == ACQUIRING:  # the window holds what the other fit needs
            self._restart(belief)

    def _recover(self, reason: int) -> None:
        track, settings = self.track, self.setup.settings
        track.restarts += 1
        belief = self._salvage()
        if not self.setup.design.uses_gyro:
            if track.last_fix < track.tracking_since:  # a false start looks like a false model
                track.loads.suspicion = min(track.loads.suspicion, _SURPRISE)
            loads.suspect(track.loads, _SURPRISE if reason == LOST else 0.0)
            belief.replace_block(RATE, (self._rate_variance() + track.drift**2) * np.eye(3))
        elif reason == LOST:
            lasted = (track.now - track.tracking_since) * 1e-9
            relapse = track.restarts > 1 and lasted < _RELAPSE * max(track.fusing_period, 0.1)
            track.bias_doubt = track.bias_doubt * 100 if relapse and not track.drift else 1.0
            prior = catalog.prior(settings).covariance
            drift = min(track.drift, _LARGEST_BIAS)
            belief.replace_block(BIAS, (self._bias_variance() + drift**2) * np.eye(3))
            belief.replace_block(SCALE, prior[SCALE:, SCALE:])
        if settings.acquisition.enabled:
            self._restart(belief, forget=reason != ADRIFT)
        else:
            track.gate_armed, track.passes = False, 0
            self._hand_over(belief)

    def _salvage(self) -> Belief:
        """The belief, with the prior in place of whatever the arithmetic has spoilt."""
        prior = catalog.prior(self.setup.settings)
        fields = "q", "bias", "rate", "scale", "P"
        if not all(np.isfinite(self.members[name]).all() for name in fields):
            return prior
        belief = self._belief()
        try:
            np.linalg.cholesky(belief.covariance)
        except np.linalg.LinAlgError:
            belief.covariance = prior.covariance
        return belief

    def _bias_variance(self) -> float:
        stated = self.setup.settings.gyro.bias_sigma**2
        self.track.bias_doubt = min(self.track.bias_doubt, max(_LARGEST_BIAS**2 / stated, 1.0))
        return float(stated * self.track.bias_doubt)

    def _rate_variance(self) -> float:
        """The prior on the rate, widened each time that no motion fitted."""
        stated = self.setup.settings.initial.rate_sigma**2
        self.track.rate_doubt = min(self.track.rate_doubt, max(_LARGEST_RATE**2 / stated, 1.0))
        return float(stated * self.track.rate_doubt)

    def _restart(self, belief: Belief, forget: bool = True) -> None:
        """Acquire the attitude again."""
        if self.track.phase != WAITING:
            self.track.phase = ACQUIRING
        if forget:
            belief.replace_block(ATTITUDE, np.pi**2 * np.eye(3))
        self._hand_over(belief)
        acquisition.open_window(self.track.window, belief.bias)

    def _settle(self, belief: Belief) -> None:
        track = self.track
        track.phase, track.tracking_since = TRACKING, track.filter_time
        track.last_fused = track.filter_time
        track.sensors["streak"] = 0
        self._hand_over(belief)

    def _take_fix(self) -> None:
        track, belief = self.track, self._belief()
        fix = track.pending[track.pending_done]
        acquisition.take_fix(belief, fix, track.window.doubt)
        if not self.setup.design.uses_gyro:  # the guess's rate may rest on a wrong attitude
            belief.replace_block(RATE, (self._rate_variance() + track.drift**2) * np.eye(3))
        sensor = track.sensors[fix.group]
        sensor.used += 1
        sensor.last_used = track.last_fix = fix.time
        if self.setup.tunings[0].tapes:
            output.tape_observation(track, fix, self.books.tape[track.tape % len(self.books.tape)])
            track.tape += 1
        track.pending_done += 1
        self._settle(belief)

    def _fit(self) -> None:
        track, guess = self.track, self.members[0]
        nodes = acquisition.window_nodes(track.window, self.books.nodes)
        if not self.setup.design.uses_gyro:
            self._fit_rate(nodes)
            return
        variance = self._bias_variance()
        verdict = acquisition.fit_attitude_and_bias(
            nodes, guess.q, guess.bias, variance, self.setup.settings
        )
        if verdict is None:
            return
        if verdict.misfit:  # something happened within the window, or the bias is beyond its prior
            track.window.start += len(nodes) // 2
            track.bias_doubt *= 10
        excess = np.abs(verdict.drift - self.setup.settings.initial.bias).max() ** 2 / variance
        if excess > _BEYOND_PRIOR**2:
            track.bias_doubt *= excess
        guess.q, guess.bias = verdict.q, verdict.drift
        track.window.bias, track.window.doubt = verdict.drift, verdict.doubt
        _restate(guess.P, verdict.covariance, self.setup.settings.gyro.scale_sigma)
        if verdict.settled:
            self._settle(self._belief())

    def _fit_rate(self, nodes: Records) -> None:
        track, guess, settings = self.track, self.members[0], self.setup.settings
        family = self.setup.design.family
        assert isinstance(family, Gyroless)
        verdict = rate_fit.fit_attitude_and_rate(
            nodes, guess, family.models, self._rate_variance(), track.step.doubt, settings
        )
        track.window.opened = max(track.window.opened, track.now - _DENSE_FOR)
        track.window.fit_at = min(track.window.fit_at, track.window.stop + _NODES_BETWEEN_FITS)
        if verdict is None:
            return
        if verdict.misfit:  # the rate is beyond its prior, or the model lacks a torque
            track.window.start += len(nodes) // 2
            track.rate_doubt *= 4
        loads.suspect(track.loads, _SURPRISE if verdict.misfit else -_SURPRISE / 8)
        guess.q, guess.rate, track.window.doubt = verdict.q, verdict.drift, verdict.doubt
        family.store(guess, verdict.covariance)
        if verdict.settled:
            self._settle(self._belief())


def _restate(covariance: Floats, fitted: Floats, scale_sigma: float) -> None:
    """Put a fit's covariance in place of the running guess's."""
    covariance[:] = 0.0
    covariance[:SCALE, :SCALE] = fitted
    np.fill_diagonal(covariance[SCALE:, SCALE:], scale_sigma**2)
