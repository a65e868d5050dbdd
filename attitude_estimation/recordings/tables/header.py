"""Which column holds which quantity."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.recordings import units
from attitude_estimation.recordings.groups import GROUPS, SENSORS, column_names, options
from attitude_estimation.recordings.tables.numbers import tidy
from attitude_estimation.settings import Settings
from attitude_estimation.settings.inputs import Attitude

# Names are compared without case, blanks and punctuation. The earlier is preferred.
_TIME_NAMES = (
    *("time", "timestamp", "datetime", "utc", "timeutc", "utctime", "timestamputc", "unixtime"),
    *("stamp", "t", "epoch", "seconds", "elapsed", "elapsedtime", "date"),
)
_PREFIXES = {
    "gyro": "gyr gyroscope angularvelocity fieldangularvelocity omega g w",
    "mag": "magn magnetometer magneticfield fieldmagneticfield m b",
    "accel": "acc accelerometer acceleration linearacceleration fieldlinearacceleration a",
    "true": "truth",
}
_GEODETIC = (("lat", "latitude"), ("lon", "longitude", "long", "lng"), ("alt", "altitude"))
_FACES = ("px", "py", "pz", "mx", "my", "mz")
ESTIMATE_COVARIANCE = ("covxx", "covxy", "covxz", "covyy", "covyz", "covzz")
_BRACKETS = re.compile(r"(.*\S)\s*[(\[{]([^()\[\]{}]{1,40})[)\]}]\W*")


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


@cache
def _spellings(group: str) -> list[list[str]]:
    """The usual sets of names for a group's components, this package's first."""
    spellings = [[_key(name) for name in column_names(group)]]
    prefixes = [_key(group), *_PREFIXES.get(group, "").split()]
    if GROUPS[group].is_attitude:
        spellings += [[f"{p}{q}{axis}" for axis in "xyzw"] for p in prefixes for q in ("q", "")]
    elif column_names(group) == [f"{group}_{axis}" for axis in "xyz"]:
        spellings += [[f"{prefix}{axis}" for axis in "xyz"] for prefix in prefixes]
        spellings += [[f"{axis}{prefix}" for axis in "xyz"] for prefix in prefixes if prefix[1:]]
    return [names for index, names in enumerate(spellings) if names not in spellings[:index]]


@cache
def _known_keys() -> frozenset[str]:
    names = (name for group in GROUPS for spelling in _spellings(group) for name in spelling)
    return frozenset((*_TIME_NAMES, *names, *(name for names in _GEODETIC for name in names)))


@dataclass(frozen=True)
class Column:
    index: int
    label: str
    key: str
    unit: str


def _column(index: int, cell: str) -> Column:
    label = " ".join(tidy(cell[:200]).split())
    match = _BRACKETS.fullmatch(label)
    if match and not re.fullmatch(r"\d+|[xyzw]", match[2].lower()):
        return Column(index, label, _key(match[1]), match[2].strip())
    for gap in re.finditer(r"[ _,/]+(?:in )?", label) if _key(label) not in _known_keys() else ():
        name, unit = _key(label[: gap.start()]), label[gap.end() :]
        if name and units.dimensions(unit) and (unit[1:] or name in _known_keys()):
            return Column(index, label, name, unit)
    return Column(index, label, _key(label), "")


def _in_usual_order(group: str, columns: list[Column]) -> list[Column]:
    """The columns GROUP_*: by their numbers or the body's faces, else as they stand."""
    pattern = re.compile(rf"\W*{group}([\W_]+\w|\d)", re.IGNORECASE)
    found = {c.key.removeprefix(_key(group)): c for c in columns if pattern.match(c.label)}
    if all(name.isdecimal() for name in found):
        return [found[name] for name in sorted(found, key=int)]
    return [found[n] for n in (_FACES if set(found) <= set(_FACES) else found) if n in found]


class Header:
    """One row, taken as the names of the columns. Errors are clauses without a place."""

    def __init__(self, cells: Sequence[str], settings: Settings) -> None:
        self.columns = [_column(index, cell) for index, cell in enumerate(cells)]
        self.labels = [column.label for column in self.columns if column.label]
        self._settings = settings
        self._by_key: dict[str, list[Column]] = {}
        for column in self.columns:
            self._by_key.setdefault(column.key, []).append(column)
        self._by_key.pop("", None)
        self._is_native = any(
            _key(name) in self._by_key
            for group in SENSORS
            for name in column_names(group)[:1]
            if name != group
        )

    @property
    def score(self) -> int:
        """How much this looks like the header: the number of columns that mean something."""
        told = [name for group in GROUPS for name in options(self._settings, group).columns]
        keys = {_column(0, name).key for name in (*told, self._settings.input.time.column)}
        return len(self._by_key.keys() & (keys | _known_keys()))

    def named(self, name: str) -> Column | None:
        """The column that a user means: as spelt, else without regard to case, unit and blanks."""
        wanted = _column(0, name)
        exact = [column for column in self.columns if column.label == wanted.label]
        whole = [column for column in self.columns if _key(column.label) == _key(name)]
        return self._only(exact or whole or self._by_key.get(wanted.key, []))

    def time(self, is_alone: bool) -> list[Column]:
        """The column of the time, after that of the date if they are apart."""
        name = self._settings.input.time.column
        found = self.named(name) if name else None
        if name and not found and is_alone:
            raise InputError(
                f"no column '{name}' (input.time.column).{suggestion(name, self.labels)}"
            )
        found = found or next(filter(None, map(self._keyed, _TIME_NAMES)), None)
        if not found:
            raise InputError("no column 'time'. Name it with input.time.column.")
        day = self._keyed("date")
        return [day, found] if day and day != found else [found]

    def groups(self, wanted: Collection[str]) -> dict[str, list[Column]]:
        """The columns of each wanted group that the table has."""
        found = {group: columns for group in GROUPS if (columns := self._as_told(group))}
        taken = {column for columns in found.values() for column in columns}
        if all(key in self._by_key for key in ESTIMATE_COVARIANCE):  # our own estimate_FILTER.csv
            for group, prefix, axes in (
                ("estimate", "q", "xyzw"),
                ("estimate_bias", "bias", "xyz"),
            ):
                columns = [c for axis in axes if (c := self._keyed(prefix + axis))]
                found |= {group: columns} if len(columns) == len(axes) else {}
            taken |= {column for axis in "xyz" for column in self._by_key.get(f"w{axis}", ())}
        for group in wanted:
            given = options(self._settings, group)
            if group not in found and not given.columns and given.topic != "none":
                columns = self._by_name(group, taken)
                if isinstance(given, Attitude) and given.order == "wxyz":
                    columns.sort(key=lambda column: column.index)
                found |= {group: columns} if columns else {}
        return {group: found[group] for group in GROUPS if group in found and group in wanted}

    def estimate_covariance(self) -> list[Column]:
        columns = [column for key in ESTIMATE_COVARIANCE if (column := self._keyed(key))]
        return columns if len(columns) == len(ESTIMATE_COVARIANCE) else []

    def _as_told(self, group: str) -> list[Column]:
        given = options(self._settings, group)
        found = [self.named(name) for name in given.columns]
        columns = [column for column in found if column]
        if columns and len(columns) < len(found):
            name = given.columns[found.index(None)]
            hint = suggestion(name, self.labels)
            raise InputError(f"no column '{name}' (input.{group}.columns).{hint}")
        if isinstance(given, Attitude) and given.order == "auto":
            ends = "".join(column.key[-1:] for column in columns)
            if ends == "wxyz":  # the names leave no doubt
                return [*columns[1:], columns[0]]
            if ends == "0123":
                raise InputError(
                    f"'{columns[0].label}' is usually the scalar: set input.{group}.order."
                )
        return columns

    def _by_name(self, group: str, taken: set[Column]) -> list[Column]:
        if group == "geodetic":
            lat, lon, alt = (next(filter(None, map(self._keyed, keys)), None) for keys in _GEODETIC)
            return [lat, lon, *filter(None, [alt])] if lat and lon else []
        if not column_names(group):
            return _in_usual_order(group, [c for c in self.columns if c not in taken])
        whole, partial = [], ""
        for rank, keys in enumerate(_spellings(group)):
            if self._is_native and len(keys[0]) == 2:  # beside our names, wx may be anything
                continue
            columns = [c for key in keys if (c := self._keyed(key)) and c not in taken]
            if len(columns) == len(keys):
                if rank == 0:
                    return columns
                whole.append(columns)
            elif columns and (
                rank == 0 or (group in ("gyro", "mag") and columns[1:] and keys[0][2:])
            ):
                absent = next(
                    i for i, key in enumerate(keys) if key not in [c.key for c in columns]
                )
                name = column_names(group)[absent]
                partial = partial or f"there is a column '{columns[0].label}', but no '{name}'."
        if len(whole) > 1:
            choices = " or ".join(", ".join(c.label for c in columns) for columns in whole)
            raise InputError(f"'{group}' may be {choices}. Choose with input.{group}.columns.")
        if partial and not whole:
            raise InputError(partial)
        return whole[0] if whole else []

    def _keyed(self, key: str) -> Column | None:
        return self._only(self._by_key.get(key, []))

    @staticmethod
    def _only(columns: list[Column]) -> Column | None:
        if len(columns) > 1:
            first, second = columns[:2]
            raise InputError(
                f"columns {first.index + 1} and {second.index + 1} are '{first.label}' and "
                f"'{second.label}'. Rename one, or choose with the input settings."
            )
        return columns[0] if columns else None
