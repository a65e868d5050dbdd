"""ROS 1 bags of format 2.0."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from attitude_estimation.recordings.bags.storage import Chunk, ChunkedStorage, Damage, Topic, gather
from attitude_estimation.samples import NANOSECONDS, Stamps

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_LENGTH = struct.Struct("<I")
_HEAD_BYTES = 4096  # the header of a chunk or of the file is well within it


def _header(data: bytes, start: int, stop: int) -> dict[bytes, tuple[bytes, int]]:
    """The value of each field, and how far from `start` it lies."""
    fields, place = {}, start
    while place < stop:
        (size,) = _LENGTH.unpack_from(data, place)
        name, equals, value = data[place + 4 : place + 4 + size].partition(b"=")
        if not equals:
            raise Damage
        place += 4 + size
        fields[name] = value, place - len(value) - start
    return fields


def _record(data: bytes, place: int) -> tuple[dict[bytes, bytes], int, int]:
    """The header of a record, and where its data start and stop."""
    middle = place + 4 + _LENGTH.unpack_from(data, place)[0]
    stop = middle + 4 + _LENGTH.unpack_from(data, middle)[0]
    fields = {name: value for name, (value, _) in _header(data, place + 4, middle).items()}
    return fields, middle + 4, stop


class Ros1(ChunkedStorage):
    def _read_index(self, file: BinaryIO) -> list[Chunk]:
        header, _, _ = _record(self._read(file, len(MAGIC), _HEAD_BYTES), 0)
        (start,) = struct.unpack("<Q", header[b"index_pos"])
        end = file.seek(0, 2)
        index, place, chunks = self._read(file, start or end, end), 0, []
        while place < len(index):
            fields, body, place = _record(index, place)
            if fields[b"op"] == _CONNECTION:
                self._learn(fields, index[body:place])
            elif fields[b"op"] == _CHUNK_INFO:
                counts = dict(struct.iter_unpack("<II", index[body:place]))
                self.counts.update(counts)
                (offset,) = struct.unpack("<Q", fields[b"chunk_pos"])
                seconds, rest = struct.unpack("<II", fields[b"start_time"])
                size = _record(self._read(file, offset, _HEAD_BYTES), 0)[2]
                chunks.append(Chunk(offset, size, seconds * NANOSECONDS + rest, set(counts)))
        if (
            not start
            or place > len(index)
            or (len(chunks),) != _LENGTH.unpack(header[b"chunk_count"])
        ):
            self._cut_short()
            return []
        return chunks

    def _find_chunks(self, file: BinaryIO) -> Iterator[Chunk]:
        place, end = len(MAGIC), file.seek(0, 2)
        while place < end:
            fields, body, size = _record(self._read(file, place, _HEAD_BYTES), 0)
            if fields[b"op"] == _CHUNK:
                size = size if size > body else end - place + 1  # an open chunk has no length yet
                yield Chunk(place, size)
            place += size

    def _unpack(self, record: bytes) -> bytes:
        fields, body, _ = _record(record, 0)
        return self._decompress(fields[b"compression"].decode(errors="replace"), record[body:])

    def _walk(self, data: bytes) -> tuple[Stamps, int]:
        found, place, unpack = [], 0, _LENGTH.unpack_from
        op = connection = time = -1  # where these lie in the header of the last message
        while place + 8 <= len(data):
            start = place + 4
            middle = start + unpack(data, place)[0]
            if middle + 4 > len(data) or (stop := middle + 4 + unpack(data, middle)[0]) > len(data):
                break
            if op < 0 or not data.startswith(b"op=" + _MESSAGE, start + op - 3):
                fields = _header(data, start, middle)
                kind = fields.get(b"op", (b"",))[0]
                if kind != _MESSAGE:
                    if kind != _CONNECTION:
                        break
                    self._learn(_record(data, place)[0], data[middle + 4 : stop])
                    place = stop
                    continue
                op, connection, time = (fields[name][1] for name in (b"op", b"conn", b"time"))
            found.append((start + connection, start + time, middle + 4, stop))
            place = stop
        rows = np.array(found, np.int64).reshape(-1, 4)
        seconds, rest = gather(data, rows[:, 1], "<u4"), gather(data, rows[:, 1] + 4, "<u4")
        rows[:, 0], rows[:, 1] = gather(data, rows[:, 0], "<u4"), seconds * NANOSECONDS + rest
        return rows, place

    def _learn(self, fields: dict[bytes, bytes], body: bytes) -> None:
        details = _header(body, 0, len(body))
        name, message_type, definition = (
            text.decode(errors="replace")
            for text in (fields[b"topic"], details[b"type"][0], details[b"message_definition"][0])
        )
        (number,) = _LENGTH.unpack(fields[b"conn"])
        name = name if name.startswith("/") else f"/{name}"
        topic = Topic(name, message_type.replace("/", "/msg/"), "ros1", definition)
        self.topics.setdefault(number, topic)
