"""Finished runs on disk, so that a campaign survives a kill and its memory does not grow.

An SQLite file, whose `user_version` is the format. Arrays are stored as NumPy archives.
"""

import io
import sqlite3
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.samples import Floats

FORMAT = 1
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE IF NOT EXISTS totals (key TEXT PRIMARY KEY, runs INTEGER, sums BLOB);
    CREATE TABLE IF NOT EXISTS runs (key TEXT, stop INTEGER, figures BLOB, PRIMARY KEY (key, stop));
    PRAGMA user_version = {FORMAT};
    COMMIT;
"""
Arrays = Mapping[str, Floats]


class Checkpoint:
    """Holds any number of tallies, each under a key. Without a path it is a temporary file."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        with self._explained():
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(path or "", timeout=0.5)
            self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
            (found,) = self._database.execute("PRAGMA user_version").fetchone()
            if found <= FORMAT:
                self._database.executescript(_SCHEMA)
        if found > FORMAT:
            self._database.close()
            raise InputError(f"{path}: format {found} is unknown; this release reads {FORMAT}.")

    def totals(self, key: str) -> tuple[int, dict[str, Floats]]:
        """How many runs are done, and their sums."""
        with self._explained():
            query = "SELECT runs, sums FROM totals WHERE key = ?"
            row = self._database.execute(query, (key,)).fetchone()
            return (row[0], _unpack(row[1])) if row else (0, {})

    def each(self, key: str) -> dict[str, Floats]:
        """The figures of every run that is done."""
        with self._explained():
            query = "SELECT figures FROM runs WHERE key = ? ORDER BY stop"
            return _stack([_unpack(row[0]) for row in self._database.execute(query, (key,))])

    def save(self, key: str, runs: int, sums: Arrays, fresh: Sequence[Arrays]) -> None:
        """Store, all or nothing, the new totals and the figures of the runs since the last save."""
        with self._explained(), self._database as database:
            database.execute("INSERT INTO runs VALUES (?, ?, ?)", (key, runs, _pack(_stack(fresh))))
            database.execute("REPLACE INTO totals VALUES (?, ?, ?)", (key, runs, _pack(sums)))

    def close(self, finished: Sequence[str] = ()) -> None:
        """Forget the tallies that are finished, and remove the file if it holds no other."""
        with self._explained(), self._database as database:
            for table in ("runs", "totals"):
                database.executemany(f"DELETE FROM {table} WHERE key = ?", zip(finished))
            (left,) = database.execute("SELECT count(*) FROM totals").fetchone()
        self._database.close()
        if self._path and not left:
            self._path.unlink(missing_ok=True)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.OperationalError, OSError) as error:
            if "locked" in str(error):
                cause = "another campaign is using it. Give this one its own --out"
            else:
                cause = getattr(error, "strerror", None) or str(error)
            raise InputError(f"{self._path}: {cause}.") from error
        except (sqlite3.DatabaseError, zipfile.BadZipFile, ValueError, EOFError) as error:
            raise InputError(
                f"{self._path}: not a sound checkpoint ({error}). Delete it to start afresh."
            ) from error


def _stack(parts: Sequence[Arrays]) -> dict[str, Floats]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _pack(arrays: Arrays) -> bytes:
    file = io.BytesIO()
    np.savez(file, np.array(list(arrays), dtype=str), *arrays.values())
    return file.getvalue()


def _unpack(blob: bytes) -> dict[str, Floats]:
    with np.load(io.BytesIO(blob)) as archive:
        names, *arrays = (archive[f"arr_{index}"] for index in range(len(archive.files)))
    return dict(zip(names.tolist(), arrays, strict=True))
