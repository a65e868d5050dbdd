"""Machine code on disk, a file for each fingerprint. A file that is not whole counts as absent."""

import hashlib
import os
import re
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from attitude_estimation.errors import InputError

# Installations share the folder, so nothing is dropped for being another's: only for lack of use.
_UNUSED_FOR = 30 * 86400  # s
_MOST_ENTRIES = 1000
_ENTRY = re.compile(r"[0-9a-f]{16}")  # also the folders of release 0.1.0, and unfinished files
_CHECKSUM = hashlib.sha256().digest_size


def folder() -> Path:
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(home or os.path.expanduser("~/.cache")) / "attitude_estimation"


def load(key: str) -> bytes | None:
    path = folder() / key
    try:
        content = path.read_bytes()
    except OSError:
        return None
    code = content[_CHECKSUM:]
    if content[:_CHECKSUM] != _checksum(key, code):
        return None
    with suppress(OSError):
        path.touch()
    return code


def store(key: str, code: bytes) -> None:
    """Raises an OSError if the folder cannot be written."""
    place = folder()
    place.mkdir(parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(prefix=f"{key}.", dir=place)
    with open(descriptor, "wb") as file:
        file.write(_checksum(key, code) + code)
    os.chmod(draft, 0o644)  # an image is often built by one user, and run by another
    os.replace(draft, place / key)
    _clear_unused(place)


def require_writable() -> None:
    try:
        folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder()).close()
    except OSError as error:
        raise InputError(complaint(error)) from error


def complaint(error: OSError) -> str:
    return f"Compiled code cannot be kept in {folder()}: {error.strerror}. XDG_CACHE_HOME moves it."


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _clear_unused(place: Path) -> None:
    used = {}
    for entry in place.iterdir():
        if _ENTRY.match(entry.name):
            with suppress(OSError):  # another process may be clearing too
                used[entry] = max(part.stat().st_mtime for part in (entry, *entry.glob("**/*")))
    for rank, entry in enumerate(sorted(used, key=used.__getitem__, reverse=True)):
        if rank >= _MOST_ENTRIES or used[entry] < time.time() - _UNUSED_FOR:
            with suppress(OSError):
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
