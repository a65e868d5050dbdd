"""What every kind of recording offers."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.recordings.groups import GROUPS, SENSORS
from attitude_estimation.samples import NANOSECONDS, Log, join_logs
from attitude_estimation.settings import Settings

UNIX_FROM = 100_000_000 * NANOSECONDS  # a smaller time counts from the setting `epoch`
_BLOCK = 1 << 14  # samples of each stream, on average
_LISTED = 40
_NOTICES = 100


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(name[:200] for name in names[:_LISTED]) + more


class Recording(ABC):
    """Samples in SI, in the order of their stamps, and an account of what was left out.

    `sources` says where each group comes from, and `contents` has the name, type and count of
    every topic or column. `sources`, `notices` and `dropped` are final once all has been read.
    """

    def __init__(
        self, paths: Sequence[Path], settings: Settings, groups: Collection[str], subject: str = ""
    ) -> None:
        self.name = listing([str(path) for path in paths])
        self.settings = settings
        self.groups, self.subject = groups, subject
        self.was_frd = False  # logged on an autopilot's axes, whose y and z are the reverse of ours
        self.is_from_one_place = False  # by its kind, so that the field has one strength
        self.sources: dict[str, str] = {}
        self.contents: list[tuple[str, str, int]] = []
        self.progress = 0.0
        self.dropped: dict[str, int] = {}
        self._first_dropped: dict[str, str] = {}
        self._notices: dict[str, None] = {}

    @abstractmethod
    def _blocks(self) -> Iterator[Log]: ...

    @abstractmethod
    def describe(self) -> str:
        """A sentence on what there is, for a message that something is missing."""

    @abstractmethod
    def _advice(self) -> str: ...

    @property
    def notices(self) -> list[str]:
        drops = [
            f"Dropped {count:,} {reason}{self._first_dropped[reason]}."
            for reason, count in self.dropped.items()
        ]
        return [*self._notices, *drops]

    def notice(self, text: str) -> None:
        self._notices[
            text if len(self._notices) < _NOTICES else "Further notices are left out."
        ] = None

    def note_frd_axes(self) -> None:
        self.was_frd = self.is_from_one_place = True
        self.notice(
            "The autopilot's axes are turned from forward-right-down to forward-left-up, and its "
            "attitudes from north-east-down to east-north-up."
        )

    def drop(self, reason: str, count: int, place: str = "") -> None:
        """Count what is left out. `reason` is a plural noun phrase; the first `place` is kept."""
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self._first_dropped.setdefault(reason, f" ({place})" if place else "")

    def blocks(self) -> Iterator[Log]:
        """Consecutive blocks, from the start. All samples of one stamp are in one block."""
        needed = [g for g in (*SENSORS, "estimate") if g in self.groups] or list(self.groups)
        seen: set[str] = set()
        if any(group in self.sources for group in needed):
            self.dropped, self.progress = {}, 0.0
            try:
                for block in filter(None, self._blocks()):
                    seen.update(block)
                    block = self._in_eci(block)
                    yield {group: block[group] for group in GROUPS if group in block}
            except OSError as error:
                raise InputError(f"{error.filename or self.name}: {error.strerror}.") from error
        if seen.isdisjoint(needed):
            lacks = f"no {', '.join(name for name in needed if not name[-1].isdigit())} samples"
            parts = f"{self.name} has nothing usable: {lacks}.", self.describe(), *self.notices
            raise InputError(" ".join([*parts, self._advice()]).strip())
        self.sources = {group: text for group, text in self.sources.items() if group in seen}
        self.progress = 1.0

    def read(self) -> Log:
        """Everything, in memory."""
        return in_order(join_logs(self.blocks()))

    def diagnostics(self) -> Iterator[tuple[int, str, dict[str, str]]]:
        """The stamp, name and values of each status on a bag's diagnostics topics."""
        return iter(())

    def _in_eci(self, block: Log) -> Log:
        if self.settings.input.pos.frame == "eci":
            return block
        from attitude_estimation.environment import in_eci  # loads Numba

        return in_eci(block, self.settings.input.pos.frame, self.settings)

    def _split(self, log: Log) -> Iterator[Log]:
        """A log that is whole and in order, as blocks."""
        starts = sorted({int(t) for stream in log.values() for t in stream.delivery[::_BLOCK]})
        edges = [*starts[:: max(1, len(log))], np.iinfo(np.int64).max]
        for index, span in enumerate(pairwise(edges)):
            self.progress = index / (len(edges) - 1)
            block = {group: s[slice(*s.delivery.searchsorted(span))] for group, s in log.items()}
            yield {group: stream for group, stream in block.items() if len(stream)}


def in_order(log: Log) -> Log:
    return {
        group: s[np.argsort(s.delivery, kind="stable")] if (np.diff(s.delivery) < 0).any() else s
        for group, s in log.items()
    }
