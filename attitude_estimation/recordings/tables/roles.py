"""Which columns hold which group.

A setting decides first, then a known layout, then the usual names, then the words in longer names
or in the file's, then the unit. Errors are clauses without a place.
"""

import re
from dataclasses import dataclass

import numpy as np

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.recordings import layouts, units
from attitude_estimation.recordings.conversion import width_of
from attitude_estimation.recordings.groups import GROUPS, SENSORS, column_names, options
from attitude_estimation.recordings.sources import Match, Source
from attitude_estimation.recordings.tables import names
from attitude_estimation.recordings.tables.names import Column
from attitude_estimation.recordings.tables.numbers import is_missing, is_number
from attitude_estimation.recordings.tables.sheet import Sheet
from attitude_estimation.settings.inputs import Attitude

ESTIMATE_COVARIANCE = ("cov_xx", "cov_xy", "cov_xz", "cov_yy", "cov_yz", "cov_zz")
_FACES = ("px", "py", "pz", "mx", "my", "mz")
_CASED_UNITS = {"g": "acceleration", "mg": "acceleration", "G": "field", "mG": "field"}


@dataclass(frozen=True)
class Role:
    columns: list[Column]
    rank: tuple[Match, int] = (Match.NAME, 0)
    unit: str = ""  # for columns that state none
    reason: str = ""  # of a guess
    is_unnamed: bool = False  # nothing in the table says what it is


def find_layout(sheet: Sheet) -> layouts.Layout | None:
    header = sheet.header
    for layout in layouts.TABLES:
        needed = [*layout.needs, *filter(None, layout.time[:1])]
        if (
            all(names.key(name) in header.by_key for name in needed)
            and re.fullmatch(layout.name or ".*", sheet.title, re.IGNORECASE)
            and any(header.all_keyed(labels) for labels, _ in layout.groups.values())
        ):
            clock = header.keyed(names.key(layout.time[0])) if layout.least_ticks else None
            steps = np.abs(np.diff(sheet.first_numbers(clock))) if clock else np.zeros(1)
            if len(steps) and np.median(steps) >= layout.least_ticks:
                return layout
    return None


class Roles:
    """`found` has the columns of each group that a sheet holds."""

    def __init__(
        self, sheet: Sheet, layout: layouts.Layout | None, source: Source, is_alone: bool
    ) -> None:
        self._sheet, self._header, self._source = sheet, sheet.header, source
        self._settings, self._is_alone = source.settings, is_alone
        self._wanted = source.recording.groups
        self._title = names.words(sheet.title)
        # Beside this package's own names, wx or 'imu gyro x' may be anything.
        self._is_native = any(
            names.spellings(group)[0][0] in self._header.by_key
            for group in SENSORS
            if width_of(group) > 1
        )
        self.found: dict[str, Role] = {}
        self._taken: set[Column] = set()
        usual = self._in_layout(layout) if layout else {}
        for group in filter(source.may_hold, GROUPS):
            told, own = self._as_told(group), usual.get(group, Role([]))
            self._take(group, Role(told, unit=own.unit if set(told) == set(own.columns) else ""))
        self._as_our_estimate()
        for group in self._open():
            if group in usual and self._taken.isdisjoint(usual[group].columns):
                self._take(group, usual[group])
        for group in self._open():
            try:
                self._take(group, self._by_usual_names(group))
            except InputError:
                if group in self._wanted:
                    raise
        for group in self._open():
            if source.is_chosen_for(group) or not (layout or self._is_native):
                self._take(group, self._by_words(group))
        if source.recording.subject in self._open() and is_alone:
            self._take(source.recording.subject, self._as_the_only(source.recording.subject))

    def _open(self) -> list[str]:
        return [
            group
            for group in GROUPS
            if group not in self.found
            and self._source.may_hold(group)
            and not options(self._settings, group).columns
        ]

    def _take(self, group: str, role: Role) -> None:
        given = options(self._settings, group)
        if role.columns:
            if isinstance(given, Attitude) and given.order == "wxyz" and not given.columns:
                role.columns.sort(key=lambda column: (column.index, column.part))
            self.found[group] = role
            self._taken.update(role.columns)

    def _in_layout(self, layout: layouts.Layout) -> dict[str, Role]:
        rank, found = (Match.LAYOUT, layouts.TABLES.index(layout)), {}
        for group, (labels, unit) in layout.groups.items():
            found[group] = Role(self._header.all_keyed(labels), rank, unit)
            absent = [label for label in labels if names.key(label) not in self._header.by_key]
            if len(absent) == 1 and group in self._wanted:
                self._source.notice(f"'{group}' is not read, for want of a column '{absent[0]}'")
        return found

    def _as_told(self, group: str) -> list[Column]:
        given = options(self._settings, group)
        found = [self._header.named(name) for name in given.columns]
        columns = [column for column in found if column]
        if not self._is_alone and not self._source.is_chosen_for(group):
            others = self._groups_of(columns) if len(columns) == len(found) > 1 else []
            is_general = all(not column.component[0] for column in columns)
            if (is_general or not self._header.is_written) and others and group not in others:
                return []  # x, y and z, in the file of another sensor
        if columns and len(columns) < len(found):
            name = given.columns[found.index(None)]
            hint = suggestion(name, self._header.labels)
            raise InputError(f"no column '{name}' (input.{group}.columns).{hint}")
        if len(columns) == 1 and not columns[0].part and width_of(group) != 1:
            parts = [c for c in self._header.columns if c.part and c.index == columns[0].index]
            if width_of(group) not in (0, len(parts)):
                raise InputError(f"input.{group}.columns needs {width_of(group)} names, not 1.")
            columns = parts or columns
        if isinstance(given, Attitude) and given.order == "auto":
            ends = "".join(column.key[-1:] for column in columns)
            if ends == "wxyz":  # the names leave no doubt
                return [*columns[1:], columns[0]]
            if ends == "0123":
                raise InputError(
                    f"'{columns[0].label}' is usually the scalar: set input.{group}.order."
                )
        return columns

    def _as_our_estimate(self) -> None:
        """The columns of an estimate_FILTER.csv."""
        header = self._header
        if header.all_keyed(ESTIMATE_COVARIANCE):
            self._take("estimate", Role(header.all_keyed(f"q{axis}" for axis in "xyzw")))
            self._take("estimate_bias", Role(header.all_keyed(f"bias{axis}" for axis in "xyz")))
            self._taken.update(header.all_keyed(f"w{axis}" for axis in "xyz"))

    def _by_usual_names(self, group: str) -> Role:
        if GROUPS[group].dimension == "geodetic":
            lat, lon, alt = (self._header.keyed(*keys) for keys in names.GEODETIC)
            columns = [lat, lon, *filter(None, [alt])] if lat and lon else []
            return Role(columns, (Match.COMMON_NAME, 0))
        if not width_of(group):
            free = [column for column in self._header.columns if column not in self._taken]
            return Role(_in_usual_order(group, free))
        if width_of(group) == 1:
            own = self._header.by_key.get(names.spellings(group)[0][0], [])
            # So common a name must not stop the reading of a table that means something else.
            fitting = [c for c in own if self._has_unit_of(group, c) and self._has_numbers(c)]
            return Role(fitting if len(own) == 1 else [], (Match.COMMON_NAME, 0))
        # A phone also saves its acceleration without gravity, and gravity alone.
        is_part = group == "accel" and {"linear", "gravity"} & set(self._title)
        columns = self._by_spelling(group)
        is_short = columns and len(columns[0].key) == 2
        return Role(columns, (Match.COMMON_NAME if is_short else Match.NAME, int(bool(is_part))))

    def _by_spelling(self, group: str) -> list[Column]:
        whole, partial = [], ""
        for rank, keys in enumerate(names.spellings(group)):
            if self._is_native and len(keys[0]) == 2:
                continue
            columns = [c for k in keys if (c := self._header.keyed(k)) and c not in self._taken]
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
            raise InputError(_choice(group, whole) + ".")
        if partial and not whole:
            raise InputError(partial)
        return whole[0] if whole else []

    def _by_words(self, group: str) -> Role:
        vectors = self._free_vectors(group)
        fitting = [own for own in vectors if self._groups_of(own) == [group]]
        if not fitting and self._source.is_chosen_for(group):
            fitting = [own for own in vectors if not own[0].component[0]] or vectors
        if len(fitting) > 1 and group in self._wanted:
            self._source.notice(_choice(group, fitting))
        if len(fitting) != 1:
            return Role([])
        if self._source.is_chosen_for(group):
            return Role(fitting[0], is_unnamed=not self._header.is_written)
        stem = fitting[0][0].component[0] if self._header.is_written else ()
        is_titled = group in names.groups_named(self._title, GROUPS[group].is_attitude)
        reason = "by their names" if stem else "by the title" if is_titled else "by their unit"
        rank = len(stem) or (len(self._title) if is_titled else 100)  # the plainest name wins
        return Role(fitting[0], (Match.GUESS, rank), "", reason, not self._header.is_written)

    def _as_the_only(self, group: str) -> Role:
        vectors = self._free_vectors(group)
        if len(vectors) != 1 or self._groups_of(vectors[0]):
            return Role([])
        texts = {cell for row in self._sheet.first_rows for cell in row if cell[:1].isalpha()}
        if {g for text in texts for g in names.groups_named(names.words(text), False)} - {group}:
            return Role([])  # the rows of several sensors take turns
        is_derived = names.is_derived(vectors[0][0].component[0])
        return Role(
            [] if is_derived else vectors[0], (Match.GUESS, 0), "", "as the only vector", True
        )

    def _free_vectors(self, group: str) -> list[list[Column]]:
        """The sets of columns that could be a group, by their number and unit."""
        vectors = list(self._header.vectors.values())
        if not self._header.is_written and not vectors:
            columns = self._header.columns
            is_whole = len(columns) == width_of(group)
            vectors = [list(columns) if is_whole else self._sheet.varying_columns()]
            if GROUPS[group].is_attitude:  # whose order nothing tells
                return []
        return [
            own
            for own in vectors
            if len(own) == width_of(group) > 0
            and self._taken.isdisjoint(own)
            and self._has_unit_of(group, own[0])
        ]

    def _has_unit_of(self, group: str, column: Column) -> bool:
        unit = getattr(options(self._settings, group), "unit", "") or column.unit
        return not unit or bool(units.factor(GROUPS[group].dimension, unit))

    def _has_numbers(self, column: Column) -> bool:
        cells = [cell for cell in self._sheet.first_cells(column) if not is_missing(cell)]
        return not cells or any(map(is_number, cells))

    def _groups_of(self, columns: list[Column]) -> list[str]:
        """What a vector may be by its name; or, if that says too little, by the file or unit."""
        stem = columns[0].component[0] if self._header.is_written else ()
        is_attitude, unit = len(columns) == 4, columns[0].unit
        dimensions = [_CASED_UNITS[unit]] if unit in _CASED_UNITS else units.dimensions(unit)
        by_unit = [group for group in names.SYNONYMS if GROUPS[group].dimension in dimensions]
        by_unit *= not is_attitude
        if stem and stem != ("q",):
            is_symbol = len(stem) == 1 and len(stem[0]) < 3 and not names.is_derived(stem)
            return names.groups_named(stem, is_attitude) or by_unit * is_symbol
        if names.is_derived(self._title) and not is_attitude:
            return ["none"]
        return names.groups_named(self._title, is_attitude) or by_unit


def _choice(group: str, sets: list[list[Column]]) -> str:
    choices = " or ".join(", ".join(column.label for column in own) for own in sets[:6])
    return f"'{group}' may be {choices}. Choose with input.{group}.columns"


def _in_usual_order(group: str, columns: list[Column]) -> list[Column]:
    """The columns GROUP_*: by their numbers or the body's faces, else as they stand."""
    pattern = re.compile(rf"\W*{group}([\W_]+\w|\d)", re.IGNORECASE)
    found = {c.key.removeprefix(names.key(group)): c for c in columns if pattern.match(c.name)}
    if all(name.isdecimal() for name in found):
        return [found[name] for name in sorted(found, key=int)]
    return [found[n] for n in (_FACES if set(found) <= set(_FACES) else found) if n in found]
