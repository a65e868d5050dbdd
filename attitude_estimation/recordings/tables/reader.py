"""One table as samples."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.errors import InputError
from attitude_estimation.recordings import conversion, layouts, scales, sizes, units
from attitude_estimation.recordings.archives import File
from attitude_estimation.recordings.groups import GROUPS, options
from attitude_estimation.recordings.recording import Recording, listing
from attitude_estimation.recordings.sources import Match, Source
from attitude_estimation.recordings.tables.body import Body
from attitude_estimation.recordings.tables.clock import (
    Clock,
    ClockReader,
    clock_of_group,
    find_clock,
)
from attitude_estimation.recordings.tables.names import Column
from attitude_estimation.recordings.tables.roles import (
    ESTIMATE_COVARIANCE,
    Role,
    Roles,
    find_layout,
)
from attitude_estimation.recordings.tables.sheet import Sheet
from attitude_estimation.recordings.tables.times import Rhythm
from attitude_estimation.samples import Floats, Log, Stream

Mask = NDArray[np.bool_]

_SYMMETRIC = [0, 1, 2, 1, 3, 4, 2, 4, 5]


class Table(Source):
    def __init__(self, file: File, sheet: Sheet, recording: Recording, is_alone: bool) -> None:
        """`is_alone`: the recording has no other file, so a setting can only mean this one."""
        super().__init__(file, recording)
        self.name, self.sheet, self._is_alone = sheet.name, sheet, is_alone
        self.rhythm = Rhythm(self.notice)
        if not sheet.header.labels:
            raise InputError(f"{sheet.name} is empty, or has neither a header nor numbers.")
        with self._at_header():
            self.layout = find_layout(sheet)
            self.roles = Roles(sheet, self.layout, self, is_alone).found
        self.offers = {group: role.rank for group, role in self.roles.items()}

    def describe(self) -> str:
        header = self.sheet.header
        if header.is_written:
            return f"Its columns: {listing(header.labels)}."
        return (
            f"Its data have no header row. From {self.sheet.place(self.sheet.line + 1)} on there "
            f"are {header.width} columns: give them by number, such as input.time.column=1 and "
            "input.GROUP.columns=[2,3,4]."
        )

    def feels_gravity(self) -> bool:
        """By its first rows, in m/s^2 or in g."""
        own = [r.columns for g, r in self.roles.items() if GROUPS[g].dimension == "acceleration"]
        firsts = [self.sheet.first_numbers(column) for columns in own for column in columns]
        return any(len(numbers) and np.median(np.abs(numbers)) > 0.5 for numbers in firsts)

    def read(self, groups: Collection[str]) -> Log:
        return self.read_roles({g: role for g, role in self.roles.items() if g in groups})

    def read_roles(self, roles: dict[str, Role]) -> Log:
        by_clock: dict[Clock, dict[str, Role]] = {}
        with self._at_header():
            for group, role in roles.items():
                given, header = options(self.settings, group), self.sheet.header
                clock = (
                    clock_of_group(header, given, group) if given.time_columns else self._clock()
                )
                by_clock.setdefault(clock, {})[group] = role
        log: Log = {}
        for clock, own in by_clock.items():
            log |= self._read_on(clock, own)
        kinds = {column: "time" for clock in by_clock for column in clock.columns}
        kinds |= {column: group for group, role in roles.items() for column in role.columns}
        packed = {column.index for column in self.sheet.header.columns if column.part}
        count = max(map(len, log.values()), default=0)
        self.recording.contents += [
            (self._label(column), kinds.get(column, ""), count)
            for column in self.sheet.header.columns
            if column.label and (column.part or column.index not in packed)
        ]
        return log

    def _label(self, column: Column) -> str:
        """With the file's name where, beside other files, it says too little."""
        is_vague = not column.component[0] or not self.sheet.header.is_written
        return f"{self.sheet.title}: " * (is_vague and not self._is_alone) + column.label

    @contextmanager
    def _at_header(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            place = self.sheet.place(self.sheet.line + (not self.sheet.header.is_written))
            raise InputError(f"{place}: {error} {self.describe()}") from None

    def _clock(self) -> Clock:
        used = [column for role in self.roles.values() for column in role.columns]
        if clock := find_clock(self.sheet, self.layout, used, self, self._is_alone):
            return clock
        orbit, strength = self.settings.orbit, self.settings.calibrator.field_strength
        is_moving = (orbit.tle or orbit.inclination is not None) and not strength
        is_moving = is_moving or not {"pos", "geodetic"}.isdisjoint(self.roles)
        if self._is_alone and self.recording.subject in self.roles and not is_moving:
            self.notice("there is no time, so the rows are taken to be 1 s apart")
            self.recording.is_from_one_place = True
            return Clock((), tick=1.0)
        raise InputError(
            "no column 'time'. Name it with input.time.column, or give the rows a second with "
            "input.time.rate."
        )

    def _read_on(self, clock: Clock, roles: dict[str, Role]) -> Log:
        extra = self.sheet.header.all_keyed(ESTIMATE_COVARIANCE) if "estimate" in roles else []
        reader = ClockReader(clock, self.sheet, self, self.rhythm)
        samples = [role.columns for role in roles.values()] + [extra] * bool(extra)
        body = Body(self.sheet, reader, samples, self)
        values = {group: self._values(body, group, role) for group, role in roles.items()}
        keep = self._distinct_rows(body, np.hstack(list(values.values())))
        log = {}
        for group, role in roles.items():
            self.origins[group] = ", ".join(map(self._label, role.columns))
            if role.reason:
                labels = ", ".join(column.label for column in role.columns)
                self.notice(f"{labels} are read as '{group}', {role.reason}")
            covariance = None
            if group == "estimate" and extra:
                upper = np.column_stack([body.values(column, "attitude", "1") for column in extra])
                covariance = upper[:, _SYMMETRIC].reshape(-1, 3, 3)
            given = options(self.settings, group).time_scale
            scale = (given or reader.scale) if clock.is_of_group else ""
            scale = scale or scales.stated_scale(self.settings, group) or reader.scale
            times = body.times - scales.lead_on_utc(scale, body.times, self.settings)
            stream = Stream(times, values[group], covariance)
            log[group] = self._completed(
                body, group, role, stream[self._sound_rows(body, group, values[group], keep)]
            )
        return log

    def _values(self, body: Body, group: str, role: Role) -> Floats:
        width = conversion.width_of(group) or len(role.columns)
        dimensions = conversion.component_dimensions(group, width)
        stated = conversion.stated_units(group, width, self.settings)
        values = np.full((len(body.times), width), np.nan)
        spoken = [column for column in role.columns if body.unit(column)]
        for index, column in enumerate(role.columns):
            if spoken and column not in spoken and not stated[index] and len(set(dimensions)) == 1:
                raise InputError(
                    f"{self.name}: '{spoken[0].label}' has a unit and '{column.label}' has none. "
                    f"Set input.{group}.unit."
                )
            unit = stated[index] or ("" if spoken else role.unit)
            if units.plain(unit or body.unit(column)) == "au" and dimensions[index] == "field":
                self.notice("the field is in arbitrary units, of which one is taken as 50 uT")
            with np.errstate(over="ignore"):
                values[:, index] = body.values(column, dimensions[index], unit)
        return values

    def _completed(self, body: Body, group: str, role: Role, stream: Stream) -> Stream:
        """With the axes of a layout, and the units that only sizes tell."""
        # Who names an autopilot's columns gets all of them as logged, and so on the same axes.
        turned = (g for layout in layouts.PX4 for g in layout.groups if g != "true")
        is_told = any(options(self.settings, own).columns for own in turned)
        if self.layout and self.layout.is_frd and role.rank[0] == Match.LAYOUT and not is_told:
            self.recording.note_frd_axes()
            return replace(stream, values=layouts.from_frd(stream.values))
        stated = conversion.stated_units(group, stream.values.shape[1], self.settings)
        if stated[-1] or body.unit(role.columns[-1]) or not len(stream):
            return stream
        if GROUPS[group].dimension == "geodetic":
            return sizes.with_likely_altitude(stream, self)
        is_field = GROUPS[group].dimension == "field" and role.is_unnamed
        return sizes.with_likely_field(group, stream, self) if is_field else stream

    def _distinct_rows(self, body: Body, values: Floats) -> Mask:
        """Which rows hold a sample and are no copy of an earlier row."""
        keep: Mask = np.asarray(~np.isnan(values).all(axis=1))
        self._drop_rows("rows without a sample", body, ~keep)
        _, which, counts = np.unique(body.times, return_inverse=True, return_counts=True)
        shared = np.flatnonzero(keep & (counts[which] > 1))
        is_copy = np.zeros_like(keep)
        if len(shared):
            rows = np.column_stack([body.times[shared], values[shared].view(np.int64)])
            is_copy[shared] = True
            is_copy[shared[np.unique(rows, axis=0, return_index=True)[1]]] = False
        self._drop_rows("repeated rows", body, is_copy)
        return np.asarray(keep & ~is_copy)

    def _sound_rows(self, body: Body, group: str, values: Floats, keep: Mask) -> Mask:
        needed = conversion.needed_components(group, values)
        present, sound = keep & ~np.isnan(needed).all(axis=1), np.isfinite(needed).all(axis=1)
        self._drop_rows(f"incomplete '{group}' samples", body, present & ~sound)
        sound &= present
        if GROUPS[group].is_attitude:
            wrong = sound & ~conversion.is_unit_length(np.clip(values, -10, 10))
            self._drop_rows(f"'{group}' samples that are not of unit length", body, wrong)
            sound &= ~wrong
        return np.asarray(sound)

    def _drop_rows(self, reason: str, body: Body, rows: Mask) -> None:
        if rows.any():
            self.recording.drop(
                reason, int(rows.sum()), f"first: {self.sheet.place(body.lines[rows][0])}"
            )
