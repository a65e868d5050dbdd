"""MCAP files, after the specification at mcap.dev."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from attitude_estimation.recordings.bags.storage import (
    BATCH_BYTES,
    Chunk,
    ChunkedStorage,
    Damage,
    Topic,
    gather,
)
from attitude_estimation.samples import Stamps

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_CHUNK_INDEX, _STATISTICS, _DATA_END = 8, 11, 15
_PREFIX = struct.Struct("<BQ")  # of every record: its kind and its length
_MESSAGE_HEAD = 22  # channel, sequence, log time, publish time
_FOOTER_BYTES = _PREFIX.size + 20 + len(MAGIC)


class _Fields:
    """The fields of one record, in turn."""

    def __init__(self, data: bytes, place: int) -> None:
        self._data, self.place = data, place

    def numbers(self, codes: str) -> tuple[Any, ...]:
        numbers = struct.unpack_from(f"<{codes}", self._data, self.place)
        self.place += struct.calcsize(f"<{codes}")
        return numbers

    def block(self) -> bytes:
        (size,) = self.numbers("I")
        self.place += size
        if self.place > len(self._data):
            raise Damage
        return self._data[self.place - size : self.place]

    def text(self) -> str:
        return self.block().decode(errors="replace")

    def by_channel(self) -> dict[int, int]:
        return dict(struct.iter_unpack("<HQ", self.block()))


class Mcap(ChunkedStorage):
    def __init__(self, path: Path, name: str) -> None:
        self._schemas: dict[int, tuple[str, str]] = {}
        super().__init__(path, name)

    def _read_index(self, file: BinaryIO) -> list[Chunk]:
        footer = max(0, file.seek(0, 2) - _FOOTER_BYTES)
        tail = self._read(file, footer, _FOOTER_BYTES)
        kind, _, start = struct.unpack_from("<BQQ", tail)
        if not (tail.endswith(MAGIC) and kind == _FOOTER and 0 < start < footer):
            return []
        summary, place, chunks = self._read(file, start, footer - start), 0, []
        while place < len(summary):
            kind, size = _PREFIX.unpack_from(summary, place)
            fields = _Fields(summary, place + _PREFIX.size)
            if kind == _CHUNK_INDEX:
                first, _, offset, length = fields.numbers("qqQQ")
                chunks.append(Chunk(offset, length, first, set(fields.by_channel())))
            elif kind == _STATISTICS:
                fields.numbers("QHIIIIQQ")
                self.counts.update(fields.by_channel())
            else:
                self._learn(kind, fields)
            place += _PREFIX.size + size
        is_whole = self.counts and all(
            n in self.topics and self.topics[n].type for n in self.counts
        )
        if not is_whole:
            self.topics.clear()
        return chunks if is_whole else []

    def _find_chunks(self, file: BinaryIO) -> Iterator[Chunk]:
        """Records outside any chunk are given in runs, as if they were the inside of one."""
        end = file.seek(0, 2)
        place = run = len(MAGIC)
        while True:
            file.seek(min(place, end))
            head = file.read(_PREFIX.size)
            kind, size = _PREFIX.unpack(head) if len(head) == _PREFIX.size else (0, 0)
            if kind not in (_SCHEMA, _CHANNEL, _MESSAGE) or place - run > BATCH_BYTES:
                if place > run:
                    yield Chunk(run, place - run)
                run = place
            if kind == 0:
                raise Damage
            if kind in (_DATA_END, _FOOTER):
                return
            if kind == _CHUNK:
                yield Chunk(place, _PREFIX.size + size)
            place += _PREFIX.size + size
            if kind not in (_SCHEMA, _CHANNEL, _MESSAGE):
                run = place

    def _unpack(self, record: bytes) -> bytes:
        if record[0] != _CHUNK:
            return record
        fields = _Fields(record, _PREFIX.size)
        *_, checksum = fields.numbers("qqQI")
        method, (size,) = fields.text(), fields.numbers("Q")
        packed = record[fields.place : fields.place + size]
        data = self._decompress(method, packed)
        if checksum and len(packed) == size and zlib.crc32(data) != checksum:
            raise Damage
        return data

    def _walk(self, data: bytes) -> tuple[Stamps, int]:
        edges: list[int] = []
        place, last = 0, len(data) - _PREFIX.size
        unpack, add = _PREFIX.unpack_from, edges.append
        while place <= last:  # the one loop over every message, so it does no more than it must
            kind, size = unpack(data, place)
            if size > last - place or not kind:
                break
            place += 9
            if kind == _MESSAGE and size >= _MESSAGE_HEAD:
                add(place)
            else:
                self._learn(kind, _Fields(data, place))
            place += size
        starts = np.array(edges, np.int64)
        channels, times = gather(data, starts, "<u2"), gather(data, starts + 6, "<i8")
        stops = starts + gather(data, starts - 8, "<i8")
        return np.column_stack([channels, times, starts + _MESSAGE_HEAD, stops]), place

    def _learn(self, kind: int, fields: _Fields) -> None:
        if kind == _SCHEMA:
            (number,), name, _, text = fields.numbers("H"), *(fields.text() for _ in range(3))
            self._schemas[number] = name, text
        elif kind == _CHANNEL:
            (number, schema), name, encoding = fields.numbers("HH"), fields.text(), fields.text()
            message_type, definition = self._schemas.get(schema, ("", ""))
            if "/msg/" not in message_type and message_type.count("/") == 1:
                message_type = message_type.replace("/", "/msg/")
            self.topics.setdefault(number, Topic(name, message_type, encoding, definition))
