"""Each reading with the model field and the dipole of its own time, whatever arrived first."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from attitude_estimation.samples import NANOSECONDS, Floats, Stamps, Stream, join_streams
from attitude_estimation.settings import Settings

_KEPT = 4096  # samples of a side stream, from one block to the next
_STALE = 5.0  # s: along a low orbit, the field's strength changes by some 100 nT in this time
_STALE_WITH_SLOPE = 30.0  # s


@dataclass(frozen=True)
class Paired:
    """Readings as they came, the same without the torque rods' field, and |H| (NaN if unknown)."""

    readings: Stream
    raw: Floats
    strength: Floats


class _Side:
    """The recent samples of a stream that readings refer to, by stamp."""

    def __init__(self, width: int) -> None:
        self.times = np.empty(0, np.int64)
        self.values = np.empty((0, width))
        self.is_silent = False  # it kept a reading waiting in vain, and has sent nothing since

    def add(self, times: Stamps, values: Floats) -> None:
        self.is_silent &= not len(times)
        finite = np.isfinite(values).all(axis=1)
        times = np.concatenate([self.times, times[finite]])
        values = np.concatenate([self.values, values[finite]])
        if np.any(times[1:] <= times[:-1]):
            times, first = np.unique(times, return_index=True)
            values = values[first]
        self.times, self.values = times, values

    def next_due(self) -> int:
        """The earliest stamp that the next sample is expected to have."""
        if len(self.times) < 2:
            return int(self.times[0]) + 1 if len(self.times) else -(1 << 62)
        return int(self.times[-1]) + int(self.times[-1] - self.times[-2]) * 9 // 10

    def forget_before(self, time: int) -> None:
        first = max(int(np.searchsorted(self.times, time)) - 2, 0)
        self.times = self.times[first : first + _KEPT]
        self.values = self.values[first : first + _KEPT]


class Pairing:
    """Holds a reading back while a model field or a dipole that it needs is due but not here.

    It waits until later readings are half of `timing.window` further on, so that the estimator
    can still use it. A reading sees the field up to its own stamp, and the dipole before it.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._field, self._dipole = _Side(1), _Side(3)
        self._waiting: Stream | None = None

    @property
    def waiting(self) -> int:
        """How many readings are held back."""
        return 0 if self._waiting is None else len(self._waiting)

    def add(self, log: Mapping[str, Stream], flush: bool = False) -> Paired | None:
        """Take a block, and give the readings that are ready, in their order of arrival."""
        if "ref" in log:
            strength = np.linalg.norm(log["ref"].values, axis=1, keepdims=True)
            self._field.add(log["ref"].times, np.where(strength > 0, strength, np.nan))
        if "dipole" in log:
            self._dipole.add(log["dipole"].times, log["dipole"].values)
        parts = [s for s in (self._waiting, log.get("mag")) if s is not None and len(s)]
        if not parts:
            for side in (self._field, self._dipole):
                side.times, side.values = side.times[-_KEPT:], side.values[-_KEPT:]
            return None
        readings = parts[0] if len(parts) == 1 else join_streams(parts)
        ready = len(readings) if flush else self._ready(readings.times)
        self._waiting = readings[ready:] if ready < len(readings) else None
        if not ready:
            return None
        readings = readings if self._waiting is None else readings[:ready]
        paired = Paired(readings, self._without_rods(readings), self._strength(readings.times))
        for side in (self._field, self._dipole):
            side.forget_before(int(readings.times[-1] - self.settings.timing.window * NANOSECONDS))
        return paired

    def _ready(self, times: Stamps) -> int:
        patience = int(self.settings.timing.window * NANOSECONDS / 2)
        needed = [] if self.settings.calibrator.field_strength else [(self._field, 0)]
        needed += [(self._dipole, 1)] if any(self.settings.magnetometer.dipole_coupling) else []
        ready = len(times)
        for side, lead in needed:
            lacking = times >= side.next_due() + lead
            first = int(np.argmax(lacking))
            if lacking[first] and not side.is_silent:
                side.is_silent = bool(times[-1] - times[first] > patience)
                ready = ready if side.is_silent else min(ready, first)
        return ready if len(times) - ready < _KEPT else len(times)

    def _without_rods(self, readings: Stream) -> Floats:
        coupling = self.settings.magnetometer.dipole_coupling
        if not any(coupling):
            return readings.values
        held = np.concatenate([np.zeros((1, 3)), self._dipole.values])
        dipoles = held[np.searchsorted(self._dipole.times, readings.times)]
        return np.asarray(readings.values - dipoles @ np.reshape(coupling, (3, 3)).T)

    def _strength(self, times: Stamps) -> Floats:
        known, values = self._field.times, self._field.values[:, 0]
        if self.settings.calibrator.field_strength or not len(known):
            return np.full(len(times), self.settings.calibrator.field_strength or np.nan)
        last = np.searchsorted(known, times, side="right") - 1
        age = (times - known[last]) * 1e-9
        if self.settings.frame == "map" or not age.any():
            return np.where(last >= 0, values[last], np.nan)
        before = np.maximum(last - 1, 0)
        interval = (known[last] - known[before]) * 1e-9
        has_slope = (last > 0) & (interval <= 2 * _STALE_WITH_SLOPE) & (age <= 3 * interval)
        slope = (values[last] - values[before]) / np.where(has_slope, interval, np.inf)
        fresh = (last >= 0) & (age <= np.where(has_slope, _STALE_WITH_SLOPE, _STALE))
        return np.where(fresh, values[last] + age * slope, np.nan)
