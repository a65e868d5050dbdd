"""The files of a bag. They are known by their content, so metadata.yaml is not needed."""

import re
import shutil
import tempfile
import weakref
from pathlib import Path

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import limits
from attitude_estimation.recordings.bags import mcap, ros1, sqlite
from attitude_estimation.recordings.bags.storage import BATCH_BYTES, ZSTD_MAGIC, Storage
from attitude_estimation.recordings.dependencies import zstd

_KINDS: dict[bytes, type[Storage]] = {
    mcap.MAGIC: mcap.Mcap,
    ros1.MAGIC: ros1.Ros1,
    sqlite.MAGIC: sqlite.Sqlite,
}
_ENDING = r"\.(?:db3|mcap|bag)(?:\.zstd|\.active)?"
_METADATA = "metadata.yaml"
_METADATA_BYTES = 16 << 20


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def is_bag(path: Path) -> bool:
    if path.is_dir() or path.name == _METADATA or re.search(f"{_ENDING}$", path.name):
        return True
    return _head(path).startswith((*_KINDS, ZSTD_MAGIC))


def holds_bags(folder: Path) -> bool:
    inner = (entry for entry in folder.iterdir() if entry.is_dir() and entry.name[0] != ".")
    return (folder / _METADATA).is_file() or any(map(_files_in, (folder, *inner)))


def open_storages(path: Path, notices: list[str]) -> list[Storage]:
    """The files of a bag, given as one of them or as their folder."""
    path = path.parent if path.name == _METADATA else path
    if not path.is_dir():
        return [_open(path)]
    files = _files_in(path)
    if not files:
        return open_storages(_only_bag_within(path), notices)
    if len(files) > limits.FILES:
        raise InputError(f"{path}: over the limit of {limits.FILES:,} files.")
    notices += [f"{path}: {name} is listed in {_METADATA} but missing." for name in _missing(path)]

    storages, failures = [], []
    for file in files:
        try:
            storages.append(_open(file))
        except InputError as error:  # a crash leaves the last file of a split bag unreadable
            failures.append(error)
    if not storages:
        raise failures[0]
    notices += [f"{failure} The other files are read." for failure in failures]
    return storages


def _files_in(folder: Path) -> list[Path]:
    files = {f for f in folder.iterdir() if re.match(f"[^.].*{_ENDING}$", f.name) and f.is_file()}
    # Playing a compressed bag leaves the unpacked file beside the packed one.
    return sorted(f for f in files if f.suffix != ".zstd" or f.with_suffix("") not in files)


def _only_bag_within(folder: Path) -> Path:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    bags = [entry for entry in entries if entry.is_dir() and _files_in(entry)]
    if len(bags) == 1:
        return bags[0]
    names = ", ".join(entry.name for entry in (bags or entries)[:20]) or "nothing"
    if bags:
        raise InputError(f"{folder} holds several bags: {names}. Name one.")
    raise InputError(f"{folder} has no .mcap, .db3 or .bag file. It holds {names}.")


def _missing(folder: Path) -> list[str]:
    if not (folder / _METADATA).is_file():
        return []
    with (folder / _METADATA).open(encoding="utf-8", errors="replace") as file:
        lines = file.read(_METADATA_BYTES).splitlines()
    pattern = re.compile(rf" *- ['\"]?([^:]+?{_ENDING})['\"]?$")
    listed = {Path(match[1]).name for line in lines if (match := pattern.match(line[:1000]))}
    present = {file.name.removesuffix(".zstd") for file in folder.iterdir()}
    return sorted(name for name in listed if name.removesuffix(".zstd") not in present)


def _open(path: Path) -> Storage:
    is_packed = _head(path).startswith(ZSTD_MAGIC)
    if not is_packed and not sqlite.log_of(path).is_file():
        return _open_plain(path, str(path))
    scratch = Path(tempfile.mkdtemp(prefix="attitude-estimation-"))
    try:
        copy = scratch / "storage"
        if is_packed:
            _unpack(path, copy)
        else:
            shutil.copyfile(path, copy)
            shutil.copyfile(sqlite.log_of(path), sqlite.log_of(copy))
        storage = _open_plain(copy, str(path))
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    weakref.finalize(storage, shutil.rmtree, scratch, ignore_errors=True)
    return storage


def _open_plain(path: Path, name: str) -> Storage:
    head = _head(path)
    for magic, kind in _KINDS.items():
        if head.startswith(magic):
            return kind(path, name)
    cause = f"it starts with {head!r}" if head else "it is empty"
    raise InputError(f"{name}: not an MCAP, sqlite3 or ROS 1 (format 2.0) bag: {cause}.")


def _unpack(path: Path, target: Path) -> None:
    room = max(limits.UNPACKED_RATIO * path.stat().st_size, 16 * BATCH_BYTES)
    with zstd().open(path, "rb") as packed, target.open("wb") as plain:
        try:
            while part := packed.read1(BATCH_BYTES):
                room -= plain.write(part)
                if room < 0:
                    raise InputError(
                        f"{path}: unpacks to over {limits.UNPACKED_RATIO:,} times its size."
                    )
        except (EOFError, zstd().ZstdError):
            pass  # what came out is read as a file that was cut short
