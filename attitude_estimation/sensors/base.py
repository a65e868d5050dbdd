"""What all sensors share: timing, mounting, random numbers and faults."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.errors import InputError
from attitude_estimation.samples import GROUP_WIDTHS, NANOSECONDS, SECTIONS, Floats, Stamps, Stream
from attitude_estimation.settings import Settings

_USUAL_FAULT = 50.0  # sigmas of noise


class Truth(NamedTuple):
    """The true state at some steps, a row for each."""

    times: Stamps
    attitude: Floats  # q_reference_body
    rate: Floats  # rad/s, body axes
    position: Floats  # m, reference frame; zero without an orbit
    field: Floats  # T, reference frame
    dipole: Floats  # A m^2, body axes, during the step that ends here

    def rows(self, which: Any) -> "Truth":
        return Truth(*(part[which] for part in self))


def random_numbers(settings: Settings, purpose: str) -> np.random.Generator:
    """A sequence of its own for each purpose, so that no draw disturbs another."""
    return np.random.default_rng([settings.simulation.seed, *purpose.encode()])


def step_of(settings: Settings) -> int:
    """The period of the truth, in nanoseconds."""
    return round(settings.simulation.step * NANOSECONDS)


def quantise(values: Floats, resolution: float, limit: float) -> Floats:
    """As a converter does. Zero stands for no step, or no limit."""
    values = np.rint(values / resolution) * resolution if resolution else values
    return np.clip(values, -limit, limit) if limit else values


class Sensor(ABC):
    """Turns blocks of truth into samples, which do not depend on how the blocks are cut."""

    def __init__(self, group: str, settings: Settings) -> None:
        self.group = group
        self._random = random_numbers(settings, group)
        self._held: Floats | None = None
        self._next_time: int | None = None
        self.reconfigure(settings)

    def reconfigure(self, settings: Settings) -> None:
        """Take new settings from the next sample on."""
        name, step = SECTIONS[self.group], step_of(settings)
        true = getattr(settings.simulation, name)
        steps = true.period * NANOSECONDS / step or 1.0
        if round(steps) < 1 or abs(steps - round(steps)) > 1e-4 * steps:
            raise InputError(
                f"simulation.{name}.period, {true.period:g} s, must be a whole number of "
                f"simulation.step, {settings.simulation.step:g} s."
            )
        self._check(settings)
        self._settings, self._true, self._stated = settings, true, getattr(settings, name)
        self._period = round(steps) * step
        self._latency = -(-round(true.latency * NANOSECONDS) // step) * step
        self._q_body_sensor = rotations.normalize(self._stated.mounting)
        self._to_body = rotations.to_matrix(self._q_body_sensor)

    def is_due(self, time: int) -> bool:
        return self._next_time is None or time >= self._next_time

    def observe(self, truth: Truth) -> Stream:
        """The samples taken during these steps. With a latency they have arrival times."""
        truth = self._due(truth)
        if not len(truth.times):
            return Stream(truth.times, np.empty((0, GROUP_WIDTHS[self.group])))
        values, visible = self._measure(truth)
        times = truth.times.copy()
        if visible is not None:
            times, values = times[visible], values[visible]
        if self._true.fault == "dropout":
            times, values = times[:0], values[:0]
        if len(times):
            values = self._digitise(self._with_fault(values))
            self._held = values[-1].copy()
        return Stream(times, values, None, times + self._latency if self._latency else None)

    @abstractmethod
    def _measure(self, truth: Truth) -> tuple[Floats, Any]:
        """A sound reading for each row, and which rows give one (None for all)."""

    @abstractmethod
    def _noise(self) -> Any:
        """The true standard deviation of a sample: one number or three."""

    def _check(self, settings: Settings) -> None:  # noqa: B027
        """Refuse settings under which this sensor has nothing to measure."""

    def _displace(self, values: Floats, offsets: Floats) -> Floats:
        return values + offsets

    def _digitise(self, values: Floats) -> Floats:
        return values

    def _actual(self, name: str) -> Any:
        """The true figure, which unless given is the stated one."""
        value = getattr(self._true, name)
        return getattr(self._stated, name) if value in (None, ()) else value

    def _in_sensor_axes(self, attitude: Floats, vectors_reference: Any) -> Floats:
        return rotations.rotate(rotations.conjugate(attitude), vectors_reference) @ self._to_body

    def _white(self, count: int) -> Floats:
        return np.asarray(self._random.standard_normal((count, 3)) * self._noise())

    def _due(self, truth: Truth) -> Truth:
        if not len(truth.times):
            return truth
        first = 0 if self._next_time is None else np.searchsorted(truth.times, self._next_time)
        truth = truth.rows(slice(first, None, self._period // step_of(self._settings)))
        if len(truth.times):
            self._next_time = int(truth.times[-1]) + self._period
        return truth

    def _with_fault(self, values: Floats) -> Floats:
        fault = self._true.fault
        if fault == "none":
            return values
        if fault == "stuck":
            return np.tile(values[0] if self._held is None else self._held, (len(values), 1))
        size = np.ones(3) * (self._true.fault_size or np.multiply(_USUAL_FAULT, self._noise()))
        if fault == "bias_step":
            return self._displace(values, size)
        draws = self._spikes.random((len(values), 4))
        hit = draws[:, :1] < self._true.spike_share
        return self._displace(values, hit * np.sign(draws[:, 1:] - 0.5) * size)

    @cached_property
    def _spikes(self) -> np.random.Generator:
        return random_numbers(self._settings, f"{self.group} spikes")
