"""Finding the table within a file: its sheet, its separator and its header."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import limits, units
from attitude_estimation.recordings.archives import File
from attitude_estimation.recordings.tables import names
from attitude_estimation.recordings.tables.header import Header
from attitude_estimation.recordings.tables.names import Column
from attitude_estimation.recordings.tables.numbers import (
    PLAIN,
    BadCell,
    Numbers,
    is_missing,
    numbers_within,
    tidy,
)
from attitude_estimation.recordings.tables.text import SEPARATORS, Rows, TextFile
from attitude_estimation.recordings.tables.workbook import Workbook, is_workbook
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings

Row = tuple[int, list[str]]

_NUMERIC = re.compile(r"\W*\d")
_ROWS_OF_PROOF = 20  # of numbers under a header, after which no better one is sought
_OPENING_CHARACTERS = 8 << 20


@dataclass(frozen=True)
class Sheet:
    name: str
    title: str  # of the sheet, or the stem of the file
    header: Header
    line: int  # of the header, or the one above the data
    notes: str  # the text above that
    first_rows: list[list[str]]
    all_rows: Callable[[], Rows]
    separator: str = ""
    file: TextFile | None = None
    days_from_1904: bool = False

    def rows(self) -> Rows:
        return (row for row in self.all_rows() if row[0] > self.line)

    def place(self, line: int) -> str:
        return f"{self.name}, {'line' if self.file else 'row'} {max(line, 1)}"

    def first_cells(self, column: Column) -> list[str]:
        return [tidy(row[column.index]) for row in self.first_rows if column.index < len(row)]

    def first_numbers(self, column: Column) -> Floats:
        """The numbers at the top of a column, for a rough look."""
        cells, numbers = self.first_cells(column), Numbers("auto", "")
        numbers.learn([*cells, "0.5"])
        found = []
        for cell in cells:
            with suppress(BadCell):
                text, unit = numbers.split(0, cell) or ("nan", "")
                found += [float(text)] if not unit or units.dimensions(unit) else []
        return np.array([value for value in found if np.isfinite(value)])

    def rising_columns(self) -> list[Column]:
        """Those that may hold the time: dates, or numbers that go up."""
        return [
            column
            for column in self.header.columns[: self.header.width]
            if any(re.search(r"\d:\d\d", cell) for cell in self.first_cells(column)[:1])
            or (len(steps := np.diff(self.first_numbers(column))) and (steps > 0).mean() > 0.97)
        ]

    def varying_columns(self) -> list[Column]:
        """Those that may hold readings: numbers that neither stand still nor count."""
        rising = self.rising_columns()
        columns = self.header.columns[: self.header.width]
        return [c for c in columns if c not in rising and np.diff(self.first_numbers(c)).any()]


@contextmanager
def open_sheets(
    file: File, settings: Settings, notice: Callable[[str], None]
) -> Iterator[list[Sheet]]:
    """The table of a text file; or that of a workbook, with any sheets named after sensors."""
    if not is_workbook(file):
        yield [_in_text(file, settings, notice)]
        return
    with closing(Workbook(file)) as book:
        yield _in_workbook(file, book, settings, notice)


def _in_text(file: File, settings: Settings, notice: Callable[[str], None]) -> Sheet:
    text = TextFile(file, settings.input.encoding)
    sheets, failures = [], []
    for separator in SEPARATORS:
        try:
            found = _find_table(file.name, partial(text.rows, separator), settings, separator)
        except InputError as error:
            failures.append(error)
        else:
            sheets.append(replace(found, title=file.stem, file=text))
    if failures and not any(sheet.header.score(settings)[0] for sheet in sheets):
        raise failures[0]
    sheet = max(sheets, key=partial(_merit, settings))
    if text.is_guessed and not "".join(sheet.header.labels).isascii():
        notice(f"{file} is not UTF-8, and is read as {text.encoding}. If not, set input.encoding.")
    return sheet


def _merit(settings: Settings, sheet: Sheet) -> tuple[int, float, int, int]:
    """Of a separator: the sense that it makes of the header, else of the numbers."""
    score = sheet.header.score(settings)[0]
    if sheet.separator == " " and any(re.search("^[,;|]|[,;|]\\S", c) for c in sheet.header.labels):
        score = min(score, 1)
    cells = [tidy(cell[:99]) for row in sheet.first_rows[:_ROWS_OF_PROOF] for cell in row[:50]]
    plain = [
        1.0 if PLAIN.fullmatch(cell) else 0.8 * bool(numbers_within(cell)) for cell in cells if cell
    ]
    # Blanks also split names, so they count only if they make more sense.
    width = sheet.header.width * (sheet.separator != " " or not sheet.header.is_written)
    return score * (score > 1), round(sum(plain) / max(len(plain), 1), 1), score, width


def _in_workbook(
    file: File, book: Workbook, settings: Settings, notice: Callable[[str], None]
) -> list[Sheet]:
    wanted = settings.input.sheet
    titles = [title for title in book.titles if wanted.casefold() in ("", title.casefold())]
    if not titles:
        raise InputError(f"{file} has no sheet '{wanted}'; it has {', '.join(book.titles)}.")
    sheets = []
    for title in titles:
        name = f"{file}, sheet {title}" if len(book.titles) > 1 else file.name
        own = title if len(book.titles) > 1 else file.stem
        found = _find_table(name, partial(book.rows, title), settings, "")
        sheets.append(replace(found, title=own, days_from_1904=book.days_from_1904))
    logs = [sheet for sheet in sheets if sheet.header.score(settings)[0] > 3]
    sensors: dict[str, Sheet] = {}
    for sheet in logs:
        named = names.groups_named(names.words(sheet.title), is_attitude=False)
        sensors |= {named[0]: sheet} if len(named) == 1 and named[0] not in sensors else {}
    if len(sensors) > 1 and logs[0] in sensors.values():
        return list(sensors.values())
    if len(logs) > 1:
        listed = ", ".join(sheet.title for sheet in logs)
        notice(f"{file}: of the sheets {listed}, the first is read. See input.sheet.")
    return logs[:1] or [max(sheets, key=lambda s: (s.header.score(settings), len(s.first_rows)))]


def _find_table(name: str, rows: Callable[[], Rows], settings: Settings, separator: str) -> Sheet:
    """The header is the row, or pair of rows, in which most names mean something; failing that,
    the widest row of text. One that does not fit the numbers under it is prose."""
    texts, data = _opening(name, rows, settings)
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0] if data else 0
    usual = [row for row in data if len(row[1]) == width]
    filled = max((_filled(cells) for _, cells in usual), default=0)
    packed = _packed([cells for _, cells in usual[:_ROWS_OF_PROOF]]) if width > 1 else {}

    header = Header.numbered(width, packed)
    line, merit = usual[0][0] - 1 if usual else 0, ((0, 0), 0)
    for (above, upper), (number, cells) in zip([(-1, []), *texts], texts, strict=False):
        choices = [Header(cells, packed)]
        axes = sum(bool(column.component[1]) for column in choices[0].columns)
        if above == number - 1 and axes > 2 and choices[0].score(settings)[1] < 3:
            choices.append(Header.joined(upper, cells, packed))
        for own in choices:
            score = own.score(settings)
            fits = _filled(cells) + (not cells[0].strip()) >= filled and not (
                data and separator == " " and len(cells) > width
            )
            is_better = (score, _filled(cells)) > merit and (own is choices[0] or score[0] > 2)
            if is_better and (fits or score[0] > 1 + (separator == " ")):
                header, line, merit = own, number, (score, _filled(cells))
    notes = "\n".join(separator.join(cells)[:300] for number, cells in texts if number <= line)
    first_rows = [cells for number, cells in data if number > line]
    return Sheet(name, "", header, line, notes, first_rows, rows, separator)


def _opening(
    name: str, rows: Callable[[], Rows], settings: Settings
) -> tuple[list[Row], list[Row]]:
    """The rows of text and the rows of numbers at the top."""
    texts: list[Row] = []
    data: list[Row] = []
    room, proof, is_named = _OPENING_CHARACTERS, 0, False
    with closing(rows()) as opened:
        for number, cells in islice(opened, limits.TITLE_ROWS):
            if len(cells) > limits.TABLE_COLUMNS:
                raise InputError(f"{name}: over the limit of {limits.TABLE_COLUMNS:,} columns.")
            filled = list(islice((cell for cell in cells if not is_missing(cell)), 40))
            if 2 * sum(bool(_NUMERIC.match(cell)) for cell in filled) < len(filled):
                texts.append((number, cells))
                is_named = is_named or Header(cells, {}).score(settings)[0] > 2
                proof = 0
            elif filled:
                data.append((number, cells))
                proof += 1
            room -= sum(map(len, cells)) + 16 * len(cells)
            if room < 0 or (is_named and proof > _ROWS_OF_PROOF):
                break
    return texts, data


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _packed(rows: list[list[str]]) -> dict[int, int]:
    """The columns in which a cell holds a vector or a quaternion, and the count of its numbers."""
    found: dict[int, int] = {}
    for index, cells in enumerate(zip(*rows, strict=True)):
        counts = [len(numbers_within(cell)) for cell in cells if not is_missing(cell)]
        for count in (3, 4):
            found |= {index: count} if 2 * counts.count(count) > len(counts) else {}
    return found
