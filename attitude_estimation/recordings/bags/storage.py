"""What the kinds of bag file have in common.

The files are parsed here and not by rosbags, which needs an intact index and hands over messages
one at a time.
"""

import bz2
import struct
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import limits
from attitude_estimation.recordings.bags.layout import Packets
from attitude_estimation.recordings.dependencies import bag_library, zstd
from attitude_estimation.samples import Stamps

BATCH_BYTES = 4 << 20
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Topic(NamedTuple):
    name: str
    type: str
    encoding: str  # cdr or ros1, if it can be read
    definition: str  # empty if the bag has none


Batch = dict[Topic, Packets]


class Damage(Exception):
    """Bytes that do not follow the format."""


DAMAGE = (Damage, struct.error, KeyError, IndexError, OverflowError)


class Storage(ABC):
    """One file of a bag. `path` is where its bytes are, and `name` what the user calls it."""

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name = path, name
        self.topics: dict[int, Topic] = {}
        self.counts: Counter[int] = Counter()
        self.start = 0  # the earliest time of recording
        self.notices: dict[str, None] = {}

    @abstractmethod
    def batches(self, wanted: Collection[int]) -> Iterator[Batch]:
        """The messages of some topics, roughly in the order of their recording."""

    def _notice(self, text: str) -> None:
        self.notices[f"{self.name} {text}"] = None

    def _cut_short(self) -> None:
        self._notice("was cut short or never closed. Every message up to the break is read.")

    def _batch(self, data: bytes, rows: Stamps, wanted: Collection[int]) -> Batch:
        """`rows` has the topic's number, time, start and stop of each message in `data`."""
        buffer = np.frombuffer(data, np.uint8)
        batch = {}
        numbers: dict[Topic, list[int]] = {}  # ROS 1 has a number for each publisher
        for number in wanted:
            numbers.setdefault(self.topics[number], []).append(number)
        for topic, own in numbers.items():
            _, times, starts, stops = rows[np.isin(rows[:, 0], own)].T
            if len(times):
                batch[topic] = self._unpack_messages(Packets(buffer, starts, stops, times))
        return batch

    def _unpack_messages(self, packets: Packets) -> Packets:
        """Undo the compression of single messages."""
        if packets.buffer[packets.starts[0] :][:4].tobytes() != ZSTD_MAGIC:
            return packets
        parts, size = [], 0
        for start, stop in zip(packets.starts, packets.stops, strict=True):
            try:
                parts.append(self._decompress("zstd", packets.buffer[start:stop].tobytes(), size))
            except Damage:
                parts.append(b"")
            size += len(parts[-1])
        edges = np.cumsum([0, *map(len, parts)])
        buffer = np.frombuffer(b"".join(parts), np.uint8)
        return Packets(buffer, edges[:-1], edges[1:], packets.times)

    def _decompress(self, method: str, data: bytes, size: int = 0) -> bytes:
        """As much as the data give, even if they are cut short. `size` is already in memory."""
        if method in ("", "none"):
            return data
        makers = {
            "bz2": bz2.BZ2Decompressor,
            "lz4": lambda: bag_library("lz4.frame").LZ4FrameDecompressor(),
            "zstd": lambda: zstd().ZstdDecompressor(),
        }
        if method not in makers:
            raise Damage
        parts: list[bytes] = []
        decompressor = makers[method]()
        try:
            while part := decompressor.decompress(b"" if parts else data, BATCH_BYTES):
                parts.append(part)
                size += len(part)
                self._check_size(size)
                if decompressor.eof:
                    break
        except (OSError, RuntimeError, zstd().ZstdError) as error:
            raise Damage from error
        return b"".join(parts)

    def _check_size(self, size: int) -> None:
        if size > limits.RECORD_BYTES:
            raise InputError(
                f"{self.name}: a chunk or message is over the limit of "
                f"{limits.RECORD_BYTES >> 20} MiB."
            )

    def _read(self, file: BinaryIO, offset: int, size: int) -> bytes:
        size = max(0, min(size, file.seek(0, 2) - offset))
        self._check_size(size)
        file.seek(offset if size else 0)
        return file.read(size)


@dataclass
class Chunk:
    offset: int
    size: int
    start: int = 0  # the earliest time of recording
    topics: Collection[int] = ()  # empty if they are not known


class ChunkedStorage(Storage):
    """A file of chunks of messages, and an index that a crash leaves out."""

    def __init__(self, path: Path, name: str) -> None:
        super().__init__(path, name)
        with path.open("rb") as file:
            try:
                chunks = self._read_index(file)
            except DAMAGE:
                chunks = []
            self._chunks = sorted(chunks or self._rebuild_index(file), key=lambda c: c.start)
        self.start = self._chunks[0].start if self._chunks else 0

    @abstractmethod
    def _read_index(self, file: BinaryIO) -> list[Chunk]:
        """Learn the topics and counts from the index. No chunks if there is none."""

    @abstractmethod
    def _find_chunks(self, file: BinaryIO) -> Iterator[Chunk]:
        """Step through the file from its start."""

    @abstractmethod
    def _unpack(self, record: bytes) -> bytes:
        """The records inside a chunk."""

    @abstractmethod
    def _walk(self, data: bytes) -> tuple[Stamps, int]:
        """Rows for `_batch`, and where the whole records end. Learns of topics on the way."""

    def batches(self, wanted: Collection[int]) -> Iterator[Batch]:
        parts, rows, size = [], [], 0
        with self.path.open("rb") as file:
            for chunk in self._chunks:
                if chunk.topics and not any(number in chunk.topics for number in wanted):
                    continue
                data, found = self._open_chunk(file, chunk)
                parts.append(data)
                rows.append(found + np.array([0, 0, size, size]))
                size += len(data)
                if size >= BATCH_BYTES:
                    yield self._batch(b"".join(parts), np.concatenate(rows), wanted)
                    parts, rows, size = [], [], 0
        if parts:
            yield self._batch(b"".join(parts), np.concatenate(rows), wanted)

    def _open_chunk(self, file: BinaryIO, chunk: Chunk) -> tuple[bytes, Stamps]:
        record = self._read(file, chunk.offset, chunk.size)
        try:
            data = self._unpack(record)
            rows, end = self._walk(data)
        except DAMAGE:
            data, rows, end = b"", np.empty((0, 4), np.int64), -1
        if end != len(data) and len(record) == chunk.size:
            self._notice(f"is damaged at byte {chunk.offset:,}: messages of that chunk are lost.")
        return data, rows

    def _rebuild_index(self, file: BinaryIO) -> list[Chunk]:
        self.counts.clear()
        chunks = []
        try:
            for chunk in self._find_chunks(file):
                _, rows = self._open_chunk(file, chunk)
                counts = Counter(rows[:, 0].tolist())
                self.counts += counts
                if counts:
                    chunks.append(Chunk(chunk.offset, chunk.size, int(rows[:, 1].min()), counts))
        except DAMAGE:
            self._cut_short()
        return chunks


def gather(data: bytes, places: Stamps, dtype: str) -> Stamps:
    """The integer at each place."""
    size = np.dtype(dtype).itemsize
    picked = np.frombuffer(data, np.uint8)[places[:, None] + np.arange(size)]
    return np.asarray(picked.view(dtype)[:, 0].astype(np.int64))
