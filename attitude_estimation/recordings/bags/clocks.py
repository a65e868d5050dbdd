"""From the order in which a recorder got the messages to the order of their stamps."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from attitude_estimation.errors import InputError
from attitude_estimation.recordings.groups import SENSORS
from attitude_estimation.recordings.recording import UNIX_FROM, Recording
from attitude_estimation.samples import NANOSECONDS, Log, Stamps, Stream, join_logs

LOOKAHEAD = 1 << 15  # samples: a message may be recorded this much out of its place
_OTHER_CLOCK = 3600 * NANOSECONDS  # no delay in delivery is this long
_LEAST_JUMP = 5 * NANOSECONDS
_STRIDES = 10


def size(log: Log) -> int:
    return sum(map(len, log.values()))


class Stamper:
    """Gives a time to the samples whose stamp is zero, and checks that all share a clock."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._stamped: set[str] = set()  # the groups that have had a stamp
        self._other_clock: set[str] = set()
        self._lead = np.zeros(1, np.int64), np.zeros(1, np.int64)  # record time, stamp less that

    def stamp(self, log: Log) -> Log:
        stamped = {g: s if s.times.all() else s[s.times != 0] for g, s in log.items()}
        pacer = max(stamped.values(), key=len)
        if len(pacer):
            self._lead = pacer.delivery, pacer.times - pacer.delivery
        log = {g: s if s is stamped[g] else self._fill(g, s) for g, s in log.items()}
        self._stamped.update(group for group, stream in stamped.items() if len(stream))
        return log

    def _fill(self, group: str, stream: Stream) -> Stream:
        missing = stream.times == 0
        first = int(np.argmin(missing))
        if group not in self._stamped and 0 < stream.times[first] < UNIX_FROM:
            missing[:first] = False  # a simulation does start at zero
        if not missing.any():
            return stream
        times = stream.delivery[missing]
        recorded, lead = self._lead
        usual = int(np.median(lead))
        if abs(usual) > _OTHER_CLOCK:
            drift = np.interp(times - recorded[0], recorded - recorded[0], lead - usual)
            times = times + usual + drift.astype(np.int64)
        moved = ", moved to the clock of the other stamps" * (abs(usual) > _OTHER_CLOCK)
        source = self._recording.sources[group]
        self._recording.notice(f"{source} has zero or no stamps: record time is used{moved}.")
        stamps = stream.times.copy()
        stamps[missing] = times
        return Stream(stamps, stream.values, stream.covariance, stream.arrival)

    def on_one_clock(self, log: Log) -> Log:
        """The log without what is stamped by another clock. That is an error for a sensor."""
        pacer = max(log, key=lambda group: (group in SENSORS, len(log[group])))
        for group, stream in log.items():
            apart = min(
                abs(_middle(stream.times) - _middle(log[pacer].times)),
                abs(_lead(stream) - _lead(log[pacer])),
            )
            is_disjoint = (
                stream.times.min() > log[pacer].times.max()
                or stream.times.max() < log[pacer].times.min()
            )
            if apart > _OTHER_CLOCK and is_disjoint and len(stream) > 1:
                sources = self._recording.sources
                text = (
                    f"{sources[group]} and {sources[pacer]} are stamped by clocks "
                    f"{apart / NANOSECONDS:,.0f} s apart. Set input.time.source=record or "
                    f"input.{group}.time_offset"
                )
                if group in SENSORS:
                    raise InputError(f"{self._recording.name}: {text}.")
                if group not in self._other_clock:
                    self._recording.notice(f"{text}; until then the first is not read.")
                self._other_clock.add(group)
        return {group: stream for group, stream in log.items() if group not in self._other_clock}


def _middle(times: Stamps) -> int:
    return int(np.median(times))


def _lead(stream: Stream) -> int:
    return _middle(stream.times - stream.delivery)


class Sorter:
    """Holds samples back until no earlier stamp is likely to come.

    Where the stamps jump back for good, as when a simulation restarts, the two runs are kept
    apart, and `arrival` goes on rising so that the second still follows the first.
    """

    def __init__(self, recording: Recording, window: float) -> None:
        self._recording = recording
        self._least_jump = max(_LEAST_JUMP, round(window * NANOSECONDS))
        self._held: Log = {}
        self._newest: int | None = None  # of the deliveries so far
        self._shift: int | None = 0  # from stamp to delivery; None at the start of a later run

    def add(self, log: Log, last: bool) -> Iterator[Log]:
        """Take samples whose `arrival` is their record time, and give those that are due."""
        held = {g: self._without_strays(g, s) for g, s in join_logs([self._held, log]).items()}
        while cuts := self._next_jump(held):
            yield self._release({group: held[group][:cut] for group, cut in cuts.items()})
            held = {group: held[group][cut:] for group, cut in cuts.items()}
            self._shift = None
            self._recording.notice(
                "The stamps jump back, so the recording is read as several runs."
            )
        self._held = {}
        if not last and size(held):
            recorded = np.concatenate([stream.delivery for stream in held.values()])
            stamps = np.concatenate([stream.times for stream in held.values()])
            tail = np.argsort(recorded, kind="stable")[-LOOKAHEAD:]
            # Within a chunk, or across files, a slow topic may run far ahead of a fast one.
            horizon = min([stamps[tail].min(), *(stream.times.max() for stream in log.values())])
            self._held = {group: s[s.times >= horizon] for group, s in held.items()}
            held = {group: s[s.times < horizon] for group, s in held.items()}
        yield self._release(held)

    def _reach(self, stream: Stream) -> int:
        return max(self._least_jump, _STRIDES * _middle(np.abs(np.diff(stream.times))))

    def _without_strays(self, group: str, stream: Stream) -> Stream:
        if not _rises(stream.delivery):
            stream = stream[np.argsort(stream.delivery, kind="stable")]
        if _rises(stream.times):
            return stream
        around = np.sort(sliding_window_view(np.pad(stream.times, 2, mode="edge"), 5))[:, 2]
        stray = np.abs(stream.times - around) > self._reach(stream)
        self._drop(group, "a stamp far from those before and after it", int(stray.sum()))
        return stream[~stray]

    def _next_jump(self, log: Log) -> dict[str, int]:
        """The row of each stream at which the next run starts."""
        rows: dict[str, int] = {}
        for group, stream in log.items():
            if not _rises(stream.times):
                jumps = np.flatnonzero(np.diff(stream.times) < -self._reach(stream))
                rows |= {group: int(jumps[0]) + 1} if len(jumps) else {}
        if not rows:
            return {}
        moment = min(log[group].delivery[row] for group, row in rows.items())
        return {
            group: rows[group]
            if group in rows and stream.delivery[rows[group] - 1] < moment + self._least_jump
            else int(np.searchsorted(stream.delivery, moment))
            for group, stream in log.items()
        }

    def _release(self, log: Log) -> Log:
        log = {group: stream for group, stream in log.items() if len(stream)}
        if not log:
            return {}
        if self._shift is None:
            self._shift = (self._newest or 0) + 1 - min(int(s.times.min()) for s in log.values())
        for group, stream in log.items():
            if not (np.diff(stream.times) > 0).all():
                stream = stream[np.unique(stream.times, return_index=True)[1]]
                self._drop(group, "a repeated stamp", len(log[group]) - len(stream))
            arrival = stream.times + self._shift if self._shift else None
            log[group] = Stream(stream.times, stream.values, stream.covariance, arrival)
        self._newest = max(self._newest or 0, *(int(s.delivery[-1]) for s in log.values()))
        return log

    def _drop(self, group: str, cause: str, count: int) -> None:
        self._recording.drop(
            f"'{group}' samples with {cause}", count, self._recording.sources[group]
        )


def _rises(times: Stamps) -> bool:
    return bool((times[1:] >= times[:-1]).all())
