"""What a node needs to run the estimator on live sensors, whatever it publishes."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import attrgetter
from typing import Any, ClassVar

from attitude_estimation import jit
from attitude_estimation.estimator import Estimate, Estimator
from attitude_estimation.estimator.health import Health
from attitude_estimation.evaluation.monitoring import Intake, Monitor, Sample, input_keys
from attitude_estimation.ros.launching.graph import estimator_schedule
from attitude_estimation.ros.nodes.backlog import Backlog
from attitude_estimation.ros.nodes.base import AttitudeNode, Diagnosis
from attitude_estimation.ros.nodes.diagnostics import Watch, clocks_apart
from attitude_estimation.ros.nodes.mountings import TreeListener, find_mountings
from attitude_estimation.ros.transport.topics import Topic
from attitude_estimation.ros.transport.wire import Imu, Numbers
from attitude_estimation.rotations import IDENTITY
from attitude_estimation.sensors import SECTIONS
from attitude_estimation.settings import Settings, override


def needs_gyro(settings: Settings) -> bool:
    has_other_model = settings.filter == "gyroless" or settings.propagation not in ("auto", "gyro")
    return settings.gyro.enabled and not has_other_model


class EstimatingNode(AttitudeNode, ABC):
    """A subclass listens to the sensors, gives their samples to `intake`, and has `publish`."""

    FIXED: ClassVar[tuple[str, ...]] = (
        *("epoch", "magnetometer.calibration", "initial", "ros.mounting_from_tf"),
    )
    LIVE: ClassVar[tuple[str, ...]] = (
        *("filter", "propagation", "consider", "body", "spacecraft", "ground", "timing"),
        *("ekf", "ukf", "mmae", "lmm", "gyroless", "acquisition", "gate"),
        *(*SECTIONS.values(), *input_keys(*SECTIONS)),
    )
    HISTORY = True

    gyro: Watch
    aids: list[Watch]

    def setup(self) -> None:
        settings = self.settings
        self.switches: deque[tuple[int, str]] = deque(maxlen=1000)  # stamp and new filter
        self.estimator = Estimator(settings, calibrates=True)
        self.intake = Intake(settings, self.push)
        self.listener = TreeListener(self)
        self.frames: dict[str, str] = {}  # each sensor's frame_id, by its section
        self._mountings: dict[str, Any] = {}  # from /tf_static
        self._monitor = Monitor(self.intake, ThreadPoolExecutor(max_workers=1))

        planned = [override(settings, {k: value}) for _, k, value in estimator_schedule(settings)]
        for upcoming in (settings, *planned):
            Estimator.prepare(upcoming)  # also refuses now what could not be switched to later
        self._backlog = Backlog(self.every)
        self._was_compiling = False
        self.get_logger().info("Estimator ready.")
        self.serve("reset", self._reset)

    # Hooks

    @property
    @abstractmethod
    def published(self) -> int:
        """How many estimates have been sent."""

    def publish(self) -> None:
        """Send the newest estimate, if it is due."""

    def body_frame(self) -> str:
        return self.frame_id("body")

    def output_problems(self, health: Health) -> list[str]:
        return []

    # Samples

    def listen(
        self, topic: Topic, callback: Callable[[int, Numbers], None], needed: bool = False
    ) -> Watch:
        if not self.settings.ros.lockstep:  # else the simulation waits
            callback = partial(self._backlog.call, callback)
        return super().listen(topic, callback, needed)

    def push(self, group: str, stamp: int, values: Numbers, stated: Numbers | None = None) -> None:
        self.estimator.push(group, stamp, values, stated)

    def take_imu(self, stamp: int, numbers: Numbers) -> tuple[Sample | None, Sample | None]:
        """Returns the gyro's and the accelerometer's sample, as far as the message holds them."""
        rate = numbers[Imu.RATE], numbers[Imu.RATE_COVARIANCE]
        force = numbers[Imu.ACCELERATION], numbers[Imu.ACCELERATION_COVARIANCE]
        gyro, accel = self.intake.take_imu(stamp, *rate, *force)
        if gyro:
            self.note_frame("gyro", self.gyro.source.frame)
        if accel:
            self.note_frame("accelerometer", self.gyro.source.frame)
        return gyro, accel

    def latest(self) -> Estimate | None:
        return self.estimator.latest()

    def note_frame(self, section: str, frame: str) -> None:
        is_first = section not in self.frames
        self.frames[section] = frame
        if is_first:  # later changes wait for the next diagnosis
            self._mount()

    def _mount(self) -> list[str]:
        """Take up the mountings that the tree gives by now. Returns what it lacks."""
        tree, body = self.listener.tree, self.body_frame()
        found, lacking = find_mountings(tree, self.frames, body, self.settings)
        if found != self._mountings:
            self._mountings = found
            self.get_logger().info(f"From /tf_static: {', '.join(found) or 'no mounting'}.")
            self._reset()  # the attitude so far was that of other axes
            self._apply(self.settings)
        return lacking

    def _reset(self) -> str:
        self.estimator.reset()
        self._monitor.forget_mistakes()
        return "The estimator acquires the attitude afresh."

    # Settings

    def reconfigure(self, settings: Settings) -> None:
        Estimator(settings, calibrates=True)  # refuses what no filter can be built from
        self.intake.configure(settings)
        if settings.input != self.settings.input:
            self._reset()  # what it learnt from misread samples is worth nothing
        self.gyro.needed = needs_gyro(settings)
        self._apply(settings)

    def _apply(self, settings: Settings) -> None:
        unset = {k: q for k, q in self._mountings.items() if attrgetter(k)(settings) == IDENTITY}
        settings = override(settings, unset)
        if settings.filter != self.estimator.settings.filter:
            self.switches.append((self.newest_stamp(), settings.filter))
        if settings != self.estimator.settings:
            self.estimator.reconfigure(settings)

    # Diagnostics

    def diagnose(self) -> Diagnosis:
        unmounted = self._mount()
        health = self.estimator.health()
        problems = self._monitor.problems(health, self.estimator.settings)
        problems += [*self._of_topics(health), *unmounted, *self.output_problems(health)]
        summary = f"{health.status.name.capitalize()} with {health.filter}"
        summary += self._compilation()
        summary = " ".join([f"{summary}.", *self._monitor.notes()])
        return Diagnosis(summary, problems, self._values(health))

    def _compilation(self) -> str:
        compiling, was = jit.is_compiling(), self._was_compiling
        self._was_compiling = compiling
        if compiling != was:
            began = "Running uncompiled until another process has compiled the filter."
            self.get_logger().info(began if compiling else "The filter is compiled.")
        waiting = f", with {len(self._backlog)} samples waiting" if self._backlog else ""
        return ", and compiling" * compiling + waiting

    def _of_topics(self, health: Health) -> list[str]:
        problems = []
        if health.waiting_for and self.aids and not any(aid.source.count for aid in self.aids):
            names = ", ".join(aid.source.name for aid in self.aids)
            heard = any(self.count_publishers(aid.source.name) for aid in self.aids)
            problems.append(f"No {'message' if heard else 'publisher'} on any of {names}.")
        if self._monitor.drops_stamps:
            problems += clocks_apart([self.gyro, *self.aids], self.settings.timing.window)
        return problems

    def _values(self, health: Health) -> dict[str, Any]:
        values: dict[str, Any] = {
            "filter": health.filter,
            "status": health.status.name.lower(),
            "published": self.published,
            "resets": health.resets,
            **health.counts,
        }
        if estimate := self.estimator.latest():
            values["attitude_sigma"] = math.sqrt(estimate.covariance.trace())
        for group, sensor in health.sensors.items():
            for name in ("used", "rejected", "invalid", "stuck", "saturated", "mean_nis"):
                values[f"{group}.{name}"] = getattr(sensor, name)
        for name, block in self.estimator.parameters().items():
            for label, value, sigma in zip(block.labels, block.estimate, block.sigma, strict=True):
                key = f"{name}.{label}".rstrip(".")
                values |= {key: float(value), f"{key}_sigma": float(sigma)}
        values |= {f"weight.{member}": weight for member, weight in health.weights.items()}
        for name, (mean, sigma) in health.noise.items():
            values |= {f"noise.{name}": mean, f"noise.{name}_sigma": sigma}
        return values
