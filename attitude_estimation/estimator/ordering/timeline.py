"""Samples in the order of their stamps, whatever the order of their delivery.

A sample within the window goes to its place, and an older one is dropped. A stamp far ahead, or
one that goes back, is held until the next ones show whether the clock really jumped.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.ordering.events import (
    SKY,
    SWITCH,
)
from attitude_estimation.filters.prior import Prior
from attitude_estimation.jit import compiled, kernel, routine, unsigned
from attitude_estimation.samples import NANOSECONDS, NEVER, Floats, Stamps, Stream
from attitude_estimation.sensors.common.dispatch import GROUPS, GYRO
from attitude_estimation.sensors.common.screening import COVARIANCE, WIDTH
from attitude_estimation.structs import Array, Struct, array


class Clock(Struct):
    window: int
    count: int  # of events
    dirty: int  # the first event that the loop has not seen in its present place
    newest: int
    horizon: int  # no event before this can come any more
    stride: int  # the longest of the recent steps of `newest`
    pacer: int  # the kind that last moved `newest`
    last: Stamps = array(SWITCH)  # the newest stamp of each kind
    held: int  # they lie in the first slots, ahead of the events
    held_ahead: bool
    jumped_back: bool
    finds_steps: bool  # back, within the window
    delivered: int  # the stamp of the gyro sample that came last
    repeating: int  # how many in a row went on through a time already covered
    late: int
    duplicates: int
    wild: int


class _Reader(Struct):
    """How far a stream has been read."""

    kind: int
    row: int
    delivery: int  # of that row


FIRST = 16  # slots for held samples; the last of them takes each new sample
_INBOX = FIRST - 1
_PROOF_OF_JUMP = 4  # samples in a row that go back
_PROOF_OF_STEP = 8  # the same within the window, where late samples go back too
_STRIDES = 10  # a step this many times the usual one needs a witness
_LATEST = 1 << 62
_EARLIEST, _DONE = -(1 << 63), (1 << 63) - 1
_UPPER = (0, 1, 2, 4, 5, 8)


@kernel
def _move(times: Stamps, kinds: Stamps, samples: Floats, target: int, source: int) -> None:
    times[target], kinds[target] = times[source], kinds[source]
    for j in range(samples.shape[1]):
        samples[target, j] = samples[source, j]


@kernel
def _count(clock: Clock, time: int, kind: int, place: int) -> None:
    """Note an event that has been put in its place."""
    clock.count += 1
    clock.dirty = min(clock.dirty, place)
    clock.last[kind] = max(clock.last[kind], time)
    if kind == GYRO:
        clock.delivered = time
    if time > clock.newest:
        if clock.newest != NEVER:
            step = min(time - clock.newest, _STRIDES * clock.stride or _LATEST, _LATEST // 64)
            clock.stride = max(step, clock.stride - clock.stride // 64)
        clock.newest, clock.pacer = time, kind
        clock.horizon = max(clock.horizon, time - clock.window)


@kernel
def _comes_next(clock: Clock, kinds: Stamps, time: int, kind: int) -> bool:
    """Whether a sample simply goes at the end, as nearly all do."""
    if clock.held | clock.repeating or clock.count == FIRST or time < clock.horizon:
        return False
    if time == clock.newest:
        return bool(kind > kinds[unsigned(clock.count - 1)])
    return bool(0 < time - clock.newest <= max(clock.window, _STRIDES * clock.stride))


@routine
def _insert(clock: Clock, times: Stamps, kinds: Stamps, samples: Floats, source: int) -> None:
    time, kind, place = times[source], kinds[source], clock.count
    while place > FIRST and (times[place - 1], kinds[place - 1]) > (time, kind):
        place -= 1
    if place > FIRST and times[place - 1] == time and kinds[place - 1] == kind:
        clock.duplicates += kind != SKY
        return
    for index in range(clock.count, place, -1):
        _move(times, kinds, samples, index, index - 1)
    _move(times, kinds, samples, place, source)
    _count(clock, time, kind, place)


@routine
def _repeats_time(clock: Clock, times: Stamps, kinds: Stamps, samples: Floats) -> bool:
    """Whether the gyro sample in the inbox goes on through a time that is already covered.

    Late samples fill holes. After a step of the clock, an old sample lies between any two new.
    """
    time, between = times[_INBOX], 0
    if not clock.delivered < time <= clock.last[GYRO]:
        return False
    for index in range(clock.count - 1, FIRST - 1, -1):
        if times[index] <= clock.delivered:
            break
        if kinds[index] == GYRO and times[index] <= time:
            between += 1
            if times[index] == time and samples[index, 0] == samples[_INBOX, 0]:
                return False  # the same sample again
    return 1 <= between <= 2


@routine
def _admit(clock: Clock, times: Stamps, kinds: Stamps, samples: Floats) -> None:
    """Decide about the sample in the inbox."""
    time, kind = times[_INBOX], kinds[_INBOX]
    if not NEVER < time < _LATEST:
        clock.wild += 1
        return
    reach = max(clock.window, _STRIDES * clock.stride)
    if clock.held and clock.held_ahead:
        if kinds[0] == SKY and time == times[0] and clock.held == 1:  # one sample, not two
            _move(times, kinds, samples, 1, _INBOX)
            clock.held = 2
            return
        if time - clock.newest > reach and time >= times[0] - clock.window:
            for index in range(clock.held):
                _insert(clock, times, kinds, samples, index)
            reach = max(clock.window, _STRIDES * clock.stride)
        else:
            clock.wild += 1
        clock.held = 0

    if kind == GYRO and clock.finds_steps and time >= clock.horizon:
        clock.repeating = clock.repeating + 1 if _repeats_time(clock, times, kinds, samples) else 0
        clock.delivered = time
        if clock.repeating >= _PROOF_OF_STEP:
            clock.held, clock.jumped_back = 0, True
            return

    if time < clock.horizon:
        clock.late += kind != SKY
        # A slow sensor is merely late. After a jump, each sensor's own stamps go back.
        if time < clock.last[kind] - clock.window and clock.held < _INBOX:
            _move(times, kinds, samples, clock.held, _INBOX)
            clock.held, clock.held_ahead = clock.held + 1, False
            paced = clock.held == _INBOX
            for index in range(clock.held):
                paced |= kinds[index] == clock.pacer
            clock.jumped_back = clock.held >= _PROOF_OF_JUMP and paced
    elif clock.newest != NEVER and time - clock.newest > reach:
        _move(times, kinds, samples, 0, _INBOX)
        clock.held, clock.held_ahead = 1, True
    else:
        clock.held = 0
        _insert(clock, times, kinds, samples, _INBOX)


@compiled
def _admit_one(clocks: Array[Clock], times: Stamps, kinds: Stamps, samples: Floats) -> int:
    _admit(clocks[0], times, kinds, samples)
    return -1 if clocks[0].jumped_back else int(clocks[0].count)


@kernel
def _put(sample: Floats, values: Floats, covariance: Floats, row: int) -> None:
    for j in range(WIDTH):
        sample[j] = 0.0
    for j in range(6 if len(covariance) else 0):
        sample[COVARIANCE + j] = covariance[row, _UPPER[j]]
    if values.shape[1] == 3:  # the usual case, unrolled
        sample[0], sample[1], sample[2] = values[row, 0], values[row, 1], values[row, 2]
    else:
        for j in range(values.shape[1]):
            sample[j] = values[row, j]


@compiled
def _admit_streams(
    clocks: Array[Clock],
    times: Stamps,
    kinds: Stamps,
    samples: Floats,
    streams: tuple[tuple[Stamps, Stamps, Floats, Floats], ...],
    readers: Array[_Reader],
    stop: int,
) -> bool:
    """Merge streams by delivery until the timeline reaches `stop`. Returns whether any is left."""
    clock, now = clocks[0], _EARLIEST
    while now != _DONE:
        following = _DONE
        for k in range(len(readers)):
            reader = readers[k]
            while reader.delivery == now:
                if clock.count >= stop or clock.jumped_back:
                    return True
                kind, row = unsigned(reader.kind), unsigned(reader.row)
                delivery, stamps, values, covariance = streams[kind]
                reader.row = after = unsigned(row + 1)
                reader.delivery = delivery[after] if after < len(delivery) else _DONE
                time, slot = stamps[row], unsigned(clock.count)
                if _comes_next(clock, kinds, time, kind):
                    times[slot], kinds[slot] = time, kind
                    _put(samples[slot], values, covariance, row)
                    _count(clock, time, kind, slot)
                else:
                    times[_INBOX], kinds[_INBOX] = time, kind
                    _put(samples[_INBOX], values, covariance, row)
                    _admit(clock, times, kinds, samples)
            following = min(following, reader.delivery)
        now = following
    return False


def _lengthened(part: Any, size: int) -> Any:
    longer = np.empty((size, *part.shape[1:]), part.dtype)
    longer[: len(part)] = part
    return longer


class Block:
    """Some streams, and how far they have been read."""

    _NOTHING = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 4)), np.empty((0, 9)))

    def __init__(self, log: Mapping[str, Stream], widths: Sequence[int]) -> None:
        streams = [self._NOTHING] * len(GROUPS)
        for kind, group in enumerate(GROUPS):
            stream = log.get(group)
            if stream is None or not len(stream) or not widths[kind]:
                continue
            if stream.values.shape[1] != widths[kind]:
                raise InputError(
                    f"A '{group}' sample has {widths[kind]} numbers, not {stream.values.shape[1]}."
                )
            if (stream.delivery[1:] < stream.delivery[:-1]).any():
                stream = stream[np.argsort(stream.delivery, kind="stable")]
            stated = (
                self._NOTHING[3] if stream.covariance is None else stream.covariance.reshape(-1, 9)
            )
            parts: Any = stream.delivery, stream.times, stream.values, stated
            streams[kind] = tuple(a if a.flags.writeable else a.copy() for a in parts)
        self.streams = tuple(streams)
        firsts = [(kind, 0, parts[0][0]) for kind, parts in enumerate(streams) if len(parts[0])]
        self.readers: Any = np.array(firsts, _Reader.DTYPE)
        self.size = sum(len(parts[0]) for parts in streams)


class Timeline:
    """The events that a rewind may still need. They start at index FIRST."""

    def __init__(self, window: float, widths: Sequence[int]) -> None:
        self.widths = widths  # of a sample, by its kind
        self._clocks = Clock.zeros()
        self.clock = self._clocks[0]
        self.dirty = self._clocks["dirty"]
        self.times, self.kinds = np.empty(FIRST, np.int64), np.empty(FIRST, np.int64)
        self.samples = np.empty((FIRST, max(WIDTH, *widths)))
        self._switches: dict[int, Prior] = {}
        self._switch_count = 0
        self.set_window(window)
        self.clear()

    def set_window(self, seconds: float) -> None:
        self.clock.window = round(seconds * NANOSECONDS)

    def clear(self) -> None:
        """Forget the events and the time, but not the counts of what was dropped."""
        clock = self.clock
        clock.count = clock.dirty = FIRST
        clock.repeating = 0
        clock.newest = clock.horizon = clock.last[:] = NEVER
        clock.stride = clock.held = clock.jumped_back = False
        self._switches.clear()

    def reserve(self, events: int) -> None:
        """Make room for this many in all."""
        if len(self.times) < events + FIRST:
            size = 2 * (events + FIRST)
            self.times, self.kinds, self.samples = (
                _lengthened(part, size) for part in (self.times, self.kinds, self.samples)
            )

    def add(self, kind: int, time: int, values: Any, covariance: Any = None) -> int:
        """Admit one sample. Returns the count of events, or -1 if the clock has jumped back."""
        if len(values) != self.widths[kind]:
            raise InputError(
                f"A '{GROUPS[kind]}' sample has {self.widths[kind]} numbers, not {len(values)}."
            )
        self.times[_INBOX], self.kinds[_INBOX] = time, kind
        inbox = self.samples[_INBOX]
        inbox[:] = 0.0
        if covariance is not None:
            inbox[COVARIANCE:WIDTH] = np.asarray(covariance).take(_UPPER)
        inbox[: len(values)] = values
        return _admit_one(self._clocks, self.times, self.kinds, self.samples)

    def add_block(self, block: Block, most: int) -> bool:
        """Admit at most so many samples. Returns whether the block has more."""
        stop = int(self.clock.count) + min(most, block.size + FIRST)
        self.reserve(stop)
        arrays = self._clocks, self.times, self.kinds, self.samples
        return bool(block.size) and _admit_streams(*arrays, block.streams, block.readers, stop)

    def add_switch(self, prior: Prior) -> None:
        """New settings, from the newest time on."""
        clock = self.clock
        self.reserve(clock.count + 1)
        self._switch_count += 1
        self._switches[self._switch_count] = prior
        self.times[clock.count], self.kinds[clock.count] = clock.newest, SWITCH
        self.samples[clock.count, 0] = self._switch_count
        clock.count += 1

    def prior_of(self, index: int) -> Prior:
        return self._switches[int(self.samples[index, 0])]

    def restart(self) -> None:
        """After a jump back, begin again with the samples that proved it."""
        held = int(self.clock.held)
        self.clock.late -= int(np.count_nonzero(self.kinds[:held] != SKY))
        proof = self.times[:held].copy(), self.kinds[:held].copy(), self.samples[:held].copy()
        self.clear()
        for event in zip(*proof, strict=True):
            self.times[_INBOX], self.kinds[_INBOX], self.samples[_INBOX] = event
            _admit_one(self._clocks, self.times, self.kinds, self.samples)

    def close(self) -> None:
        """No witness will come for a held stamp. It stands only if nothing made it look odd."""
        clock = self.clock
        if clock.held and clock.held_ahead:
            if clock.stride:
                clock.wild += 1
            else:
                for index in range(clock.held):
                    _insert(clock, self.times, self.kinds, self.samples, index)
        clock.held = 0
        clock.horizon = clock.newest + 1

    def settled(self) -> int:
        """The index of the first event that a late sample could still precede."""
        clock = self.clock
        return FIRST + int(np.searchsorted(self.times[FIRST : clock.count], clock.horizon))

    def drop(self, events: int) -> None:
        """Forget the oldest events."""
        clock, kept = self.clock, FIRST + events
        for index in np.flatnonzero(self.kinds[FIRST:kept] == SWITCH) if self._switches else ():
            del self._switches[int(self.samples[FIRST + index, 0])]
        for part in (self.times, self.kinds, self.samples):
            part[FIRST : clock.count - events] = part[kept : clock.count]
        clock.count -= events
        clock.dirty -= events
