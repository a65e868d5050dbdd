"""Finding the table within a file: its sheet, its separator and its header."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import limits
from attitude_estimation.recordings.archives import File
from attitude_estimation.recordings.tables.header import Header
from attitude_estimation.recordings.tables.text import SEPARATORS, Rows, TextFile
from attitude_estimation.recordings.tables.workbook import is_workbook, open_workbook, sheet_rows
from attitude_estimation.settings import Settings

_NUMERIC = re.compile(r"\W*\d")
_ROWS_OF_PROOF = 20  # of numbers under a header, after which no better one is sought


@dataclass(frozen=True)
class Sheet:
    name: str
    header: Header
    line: int  # of the header
    all_rows: Callable[[], Rows]
    separator: str = ""
    file: TextFile | None = None

    def rows(self) -> Rows:
        return (row for row in self.all_rows() if row[0] > self.line)

    def place(self, line: int) -> str:
        return f"{self.name}, {'line' if self.file else 'row'} {line}"


@contextmanager
def open_sheet(path: File, settings: Settings, notice: Callable[[str], None]) -> Iterator[Sheet]:
    if not is_workbook(path):
        yield _in_text(path, settings, notice)
        return
    with open_workbook(path) as sheets:
        yield _in_workbook(path, sheets, settings, notice)


def _in_text(path: File, settings: Settings, notice: Callable[[str], None]) -> Sheet:
    file = TextFile(path, settings.input.encoding)
    sheets, failures = [], []
    for separator in SEPARATORS:
        rows = partial(file.rows, separator)
        try:
            sheets.append(
                Sheet(str(path), *_find_header(path, rows, settings), rows, separator, file)
            )
        except InputError as error:
            failures.append(error)
    if failures and not any(sheet.header.score for sheet in sheets):
        raise failures[0]
    # Blanks also split names, so they count only if they make more sense of the header.
    sheet = max(sheets, key=lambda s: (s.header.score, len(s.header.labels) * (s.separator != " ")))
    if file.is_guessed and not "".join(sheet.header.labels).isascii():
        notice(f"{path} is not UTF-8, and is read as {file.encoding}. If not, set input.encoding.")
    return sheet


def _in_workbook(
    path: File, sheets: dict[str, Any], settings: Settings, notice: Callable[[str], None]
) -> Sheet:
    wanted = settings.input.sheet
    titles = [title for title in sheets if wanted.casefold() in ("", title.casefold())]
    if not titles:
        raise InputError(f"{path} has no sheet '{wanted}'; it has {', '.join(sheets)}.")
    found = {}
    for title in titles:
        rows = partial(sheet_rows, path, sheets[title])
        name = f"{path}, sheet {title}" if len(sheets) > 1 else str(path)
        found[title] = Sheet(name, *_find_header(path, rows, settings), rows)
    logs = [title for title, sheet in found.items() if sheet.header.score > 3]
    if len(logs) > 1:
        notice(f"{path}: of the sheets {', '.join(logs)}, the first is read. See input.sheet.")
    return found[logs[0]] if logs else max(found.values(), key=lambda sheet: sheet.header.score)


def _find_header(path: File, rows: Callable[[], Rows], settings: Settings) -> tuple[Header, int]:
    """The row in which most names mean something; failing that, the widest row of text."""
    best, line, proof = Header([], settings), 0, 0
    merit = 0, 0
    with closing(rows()) as opened:
        for number, cells in islice(opened, limits.TITLE_ROWS):
            if len(cells) > limits.TABLE_COLUMNS:
                raise InputError(f"{path}: over the limit of {limits.TABLE_COLUMNS:,} columns.")
            filled = [cell for cell in cells if cell.strip()]
            if 2 * sum(bool(_NUMERIC.match(cell)) for cell in filled) >= len(filled):
                proof += bool(filled)
                if proof > _ROWS_OF_PROOF and merit[0] > 1:
                    break
                continue
            header = Header(cells, settings)
            if (own := (header.score, len(filled))) > merit:
                best, line, merit, proof = header, number, own, 0
    return best, line
