"""The estimator that the node, replay and Monte Carlo all use."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation import environment
from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.estimator.acquisition.calibration import with_joint_states
from attitude_estimation.estimator.ground.restarts import carry_over
from attitude_estimation.estimator.health import Health, examine
from attitude_estimation.estimator.ordering.events import SKY
from attitude_estimation.estimator.ordering.rings import Entries, RingReader
from attitude_estimation.estimator.ordering.timeline import FIRST, Block, Timeline
from attitude_estimation.estimator.results import Estimate, Estimates, Status, to_estimates
from attitude_estimation.estimator.tracking import requests
from attitude_estimation.estimator.tracking.core import Core, Snapshot, Wants, setup_of
from attitude_estimation.filters.catalog import fall_back_of
from attitude_estimation.filters.prior import Prior, prior_of
from attitude_estimation.samples import NANOSECONDS, NEVER, Floats, Stream
from attitude_estimation.sensors import SENSORS
from attitude_estimation.sensors.common.dispatch import GROUPS, KINDS
from attitude_estimation.settings import Settings, override
from attitude_estimation.state import storage
from attitude_estimation.state.belief import Parameter
from attitude_estimation.structs import joined

_CHUNK = 16_000  # events at a time, so that they stay in the processor's cache
_LIVE_CHUNK = 400  # the same for `push`: uncompiled code copies the timeline at each call
_CHECKPOINT_SPACING = 12  # events
_MAX_EVENTS = 1 << 19  # within one window
_SKY_STEP = 10 * NANOSECONDS  # the Sun moves 0.4 arcsec in it
_STATUSES = tuple(Status)
_FIXED = ("frame", "epoch")


class Estimator:
    """Attitude, rate and gyro bias from time-stamped samples.

    The result depends neither on the size of the blocks nor on the order of delivery, as long as
    no sample is later than `timing.window`. `details` adds innovations, bank weights and the
    gyro's parameters to the estimates, and `history` keeps the error blocks over time.

    Under `magnetometer.calibration`, `mag` is what a `Calibrator` made of the readings. An
    estimator that `calibrates` takes them raw instead, and estimates b and D with the attitude.
    """

    _always = Wants()
    _latest: Estimate | None

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        details: bool = False,
        calibrates: bool = False,
        history: bool = False,
    ) -> None:
        self._settings = settings or Settings()
        self._calibrates = calibrates
        asked = Wants(details, history=history, innovations=details, likelihoods=details)
        self._wants = Wants(*map(max, asked, self._always))
        self._prior = self._checked(self._settings)
        self._timeline = Timeline(self._settings.timing.window, _widths(self._settings))
        # In orbit a small step does less harm than a fresh acquisition would.
        self._timeline.clock.finds_steps = self.settings.frame == "map"
        self._resets = 0
        self._earlier: list[tuple[int, dict[str, Parameter]]] = []  # before a jump back in time
        self._start()

    @property
    def settings(self) -> Settings:
        return self._settings

    def run(self, log: Mapping[str, Stream]) -> Estimates:
        """Every estimate of a whole log: `process`, then `finish`."""
        return to_estimates(self._digest(log, last=True))

    def process(self, log: Mapping[str, Stream]) -> Estimates:
        """Take a block of samples. Returns the estimates that no late sample can change now."""
        return to_estimates(self._digest(log, last=False))

    def finish(self) -> Estimates:
        """The estimates that `process` has not returned yet."""
        return self.run({})

    def push(
        self,
        group: str,
        time: int,
        values: Sequence[float] | Floats,
        covariance: ArrayLike | None = None,
    ) -> None:
        """Take one sample, for a live loop that reads `latest` and wants no history."""
        kind = KINDS.get(group)
        if kind is None or kind == SKY:
            raise InputError(f"The estimator takes no '{group}' samples.{suggestion(group, KINDS)}")
        if not self._timeline.widths[kind]:  # the settings do not describe this sensor
            return
        if group in _sky_watchers(self._prior):
            self._push(SKY, time, _sky_at(time // _SKY_STEP, self._prior), None)
        self._push(kind, time, values, covariance)

    def latest(self) -> Estimate | None:
        """The estimate at the newest gyro sample, or measurement if the gyro is silent."""
        self._catch_up()
        index = self._core.track["written"]["latest_row"]
        if index < 0:
            return None
        rows = self._core.rings.rows
        index &= len(rows) - 1
        time, q, rate, bias, covariance, status = rows[index : index + 1].copy().item()
        if self._latest:  # a rewind may have changed the past, but what was said stands
            if time < self._latest.time:
                return self._latest
            q = -q if q.dot(self._latest.quaternion) < 0.0 else q
        variance = self._core.track["written"]["rate_variance"].copy()
        self._latest = Estimate(time, q, rate, bias, covariance, variance, _STATUSES[status])
        return self._latest

    def health(self) -> Health:
        """What the estimator waits for, and what became of each sensor's samples."""
        latest = self.latest()
        status = latest.status if latest else Status.ACQUIRING
        return examine(self._core, self._timeline.clock, status, self._resets)

    def parameters(self) -> dict[str, Parameter]:
        """What is known by now of each error block, by its name."""
        self._catch_up()
        return self._core.parameters()

    def parameter_history(self) -> list[tuple[int, dict[str, Parameter]]]:
        """With `history`, the same at some hundreds of earlier times, in nanoseconds."""
        self._catch_up()
        return self._earlier + self._core.history

    def save_parameters(self, path: str | Path) -> list[str]:
        """Write the blocks that outlast a run, for `initial.parameters`. Returns their names."""
        belief, estimated = self._core.belief, self.parameters()
        blocks = self._core.setup.prior.belief.layout.blocks
        # A gyro's bias is another each time that it is switched on.
        names = [
            n for n in estimated if not (blocks[n].time or blocks[n].considered or n == "gyro.bias")
        ]
        if names:
            storage.save(Path(path), belief(), names)
        return names

    def reconfigure(self, settings: Settings) -> None:
        """Switch or retune the filter from the newest sample on, keeping state and covariance."""
        for key in _FIXED:
            if getattr(settings, key) != getattr(self._settings, key):
                raise InputError(f"{key} cannot change while the estimator runs.")
        if _widths(settings) != self._timeline.widths:
            raise InputError(
                "The number of a sensor's readings cannot change while the estimator runs."
            )
        self._prior, self._settings = self._checked(settings), settings
        self._timeline.set_window(settings.timing.window)
        if self._timeline.clock.newest == NEVER:
            self._start()
        else:
            self._timeline.add_switch(self._prior)
            self._make_room()

    def reset(self) -> None:
        """Forget everything, and acquire again."""
        self._timeline.clear()
        self._start()

    @staticmethod
    def prepare(settings: Settings) -> None:
        """Compile what these settings need, so that no sample has to wait for it."""
        times = np.arange(3) * NANOSECONDS
        field = Stream(times, np.full((3, 3), 2e-5))
        log = {"gyro": Stream(times, np.zeros((3, 3))), "ref": field, "mag": field}
        for acquires in (True, False):
            estimator = Estimator(override(settings, {"acquisition.enabled": acquires}))
            estimator.push("ref", -1, field.values[0].tolist())
            estimator.run(log)
        if fall_back_of(settings) == "dynamics":
            Estimator.prepare(override(settings, {"filter": "gyroless"}))

    def _checked(self, settings: Settings) -> Prior:
        """Raises an InputError if no filter can be built from these settings."""
        prior = prior_of(with_joint_states(settings) if self._calibrates else settings)
        setup_of(prior, False, False, self._wants)
        if fall_back_of(settings) == "dynamics":
            setup_of(prior, False, True, self._wants)
        return prior

    def _start(self) -> None:
        beginning = requests.beginning(self._prior, self._wants)
        self._core = Core(beginning.setup, self._wants)
        self._core.restore(beginning)
        self._reader = RingReader(self._core)
        self._position = FIRST
        self._latest = None
        self._checkpoints: list[tuple[int, Snapshot]] = [(FIRST, beginning)]
        self._make_room()

    def _make_room(self) -> None:
        self._limit = int(self._timeline.clock.count) + _LIVE_CHUNK
        self._timeline.reserve(self._limit)
        self._reader.reserve(self._limit + FIRST)

    def _push(self, kind: int, time: int, values: Any, covariance: ArrayLike | None) -> None:
        count = self._timeline.add(kind, time, values, covariance)
        if count < 0:
            self._jump_back()
        elif count >= self._limit:
            self._settle()
            self._reader.skip(self._checkpoints[0][1])
            self._make_room()

    def _digest(self, log: Mapping[str, Stream], last: bool) -> Entries:
        block, timeline = Block(self._with_sky(log), self._timeline.widths), self._timeline
        clock, parts, more = timeline.clock, [], True
        later = block.size
        while more:
            more, later = timeline.add_block(block, _CHUNK), max(later - _CHUNK, 0)
            self._reader.reserve(clock.count + FIRST, later)
            if clock.jumped_back:
                self._catch_up()
                parts.append(self._reader.take(None, 0))
                self._jump_back()
                more = True  # the samples that proved it
            elif last and not more:
                timeline.close()
                self._catch_up()
            else:
                self._settle()
        oldest = None if last else self._checkpoints[0][1]
        entries = self._reader.take(oldest, clock.count + _LIVE_CHUNK + FIRST)
        self._make_room()
        if parts:
            return {name: joined([part[name] for part in (*parts, entries)]) for name in entries}
        return entries

    def _with_sky(self, log: Mapping[str, Stream]) -> Mapping[str, Stream]:
        watched = [log[group] for group in _sky_watchers(self._prior) if len(log.get(group, ()))]
        if not watched:
            return log
        times, arrival = (
            np.concatenate([getattr(s, name) for s in watched]) for name in ("times", "delivery")
        )
        steps, which = np.unique(times // _SKY_STEP, return_inverse=True)
        return {**log, "sky": Stream(times, _sky(steps, self._settings)[which], None, arrival)}

    def _jump_back(self) -> None:
        self._resets += 1
        if self.settings.frame == "map":
            self._catch_up()
        old = self._core
        self._earlier += old.history
        self._timeline.restart()
        self._start()
        if old.track.context.has_gravity and self.settings.acquisition.enabled:
            carry_over(old, self._core)
            self._checkpoints = [(FIRST, self._core.snapshot())]

    def _rewind(self) -> None:
        """Go back to before the first event that came late."""
        dirty, checkpoints = self._timeline.dirty[0], self._checkpoints
        if dirty < self._position:
            while checkpoints[-1][0] > dirty:
                checkpoints.pop()
            self._position, snapshot = checkpoints[-1]
            self._core.restore(snapshot)
        self._timeline.dirty[0] = len(self._timeline.times)

    def _advance(self, stop: int, spacing: int) -> None:
        if stop > self._position:
            requests.advance(self._core, self._timeline, self._position, stop)
            self._position = stop
            if stop - self._checkpoints[-1][0] >= spacing:
                self._checkpoints.append((stop, self._core.snapshot()))

    def _catch_up(self) -> None:
        self._rewind()
        clock = self._timeline.clock
        # Checkpoints thin out in a long window, so that their memory stays bounded.
        self._advance(clock["count"], _CHECKPOINT_SPACING + len(self._checkpoints) // 4)

    def _settle(self) -> None:
        """Work up to the horizon, and forget what no late sample can reach."""
        timeline = self._timeline
        if timeline.clock.count > _MAX_EVENTS:
            timeline.clock.horizon = max(timeline.clock.horizon, timeline.times[_MAX_EVENTS // 2])
        self._rewind()
        settled = timeline.settled()
        self._advance(settled, spacing=1)
        oldest = max(k for k, (index, _) in enumerate(self._checkpoints) if index <= settled)
        dropped = self._checkpoints[oldest][0] - FIRST
        self._checkpoints = [(index - dropped, s) for index, s in self._checkpoints[oldest:]]
        self._position -= dropped
        timeline.drop(dropped)


class InnovationsEstimator(Estimator):
    """Gives the innovations' sizes without the other details, which a campaign has no use for."""

    _always = Wants(innovations=True)


class LikelihoodEstimator(Estimator):
    """Gives all of the innovations. Without `details` it need not give any estimate."""

    _always = Wants(innovations=True, likelihoods=True)


class TapingEstimator(Estimator):
    """Also tapes the steps and observations that the filter took, for the smoother."""

    _always = Wants(tapes=True)

    def run_and_tape(self, log: Mapping[str, Stream]) -> tuple[Estimates, Any, Core]:
        entries = self._digest(log, last=True)
        return to_estimates(entries), entries["tape"], self._core


def _widths(settings: Settings) -> list[int]:
    """The numbers in a sample of each kind."""
    widths = {
        s.group: s.width(getattr(settings, s.section)) if s.width else len(s.columns)
        for s in SENSORS
    }
    return [6 if group == "sky" else widths.get(group, 3) for group in GROUPS]


@lru_cache(maxsize=16)
def _sky_watchers(prior: Prior) -> list[str]:
    sections = [(sensor, getattr(prior.settings, sensor.section)) for sensor in SENSORS]
    return [s.group for s, stated in sections if stated.enabled and s.needs_sky(stated)]


def _sky(steps: ArrayLike, settings: Settings) -> Floats:
    """The Sun's position and the Earth's velocity."""
    times = np.asarray(steps) * _SKY_STEP + _SKY_STEP // 2
    return np.hstack(
        [environment.sun_position(times, settings), environment.earth_velocity(times, settings)]
    )


@lru_cache(maxsize=4)
def _sky_at(step: int, prior: Prior) -> Floats:
    return np.asarray(_sky([step], prior.settings)[0])
