"""The rows under a header, as times and numbers. Whatever is left out is counted."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import limits, units
from attitude_estimation.recordings.sources import Source
from attitude_estimation.recordings.tables.clock import ClockReader
from attitude_estimation.recordings.tables.names import Column
from attitude_estimation.recordings.tables.numbers import (
    PLAIN,
    BadCell,
    Numbers,
    is_missing,
    is_number,
    numbers_within,
    tidy,
)
from attitude_estimation.recordings.tables.sheet import Sheet
from attitude_estimation.recordings.tables.workbook import Formula
from attitude_estimation.samples import Floats, Stamps

_ROWS = 1 << 14  # converted at a time
_DIGIT = re.compile(r"\d")
_HEMISPHERE = re.compile(r"(?:°|deg)? ?([nsew])", re.IGNORECASE)
_TOTAL = re.compile(r"\W*(total|sum|mean|average)", re.IGNORECASE)
_FILL = re.compile(r"9{3,}(\.9*)?|1e\+3[01]")  # the usual numbers for "no reading"
_PLACEHOLDERS = 10  # kinds of text that one table may have for that


class Body:
    """Some columns of a sheet. `lines` has the place in the file of each row that was kept."""

    def __init__(
        self, sheet: Sheet, clock: ClockReader, samples: Sequence[list[Column]], source: Source
    ) -> None:
        """`samples`: the columns to read, those of one group together."""
        self._sheet, self._clock, self._source = sheet, clock.clock, source
        self._columns = list(dict.fromkeys(column for own in samples for column in own))
        self._samples = [[self._columns.index(column) for column in own] for own in samples]
        self._header_units = {c: c.unit for c in (*self._clock.columns[-1:], *self._columns)}
        self._numbers = Numbers(source.settings.input.decimal, sheet.separator)
        self._cell_units: dict[Column, dict[str, list[int]]] = {c: {} for c in self._columns}
        self._placeholders = set(source.settings.input.missing)

        lines: list[int] = []
        moments: list[str] = []
        parts = [np.empty((0, len(self._columns)))]
        rows = self._data_rows()
        while chunk := list(islice(rows, _ROWS)):
            moments += [moment for _, moment, _ in chunk]
            lines += [line for line, _, _ in chunk]
            parts.append(self._convert(chunk, len(lines) - len(chunk)))
        self.lines = np.array(lines, np.int64)
        self._values = self._without_fills(np.concatenate(parts))
        self.times = self._read_times(clock, moments)

    def unit(self, column: Column) -> str:
        """One that the table states, if any."""
        return self._header_units[column] or next(iter(self._cell_units[column]), "")

    def values(self, column: Column, dimension: str, stated: str = "") -> Floats:
        """A column in SI, by the unit of each cell, else the stated one, else the header's."""
        values = self._values[:, self._columns.index(column)]
        in_cells = self._cell_units[column]
        cell_scales = {u: self._scale(column, dimension, u, r[0]) for u, r in in_cells.items()}
        unit = self._header_units[column]
        is_known = unit and units.factor(dimension, unit)
        if stated and is_known and units.scale(dimension, unit) != units.scale(dimension, stated):
            self._source.notice(f"the unit in the settings overrides that of '{column.label}'")
        sizes = {(abs(factor), zero) for factor, zero in cell_scales.values()}
        if stated or unit:
            usual = self._scale(column, dimension, stated or unit, None)
        else:
            usual = min(sizes, default=units.scale(dimension, ""))
        factors, zeros = np.tile(usual, (len(values), 1)).T
        bare = np.abs(values) > 0
        for name, rows in in_cells.items():
            (factors[rows], zeros[rows]), bare[rows] = cell_scales[name], False
        if len(sizes) > 1 and bare.any() and not (stated or unit):
            raise self._error(
                int(bare.argmax()), column, "no unit, where the other cells differ in it"
            )
        return np.asarray(values * factors + zeros if zeros.any() else values * factors)

    def _scale(
        self, column: Column, dimension: str, unit: str, row: int | None
    ) -> tuple[float, float]:
        if dimension == "angle" and (match := _HEMISPHERE.fullmatch(unit)):
            return float(np.radians(-1.0 if match[1].lower() in "sw" else 1.0)), 0.0
        if units.factor(dimension, unit):
            return units.scale(dimension, unit)
        cause = f"'{unit}' is not a unit of {dimension} ({units.choices(dimension)})"
        raise self._error(row, column, cause + ". Set its input.GROUP.unit" * (row is None))

    def _error(self, row: int | None, column: Column, cause: object) -> InputError:
        line = self._sheet.line if row is None else self.lines[row]
        return InputError(f"{self._sheet.place(line)}, column '{column.label}': {cause}.")

    def _drop(self, reason: str, line: int) -> None:
        if not self._clock.is_of_group:  # whose rows the table's own clock accounts for
            self._source.recording.drop(reason, 1, f"first: {self._sheet.place(line)}")

    def _data_rows(self) -> Iterator[tuple[int, str, list[str]]]:
        """Line, time and wanted cells of each row that has a time and a sample."""
        width, indices = self._sheet.header.width, [c.index for c in self._columns]
        is_first, count = True, 0
        for line, cells in self._whole_rows():
            cells += [""] * (width - len(cells))
            wanted = [cells[index] for index in indices]
            if self._clock.columns:
                moment = self._clock.moment(cells)
            elif self._is_sample(cells, wanted):
                moment, count = str(count), count + 1
            else:
                moment = "text"
            if not self._sheet.file:
                self._refuse_formulas(line, cells, moment)
            if _DIGIT.search(moment) and cells[0][:1] != "#" and "".join(wanted).strip():
                if len(cells) > width and "".join(cells[width:]).strip():
                    raise InputError(
                        f"{self._sheet.place(line)}: {len(cells)} cells under a header of {width}. "
                        "Is the separator also the decimal mark, or do two lines run together?"
                    )
                is_first = False
                yield line, moment, wanted
            elif not "".join(cells).strip():
                self._drop("blank rows", line)
            elif is_first and self._take_units(cells):
                is_first = False
            elif all(map(is_missing, wanted)) and _DIGIT.search(moment):
                self._drop("rows without a sample", line)
            elif is_missing(moment) and cells[0][:1] != "#":
                self._drop("rows without a time", line)
            else:
                self._drop("rows of text", line)

    def _is_sample(self, cells: list[str], wanted: list[str]) -> bool:
        """Whether a row of a table without times takes one step of the clock."""
        if cells[0][:1] == "#" or not "".join(cells).strip() or _TOTAL.match(cells[0]):
            return False
        return any(is_number(c) or numbers_within(c) for c in wanted) or (
            len(set(wanted)) == 1 and not units.dimensions(wanted[0].strip("()[]-"))
        )

    def _refuse_formulas(self, line: int, cells: list[str], moment: str) -> None:
        is_timed = _DIGIT.search(moment)
        for column in (*self._clock.columns, *(self._columns if is_timed else ())):
            if isinstance(cells[column.index], Formula):
                raise InputError(
                    f"{self._sheet.place(line)}, column '{column.label}': the formula "
                    f"{cells[column.index][:60]} has no stored value. Open the workbook in a "
                    "spreadsheet program and save it again."
                )

    def _whole_rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows, less a last one that a logger did not finish."""
        held, full = None, 0
        for count, row in enumerate(self._sheet.rows()):
            if count > limits.TABLE_ROWS:
                raise InputError(
                    f"{self._sheet.name}: over the limit of {limits.TABLE_ROWS:,} rows."
                )
            if held:
                full = min(full or len(held[1]), len(held[1]) or full)
                yield held
            held = row
        if held and self._sheet.file and self._sheet.file.ends_abruptly and len(held[1]) < full:
            self._drop("rows that are cut short", held[0])
        elif held:
            yield held

    def _take_units(self, cells: list[str]) -> bool:
        """Whether the row under the header gives the units."""
        found = {c: tidy(cells[c.index]).strip("()[]") for c in self._header_units}
        if not any(units.dimensions(unit) for unit in {*found.values()} - {"1", "-"}):
            return False
        self._header_units |= {c: unit for c, unit in found.items() if not is_missing(unit)}
        return True

    def _convert(self, chunk: list[tuple[int, str, list[str]]], before: int) -> Floats:
        cells: list[Sequence[str]] = list(zip(*(wanted for _, _, wanted in chunk), strict=True))
        self._find_placeholders(cells)
        values = np.empty((len(chunk), len(self._columns)))
        column = self._columns[0]
        try:
            for index, column in enumerate(self._columns):
                if self._placeholders:
                    cells[index] = [
                        "" if tidy(c) in self._placeholders else c for c in cells[index]
                    ]
                cells[index] = _part_of(cells[index], *column.part) if column.part else cells[index]
            for own in (*cells, [moment for _, moment, _ in chunk if ":" not in moment]):
                self._numbers.learn(own)
            for index, column in enumerate(self._columns):
                values[:, index], found = self._numbers.column(cells[index])
                for unit, rows in found.items():
                    self._cell_units[column].setdefault(unit, []).extend(before + r for r in rows)
        except BadCell as error:
            place = self._sheet.place(chunk[error.index][0])
            raise InputError(f"{place}, column '{column.label}': {error}.") from None
        return values

    def _find_placeholders(self, cells: list[Sequence[str]]) -> None:
        """A word that stands in every component of a sample marks it as missing."""
        for first, *others in filter(lambda sample: sample[1:], self._samples):
            for row, cell in enumerate(cells[first]):
                if cell == cells[others[0]][row] and cell and not _DIGIT.search(cell):
                    is_new = not is_missing(cell) and tidy(cell) not in self._placeholders
                    is_whole = all(cells[other][row] == cell for other in others)
                    if is_new and is_whole and len(self._placeholders) < _PLACEHOLDERS:
                        self._placeholders.add(tidy(cell))
                        self._source.notice(f"{tidy(cell)[:40]!r} is read as a missing value")

    def _without_fills(self, values: Floats) -> Floats:
        """Without the numbers that stand for a missing sample."""
        stated = [float(t.replace(",", ".")) for t in self._placeholders if PLAIN.fullmatch(t)]
        values[np.isin(values, stated)] = np.nan
        for sample in self._samples:
            own = values[:, sample]
            is_alike = (own == own[:, :1]).all(axis=1) & ((own[:, 0] < 0) | (len(sample) > 1))
            for fill in np.unique(own[is_alike & (np.abs(own[:, 0]) >= 999), 0]).tolist():
                if _FILL.fullmatch(f"{abs(fill):.12g}"):
                    values[np.ix_(is_alike & (own[:, 0] == fill), sample)] = np.nan
                    self._source.notice(f"{fill:.12g} is read as a missing value")
        return values

    def _read_times(self, clock: ClockReader, moments: list[str]) -> Stamps:
        if not moments:
            return np.empty(0, np.int64)
        column = (self._clock.columns or self._columns)[-1]
        try:
            return clock.read(moments, self._header_units[column], self._numbers)
        except BadCell as error:
            raise self._error(error.index, column, error) from None


def _part_of(cells: Sequence[str], place: int, count: int) -> list[str]:
    parts = []
    for index, cell in enumerate(cells):
        numbers = [""] * count if is_missing(cell) else numbers_within(cell)
        if len(numbers) != count:
            raise BadCell(index, f"{cell[:60]!r} is not {count} numbers, as the others are")
        parts.append(numbers[place])
    return parts
