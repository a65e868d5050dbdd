"""The files within a folder, or within gzip and zip, which are unpacked into a temporary one."""

import gzip
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from io import BufferedIOBase
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import limits

ZIP_MAGIC = b"PK\x03\x04"
_GZIP_MAGIC = b"\x1f\x8b"
_READABLE = re.compile(r".*\.(csv|tsv|txt|dat|xlsx|aem|ulg|bin)(\.gz)?", re.IGNORECASE)
_PART = 1 << 20


@dataclass(frozen=True)
class File:
    """Where a file's bytes are, and what its user calls it."""

    path: Path
    name: str
    is_member: bool = False  # found in an archive or a folder, and not named by the user

    def __str__(self) -> str:
        return self.name

    @property
    def stem(self) -> str:
        return PurePosixPath(re.sub(r"\.gz$", "", self.name, flags=re.IGNORECASE)).stem

    def head(self, size: int = 4096) -> bytes:
        with self.path.open("rb") as file:
            return file.read(size)


def files_within(path: Path, scratch: Path, notice: Callable[[str], None]) -> list[File]:
    """What a user means by a path: a file, or the readable files in a folder or an archive."""
    paths = files_in_folder(path) if path.is_dir() else [path]
    files = [File(own, str(own), is_member=len(paths) > 1) for own in paths]
    return [member for file in files for member in _unpack(file, scratch, notice)]


def files_in_folder(folder: Path) -> list[Path]:
    entries = list(islice(folder.rglob("*"), limits.FOLDER_ENTRIES + 1))
    found = [e for e in entries if _is_readable(e.relative_to(folder).as_posix()) and e.is_file()]
    results = {entry.parent for entry in entries if entry.name == "summary.json"} - {folder}
    found = [entry for entry in found if entry.parent not in results]  # of an earlier command
    if len(entries) > limits.FOLDER_ENTRIES or len(found) > limits.FILES:
        raise InputError(f"{folder} holds too many files for one recording. Name those to read.")
    return sorted(found)


def _unpack(file: File, scratch: Path, notice: Callable[[str], None]) -> list[File]:
    """The files within an archive, or else the file itself. A workbook is no archive."""
    head = file.head(4)
    try:
        if head.startswith(_GZIP_MAGIC):
            return [_from_gzip(file, scratch, notice)]
        if head == ZIP_MAGIC and not file.name.lower().endswith((".xlsx", ".xlsm")):
            return _from_zip(file, scratch)
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{file}: cannot be unpacked: {str(error)[:200]}.") from None
    return [file]


def _from_gzip(file: File, scratch: Path, notice: Callable[[str], None]) -> File:
    target = _new_path(scratch)
    with file.path.open("rb") as packed, gzip.GzipFile(fileobj=packed) as source:
        try:
            _copy(file, source, target, packed.tell)
        except EOFError:
            notice(f"{file} is cut short. What comes before the break is read.")
            _cut_last_line(target)
    return File(target, file.name, file.is_member)


def _from_zip(file: File, scratch: Path) -> list[File]:
    with zipfile.ZipFile(file.path) as archive:
        names = archive.namelist()
        if any(name.endswith("workbook.xml") for name in names):
            return [file]
        if "mimetype" in names:
            raise InputError(f"{file} is an OpenDocument file. Save it as CSV or xlsx.")
        members = [m for m in archive.infolist() if not m.is_dir() and not _is_hidden(m.filename)]
        if any(name.endswith((".mcap", ".db3", ".bag", ".zstd")) for name in names):
            raise InputError(f"{file} holds a bag. Unpack it first.")
        members = [m for m in members if _is_readable(m.filename)] or members
        if not 0 < len(members) <= limits.FILES:
            raise InputError(f"{file} holds {len(members):,} files, not 1 to {limits.FILES:,}.")
        # zipfile gives no more than the stated size, so the sum can be trusted.
        _check_size(file, sum(member.file_size for member in members), file.path.stat().st_size)
        found = []
        for member in sorted(members, key=lambda member: member.filename):
            found.append(File(_new_path(scratch), f"{file}/{member.filename}", len(members) > 1))
            with archive.open(member) as source:
                _copy(file, source, found[-1].path, lambda: file.path.stat().st_size)
        return found


def _is_readable(name: str) -> bool:
    return bool(_READABLE.fullmatch(name)) and not _is_hidden(name)


def _is_hidden(name: str) -> bool:
    return any(re.match(r"\.[^.]|__MACOSX", part) for part in PurePosixPath(name).parts)


def _new_path(scratch: Path) -> Path:
    """A name that owes nothing to the archive, which therefore cannot write elsewhere."""
    descriptor, name = tempfile.mkstemp(dir=scratch)
    os.close(descriptor)
    return Path(name)


def _copy(
    file: File, source: IO[bytes] | BufferedIOBase, target: Path, consumed: Callable[[], int]
) -> None:
    read = getattr(source, "read1", source.read)  # read1 loses nothing ahead of a break
    with target.open("wb") as plain:
        while part := read(_PART):
            plain.write(part)
            _check_size(file, plain.tell(), consumed())


def _check_size(file: File, unpacked: int, packed: int) -> None:
    if unpacked > limits.TABLE_BYTES:
        raise InputError(f"{file}: unpacks to over the limit of {limits.TABLE_BYTES >> 30} GiB.")
    if unpacked > max(limits.ZIP_RATIO * packed, limits.ZIP_FREE_BYTES):
        raise InputError(
            f"{file}: unpacks to over {limits.ZIP_RATIO} times its size, which no log does. "
            "If you trust it, unpack it yourself."
        )


def _cut_last_line(path: Path) -> None:
    """A number that lost its last digits would still pass for one."""
    with path.open("r+b") as file:
        start = file.seek(max(0, path.stat().st_size - limits.LINE_CHARACTERS))
        file.truncate(start + file.read().rfind(b"\n") + 1)
