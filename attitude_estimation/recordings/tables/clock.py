"""What gives a table's rows their times: dates or numbers, GPS weeks, a counter, or their order."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.recordings import scales
from attitude_estimation.recordings.layouts import Layout
from attitude_estimation.recordings.recording import UNIX_FROM
from attitude_estimation.recordings.sources import Source
from attitude_estimation.recordings.tables import names, times
from attitude_estimation.recordings.tables.header import Header
from attitude_estimation.recordings.tables.names import Column
from attitude_estimation.recordings.tables.numbers import BadCell, Numbers, is_missing
from attitude_estimation.recordings.tables.sheet import Sheet
from attitude_estimation.samples import NANOSECONDS, Stamps, to_stamps
from attitude_estimation.settings import Settings
from attitude_estimation.settings.inputs import Quantity, Time

_WEEKS = ("gpsweek", "gpswk", "gwk", "week", "weeknumber", "wn")
_OF_WEEK = (
    *("gpstow", "gpssow", "tow", "sow", "timeofweek", "secondsofweek", "gpsseconds", "gpssecond"),
    *("gpssec", "gpstime", "seconds", "itow", "gms"),
)
_COUNTERS = (
    *("packetcounter", "samplecounter", "counter", "samplenumber", "sampleindex", "sample"),
    *("index", "count", "seq", "frame"),
)
_UNITS_BY_NAME = {
    **dict.fromkeys(("millis", "timems", "timestampms", "itow", "gms"), "ms"),
    **dict.fromkeys(("micros", "timeus", "timestampus"), "us"),
}
_SCALES = ("gps", "tai", "tt")
_RATE = re.compile(
    r"(?:sampl\w*|update|output|data)[ _]?(?:rate|freq\w*)\W{0,6}(\d+(?:[.,]\d+)?) ?(k?)hz", re.I
)
_ROLLOVER = 1024  # weeks
_YEAR = 31_557_600 * NANOSECONDS
_LATEST = 75 * _YEAR  # 2045: a count from `epoch` that ends later is Unix time
_GPS_OR_UNIX = 52 * _YEAR  # a smaller count may be either; a larger, from 1980, ends after 2032


@dataclass(frozen=True)
class Clock:
    """No column stands for the order of the rows, and two for a date or week with a time."""

    columns: tuple[Column, ...]
    unit: str = ""  # where neither the header nor the settings give one
    tick: float = 0.0  # seconds, of a counter or a row
    has_weeks: bool = False
    is_of_group: bool = False  # to which input.time does not apply
    scale: str = ""  # that the settings give such a clock

    def moment(self, cells: Sequence[str]) -> str:
        """The time of a row, as one text."""
        first, last = cells[self.columns[0].index], cells[self.columns[-1].index]
        if self.has_weeks:
            return f"{first}\n{last}" if not (is_missing(first) or is_missing(last)) else ""
        if len(self.columns) == 1 or not re.match(r"\W*\d\d?:\d\d", last):
            return last
        return f"{first.removesuffix('T00:00:00')} {last}"


def find_clock(
    sheet: Sheet, layout: Layout | None, used: Collection[Column], source: Source, is_alone: bool
) -> Clock | None:
    """The clock of a whole table, if it has one. Errors are clauses without a place."""
    header, given = sheet.header, source.settings.input.time
    told, week = (
        _named(header, name, f"input.time.{key}", is_alone) if name not in ("", "none") else None
        for key, name in (("column", given.column), ("week", given.week))
    )
    stated = _RATE.search(sheet.notes)
    rate = given.rate or (stated and float(stated[1].replace(",", ".")) * 1e3 ** len(stated[2]))
    if given.column == "none" and rate:
        return Clock((), tick=1 / rate)
    if told and (given.rate or (told.key in _COUNTERS and not given.unit)):
        if not rate:
            raise InputError(f"'{told.label}' counts samples: set input.time.rate.")
        return Clock((told,), tick=1 / rate)
    if layout and layout.time[0] and not week:
        own = header.keyed(names.key(layout.time[0]))
        if own and told in (None, own):
            return Clock((own,), layout.time[1], 0.0 if given.unit else layout.tick)

    found = told or header.keyed(*names.TIME_NAMES)
    if not week and (not found or found.key in _OF_WEEK) and header.keyed(*_OF_WEEK):
        week = header.keyed(*_WEEKS)
    if week and (seconds := told or header.keyed(*_OF_WEEK) or found):
        return Clock((week, seconds), _UNITS_BY_NAME.get(seconds.key, "s"), has_weeks=True)
    counter = header.keyed(*_COUNTERS)
    if not found and not given.rate and not (rate and counter):
        found = _likely_time(sheet, used, source)
    if found:
        if given.rate:
            source.notice(f"input.time.rate is not used, since '{found.label}' gives the time")
        day = header.keyed("date")
        columns = (day, found) if day and day != found else (found,)
        return Clock(columns, _UNITS_BY_NAME.get(found.key, ""))
    return Clock((counter,) if counter else (), tick=1 / rate) if rate else None


def clock_of_group(header: Header, given: Quantity, group: str) -> Clock:
    setting = f"input.{group}.time_columns"
    columns = tuple(filter(None, (_named(header, n, setting, True) for n in given.time_columns)))
    first, last = columns[0], columns[-1]
    has_weeks = len(columns) == 2 and not {"date", "day"} & set(names.words(first.name))
    unit = _UNITS_BY_NAME.get(last.key, "s" if has_weeks else "")
    return Clock(columns, unit, 0.0, has_weeks, is_of_group=True, scale=given.time_scale)


def _named(header: Header, name: str, setting: str, is_needed: bool) -> Column | None:
    found = header.named(name)
    if not found and is_needed:
        raise InputError(f"no column '{name}' ({setting}).{suggestion(name, header.labels)}")
    return found


def _likely_time(sheet: Sheet, used: Collection[Column], source: Source) -> Column | None:
    """The one column that has a word for time in its name; without a header, the one that rises."""
    if sheet.header.is_written:
        found = [
            column
            for column in sheet.header.columns
            if {"time", "timestamp", "tai"} & set(names.words(column.name))
            or column.key in (*_UNITS_BY_NAME, "gpsseconds")
        ]
        if len(sheet.first_rows) > 1:  # an exposure time, say, stands still
            found = [column for column in found if len(set(sheet.first_cells(column))) > 1]
    else:
        rising = {c: sheet.first_numbers(c) for c in sheet.rising_columns() if c not in used}
        # 0, 1, 2 more likely numbers the rows than the seconds.
        found = [c for c, own in rising.items() if set(np.diff(own)) != {1} or own[0] > 1e8]
    if len(found) == 1:
        source.notice(f"'{found[0].label}' is read as the time. If not, set input.time.column")
    return found[0] if len(found) == 1 else None


class ClockReader:
    """Turns the moments of one clock into stamps. Raises BadCell."""

    def __init__(self, clock: Clock, sheet: Sheet, source: Source, rhythm: times.Rhythm) -> None:
        self.clock, self._sheet, self._source, self._rhythm = clock, sheet, source, rhythm
        self._settings = source.settings
        self._given = Time() if clock.is_of_group else source.settings.input.time
        self.scale = ""  # that the table itself states

    def read(self, moments: list[str], remark: str, numbers: Numbers) -> Stamps:
        """`remark` is what the header has in the place of a unit."""
        if self.clock.tick:
            counts = times.read_counts(moments, numbers)
            return to_stamps(counts * self.clock.tick)
        words = names.words(f"{self.clock.columns[-1].name} {remark}")
        self.scale = next((scale for scale in _SCALES if scale in words), self.clock.scale)
        remark = re.sub(rf"\b({'|'.join(_SCALES)})\b", "", remark, flags=re.IGNORECASE).strip()
        given = replace(self._given, unit=self._given.unit or ("" if remark else self.clock.unit))
        if self.clock.has_weeks:
            self.scale = "gps"
            weeks, moments = map(list, zip(*(m.split("\n", 1) for m in moments), strict=True))
            seconds = times.read_times(moments, remark, given, numbers, self._rhythm)
            return scales.GPS_ORIGIN + self._weeks(weeks, numbers) * scales.WEEK + seconds
        stamps = times.read_times(moments, remark, given, numbers, self._rhythm)
        unit = (given.unit or remark).lower()
        is_date = given.format or not times.is_count(moments[0])
        if unit == "excel" and not is_date and self._sheet.days_from_1904:
            stamps += 1462 * times.DAY
        if not self._sheet.file and (is_date or unit == "excel"):
            self._check_rounding(stamps)
        if is_date or unit in times.DAY_COUNTS:
            return stamps
        return stamps + self._origin(int(stamps.min()))

    def _weeks(self, cells: list[str], numbers: Numbers) -> Stamps:
        weeks = times.read_counts(cells, numbers, periods=(_ROLLOVER,))
        if not ((weeks >= 0) & (weeks < 7000) & (weeks % 1 == 0)).all():
            raise BadCell(int(np.argmax(np.abs(weeks))), "not a GPS week")
        if weeks.min() < _ROLLOVER:
            near = (scales.epoch_of(self._settings) - scales.GPS_ORIGIN) / scales.WEEK
            weeks += _ROLLOVER * max(0, round((near - weeks.min()) / _ROLLOVER))
            self._source.notice(
                f"GPS weeks roll over at 1,024, so they are read from week {weeks.min():.0f}, "
                "the nearest to the setting epoch"
            )
        return weeks.astype(np.int64)

    def _origin(self, first: int) -> int:
        """The Unix time from which numbers count."""
        origin = self._given.origin
        if origin == "auto" and first >= UNIX_FROM:  # smaller times count from epoch everywhere
            origin = self._likely_origin(first)
        if origin == "gps":
            self.scale = self.scale or "gps"
            return scales.GPS_ORIGIN
        return scales.epoch_of(self._settings) if origin == "epoch" else 0

    def _likely_origin(self, first: int) -> str:
        epoch = scales.epoch_of(self._settings) if self._settings.epoch != Settings.epoch else first
        if abs(first - epoch) > _YEAR:
            is_counted = first + epoch < _LATEST
            self._source.notice(
                f"the times count from {'epoch' if is_counted else '1970, not from epoch'}, so "
                f"the first is {_date(first + epoch * is_counted)}. If not, set input.time.origin"
            )
            return "epoch" if is_counted else "unix"
        if self.scale == "gps" and first < _GPS_OR_UNIX:
            self._source.notice(
                f"the times count from 1980, so the first is {_date(first + scales.GPS_ORIGIN)}"
            )
            return "gps"
        if self._given.scale == "gps" and first < _GPS_OR_UNIX:
            raise BadCell(0, "it may count from 1970 or 1980: set input.time.origin to unix or gps")
        if first < 30 * _YEAR:
            self._source.notice(
                f"as Unix time, the first time is {_date(first)}. If it counts from another date, "
                "set epoch, or input.time.origin=gps"
            )
        return "unix"

    def _check_rounding(self, stamps: Stamps) -> None:
        steps = np.diff(np.unique(stamps)).astype(float) / 1e6
        is_rounded = len(steps) and not (stamps % 1_000_000).any() and (np.abs(np.diff(steps)) == 1)
        if np.any(is_rounded) and np.median(steps) < 100:
            self._source.notice(
                f"a workbook's dates hold only milliseconds, so a step of {np.median(steps):g} ms "
                f"may be {1 / np.median(steps):.0%} off. If the rate is steady, set "
                "input.time.column=none and input.time.rate"
            )


def _date(unix: int) -> str:
    return str(np.datetime64(unix // NANOSECONDS, "s")).replace("T", " ")
