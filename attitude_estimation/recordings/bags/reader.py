"""One or more bags as blocks of samples."""

import heapq
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import scales
from attitude_estimation.recordings.bags.clocks import LOOKAHEAD, Sorter, Stamper, size
from attitude_estimation.recordings.bags.definitions import layout_of
from attitude_estimation.recordings.bags.fields import Place, find_place
from attitude_estimation.recordings.bags.files import open_storages
from attitude_estimation.recordings.bags.layout import Layout, Packets, read_fields
from attitude_estimation.recordings.bags.storage import Batch, Topic
from attitude_estimation.recordings.bags.topics import choose_topics
from attitude_estimation.recordings.conversion import convert, is_unit_length, needed_components
from attitude_estimation.recordings.dependencies import bag_library, standard_types
from attitude_estimation.recordings.groups import GROUPS, options
from attitude_estimation.recordings.recording import Recording, listing
from attitude_estimation.samples import NANOSECONDS, Log, Stream, join_logs, to_stamps
from attitude_estimation.settings import Settings

_DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
_UNSCREENED = ("true", "estimate", "pos", "vel", "geodetic")  # with their rates and biases


class BagRecording(Recording):
    """Sensor samples pass as they are, NaNs included, so that a replay sees what a node saw."""

    def __init__(self, paths: Sequence[Path], settings: Settings, groups: Collection[str]) -> None:
        super().__init__(paths, settings, groups)
        remarks: list[str] = []
        storages = [storage for path in paths for storage in open_storages(path, remarks)]
        self._storages = sorted(storages, key=lambda storage: storage.start)
        self._counts: Counter[Topic] = Counter()
        self._invalid: Counter[str] = Counter()
        self._widths: dict[str, int] = {}
        self._leads: dict[str, int] = {}  # of each group's time scale on UTC
        for storage in storages:
            for number, topic in storage.topics.items():
                self._counts[topic] += storage.counts[number]
        totals: Counter[tuple[str, str]] = Counter()
        for topic, count in self._counts.items():
            totals[topic.name, topic.type] += count
        self.contents = [(name, kind, count) for (name, kind), count in sorted(totals.items())]

        types = {name: kind for (name, kind), count in reversed(totals.most_common()) if count}
        try:
            self.sources = choose_topics(types, self._holds, settings, groups, remarks)
        except InputError as error:
            raise InputError(f"{self.name}: {error} {self.describe()}") from None
        self._plans = {
            topic: self._plan(topic)
            for topic in self._counts
            if topic.name in self.sources.values() and topic.type == types[topic.name]
        }
        for remark in remarks:
            self.notice(remark)
        self._collect_notices()

    def describe(self) -> str:
        if not self.contents:
            return "It has no topics and no messages."
        topics = [f"{name} ({kind}, {count:,})" for name, kind, count in self.contents]
        return f"Its topics, with type and count: {listing(topics)}."

    def _advice(self) -> str:
        return "To read another type, set input.GROUP.topic and input.GROUP.field."

    def diagnostics(self) -> Iterator[tuple[int, str, dict[str, str]]]:
        topics = {t for t in self._counts if t.type == _DIAGNOSTICS and t.encoding == "cdr"}
        unreadable = bag_library("rosbags.serde").SerdeError, ValueError, AssertionError, IndexError
        for batch in self._batches(topics):
            for packets in batch.values():
                for start, stop in zip(packets.starts, packets.stops, strict=True):
                    data = packets.buffer[start:stop].tobytes()
                    try:
                        message = standard_types().deserialize_cdr(data, _DIAGNOSTICS)
                    except unreadable:
                        continue
                    time = message.header.stamp.sec * NANOSECONDS + message.header.stamp.nanosec
                    for status in message.status:
                        yield time, status.name, {pair.key: pair.value for pair in status.values}

    def _holds(self, name: str, message_type: str) -> bool:
        """Whether a topic's messages are of a type, or have one field of it."""
        topic = max((t for t in self._counts if t.name == name), key=self._counts.__getitem__)
        try:
            return len(layout_of(topic, self.settings.input.messages).nested(message_type)) == 1
        except InputError:  # a topic that nobody asked for need not be readable
            return topic.type == message_type

    def _plan(self, topic: Topic) -> tuple[Layout, dict[str, Place]]:
        try:
            layout = layout_of(topic, self.settings.input.messages)
            groups = [group for group, name in self.sources.items() if name == topic.name]
            return layout, {g: find_place(layout, g, options(self.settings, g)) for g in groups}
        except InputError as error:
            raise InputError(f"{self.name}, {topic.name}: {str(error).rstrip('.')}.") from None

    def _blocks(self) -> Iterator[Log]:
        stamper, sorter = Stamper(self), Sorter(self, self.settings.timing.window)
        self._invalid.clear()
        self.sources = {g: topic.name for topic, (_, places) in self._plans.items() for g in places}
        for log in self._decoded():
            if self.settings.input.time.source == "header":
                log = stamper.stamp(log)
            log = {group: self._offset(group, stream) for group, stream in log.items()}
            yield from sorter.add(stamper.on_one_clock(log), last=False)
        yield from sorter.add({}, last=True)
        self._collect_notices()
        for group, count in (+self._invalid).items():
            fault = "of unit length" if GROUPS[group].is_attitude else "finite"
            self.notice(f"{count:,} '{group}' samples of {self.sources[group]} are not {fault}.")

    def _offset(self, group: str, stream: Stream) -> Stream:
        is_header = self.settings.input.time.source == "header"
        times = stream.times if is_header else stream.delivery
        if group not in self._leads and is_header and len(times):
            scale = scales.stated_scale(self.settings, group)
            self._leads[group] = scales.lead_on_utc(scale, times, self.settings)
        offset = to_stamps(options(self.settings, group).time_offset) - self._leads.get(group, 0)
        return Stream(times + offset, stream.values, stream.covariance, stream.arrival)

    def _collect_notices(self) -> None:
        for storage in self._storages:
            for text in storage.notices:
                self.notice(text)

    def _decoded(self) -> Iterator[Log]:
        """Samples in the order of their recording, at least LOOKAHEAD at a time."""
        total, done = sum(self._counts[topic] for topic in self._plans), 0
        parts: list[Log] = []
        for batch in self._batches(self._plans):
            parts += [self._decode(topic, packets) for topic, packets in batch.items()]
            done += sum(len(packets.times) for packets in batch.values())
            self.progress = min(1.0, done / max(total, 1))
            if sum(map(size, parts)) >= LOOKAHEAD:
                parts = [join_logs(parts)]
                yield parts.pop()
        if any(parts):
            yield join_logs(parts)
        self.drop("messages that the index counts but the files lack", max(0, total - done))

    def _batches(self, topics: Collection[Topic]) -> Iterator[Batch]:
        """Files may follow one another or run side by side. Each is opened when its time comes."""
        queue: list[tuple[int, int, Iterator[Batch]]] = []
        for rank, storage in enumerate(self._storages):
            if wanted := [number for number, topic in storage.topics.items() if topic in topics]:
                queue.append((storage.start, rank, storage.batches(wanted)))
        while queue:
            time, rank, batches = heapq.heappop(queue)
            if (batch := next(batches, None)) is not None:
                time = max([time, *(int(packets.times.max()) for packets in batch.values())])
                heapq.heappush(queue, (time, rank, batches))
                yield batch

    def _decode(self, topic: Topic, packets: Packets) -> Log:
        layout, places = self._plans[topic]
        try:
            paths = {path for place in places.values() for path in place.paths}
            found, sound = read_fields(packets, layout, paths)
        except InputError as error:
            raise InputError(f"{self.name}, {topic.name}: {error}.") from None
        self.drop("messages that do not fit their type", int((~sound).sum()), topic.name)
        log = {}
        for group, place in places.items() if sound.any() else ():
            with np.errstate(all="ignore"):  # damaged bytes may be any number
                stream = place.stream(found, packets.times)
                width = stream.values.shape[1]
                if self._widths.setdefault(group, width) != width:
                    self.drop("messages that do not fit their type", int(sound.sum()), topic.name)
                    continue
                stream = self._screen(group, topic, stream if sound.all() else stream[sound])
                if len(stream):
                    log[group] = convert(group, stream, self.settings)
        return log

    def _screen(self, group: str, topic: Topic, stream: Stream) -> Stream:
        if (
            self._plans[topic][1][group].is_in_imu
            and group != "gyro"
            and stream.covariance is not None
        ):
            is_filled = stream.values[:, :3].any(axis=1)  # an unset orientation is (0, 0, 0, 1)
            is_filled |= group == "true_rate"
            if group != "estimate" or self.sources.get("gyro") != topic.name:
                is_filled |= stream.values.any(axis=1)
            is_filled &= stream.covariance[:, 0, 0] != -1
            stream = stream if is_filled.all() else stream[is_filled]
        elif group == "vel":  # an Odometry that gives only a position
            stream = stream[np.flatnonzero(stream.values.any(axis=1))]
        if GROUPS[group].is_attitude:
            is_valid = is_unit_length(stream.values)
        else:
            is_valid = np.isfinite(needed_components(group, stream.values).sum(axis=1))
        invalid = len(stream) - int(is_valid.sum())
        if group.partition("_")[0] in _UNSCREENED:  # no later step would leave these out
            fault = "of unit length" if GROUPS[group].is_attitude else "finite"
            self.drop(f"'{group}' samples that are not {fault}", invalid, topic.name)
            return stream[is_valid] if invalid else stream
        self._invalid[group] += invalid
        return stream
