"""One or more tables as a log. Rows may come in any order, so all of them are held in memory."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.recordings import conversion
from attitude_estimation.recordings.archives import File, unpack
from attitude_estimation.recordings.groups import GROUPS, options
from attitude_estimation.recordings.recording import Recording, listing
from attitude_estimation.recordings.tables.body import Body
from attitude_estimation.recordings.tables.header import Column
from attitude_estimation.recordings.tables.sheet import Sheet, open_sheet
from attitude_estimation.samples import NANOSECONDS, Floats, Log, Stream, join_logs, to_stamps
from attitude_estimation.settings import Settings

Mask = NDArray[np.bool_]

_SYMMETRIC = [0, 1, 2, 1, 3, 4, 2, 4, 5]
_CLASHES = 0.2  # of the samples; more than this is a fault of the clock


class TableRecording(Recording):
    def __init__(
        self, paths: Sequence[Path], settings: Settings, groups: Collection[str], is_alone: bool
    ) -> None:
        """`is_alone`: there is no bag, so every column that a setting names must be here."""
        super().__init__(paths, settings, groups)
        self._labels: dict[str, None] = {}
        logs = []
        with TemporaryDirectory(prefix="attitude-estimation-") as scratch:
            files = [f for p in paths for f in unpack(File(p, str(p)), Path(scratch), self.notice)]
            self._is_one_file = is_alone and len(files) == 1
            for file in files:
                with open_sheet(file, settings, self.notice) as sheet:
                    logs.append(self._read(sheet))
        for group in groups if is_alone else ():
            if (names := options(settings, group).columns) and group not in self.sources:
                raise InputError(
                    f"{self.name}: no column '{names[0]}' (input.{group}.columns)."
                    f"{suggestion(names[0], self._labels)} {self.describe()}"
                )
        self._log = {group: self._in_order(group, s) for group, s in join_logs(logs).items()}
        self._dropped = dict(self.dropped)

    def describe(self) -> str:
        return f"Its columns: {listing(list(self._labels))}."

    def _advice(self) -> str:
        return "Name the columns with input.GROUP.columns, such as input.gyro.columns=[wx,wy,wz]."

    def _blocks(self) -> Iterator[Log]:
        self.dropped = dict(self._dropped)
        yield from self._split(self._log)

    def _read(self, sheet: Sheet) -> Log:
        header = sheet.header
        if not header.labels:
            raise InputError(f"{sheet.name} is empty, or has no header that names its columns.")
        self._labels |= dict.fromkeys(header.labels)
        try:
            time, groups = header.time(self._is_one_file), header.groups(self.groups)
            extra = header.estimate_covariance() if "estimate" in groups else []
        except InputError as error:
            labels = listing(header.labels)
            raise InputError(f"{sheet.place(sheet.line)}: {error} Its columns: {labels}.") from None
        used = [column for columns in (*groups.values(), extra) for column in columns]
        if not used:
            if not self._is_one_file:
                self.notice(f"{sheet.name} is not used. Its columns: {listing(header.labels)}.")
            return {}

        body = Body(sheet, time, used, self)
        roles = dict.fromkeys(time, "time") | {c: g for g, own in groups.items() for c in own}
        self.contents += [
            (c.label, roles.get(c, ""), len(body.times)) for c in header.columns if c.label
        ]
        values = {group: self._values(body, group, columns) for group, columns in groups.items()}
        keep = self._distinct_rows(sheet, body, np.hstack(list(values.values())))
        log = {}
        for group, columns in groups.items():
            self.sources[group] = ", ".join(column.label for column in columns)
            covariance = None
            if group == "estimate" and extra:
                upper = np.column_stack([body.values(column, "attitude", "1") for column in extra])
                covariance = upper[:, _SYMMETRIC].reshape(-1, 3, 3)
            times = body.times + to_stamps(options(self.settings, group).time_offset)
            rows = self._sound_rows(sheet, body, group, values[group], keep)
            stream = Stream(times, values[group], covariance)[rows]
            if group == "accel" and len(stream) and not stream.values.any():
                self.notice(f"{sheet.name}: {self.sources.pop(group)} are all zero, and not used.")
            elif len(stream):
                log[group] = conversion.reorient(group, stream, self.settings)
        return log

    def _values(self, body: Body, group: str, columns: list[Column]) -> Floats:
        width = conversion.width_of(group) or len(columns)
        if len(columns) == 1 < width:
            raise InputError(f"{self.name}: input.{group}.columns needs {width} names, not 1.")
        dimensions = conversion.component_dimensions(group, width)
        stated = conversion.stated_units(group, width, self.settings)
        values = np.full((len(body.times), len(dimensions)), np.nan)
        spoken = [column for column in columns if body.has_unit(column)]
        for index, column in enumerate(columns):
            if spoken and column not in spoken and not stated[index] and group != "geodetic":
                raise InputError(
                    f"{self.name}: '{spoken[0].label}' has a unit and '{column.label}' has none. "
                    f"Set input.{group}.unit."
                )
            with np.errstate(over="ignore"):
                values[:, index] = body.values(column, dimensions[index], stated[index])
        return values

    def _distinct_rows(self, sheet: Sheet, body: Body, values: Floats) -> Mask:
        """Which rows hold a sample and are no copy of an earlier row."""
        keep: Mask = np.asarray(~np.isnan(values).all(axis=1))
        self._drop_rows("rows without a sample", sheet, body, ~keep)
        _, which, counts = np.unique(body.times, return_inverse=True, return_counts=True)
        shared = np.flatnonzero(keep & (counts[which] > 1))
        is_copy = np.zeros_like(keep)
        if len(shared):
            rows = np.column_stack([body.times[shared], values[shared].view(np.int64)])
            is_copy[shared] = True
            is_copy[shared[np.unique(rows, axis=0, return_index=True)[1]]] = False
        self._drop_rows("repeated rows", sheet, body, is_copy)
        return np.asarray(keep & ~is_copy)

    def _sound_rows(self, sheet: Sheet, body: Body, group: str, values: Floats, keep: Mask) -> Mask:
        needed = conversion.needed_components(group, values)
        present, sound = keep & ~np.isnan(needed).all(axis=1), np.isfinite(needed).all(axis=1)
        self._drop_rows(f"incomplete '{group}' samples", sheet, body, present & ~sound)
        sound &= present
        if GROUPS[group].is_attitude:
            wrong = sound & ~conversion.is_unit_length(np.clip(values, -10, 10))
            self._drop_rows(f"'{group}' samples that are not of unit length", sheet, body, wrong)
            sound &= ~wrong
        return np.asarray(sound)

    def _drop_rows(self, reason: str, sheet: Sheet, body: Body, rows: Mask) -> None:
        if rows.any():
            self.drop(reason, int(rows.sum()), f"first: {sheet.place(body.lines[rows][0])}")

    def _in_order(self, group: str, stream: Stream) -> Stream:
        if (np.diff(stream.times) > 0).all():
            return stream
        times, first, which = np.unique(stream.times, return_index=True, return_inverse=True)
        if len(times) == len(stream):
            return stream[first]
        bits = stream.values.view(np.int64)
        clashes = (bits != bits[first][which]).any(axis=1)
        count = int(clashes.sum())
        self.drop(f"repeated '{group}' samples", len(stream) - len(times) - count)
        if count:
            place = f"time {stream.times[clashes][0] / NANOSECONDS:.15g}"
            if count > max(2, _CLASHES * len(stream)):
                raise InputError(
                    f"{self.name}: {count:,} '{group}' samples differ from another of the same "
                    f"time, first at {place}. Are the times rounded, or did the clock restart?"
                )
            self.drop(
                f"'{group}' samples with the time of an earlier one", count, f"first: {place}"
            )
        return stream[first]
