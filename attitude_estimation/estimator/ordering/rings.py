"""Moving what the loop has written out of its rings, once no rewind can change it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.estimator.results import Estimates, to_estimates
from attitude_estimation.estimator.tracking.core import Core, Snapshot
from attitude_estimation.estimator.tracking.track import MAX_PENDING, Track
from attitude_estimation.sensors.common.description import MOST_OBSERVATIONS
from attitude_estimation.structs import as_bytes

_COUNTERS = {"rows": "rows", "details": "rows", "innovations": "innovations", "tape": "tape"}
_PER_EVENT = {"tape": 1 + MOST_OBSERVATIONS, "innovations": MOST_OBSERVATIONS}  # else one
_AHEAD = 2 * MAX_PENDING  # events that came earlier, and are written only now


@dataclass
class Collected:
    """Room for all that one call returns. Memory that is never written costs nothing."""

    rings: dict[str, Any]
    filled: dict[str, int]

    def _get(self, name: str) -> Any:
        return self.rings[name][: self.filled[name]] if name in self.rings else None

    @property
    def tape(self) -> Any:
        return self._get("tape")

    def estimates(self) -> Estimates:
        return to_estimates(self._get("rows"), self._get("details"), self._get("innovations"))


class RingReader:
    """Knows how much of each ring has been handed out."""

    def __init__(self, core: Core) -> None:
        self._core = core
        wants = core.wants
        kept = {"details": wants.details, "innovations": wants.innovations, "tape": wants.tapes}
        self._taken = {name: 0 for name in _COUNTERS if kept.get(name, True)}
        self._room = 0  # events

    @staticmethod
    def _most(name: str, events: int) -> int:
        return _PER_EVENT.get(name, 1) * (events + _AHEAD)

    def reserve(self, events: int) -> None:
        """Make each ring long enough for what this many events can write."""
        if events <= self._room:
            return
        core, self._room = self._core, (1 << (events + _AHEAD).bit_length()) - _AHEAD
        for name in self._taken:
            ring, needed = getattr(core.rings, name), self._most(name, self._room)
            if len(ring) < needed:
                longer: Any = np.empty(1 << (needed - 1).bit_length(), ring.dtype)
                if written := int(core.track.written[_COUNTERS[name]]):
                    live = np.arange(max(written - len(ring), 0), written)
                    longer[live % len(longer)] = ring[live % len(ring)]
                core.rings = core.rings._replace(**{name: longer})

    def open(self, events: int) -> Collected:
        rings = {
            name: np.empty(self._most(name, events), getattr(self._core.rings, name).dtype)
            for name in self._taken
        }
        return Collected(rings, dict.fromkeys(rings, 0))

    def _final(self, oldest: Snapshot | None) -> dict[str, int]:
        """How many entries of each ring were complete at a checkpoint, or are now."""
        track = self._core.track if oldest is None else np.frombuffer(oldest.track, Track.DTYPE)[0]
        open_row = oldest is not None  # more samples of its time may follow
        return {
            name: max(
                int(track.written[_COUNTERS[name]]) - (open_row and _COUNTERS[name] == "rows"),
                taken,
            )
            for name, taken in self._taken.items()
        }

    def skip(self, oldest: Snapshot) -> None:
        """Let go of what is final without reading it."""
        self._taken = self._final(oldest)

    def copy(self, collected: Collected, oldest: Snapshot | None = None) -> None:
        """Collect what is final, or without a checkpoint, everything."""
        for name, stop in self._final(oldest).items():
            ring, target = (
                as_bytes(getattr(self._core.rings, name)),
                as_bytes(collected.rings[name]),
            )
            while self._taken[name] < stop:
                start, filled = self._taken[name] % len(ring), collected.filled[name]
                part = ring[start : start + stop - self._taken[name]]
                target[filled : filled + len(part)] = part
                collected.filled[name] += len(part)
                self._taken[name] += len(part)
