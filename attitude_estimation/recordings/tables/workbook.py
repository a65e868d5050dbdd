"""The rows of an xlsx workbook's sheets."""

import re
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

_FORMULA = re.compile(rb"<(\w+:)?f[ />]")


class Formula(str):
    """A cell whose value was never worked out, as programs other than spreadsheets leave it."""


def is_workbook(file: File) -> bool:
    return file.head(4) == ZIP_MAGIC


class Workbook:
    """`titles` has the names of the sheets, the visible ones first."""

    def __init__(self, file: File) -> None:
        import openpyxl

        self._file, self._bytes = file, file.path.open("rb")
        try:
            with self._reading():
                archive = zipfile.ZipFile(self._bytes)
                _check_parts(file, archive.infolist())
                # openpyxl gives either the values or the formulas.
                self._books = [
                    openpyxl.load_workbook(self._bytes, True, False, values, keep_links=False)
                    for values in (True, False)[: 1 + _has_formulas(archive)]
                ]
        except InputError:
            self.close()
            raise
        sheets = sorted(self._books[0].worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        self.titles: list[str] = [sheet.title for sheet in sheets]
        self.days_from_1904: bool = self._books[0].epoch.year == 1904

    def close(self) -> None:
        self._bytes.close()

    def rows(self, title: str) -> Rows:
        sheets = [book[title] for book in self._books]
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state a wrong size
        if len(sheets) == 1:
            rows = ([*map(_text, cells)] for cells in sheets[0].iter_rows(values_only=True))
        else:
            pairs = zip(*(sheet.iter_rows() for sheet in sheets), strict=True)
            rows = ([*map(_value_or_formula, *pair)] for pair in pairs)
        number = 0
        while True:
            with self._reading():
                cells = next(rows, None)
            if cells is None:
                return
            number += 1
            yield number, cells

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions
                yield
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
            raise InputError(f"{self._file}: a damaged workbook ({str(error)[:200]}).") from error


def _check_parts(file: File, parts: list[zipfile.ZipInfo]) -> None:
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise InputError(f"{file} is a zip archive, but no xlsx workbook. Unpack it first.")
    for part in parts:
        is_sheet = "worksheets/" in part.filename  # streamed, where the rest is held in memory
        limit = limits.TABLE_BYTES if is_sheet else limits.SHARED_TEXT_BYTES
        limit = min(limit, max(limits.ZIP_RATIO * part.compress_size, limits.ZIP_FREE_BYTES))
        if part.file_size > limit:
            raise InputError(
                f"{file}: {part.filename} unpacks to {part.file_size >> 20:,} MiB, over its limit "
                f"of {limit >> 20:,} MiB."
            )


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    for name in archive.namelist():
        if "worksheets/" in name:
            with archive.open(name) as part:
                tail = b""
                while text := part.read(1 << 20):
                    if _FORMULA.search(tail + text):
                        return True
                    tail = text[-20:]
    return False


def _value_or_formula(stored: Any, written: Any) -> str:
    if stored.value is None and written.data_type == "f" and stored.data_type != "str":
        return Formula(getattr(written.value, "text", written.value))
    return _text(stored.value)


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, timedelta):
        return Exact(cell.total_seconds())
    if isinstance(cell, date | time):
        return cell.isoformat()
    return Exact(cell) if type(cell) in (int, float) else str(cell)
