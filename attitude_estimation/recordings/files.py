"""Files other than bags as one recording. Rows may come in any order, so all are held in memory."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.recordings import aem, autopilots, conversion, layouts
from attitude_estimation.recordings.archives import File, files_within
from attitude_estimation.recordings.groups import GROUPS, options
from attitude_estimation.recordings.recording import Recording, listing
from attitude_estimation.recordings.sources import Match, Source
from attitude_estimation.recordings.tables import phones
from attitude_estimation.recordings.tables.reader import Table
from attitude_estimation.recordings.tables.sheet import open_sheets
from attitude_estimation.samples import NANOSECONDS, Log, Stream, join_streams, to_stamps
from attitude_estimation.settings import Settings

_CLASHES = 0.2  # of the samples; more than this is a fault of the clock
_NAMED = 5  # files in a message
_PLACES = ("pos", "geodetic", "ref")


class FileRecording(Recording):
    def __init__(
        self,
        paths: Sequence[Path],
        settings: Settings,
        groups: Collection[str],
        subject: str,
        is_alone: bool,
    ) -> None:
        """`is_alone`: there is no bag, so every column that a setting names must be here."""
        super().__init__(paths, settings, groups, subject)
        with ExitStack() as stack:
            scratch = Path(stack.enter_context(TemporaryDirectory(prefix="attitude-estimation-")))
            files = [file for path in paths for file in files_within(path, scratch, self.notice)]
            is_one = is_alone and len(files) == 1
            self._sources = [s for file in files for s in self._open(file, is_one, stack)]
            self._tables = [source for source in self._sources if isinstance(source, Table)]
            parts = self._read(self._choose(), is_one)
        self._check_settings(is_alone)
        self._log = {group: self._join(group, own) for group, own in parts.items()}
        self._dropped = dict(self.dropped)
        self.has_several_clocks = len(self._sources) > 1 or any(
            options(settings, group).time_columns for group in groups
        )

    def describe(self) -> str:
        if len(self._sources) == 1:
            return self._sources[0].describe()
        return " ".join(f"{source.name}: {source.describe()}" for source in self._sources[:_NAMED])

    def _advice(self) -> str:
        if not any(table.sheet.header.is_written for table in self._tables):
            return ""
        return "Name the columns with input.GROUP.columns, such as input.gyro.columns=[wx,wy,wz]."

    def _blocks(self) -> Iterator[Log]:
        self.dropped = dict(self._dropped)
        yield from self._split(self._log)

    def _open(self, file: File, is_one: bool, stack: ExitStack) -> list[Source]:
        head = file.head()
        try:
            if kind := autopilots.kind_of(head):
                return [kind(file, self)]
            if aem.is_aem(head):
                return [aem.Aem(file, self)]
            sheets = stack.enter_context(open_sheets(file, self.settings, self.notice))
            return [Table(file, sheet, self, is_one and len(sheets) == 1) for sheet in sheets]
        except InputError as error:
            if is_one or not file.is_member:
                raise
            self.notice(f"Left out: {error}")
            return []

    def _choose(self) -> dict[Source, list[str]]:
        """The groups to read of each source. A group comes from those that hold it most surely."""
        # A known set of files has many more, which only resemble sensors.
        is_known_set = len(self._sources) > 1 and any(table.layout for table in self._tables)
        chosen: dict[Source, list[str]] = {source: [] for source in self._sources}
        for group in self.groups:
            ranks = {source: source.offers[group] for source in chosen if group in source.offers}
            best = min(ranks.values(), default=(Match.NAME, 0))
            if best[0] <= Match.LAYOUT or not is_known_set:
                for source in (source for source in ranks if ranks[source] == best):
                    chosen[source].append(group)
        return chosen

    def _read(
        self, chosen: dict[Source, list[str]], is_one: bool
    ) -> dict[str, dict[Source, Stream]]:
        self._share_rhythm()
        parts: dict[str, dict[Source, Stream]] = {}
        # The gyro's file tells the unit of a clock that the slower sensors share.
        for source in sorted(filter(chosen.get, chosen), key=lambda s: "gyro" not in s.offers):
            for group, stream in source.read(chosen[source]).items():
                stream = self._with_gravity(group, stream, source)
                self.sources[group] = source.origins[group]
                if group == "accel" and len(stream) and not stream.values.any():
                    source.notice(f"{self.sources.pop(group)} are all zero, and not used")
                elif len(stream):
                    offset = to_stamps(options(self.settings, group).time_offset)
                    stream = conversion.reorient(group, stream, self.settings)
                    parts.setdefault(group, {})[source] = replace(
                        stream, times=stream.times + offset
                    )
        if not is_one:
            self._note_unused([source for source in chosen if not source.origins])
        return parts

    def _note_unused(self, unused: list[Source]) -> None:
        if len(unused) <= _NAMED and not any(source.file.is_member for source in unused):
            for source in unused:
                self.notice(f"{source.name} is not used. {source.describe()}")
        else:
            names = [source.name.rpartition("/")[2] for source in unused]
            more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
            self.notice(f"Not used: {', '.join(names[:_NAMED])}{more}.")

    def _share_rhythm(self) -> None:
        offered = {group for source in self._sources for group in source.offers}
        is_imu = "gyro" in offered and offered.isdisjoint(_PLACES) and not self.settings.orbit.tle
        is_imu = is_imu and any(table.feels_gravity() for table in self._tables)
        found: list[str] = []
        for table in self._tables:
            table.rhythm.is_fast = is_imu and not {"gyro", "accel"}.isdisjoint(table.offers)
            table.rhythm.units_found = found

    def _with_gravity(self, group: str, stream: Stream, source: Source) -> Stream:
        layout = source.layout if isinstance(source, Table) else None
        is_phone = layout and layout.title == layouts.SENSOR_LOGGER
        if isinstance(source, Table) and is_phone and GROUPS[group].dimension == "acceleration":
            return phones.specific_force(group, stream, source, self._tables)
        return stream

    def _check_settings(self, is_alone: bool) -> None:
        labels = [label for table in self._tables for label in table.sheet.header.labels]
        for group in (group for group in self.groups if group not in self.sources):
            given = options(self.settings, group)
            if given.topic == "none":
                continue
            if given.file and not any(source.is_chosen_for(group) for source in self._sources):
                names = listing([source.name for source in self._sources])
                raise InputError(f"input.{group}.file, {given.file}, is none of {names}.")
            if given.columns and (is_alone or given.file):
                raise InputError(
                    f"{self.name}: no column '{given.columns[0]}' (input.{group}.columns)."
                    f"{suggestion(given.columns[0], labels)} {self.describe()}"
                )
            if given.file:
                raise InputError(
                    f"{given.file} holds no '{group}': set input.{group}.columns. {self.describe()}"
                )

    def _join(self, group: str, parts: dict[Source, Stream]) -> Stream:
        """The files of a group may follow one another, or repeat one another in part."""
        if len({stream.values.shape[1] for stream in parts.values()}) > 1:
            raise InputError(f"{self.name}: the files differ in their number of '{group}' columns.")
        in_order = sorted(parts, key=lambda source: parts[source].times.min())
        for first, second in pairwise(in_order):
            if _run_side_by_side(parts[first], parts[second]):
                text = (
                    f"{first.name} and {second.name} hold different '{group}' samples of one span"
                )
                if conversion.width_of(group) == 1:  # each sensor's file may have a temperature
                    kept = next(iter(parts))
                    self.notice(f"{text}. Only {kept.name} gives it; see input.{group}.file.")
                    self.sources[group] = kept.origins[group]
                    return self._in_order(group, parts[kept])
                is_alike = first.origins[group] == second.origins[group]
                if first.file.is_member or not is_alike:
                    raise InputError(f"{text}. Choose with input.{group}.file.")
                self.notice(f"{text}, which are merged. To read one, set input.{group}.file.")
        return self._in_order(group, join_streams(list(parts.values())))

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


def _run_side_by_side(first: Stream, second: Stream) -> bool:
    start = max(first.times.min(), second.times.min())
    stop = min(first.times.max(), second.times.max())
    within = [s.values[(s.times >= start) & (s.times <= stop), 0] for s in (first, second)]
    fewer, more = sorted(within, key=len)
    return len(fewer) > 2 and bool(np.isin(fewer, more).mean() < 0.9)
