"""What all simulated sensors share: timing, mounting, lasting errors, noise and faults."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from attitude_estimation import environment, rotations
from attitude_estimation.environment.randomness import random_numbers
from attitude_estimation.errors import InputError
from attitude_estimation.jit import compiled
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NANOSECONDS, Floats, Stamps, Stream
from attitude_estimation.sensors.common.description import Sensor
from attitude_estimation.sensors.common.true_errors import TrueErrors
from attitude_estimation.state.blocks import Block

if TYPE_CHECKING:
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

    def rows(self, which: Any) -> Truth:
        return Truth(*(part[which] for part in self))


def step_of(settings: Settings) -> int:
    """The period of the truth, in nanoseconds."""
    return round(settings.simulation.step * NANOSECONDS)


def quantise(values: Floats, resolution: float, limit: float) -> Floats:
    """As a converter does. Zero stands for no step, or no limit."""
    values = np.rint(values / resolution) * resolution if resolution else values
    return np.clip(values, -limit, limit) if limit else values


@lru_cache(maxsize=16)
def _mounted(mounting: tuple[float, ...]) -> tuple[Floats, Floats]:
    q = rotations.normalize(mounting)
    return q, rotations.to_matrix(q)


@compiled
def _turn_to_sensor(attitudes: Floats, q_body_sensor: Floats, vectors: Floats) -> None:
    for k in range(len(vectors)):
        q = so3.multiply(so3.quaternion_at(attitudes[k], 0), so3.quaternion_at(q_body_sensor, 0))
        so3.put_vector(vectors[k], 0, so3.rotate(so3.conjugate(q), so3.vector_at(vectors[k], 0)))


class Simulated(ABC):
    """Turns blocks of truth into samples, which do not depend on how the blocks are cut."""

    def __init__(self, sensor: Sensor, settings: Settings, blocks: Sequence[Block]) -> None:
        self.group, self._sensor = sensor.group, sensor
        self._random = random_numbers(settings, sensor.group)
        self._true_errors = TrueErrors(blocks, settings)
        self.errors: dict[str, Floats] = {}  # of the last samples, a row for each, by error's name
        self._held: Floats | None = None
        self._next_time: int | None = None
        self.reconfigure(settings)

    def reconfigure(self, settings: Settings) -> None:
        """Take new settings from the next sample on."""
        name, step = self._sensor.section, step_of(settings)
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
        mounting = getattr(self._stated, "mounting", rotations.IDENTITY)
        self._q_body_sensor, self._to_body = _mounted(mounting)

    def last_errors(self) -> dict[str, Floats]:
        """The true value of each error at the last sample, as the estimator defines it."""
        return {name: rows[-1] for name, rows in self.errors.items()}

    def is_due(self, time: int) -> bool:
        return self._next_time is None or time >= self._next_time

    def observe(self, truth: Truth) -> Stream:
        """The samples taken during these steps. With a latency they have arrival times."""
        truth = self._due(truth)
        if not len(truth.times):
            width = self._sensor.width(self._stated) if self._sensor.width else None
            return Stream(truth.times, np.empty((0, width or len(self._sensor.columns))))
        self.errors = self._true_errors.advance(len(truth.times), self._period * 1e-9)
        values, visible = self._measure(self._as_sensed(truth))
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

    def _noise(self) -> Any:
        """The true standard deviation of a sample: one number or three."""
        return self._actual("sigma")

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

    def _as_sensed(self, truth: Truth) -> Truth:
        """The truth that makes a perfect sensor read as this one does: earlier, and turned."""
        errors = self.errors
        if "latency" in errors:  # at the rate of the stamp
            back = rotations.from_rotation_vector(-errors["latency"] * truth.rate)
            times = truth.times - np.rint(errors["latency"][:, 0] * NANOSECONDS).astype(np.int64)
            truth = truth._replace(times=times, attitude=rotations.multiply(truth.attitude, back))
            if environment.has_ephemeris(self._settings):
                position, _, field = environment.Ephemeris(self._settings).over(times)
                truth = truth._replace(position=position, field=field)
        if turns := [errors[name] for name in ("mounting", "drift") if name in errors]:
            askew = rotations.from_rotation_vector(np.sum(turns, axis=0) @ self._to_body.T)
            truth = truth._replace(attitude=rotations.multiply(truth.attitude, askew))
        return truth

    def _velocity(self, truth: Truth) -> Floats:
        if not environment.has_orbit(self._settings):
            return np.zeros(3)
        return environment.Ephemeris(self._settings).over(truth.times)[1]

    def _in_sensor_axes(self, attitude: Floats, vectors_reference: Any) -> Floats:
        vectors = np.empty((len(attitude), 3))
        vectors[:] = vectors_reference
        _turn_to_sensor(np.ascontiguousarray(attitude), self._q_body_sensor, vectors)
        return vectors

    def _white(self, count: int, width: int = 3) -> Floats:
        noise = self._random.standard_normal((count, width))
        noise *= self._noise()
        return noise

    def _due(self, truth: Truth) -> Truth:
        if not len(truth.times):
            return truth
        first = 0 if self._next_time is None else truth.times.searchsorted(self._next_time)
        if first or len(truth.times) > 1:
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
        width = 3 if self._sensor.tracker else values.shape[1]
        size = np.resize(self._true.fault_size or np.multiply(_USUAL_FAULT, self._noise()), width)
        if fault == "bias_step":
            return self._displace(values, size)
        draws = self._spikes.random((len(values), 1 + width))
        hit = draws[:, :1] < self._true.spike_share
        return self._displace(values, hit * np.sign(draws[:, 1:] - 0.5) * size)

    @cached_property
    def _spikes(self) -> np.random.Generator:
        return random_numbers(self._settings, f"{self.group} spikes")


class SimulatedDirection(Simulated):
    """A sensor of a unit vector, which noise and faults turn."""

    def _displace(self, values: Floats, offsets: Floats) -> Floats:
        return rotations.rotate(rotations.from_rotation_vector(offsets), values)

    def _in_view(self, seen: Floats) -> Any:
        return seen[:, 2] >= math.cos(self._true.half_angle) - 1e-12
