"""The rows under a header, as times and numbers. Whatever is left out is counted."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import limits, units
from attitude_estimation.recordings.recording import Recording
from attitude_estimation.recordings.tables.header import Column
from attitude_estimation.recordings.tables.numbers import BadCell, Numbers, is_missing, tidy
from attitude_estimation.recordings.tables.sheet import Sheet
from attitude_estimation.recordings.tables.times import read_times
from attitude_estimation.samples import Floats, Stamps

_ROWS = 1 << 14  # converted at a time
_DIGIT = re.compile(r"\d")
_HEMISPHERE = re.compile(r"(?:°|deg)? ?([nsew])", re.IGNORECASE)


class Body:
    """Some columns of a sheet. `lines` has the place in the file of each row that was kept."""

    def __init__(
        self, sheet: Sheet, time: list[Column], columns: Sequence[Column], recording: Recording
    ) -> None:
        self._sheet, self._time, self._recording = sheet, time, recording
        self._columns = list(dict.fromkeys(columns))
        self._header_units = {column: column.unit for column in (time[-1], *columns)}
        self._numbers = Numbers(recording.settings.input.decimal, sheet.separator)
        self._cell_units: dict[Column, dict[str, list[int]]] = {c: {} for c in columns}

        lines: list[int] = []
        moments: list[str] = []
        parts = [np.empty((0, len(self._columns)))]
        rows = self._data_rows()
        while chunk := list(islice(rows, _ROWS)):
            moments += [moment for _, moment, _ in chunk]
            lines += [line for line, _, _ in chunk]
            parts.append(self._convert(chunk, len(lines) - len(chunk)))
        self.lines = np.array(lines, np.int64)
        self._values = np.concatenate(parts)
        self.times = self._read_times(moments)

    def has_unit(self, column: Column) -> bool:
        return bool(self._header_units[column] or self._cell_units[column])

    def values(self, column: Column, dimension: str, stated: str = "") -> Floats:
        """A column in SI, by the unit of each cell, else the stated one, else the header's."""
        values = self._values[:, self._columns.index(column)]
        in_cells = self._cell_units[column]
        cell_scales = {u: self._scale(column, dimension, u, r[0]) for u, r in in_cells.items()}
        unit = self._header_units[column]
        is_known = unit and units.factor(dimension, unit)
        if stated and is_known and units.scale(dimension, unit) != units.scale(dimension, stated):
            self._recording.notice(
                f"{self._sheet.name}: the unit in the settings overrides that of '{column.label}'."
            )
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
        self._recording.drop(reason, 1, f"first: {self._sheet.place(line)}")

    def _data_rows(self) -> Iterator[tuple[int, str, list[str]]]:
        """Line, time and wanted cells of each row that has a time and a sample."""
        width, indices = len(self._sheet.header.columns), [c.index for c in self._columns]
        is_first = True
        for line, cells in self._whole_rows():
            cells += [""] * (width - len(cells))
            moment, wanted = self._moment(cells), [cells[index] for index in indices]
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

    def _moment(self, cells: list[str]) -> str:
        clock = cells[self._time[-1].index]
        if len(self._time) == 1 or not re.match(r"\W*\d\d?:\d\d", clock):
            return clock
        return f"{cells[self._time[0].index].removesuffix('T00:00:00')} {clock}"

    def _take_units(self, cells: list[str]) -> bool:
        """Whether the row under the header gives the units."""
        found = {c: tidy(cells[c.index]).strip("()[]") for c in self._header_units}
        if not any(units.dimensions(unit) for unit in found.values()):
            return False
        self._header_units |= {c: unit for c, unit in found.items() if not is_missing(unit)}
        return True

    def _convert(self, chunk: list[tuple[int, str, list[str]]], before: int) -> Floats:
        cells = list(zip(*(wanted for _, _, wanted in chunk), strict=True))
        for own in (*cells, [moment for _, moment, _ in chunk if ":" not in moment]):
            self._numbers.learn(own)
        values = np.empty((len(chunk), len(self._columns)))
        for index, column in enumerate(self._columns):
            try:
                values[:, index], found = self._numbers.column(cells[index])
            except BadCell as error:
                place = self._sheet.place(chunk[error.index][0])
                raise InputError(f"{place}, column '{column.label}': {error}.") from None
            for unit, rows in found.items():
                self._cell_units[column].setdefault(unit, []).extend(before + row for row in rows)
        return values

    def _read_times(self, moments: list[str]) -> Stamps:
        def notice(text: str) -> None:
            self._recording.notice(f"{self._sheet.name}: {text}")

        column, options = self._time[-1], self._recording.settings.input.time
        if not moments:
            return np.empty(0, np.int64)
        try:
            return read_times(moments, self._header_units[column], options, self._numbers, notice)
        except BadCell as error:
            raise self._error(error.index, column, error) from None
