"""Taking what the loop has written out of its rings, once no rewind can change it."""

from typing import Any

import numpy as np

from attitude_estimation.estimator.tracking.core import Core, Snapshot
from attitude_estimation.estimator.tracking.track import MAX_PENDING, Track
from attitude_estimation.sensors.common.description import MOST_OBSERVATIONS
from attitude_estimation.structs import as_bytes, joined

Entries = dict[str, Any]  # by the name of their ring

_COUNTERS = {"rows": "rows", "details": "rows", "innovations": "innovations", "tape": "tape"}
_PER_EVENT = {"tape": 1 + MOST_OBSERVATIONS, "innovations": MOST_OBSERVATIONS}  # else one
_AHEAD = 2 * MAX_PENDING  # events that came earlier, and are written only now
_FEW = 1024  # entries, which are copied so as not to keep a whole ring alive


class RingReader:
    """Knows how much of each ring has been handed out."""

    def __init__(self, core: Core) -> None:
        self._core = core
        wants = core.wants
        kept = {"details": wants.details, "innovations": wants.innovations, "tape": wants.tapes}
        self._taken = {name: 0 for name in _COUNTERS if kept.get(name, True)}

    def reserve(self, events: int, later: int = 0) -> None:
        """Make room for all that some events can write, and for an entry from each `later` one."""
        for name in self._taken:
            needed = self._needed(name, events) + later
            if needed > len(getattr(self._core.rings, name)):
                self._renew(name, needed)

    def skip(self, oldest: Snapshot) -> None:
        """Let go of what is final without reading it."""
        self._taken = self._final(oldest)

    def take(self, oldest: Snapshot | None, events: int) -> Entries:
        """What is final, or without a checkpoint, everything. Leaves room for some events.

        Many entries are not copied: they keep their ring, and the loop gets another.
        """
        starts, self._taken = self._taken, self._final(oldest)
        parts = {name: self._between(name, starts[name], self._taken[name]) for name in starts}
        if all(self._taken[name] - starts[name] < _FEW for name in starts):
            return {name: joined(own) for name, own in parts.items()}
        for name in starts:
            self._renew(name, self._needed(name, events))
        return {name: joined(own) if len(own[1]) else own[0] for name, own in parts.items()}

    def _between(self, name: str, start: int, stop: int) -> tuple[Any, Any]:
        """Entries up to the end of the ring, and those from its beginning."""
        ring = getattr(self._core.rings, name)
        first = start % len(ring)
        return ring[first : first + stop - start], ring[: max(first + stop - start - len(ring), 0)]

    def _written(self, name: str) -> int:
        return int(self._core.track.written[_COUNTERS[name]])

    def _needed(self, name: str, events: int) -> int:
        held = max(self._written(name) - self._taken[name], 0) + _AHEAD
        return held + _PER_EVENT.get(name, 1) * (int(events) + _AHEAD)

    def _renew(self, name: str, needed: int) -> None:
        old, written = getattr(self._core.rings, name), self._written(name)
        new = old.dtype.type.empty(1 << (needed - 1).bit_length())
        if written and (name == "rows" or written > self._taken[name]):
            live = np.arange(max(self._taken[name] - _AHEAD, written - len(old), 0), written)
            if name == "rows":  # the latest one that is no extrapolation may be far older
                live = np.concatenate([[self._core.track.written.latest_row], live])
            as_bytes(new)[live % len(new)] = as_bytes(old)[live % len(old)]
        self._core.rings = self._core.rings._replace(**{name: new})

    def _final(self, oldest: Snapshot | None) -> dict[str, int]:
        """How many entries of each ring were complete at a checkpoint, or are now."""
        track = self._core.track if oldest is None else np.frombuffer(oldest.track, Track.DTYPE)[0]
        open_row = oldest is not None  # more samples of its time may follow
        written = track.written
        return {
            name: max(
                int(written[_COUNTERS[name]]) - (open_row and _COUNTERS[name] == "rows"), taken
            )
            for name, taken in self._taken.items()
        }
