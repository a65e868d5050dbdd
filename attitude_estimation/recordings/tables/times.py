"""A column of times, numbers or dates, as exact nanoseconds."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, timezone
from decimal import Context, Decimal

import numpy as np

from attitude_estimation.recordings import units
from attitude_estimation.recordings.tables.numbers import BadCell, Numbers, is_number, tidy
from attitude_estimation.samples import NANOSECONDS, Floats, Stamps
from attitude_estimation.settings.inputs import Time

DAY = 86_400 * NANOSECONDS
_LATEST = 1 << 62  # the year 2116
_UNIX = datetime(1970, 1, 1, tzinfo=timezone.utc)
DAY_COUNTS = {"jd": Decimal("2440587.5"), "mjd": Decimal(40587), "excel": Decimal(25569)}  # at 1970
_UNIX_UNITS = {"ms": 1e11, "us": 1e14, "ns": 1e17}  # Unix time is 1 to 40 times these
_FAST_STEPS = {"ms": (2, 250), "us": (1100, 250e3), "ns": (1100e3, 250e6)}  # 4 Hz to 900 Hz
_EXACT = Context(prec=40)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FILLERS = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|at|of|t|utc|gmt")
_ZONE = r"(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
_CLOCK = re.compile(
    r"(?<!\d)(?P<h>\d{1,3}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?(?![\d:.])"
    rf" ?(?:(?P<half>[ap])\.?m\.?)? ?{_ZONE}"
)
_COMPACT = re.compile(r"^((?:19|20)\d{6})[t_ -]?(\d\d)(\d\d)(\d\d)(?!\d)")


@dataclass
class Rhythm:
    """What is known of the rate of a table's rows, for times that state no unit."""

    notice: Callable[[str], None]
    is_fast: bool = False  # an IMU on the ground, which is of no use below a few Hz
    units_found: list[str] = field(default_factory=list)  # for such files of the same recording


def read_times(
    cells: Sequence[str], unit: str, options: Time, numbers: Numbers, rhythm: Rhythm
) -> Stamps:
    """`unit` is what the header says, which for dates may be a time zone. Raises BadCell."""
    if options.format:
        times = [_by_pattern(index, cell, options.format) for index, cell in enumerate(cells)]
    elif is_count(cells[0]):
        times = _from_numbers(cells, options.unit or _unit_within(unit), numbers, rhythm)
    else:
        times = _from_dates(cells, unit)
    return _in_range(times, cells)


def read_dates(cells: Sequence[str]) -> Stamps:
    return _in_range(_from_dates(cells, ""), cells)


def read_counts(
    cells: Sequence[str], numbers: Numbers, periods: Sequence[int] = (1 << 8, 1 << 16, 1 << 32)
) -> Floats:
    """The values of a counter, which go on rising where it wraps round. Raises BadCell."""
    counts = numbers.column(cells)[0]
    if not (np.abs(counts) < 1e13).all():
        index = int(np.argmin(np.abs(counts) < 1e13))
        raise BadCell(index, f"{cells[index][:60]!r} is not a count")
    for period in periods:
        steps = np.abs(np.diff(counts))
        is_steady = np.sum((steps > period / 8) & (steps < period * 7 / 8)) <= len(steps) / 100
        if period * 7 / 8 < counts.max() < period and is_steady:
            return np.asarray(np.unwrap(counts, period * 7 / 8, period=period))
    return counts


def _in_range(times: list[int], cells: Sequence[str]) -> Stamps:
    for index, time in enumerate(times):
        if abs(time) >= _LATEST:
            raise BadCell(index, f"{cells[index][:60]!r} is out of range: set input.time.unit")
    return np.array(times, np.int64)


def is_count(cell: str) -> bool:
    """Whether a time is a number of some unit, and not a date."""
    text = tidy(cell).lower()
    is_date = ":" in text or _COMPACT.match(text) or re.search(r"[a-z] \d|\.\d\d?\.", text)
    return is_number(cell) and not is_date


def _unit_within(remark: str) -> str:
    """The unit in a remark such as 'ms since boot'."""
    words = re.findall(r"\w+", remark)
    known = [word for word in words if units.factor("time", word)]
    if not known and {word.lower() for word in words} - {"utc", "gmt", "unix", "epoch", "posix"}:
        raise BadCell(0, f"the header's '{remark}' is no unit of time: set input.time.unit")
    return known[0] if known else ""


def _from_numbers(cells: Sequence[str], unit: str, numbers: Numbers, rhythm: Rhythm) -> list[int]:
    numbers.learn(cells)
    parts = [numbers.split(index, cell) or ("inf", "") for index, cell in enumerate(cells)]
    values = np.array([text for text, _ in parts], float)
    if not (np.abs(values) < _LATEST).all():
        index = int(np.argmin(np.abs(values) < _LATEST))
        raise BadCell(index, f"{cells[index][:60]!r} is not a time")
    if not unit and len(values) and not parts[0][1]:
        unit = _guess_unit(np.unique(values), rhythm)

    scales = {}
    for own in dict.fromkeys(own for _, own in parts):
        name = own or unit or parts[0][1] or "s"
        if not (seconds := units.factor("time", name)):
            index = [own for _, own in parts].index(own)
            raise BadCell(index, f"{cells[index][:60]!r} is not a time")
        scales[own] = DAY_COUNTS.get(name.lower(), 0), round(seconds * NANOSECONDS)
    times = [
        round(_EXACT.multiply(_EXACT.subtract(Decimal(text), scales[own][0]), scales[own][1]))
        for text, own in parts
    ]
    return [round(time, -6) for time in times] if unit.lower() == "excel" else times


def _guess_unit(values: Floats, rhythm: Rhythm) -> str:
    """A count since boot can have the size of any Unix time, so its steps must fit too."""
    middle, step = np.median(values), np.median(np.diff(values)) if len(values) > 4 else 0.0
    unit = next((u for u, least in _UNIX_UNITS.items() if least < middle < 40 * least), "s")
    second = units.scale("time", unit)[0]
    is_recent = 9e8 < middle * second < 2.2e9
    if not (values % 1).any():
        if rhythm.units_found and not is_recent:
            return rhythm.units_found[0]
        longest = (250 if is_recent else 2) if rhythm.is_fast else (7200 if is_recent else 1000)
        if step * second >= longest:
            return _unit_since_boot(float(step), rhythm)
    if unit != "s":
        rhythm.notice(f"the times are read as Unix time in {unit}, by their size")
        return unit
    if len(values) > 1 and np.median(np.diff(values)) < 9e-4:  # over a minute, in days
        for low, high, unit in ((3e4, 7e4, "excel, mjd"), (2.44e6, 2.48e6, "jd")):
            if low < values[0] and values[-1] < min(high, values[0] + 30):
                raise BadCell(0, f"the times may count days: set input.time.unit to {unit} or s")
    return "s"


def _unit_since_boot(step: float, rhythm: Rhythm) -> str:
    rates = {unit: 1 / (step * units.scale("time", unit)[0]) for unit in ("s", *_FAST_STEPS)}
    for unit, (least, most) in _FAST_STEPS.items():
        if rhythm.is_fast and least <= step <= most:
            rhythm.notice(
                f"the times rise by {step:,.0f} a row, and are read as {unit} since boot, which "
                f"gives {rates[unit]:.4g} Hz. If not, set input.time.unit"
            )
            rhythm.units_found.append(unit)
            return unit
    choices = ", ".join(f"{unit} ({rate:.3g} Hz)" for unit, rate in rates.items() if rate < 1e5)
    raise BadCell(0, f"the times rise by {step:,.0f} a row: set input.time.unit to {choices}")


def _by_pattern(index: int, cell: str, pattern: str) -> int:
    try:
        moment = datetime.strptime(tidy(cell), pattern)
    except (ValueError, re.error):
        raise BadCell(index, f"{cell[:60]!r} does not fit input.time.format, {pattern}") from None
    if moment.year == 1900:  # the pattern has no date
        moment = moment.replace(year=1970)
    moment = moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)
    return (moment - _UNIX) // timedelta(microseconds=1) * 1000


def _from_dates(cells: Sequence[str], remark: str) -> list[int]:
    zone = re.fullmatch(_ZONE, tidy(remark).lower())
    if not zone and re.fullmatch(r"local.*|[a-z]{1,3}[sde]t", remark.lower()):
        raise BadCell(0, f"the header says '{remark}': write its offset, such as (UTC+01:00)")
    usual_offset = _offset(zone) if zone else 0

    days, clocks = [], []
    first_seen: dict[str, int] = {}
    for index, cell in enumerate(cells):
        text = _COMPACT.sub(r"\1 \2:\3:\4", tidy(cell[:100]).lower())
        match = _CLOCK.search(text)
        day = f"{text[: match.start()]} {text[match.end() :]}".strip() if match else text
        clock = _clock(match, bool(day)) if match else 0
        if clock is None or ":" in day:
            raise BadCell(index, f"{cell[:60]!r} is not a time: set input.time.format")
        is_zoned = match and (match["sign"] or match[0].rstrip().endswith(("z", "utc", "gmt")))
        clocks.append(clock - (_offset(match) if match and is_zoned else usual_offset))
        days.append(day)
        first_seen.setdefault(day, index)

    if set(first_seen) == {""}:  # times of day, which may pass midnight
        passed = np.cumsum(np.round(-np.diff(clocks, prepend=clocks[0]) / DAY * 0.55))
        return [clock + int(count) * DAY for clock, count in zip(clocks, passed, strict=True)]
    midnights = _midnights(first_seen, cells)
    return [midnights[day] + clock for day, clock in zip(days, clocks, strict=True)]


def _offset(zone: re.Match[str]) -> int:
    minutes = 60 * int(zone["hours"] or 0) + int(zone["minutes"] or 0)
    return (-60 if zone["sign"] == "-" else 60) * minutes * NANOSECONDS


def _clock(match: re.Match[str], has_date: bool) -> int | None:
    hours, minutes, seconds = int(match["h"]), int(match["m"]), int(match["s"] or 0)
    if minutes > 59 or seconds > 60 or hours > (12 if match["half"] else 24 if has_date else 999):
        return None
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"] == "p")
    fraction = int((match["f"] or "")[:9].ljust(9, "0"))
    return (3600 * hours + 60 * minutes + seconds) * NANOSECONDS + fraction


def _midnights(first_seen: dict[str, int], cells: Sequence[str]) -> dict[str, int]:
    """The start of each day, in the one order of day, month and year that fits them all."""
    readings: dict[str, dict[str, int]] = {"dmy": {}, "mdy": {}, "ymd": {}}
    for text, index in first_seen.items():
        for order in list(readings):
            try:
                readings[order][text] = (_date(text, order) - _UNIX.date()).days * DAY
            except (ValueError, OverflowError):
                del readings[order]
        if not readings:
            raise BadCell(index, f"{cells[index][:60]!r} is not a date: set input.time.format")
    first, *others = readings.values()
    if any(other != first for other in others):
        raise BadCell(
            0,
            f"in {cells[0]!r} the day may come first or the month: set input.time.format, "
            "such as '%d/%m/%Y %H:%M:%S'",
        )
    return first


def _date(text: str, order: str) -> date:
    """`order` counts only where the text leaves it open."""
    words = [word for word in re.findall("[a-z]+", text) if not _FILLERS.fullmatch(word)]
    parts = re.findall(r"\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1 \2 \3", text))
    if words:
        (word,), (first, second) = words, parts
        month = str(_MONTHS.index(word[:3]) + 1)
        parts, order = [first, month, second], "dmy"
    if [len(part) for part in parts] == [4, 3]:
        return datetime.strptime(" ".join(parts), "%Y %j").date()
    first, _, last = parts
    if len(first) == 4:
        order = "ymd"
    elif re.search(r"\d\. ?\d", text):  # dots are written day first
        order = "dmy"
    elif order == "ymd" and (len(last) == 4 or "/" in text):
        raise ValueError(text)
    found = dict(zip(order, map(int, parts), strict=True))
    year = found["y"] if found["y"] > 99 else 1970 + (found["y"] + 30) % 100
    return date(year, found["m"], found["d"])
