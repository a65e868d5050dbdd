"""What the embedded spacecraft and Gazebo share: the clock, the truth, the pace, the actuators."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from rcl_interfaces.srv import SetParameters

from attitude_estimation import simulation
from attitude_estimation.errors import InputError
from attitude_estimation.ros.launching import graph
from attitude_estimation.ros.nodes.base import AttitudeNode, Diagnosis
from attitude_estimation.ros.nodes.tachometers import Tachometers
from attitude_estimation.ros.transport import flow, topics, wire
from attitude_estimation.ros.transport.parameters import as_parameters
from attitude_estimation.samples import NANOSECONDS, Floats

_TICK = 0.004  # s
_DISCOVERY = 10.0  # s in which a new simulation gives way to one that it finds running
_CATCH_UP = 0.25  # s: a longer delay is not made up for by hurrying


class SimulatorNode(AttitudeNode, ABC):
    """A subclass gives the physics, in `begin` and `advance`. Both may block."""

    FIXED: ClassVar[tuple[str, ...]] = (
        *("epoch", "orbit", "spacecraft", "wheels", "simulation.step", "simulation.duration"),
        *("simulation.seed", "ros.patience", "simulation.schedule"),
    )
    LIVE = ("ros.speed",)

    @abstractmethod
    def begin(self) -> tuple[Floats, Floats]:
        """The first attitude and body rate."""

    @abstractmethod
    def advance(self, torque_body: Floats, dipole_body: Floats) -> tuple[Floats, Floats]:
        """The attitude and body rate one `simulation.step` after `self.time`."""

    def setup(self) -> None:
        settings = self.settings
        self.start = self.time = simulation.start_time(settings)  # ns
        self._step = round(settings.simulation.step * NANOSECONDS)
        self._end = self.start + round(settings.simulation.duration * NANOSECONDS)
        self._changes = graph.estimator_schedule(settings)
        self._torque, self._dipole = np.zeros(3), np.zeros(3)
        self._due = 0.0  # of the next step, by the wall clock
        # Steps under way at once. Between processes one sensor can overtake another by as many,
        # and more would make the gyro look silent.
        self.longest_burst = 2
        self._leader: flow.Leader | None = None

        self._clock_output = self.advertise(topics.CLOCK)
        self._truth = self.advertise(topics.TRUTH)
        self._actuators = [
            self.listen(topics.TORQUE, self._on_torque).source.name,
            self.listen(topics.DIPOLE, self._on_dipole).source.name,
        ]
        self._tachometers = Tachometers(self) if settings.wheels.inertia else None
        self._estimator = self.create_client(SetParameters, "estimator/set_parameters")
        self._state = self.begin()
        self._script = self._play()
        self._new_until = time.monotonic() + _DISCOVERY
        self.every(_TICK, self._resume)

    @property
    def elapsed(self) -> float:
        """Simulated seconds."""
        return (self.time - self.start) / NANOSECONDS

    @property
    def has_started(self) -> bool:
        return self._truth.count > 0

    @property
    def waiting_for(self) -> str:
        return self._leader.wait.cause if self._leader else ""

    @property
    def lost(self) -> int:
        """Messages that a node of the graph never got."""
        return sum(self._leader.lost.values()) if self._leader else 0

    def wind_down(self) -> None:
        """End after the next step, as if the duration were over."""
        self._end = min(self._end, self.time + self._step)

    def newest_stamp(self) -> int:
        return self.time

    def diagnose(self) -> Diagnosis:
        summary = f"Waiting for {self.waiting_for}" if self.waiting_for else "Simulating"
        problems = [f"{self.lost} messages were lost."] if self.lost else []
        return Diagnosis(summary, problems, {"elapsed": self.elapsed, "lost": self.lost})

    def _join_flow(self) -> None:
        followers = [spec.name for spec in graph.simulation_nodes(self.settings)[1:]]
        patience = self.settings.ros.patience
        self._leader = flow.Leader(self, followers, self.flow_report, self._resume, patience)

    def _resume(self) -> None:
        if time.monotonic() < self._new_until and self.count_publishers(self._truth.name) > 1:
            self.failure = InputError(
                f"Another simulation publishes {self._truth.name}. Stop it, or use another"
                " ROS_DOMAIN_ID or namespace."
            )
        try:
            if not self.failure:
                next(self._script, None)
        except InputError as error:
            self.failure = error

    def _play(self) -> Iterator[None]:
        """The whole run. It yields to the executor wherever it has to wait."""
        if self._leader:
            yield from self._leader.meet()
        self.get_logger().info(f"Simulating {self.settings.simulation.duration:g} s.")
        yield from self._drain(flow.RUN)
        burst = 0
        while self.time + self._step <= self._end:
            self._publish_truth()
            burst = burst or self._burst_length()
            burst -= 1
            if not burst or self._change_is_due():
                yield from self._drain(flow.RUN)
            while self._change_is_due():
                yield from self._set_estimator(*self._changes.pop(0)[1:])
            yield from self._keep_pace()
            self._state = self.advance(self._torque, self._dipole)
            if self._tachometers:
                self._tachometers.advance(self._torque)
            self.time += self._step
        yield from self._drain(flow.LAST)
        self._publish_truth()
        yield from self._drain(flow.LAST)
        yield from self._drain(flow.END)
        self.done = True

    def _drain(self, phase: str) -> Iterator[None]:
        if self._leader:
            yield from self._leader.drain(phase)
        else:
            yield

    def _burst_length(self) -> int:
        """Steps that may be under way at once: one in a closed loop, else half the window."""
        if any(self.count_publishers(name) for name in self._actuators):
            return 1
        steps = int(self.settings.timing.window / 2 / self.settings.simulation.step)
        return min(max(steps, 1), self.longest_burst)

    def _keep_pace(self) -> Iterator[None]:
        last = max(self._due, time.monotonic() - _CATCH_UP) if self._due else time.monotonic()
        while True:  # the speed may change, or the end come, during a long wait
            speed = self.settings.ros.speed
            is_ending = self._end == self.time + self._step
            self._due = last + (self.settings.simulation.step / speed if speed else 0.0)
            if time.monotonic() >= self._due or is_ending:
                return
            yield

    def _change_is_due(self) -> bool:
        return bool(self._changes) and self._changes[0][0] <= self.time

    def _set_estimator(self, key: str, value: Any) -> Iterator[None]:
        request = SetParameters.Request()
        request.parameters = [p.to_parameter_msg() for p in as_parameters({key: value})]
        deadline = time.monotonic() + self.settings.ros.patience
        reply = None
        while not (reply and reply.done()):
            if time.monotonic() > deadline:
                raise InputError(f"The estimator did not answer the request to set {key}.")
            if reply is None and self._estimator.service_is_ready():
                reply = self._estimator.call_async(request)
            yield
        result = reply.result().results[0]
        if not result.successful:
            raise InputError(f"simulation.schedule: the estimator refused {key}: {result.reason}")

    def _publish_truth(self) -> None:
        q, rate = self._state
        self._clock_output.publish(wire.write_clock(self.time))
        if self._tachometers:
            self._tachometers.publish(self.time)
        exact, unknown = wire.ZERO_COVARIANCE, (*wire.ZERO_VECTOR, *wire.IGNORED)
        self._truth.send(self.time, *q, *exact, *rate, *exact, *unknown)

    def _on_torque(self, _: int, numbers: wire.Numbers) -> None:
        self._torque = _command(numbers[wire.Wrench.TORQUE])

    def _on_dipole(self, _: int, numbers: wire.Numbers) -> None:
        self._dipole = _command(numbers)


def _command(numbers: wire.Numbers) -> Floats:
    """An actuator rests when its command is not a number."""
    return np.array(numbers) if math.isfinite(sum(numbers)) else np.zeros(3)
