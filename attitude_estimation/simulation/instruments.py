"""A sensor together with its scheduled faults: for a block of truth, or step by step."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation import environment
from attitude_estimation.samples import Floats, Log, Stream, join_logs
from attitude_estimation.sensors import BY_GROUP, SENSORS
from attitude_estimation.sensors.common.simulated import Truth
from attitude_estimation.sensors.gyro import SimulatedGyro
from attitude_estimation.settings import Settings
from attitude_estimation.simulation.errors import true_blocks
from attitude_estimation.simulation.schedule import Schedule
from attitude_estimation.state.blocks import Block

Sample = tuple[int, Floats, None]  # stamp, values, and no covariance: the settings state the noise
_NOWHERE = np.zeros(3)


def fitted_sensors(settings: Settings) -> list[str]:
    """The groups of the sensors that a scenario has."""
    return [s.group for s in SENSORS if getattr(settings.simulation, s.section).enabled]


class Instrument:
    def __init__(self, group: str, settings: Settings, blocks: Sequence[Block]) -> None:
        self.group, sensor = group, BY_GROUP[group]
        prefix = f"simulation.{sensor.section}."
        self._schedule = Schedule(settings, lambda key: key.startswith(prefix))
        self._sensor = sensor.simulated(sensor, settings, blocks)

    def reconfigure(self, settings: Settings) -> None:
        self._schedule.amend(settings, self._sensor.reconfigure)

    @property
    def errors(self) -> dict[str, Floats]:
        """The true value of each of its blocks, at its last sample."""
        section = BY_GROUP[self._sensor.group].section
        return {f"{section}.{name}": values for name, values in self._sensor.last_errors().items()}

    def record(self, truth: Truth) -> Log:
        """The samples of a block of steps; of a gyro, the true bias at each step too."""
        sensor, parts = self._sensor, []
        for rows, changed in self._schedule.stretches(truth.times):
            if changed:
                sensor.reconfigure(self._schedule.settings)
            part = truth.rows(rows)
            parts.append({sensor.group: sensor.observe(part)})
            if isinstance(sensor, SimulatedGyro):
                parts[-1]["true_bias"] = Stream(part.times, sensor.bias_at(part.times))
        return parts[0] if len(parts) == 1 else join_logs(parts)


class LiveSensor(Instrument):
    """Takes every step of the truth in turn, and holds each sample back for its latency."""

    def __init__(self, group: str, settings: Settings) -> None:
        super().__init__(group, settings, true_blocks(settings, BY_GROUP[group].section))
        has_place = BY_GROUP[group].model and environment.has_ephemeris(settings)
        self._ephemeris = environment.Ephemeris(settings) if has_place else None
        self._waiting: list[tuple[int, Sample]] = []

    @property
    def bias(self) -> Floats:
        """The true bias of a gyro, at its last sample."""
        assert isinstance(self._sensor, SimulatedGyro)
        return self._sensor.bias

    def observe(self, time: int, q: ArrayLike, rate: ArrayLike, dipole: ArrayLike) -> list[Sample]:
        """The samples delivered at this step. `dipole` acted during the step that ends now."""
        if self._schedule.advance(time):
            self._sensor.reconfigure(self._schedule.settings)
        if self._sensor.is_due(time):
            position, _, field = self._ephemeris.at(time) if self._ephemeris else (_NOWHERE,) * 3
            rows = (np.array([part], dtype=float) for part in (q, rate, position, field, dipole))
            taken = self._sensor.observe(Truth(np.array([time]), *rows))
            if len(taken):
                self._waiting.append((int(taken.delivery[0]), (time, taken.values[0], None)))
        delivered = [sample for arrival, sample in self._waiting if arrival <= time]
        self._waiting = [entry for entry in self._waiting if entry[0] > time]
        return delivered
