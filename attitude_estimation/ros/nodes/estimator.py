"""The estimator node."""

import math
from collections import deque
from functools import partial
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.estimator import Estimator
from attitude_estimation.estimator.health import Health
from attitude_estimation.ros.launching.graph import SENSOR_NODES, estimator_schedule
from attitude_estimation.ros.nodes.base import AttitudeNode, Diagnosis
from attitude_estimation.ros.nodes.compiler import Compilation
from attitude_estimation.ros.nodes.diagnostics import clocks_apart
from attitude_estimation.ros.nodes.estimate_outputs import EstimateOutputs
from attitude_estimation.ros.transport import flow, topics
from attitude_estimation.ros.transport.wire import (
    ZERO_COVARIANCE,
    ZERO_VECTOR,
    Field,
    Imu,
    Numbers,
    Odometry,
    Pose,
    Wrench,
    angular_block,
)
from attitude_estimation.samples import NANOSECONDS, NEVER
from attitude_estimation.settings import Settings, override

_BACKLOG = 100_000  # samples kept while the first filter compiles
_GYRO_PERIODS = 2.5  # of silence, before other sensors set the pace of the output


class EstimatorNode(AttitudeNode):
    FIXED = (
        *("epoch", "magnetometer.calibration", "initial"),
        *("ros.publish_tf", "ros.publish_position"),
    )
    LIVE = (
        *("filter", *SENSOR_NODES.values(), "accelerometer", "spacecraft", "ground", "timing"),
        *("ekf", "ukf", "mmae", "lmm", "gyroless", "acquisition", "gate"),
    )
    HISTORY = True

    def setup(self) -> None:
        settings = self.settings
        self.switches: deque[tuple[int, str]] = deque(maxlen=1000)  # stamp and new filter
        self._estimator = Estimator(settings)
        self._messages = EstimateOutputs(self)
        self._last_stamp = self._gyro_stamp = self._gyro_due = NEVER
        self._counts: dict[str, int] = {}

        planned = [override(settings, {k: value}) for _, k, value in estimator_schedule(settings)]
        for upcoming in planned:
            Estimator(upcoming)  # refuses now what could not be switched to later
        self._compiled: set[str] = set()
        self._backlog: deque[tuple[Any, ...]] = deque(maxlen=_BACKLOG)
        self._compilation: Compilation | None = Compilation([settings, *planned])
        self._compilation_timer = self.every(0.02, self._check_compilation)

        calibrated = settings.magnetometer.calibration != "none"
        self._gyro = self.listen(topics.GYRO, self._on_imu, needed=settings.filter != "gyroless")
        mag = topics.MAG_CALIBRATED if calibrated else topics.MAG
        self._aids = [
            self.listen(mag, partial(self._on_field, "mag")),
            self.listen(topics.SUN, partial(self._measure, "sun")),
            *(self.listen(t, partial(self._on_star, group)) for group, t in topics.STARS.items()),
        ]
        self._reference = self.listen(topics.REFERENCE_FIELD, self._on_reference)
        self.listen(topics.ORBIT, self._on_orbit)
        self.listen(topics.DIPOLE, partial(self._push, "dipole"))
        self.listen(topics.TORQUE, self._on_torque)
        self.serve("reset", self._reset)

    @property
    def published(self) -> int:
        return self._messages.count

    # Samples

    def _on_imu(self, stamp: int, numbers: Numbers) -> None:
        acceleration, covariance = numbers[Imu.ACCELERATION], numbers[Imu.ACCELERATION_COVARIANCE]
        if acceleration != ZERO_VECTOR and covariance[0] != -1.0:
            self._push("accel", stamp, acceleration, covariance)
            if math.isfinite(sum(acceleration)):
                mounting = self.settings.accelerometer.mounting
                self._messages.take_acceleration(acceleration, covariance, mounting)
        self._push("gyro", stamp, numbers[Imu.RATE], numbers[Imu.RATE_COVARIANCE])
        period = stamp - self._gyro_stamp if self._gyro_stamp != NEVER else 0
        self._gyro_stamp, self._gyro_due = stamp, stamp + int(_GYRO_PERIODS * period)
        self._publish()

    def _on_field(self, group: str, stamp: int, numbers: Numbers) -> None:
        self._measure(group, stamp, numbers[Field.VECTOR], numbers[Field.COVARIANCE])

    def _on_star(self, group: str, stamp: int, numbers: Numbers) -> None:
        covariance = angular_block(numbers[Pose.COVARIANCE])
        if numbers[Pose.COVARIANCE.start] == -1.0 and covariance == ZERO_COVARIANCE:
            return  # the whole pose is marked as holding nothing
        self._measure(group, stamp, numbers[Pose.ORIENTATION], covariance)

    def _on_reference(self, stamp: int, numbers: Numbers) -> None:
        self._push("ref", stamp, numbers[Field.VECTOR])

    def _on_orbit(self, stamp: int, numbers: Numbers) -> None:
        self._push("pos", stamp, numbers[Odometry.POSITION])
        if self.settings.ros.publish_position and math.isfinite(sum(numbers)):
            self._messages.orbit = stamp, numbers

    def _on_torque(self, stamp: int, numbers: Numbers) -> None:
        self._push("torque", stamp, numbers[Wrench.TORQUE])

    def _measure(
        self, group: str, stamp: int, values: Numbers, covariance: Numbers = ZERO_COVARIANCE
    ) -> None:
        self._push(group, stamp, values, covariance)
        # As a rule the next gyro sample brings it out.
        if stamp > self._gyro_due or self._last_stamp == NEVER:
            self._publish()

    def _push(
        self, group: str, stamp: int, values: Numbers, covariance: Numbers = ZERO_COVARIANCE
    ) -> None:
        stated = None if covariance == ZERO_COVARIANCE else covariance
        if self._compiled:
            self._estimator.push(group, stamp, values, stated)
        else:
            self._backlog.append((group, stamp, values, stated))

    def _publish(self) -> None:
        # A simulation's last estimate waits for every sample of its stamp, to equal a replay's.
        if not self._compiled or self.phase == flow.LAST:
            return
        estimate = self._estimator.latest()
        if estimate is None:
            return
        # It goes back by more than the window only when the clock did.
        if not 0 <= self._last_stamp - estimate.time <= self.settings.timing.window * NANOSECONDS:
            self._last_stamp = estimate.time
            self._messages.send(estimate)

    def jumped_back(self) -> None:
        self._gyro_stamp = self._gyro_due = NEVER  # the estimator finds the jump by itself

    def finish(self) -> None:
        self._publish()

    def _reset(self) -> str:
        self._backlog.clear()
        self._estimator.reset()
        return "The estimator acquires the attitude afresh."

    # Settings

    def reconfigure(self, settings: Settings) -> None:
        Estimator(settings)  # refuses what no filter can be built from
        self._gyro.needed = settings.filter != "gyroless"
        if settings.filter in self._compiled:
            self._apply(settings)
        elif not self._compilation:
            self._compile(settings)

    def _compile(self, settings: Settings) -> None:
        """The filter in use goes on meanwhile."""
        self._compilation = Compilation([settings])
        self._compilation_timer.reset()

    def _apply(self, settings: Settings) -> None:
        if settings.filter != self._estimator.settings.filter:
            self.switches.append((self.newest_stamp(), settings.filter))
        if settings != self._estimator.settings:
            self._estimator.reconfigure(settings)

    def _check_compilation(self) -> None:
        compilation = self._compilation
        if not compilation or compilation.is_alive():
            return
        if compilation.failure:
            raise InputError(f"The filter did not compile: {compilation.failure}")
        if not self._compiled:
            self.get_logger().info("Estimator ready.")
        self._compiled.update(compilation.filters)
        self._compilation = None
        self._compilation_timer.cancel()
        settings = self.settings
        if settings.filter not in self._compiled:
            self._compile(settings)
        else:
            self._apply(settings)
            # Be ready for a dead gyro. A simulation can afford to wait when that happens.
            may_fall_back = settings.spacecraft.inertia and not settings.ros.lockstep
            if may_fall_back and "gyroless" not in self._compiled:
                self._compile(override(settings, {"filter": "gyroless"}))
        while self._backlog:
            sample = self._backlog.popleft()
            self._estimator.push(*sample)
            if sample[0] == "gyro" or not self._backlog:
                self._publish()

    def busy(self) -> str:
        return f"compiling {', '.join(self._compilation.filters)}" if self._compilation else ""

    def close(self) -> None:
        if self._compilation:
            self._compilation.cancel()

    # Diagnostics

    def diagnose(self) -> Diagnosis:
        if not self._compiled:
            return Diagnosis(f"Starting: {self.busy()}", values={"backlog": len(self._backlog)})
        health = self._estimator.health()
        summary = f"{health.status.name.capitalize()} with {health.filter}"
        if self._compilation:
            summary += f", and {self.busy()}"
        return Diagnosis(summary, self._problems(health), self._values(health))

    def _problems(self, health: Health) -> list[str]:
        problems = [f"Waiting for {health.waiting_for}."] if health.waiting_for else []
        problems += health.notices
        if health.waiting_for and not any(aid.source.count for aid in self._aids):
            names = ", ".join(aid.source.name for aid in self._aids)
            heard = any(self.count_publishers(aid.source.name) for aid in self._aids)
            problems.append(f"No {'message' if heard else 'publisher'} on any of {names}.")
        self._reference.needed = "model field" in health.waiting_for

        counts = {name: health.counts[name] for name in ("late", "wild", "failed_steps")}
        for group, sensor in health.sensors.items():
            counts |= {f"{group} {n}": getattr(sensor, n) for n in ("invalid", "saturated")}
        rising = {name: n for name, n in counts.items() if n > self._counts.get(name, 0)}
        self._counts = counts
        if rising:
            listed = ", ".join(f"{name}: {count}" for name, count in rising.items())
            problems.append(f"Samples are being dropped ({listed}).")
        if "late" in rising or "wild" in rising:
            problems += clocks_apart([self._gyro, *self._aids], self.settings.timing.window)
        return problems

    def _values(self, health: Health) -> dict[str, Any]:
        values: dict[str, Any] = {
            "filter": health.filter,
            "status": health.status.name.lower(),
            "published": self.published,
            "resets": health.resets,
            **health.counts,
        }
        if estimate := self._estimator.latest():
            values["attitude_sigma"] = math.sqrt(estimate.covariance.trace())
        for group, sensor in health.sensors.items():
            for name in ("used", "rejected", "invalid", "stuck", "saturated", "mean_nis"):
                values[f"{group}.{name}"] = getattr(sensor, name)
        values |= {f"weight.{member}": weight for member, weight in health.weights.items()}
        for name, (mean, sigma) in health.noise.items():
            values |= {f"noise.{name}": mean, f"noise.{name}_sigma": sigma}
        return values
