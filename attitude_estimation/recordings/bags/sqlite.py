"""ROS 2 bags in sqlite3, of every schema version."""

import sqlite3
import struct
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.recordings.bags.storage import BATCH_BYTES, Batch, Storage, Topic

MAGIC = b"SQLite format 3\0"


def log_of(path: Path) -> Path:
    """The write-ahead log, where a crash leaves the newest messages."""
    return path.with_name(f"{path.name}-wal")


class Sqlite(Storage):
    """A database that is only read. One with a write-ahead log must be a copy: sqlite alters it."""

    def __init__(self, path: Path, name: str) -> None:
        super().__init__(path, name)
        self._mode = "mode=rw" if log_of(path).is_file() else "immutable=1"
        self._is_sound = self._mode != "immutable=1" or self._is_whole()
        try:
            with self._connect() as database:
                self._read_topics(database)
                try:
                    numbers = database.execute("SELECT topic_id FROM messages")
                    self.counts.update(chain.from_iterable(numbers))
                    (start,) = database.execute("SELECT min(timestamp) FROM messages").fetchone()
                except sqlite3.DatabaseError:
                    self._is_sound = False
                    (start,) = database.execute("SELECT timestamp FROM messages").fetchone()
                self.start = start if isinstance(start, int) else 0
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise InputError(
                f"{name}: a database that is damaged beyond repair: {error}."
            ) from None
        if not self._is_sound:
            self._cut_short()

    def batches(self, wanted: Collection[int]) -> Iterator[Batch]:
        query = (
            "SELECT topic_id, timestamp, data FROM messages"
            f" WHERE topic_id IN ({','.join(map(str, wanted))})"
            " AND typeof(timestamp) = 'integer' AND typeof(data) = 'blob'"
            f" ORDER BY {'timestamp' if self._is_sound else 'rowid'}"  # the index may be lost
        )
        with self._connect() as database:
            messages, count = self._until_damage(database, query), 64
            while part := list(islice(messages, count)):
                numbers, times, blobs = zip(*part, strict=True)
                edges = np.cumsum([0, *map(len, blobs)])
                rows = np.column_stack([numbers, times, edges[:-1], edges[1:]])
                yield self._batch(b"".join(blobs), rows, wanted)
                count = 1 + BATCH_BYTES // (200 + int(edges[-1]) // len(part))

    def _until_damage(self, database: sqlite3.Connection, query: str) -> Iterator[Any]:
        try:
            yield from database.execute(query)
        except sqlite3.DatabaseError:
            self._cut_short()

    def _is_whole(self) -> bool:
        with self.path.open("rb") as file:
            page, pages = struct.unpack(">16xH10xI", file.read(32).ljust(32, b"\0"))
        return bool(self.path.stat().st_size >= (page if page > 1 else 1 << 16) * pages)

    def _connect(self) -> closing[sqlite3.Connection]:
        database = sqlite3.connect(f"{self.path.resolve().as_uri()}?{self._mode}", uri=True)
        database.text_factory = lambda text: text.decode(errors="replace")
        database.execute("PRAGMA writable_schema = ON")  # else a file cut short does not open
        return closing(database)

    def _read_topics(self, database: sqlite3.Connection) -> None:
        tables = set(chain(*database.execute("SELECT name FROM sqlite_master WHERE type='table'")))
        if not {"topics", "messages"} <= tables:
            raise InputError(
                f"{self.name}: a database without a bag's tables, topics and messages."
            )
        definitions = {}
        if "message_definitions" in tables:
            with suppress(sqlite3.DatabaseError):
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                definitions = dict(database.execute(query))
        query = "SELECT CAST(id AS INTEGER), name, type, serialization_format FROM topics"
        for number, *texts in database.execute(query):
            name, message_type, encoding = map(str, texts)
            definition = str(definitions.get(message_type) or "")
            self.topics[number] = Topic(name, message_type, encoding, definition)
