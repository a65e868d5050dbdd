"""The rows of an xlsx workbook's sheets."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import limits
from attitude_estimation.recordings.archives import ZIP_MAGIC, File
from attitude_estimation.recordings.tables.numbers import Exact
from attitude_estimation.recordings.tables.text import Rows


def is_workbook(path: File) -> bool:
    return path.head(4) == ZIP_MAGIC


@contextmanager
def open_workbook(path: File) -> Iterator[dict[str, Any]]:
    """The sheets by name, the visible ones first."""
    import openpyxl

    with path.path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with _reading(path):
            _check_parts(path, zipfile.ZipFile(file).infolist())
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        yield {sheet.title: sheet for sheet in sheets}


def sheet_rows(path: File, sheet: Any) -> Rows:
    with _reading(path):
        sheet.reset_dimensions()  # some programs state a wrong size
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_text(cell) for cell in cells]


def _check_parts(path: File, parts: list[zipfile.ZipInfo]) -> None:
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise InputError(f"{path} is a zip archive, but no xlsx workbook. Save it as CSV or xlsx.")
    for part in parts:
        is_sheet = "worksheets/" in part.filename  # streamed, where the rest is held in memory
        limit = limits.TABLE_BYTES if is_sheet else limits.SHARED_TEXT_BYTES
        limit = min(limit, max(limits.ZIP_RATIO * part.compress_size, limits.ZIP_FREE_BYTES))
        if part.file_size > limit:
            raise InputError(
                f"{path}: {part.filename} unpacks to {part.file_size >> 20:,} MiB, over its limit "
                f"of {limit >> 20:,} MiB."
            )


@contextmanager
def _reading(path: File) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path}: a damaged workbook ({str(error)[:200]}).") from error


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, timedelta):
        return Exact(cell.total_seconds())
    if isinstance(cell, date | time):
        return cell.isoformat()
    return Exact(cell) if type(cell) in (int, float) else str(cell)
