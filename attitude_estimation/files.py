"""Reading text as people save it, writing files whole, and finding shipped ones."""

import codecs
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from attitude_estimation.errors import InputError, suggestion

_PACKAGE = Path(__file__).parent
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that the first bytes of a file give away, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[1] == head[3] == 0 and head[0]:
        return "utf-16-le"
    if len(head) >= 4 and head[0] == head[2] == 0 and head[1]:
        return "utf-16-be"
    return None


def read_text(path: Path, limit: int = 64 << 20) -> str:
    """The text of a file of at most `limit` bytes, with plain newlines."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    if len(raw) > limit:
        raise InputError(f"{path}: larger than the limit of {limit >> 20} MiB for such a file.")
    try:
        text = raw.decode(marked_encoding(raw) or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not valid Unicode. Save it as UTF-8.") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a place to write a file or folder that takes the name `path` only once it is whole."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=path.parent))
    except OSError as error:
        raise InputError(f"Cannot write to {path.parent}: {error.strerror}.") from error
    try:
        draft = staging / path.name
        yield draft
        if draft.is_dir() and path.is_dir():
            path.rename(staging / f"{path.name}.replaced")
        try:
            os.replace(draft, path)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    """Write a text file whole or not at all."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


@cache
def share_directory() -> Path:
    """The folder that holds config/, launch/ and sim/: the checkout, or the installed share."""
    prefixes = (*_PACKAGE.parents, Path(sys.prefix))
    places = [_PACKAGE.resolve().parent, *(p / "share" / _PACKAGE.name for p in prefixes)]
    for place in places:
        if (place / "package.xml").is_file() and (place / "config").is_dir():
            return place
    raise InputError(f"share/{_PACKAGE.name} is missing from this installation. Install it again.")


def find_file(name: str | Path, shipped: Path, suffix: str) -> Path:
    """A user's file, or else the file of that name in the folder `shipped`."""
    if Path(name).is_file():
        return Path(name)
    known = {path.stem: path for path in sorted(shipped.glob(f"[!_]*{suffix}"))}
    if str(name) in known:
        return known[str(name)]
    raise InputError(
        f"'{name}' is neither a file nor a shipped name ({', '.join(known)})."
        + suggestion(str(name), known)
    )
