"""PX4 ULog through pyulog, and ArduPilot DataFlash through pymavlink."""

import io
import mmap
import re
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.recordings import conversion, layouts, limits, units
from attitude_estimation.recordings.archives import File
from attitude_estimation.recordings.dependencies import library
from attitude_estimation.recordings.groups import GROUPS, options
from attitude_estimation.recordings.recording import Recording, listing
from attitude_estimation.recordings.sources import Match, Source
from attitude_estimation.samples import Floats, Log, Stamps, Stream

Fields = Mapping[str, NDArray[Any]]

_NO_SAMPLE = 2**31 - 1  # as a relative time of PX4


class _Sink(io.StringIO):
    is_used = False

    def write(self, text: str) -> int:
        self.is_used = True
        return len(text)


class AutopilotLog(Source):
    """Messages are called NAME_INSTANCE, as ulog2csv calls its files."""

    known: tuple[layouts.Layout, ...]

    def __init__(self, file: File, recording: Recording) -> None:
        super().__init__(file, recording)
        if file.path.stat().st_size > limits.TABLE_BYTES:
            raise InputError(f"{file}: over the limit of {limits.TABLE_BYTES >> 30} GiB.")
        self._counts: dict[str, int] = {}
        self._topics = {group: options(self.settings, group).topic for group in GROUPS}
        self._messages = self._load()
        self._places = {
            group: place
            for group in recording.groups
            if self.may_hold(group) and (place := self._find(group))
        }
        self.offers = dict.fromkeys(self._places, (Match.NAME, 0))

    @abstractmethod
    def _load(self) -> dict[str, Fields]:
        """The fields of the messages that may be read. It also counts those of all."""

    @abstractmethod
    def _times(self, fields: Fields, component: str) -> Stamps:
        """Since boot; negative where a message has no new sample."""

    def describe(self) -> str:
        return f"Its messages: {listing(sorted(self._counts)) or 'none'}."

    def read(self, groups: Collection[str]) -> Log:
        self.recording.contents += [(name, "", n) for name, n in sorted(self._counts.items())]
        self.recording.note_frd_axes()
        return {group: self._stream(group, *self._places[group]) for group in groups}

    def _is_needed(self, message: str) -> bool:
        """Whether any instance of a message may be read."""
        told = (re.sub(r"_\d+$", "", topic) for topic in self._topics.values())
        patterns = (layout.name for layout in self.known if layout.name)
        return message in told or any(re.fullmatch(p, f"{message}_0") for p in patterns)

    def _find(self, group: str) -> tuple[str, tuple[str, ...], str] | None:
        """The message, the fields and their unit."""
        topic, columns = self._topics[group], options(self.settings, group).columns
        if columns and conversion.width_of(group) not in (0, len(columns)):
            return None  # they may be those of a table beside this log
        told = [name for name in self._messages if name in (topic, f"{topic}_0")]
        for layout in self.known:
            fields, unit = layout.groups.get(group, ((), ""))
            if not fields and topic and GROUPS[group].is_attitude:  # in another role
                fields, unit = layout.groups.get("estimate", ((), ""))
            usual = [name for name in self._messages if re.fullmatch(layout.name, name)]
            for name in told if topic else usual:
                own = (columns or fields) if topic or fields else ()
                if own and set(own) <= self._messages[name].keys():
                    return name, own, "" if columns else unit
        if told:
            raise InputError(
                f"{self.name}: {told[0]} has {listing(list(self._messages[told[0]]))}. "
                f"Choose among them with input.{group}.columns."
            )
        if topic:
            raise InputError(
                f"{self.name}: input.{group}.topic, {topic}, has no messages."
                f"{suggestion(topic, self._counts)}"
            )
        return None

    def _stream(self, group: str, message: str, names: tuple[str, ...], unit: str) -> Stream:
        self.origins[group] = message
        fields, is_attitude = self._messages[message], GROUPS[group].is_attitude
        with self._reading(), np.errstate(all="ignore"):  # damaged bytes may be any number
            values = np.column_stack([fields[name] for name in names]).astype(float)
            times = self._times(fields, names[0])
            is_sound = np.isfinite(values).all(axis=1)
            if is_attitude and len(names) == 3:
                values = _from_yaw_pitch_roll(np.where(is_sound[:, None], values, 0.0))
            is_sound &= conversion.is_unit_length(values) if is_attitude else True
        place = f"{self.name}, {message}"
        self.recording.drop(f"'{group}' samples that are not valid", int((~is_sound).sum()), place)
        stream = Stream(times, values)[is_sound & (times > 0)]
        stream = self._without_strays(group, stream, place)

        width = stream.values.shape[1]
        dimensions = conversion.component_dimensions(group, width)
        stated = [own or unit for own in conversion.stated_units(group, width, self.settings)]
        factors, zeros = np.array(list(map(units.scale, dimensions, stated))).T
        values = stream.values * factors + zeros
        is_directed = conversion.width_of(group) > 2 and len(set(dimensions)) == 1
        return replace(stream, values=layouts.from_frd(values) if is_directed else values)

    def _without_strays(self, group: str, stream: Stream, place: str) -> Stream:
        """Without the repeats of a held sample, and without times that damage has changed."""
        stream = stream[np.diff(stream.times, prepend=-1) != 0]
        if len(stream) < 3:
            return stream
        around = np.lib.stride_tricks.sliding_window_view(np.pad(stream.times, 2, "reflect"), 5)
        reach = max(5e9, 10 * float(np.median(np.abs(np.diff(stream.times)))))
        is_stray = np.abs(stream.times - np.median(around, axis=1)) > reach
        self.recording.drop(f"'{group}' samples with a stray time", int(is_stray.sum()), place)
        return stream[~is_stray]

    @contextmanager
    def _reading(self) -> Iterator[_Sink]:
        """Both libraries print their complaints, and raise whatever damage leads to."""
        printed = _Sink()
        try:
            with redirect_stdout(printed), redirect_stderr(printed):
                yield printed
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{self.name}: a damaged log ({str(error)[:200]}).") from error


class Ulog(AutopilotLog):
    known = layouts.PX4

    def _load(self) -> dict[str, Fields]:
        pyulog = library("pyulog", "A ULog file", "pyulog")
        with self._reading(), self.file.path.open("rb") as file:
            log = pyulog.ULog(file, disable_str_exceptions=True)
        if log.file_corruption:
            self.notice("parts of it are damaged, and are left out")
        if log.dropouts:
            lost = sum(dropout.duration for dropout in log.dropouts)
            self.notice(f"the logger lost {lost:,} ms of data")
        found = {f"{own.name}_{own.multi_id}": own.data for own in log.data_list}
        self._counts = {name: len(next(iter(fields.values()))) for name, fields in found.items()}
        return found

    def _times(self, fields: Fields, component: str) -> Stamps:
        times = fields["timestamp"].astype(np.int64)
        if "timestamp_sample" in fields:  # when it was measured, not when it was passed on
            times = np.where(fields["timestamp_sample"] > 0, fields["timestamp_sample"], times)
        relative = fields.get(f"{component.partition('_')[0]}_timestamp_relative")
        if relative is not None:
            times = np.where(relative == _NO_SAMPLE, -1, times + relative)
        return times.astype(np.int64) * 1000


class DataFlash(AutopilotLog):
    known = layouts.ARDUPILOT

    def _load(self) -> dict[str, Fields]:
        module = library("pymavlink.DFReader", "A DataFlash log", "pymavlink")
        is_text = self.file.head(3) == b"FMT"
        if not is_text and _has_empty_format(self.file):
            raise InputError(f"{self.name}: a damaged log (a type of message has no length).")

        class Binary(module.DFReader_binary):  # type: ignore[name-defined,misc]
            # The compiled indexer writes a line to the terminal for each damaged byte.
            init_arrays_fast = module.DFReader_binary.init_arrays

        rows: dict[str, list[tuple[Any, ...]]] = {}
        names: dict[str, list[str]] = {}
        kind = module.DFReader_text if is_text else Binary
        with self._reading() as printed, closing(kind(str(self.file.path))) as reader:
            needed = set(filter(self._is_needed, reader.name_to_id))
            self._counts = {
                name: count
                for name, number in reader.name_to_id.items()
                if (count := reader.counts.get(name) if is_text else reader.counts[number])
                and name not in needed
            }
            # The index skips what is not needed, but it ends at the first damage.
            indexed = partial(reader.recv_match, type=needed)
            for message in iter(reader.recv_msg if printed.is_used else indexed, None):
                if message.get_type() in needed:
                    row = message.to_dict()
                    # Since 4.1, one message serves all instances of a sensor, or cores of the EKF.
                    name = f"{row.pop('mavpackettype')}_{row.get('I', row.get('C', 0))}"
                    names.setdefault(name, list(row))
                    rows.setdefault(name, []).append(tuple(row[field] for field in names[name]))
            self._counts |= {name: len(own) for name, own in rows.items()}
            found: dict[str, Fields] = {
                name: dict(zip(names[name], map(np.array, zip(*own, strict=True)), strict=True))
                for name, own in rows.items()
            }
        if printed.is_used:
            self.notice("parts of it are damaged, and are left out")
        return found

    def _times(self, fields: Fields, component: str) -> Stamps:
        if "TimeUS" in fields:
            return fields["TimeUS"].astype(np.int64) * 1000
        return fields["TimeMS"].astype(np.int64) * 1_000_000


def kind_of(head: bytes) -> type[AutopilotLog] | None:
    if head.startswith(b"ULog\x01\x12\x35"):
        return Ulog
    return DataFlash if head.startswith((b"\xa3\x95\x80", b"FMT, 128,", b"FMT,128,")) else None


def _has_empty_format(file: File) -> bool:
    """On which pymavlink would never move on."""
    with file.path.open("rb") as own, mmap.mmap(own.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return bool(re.search(rb"(?s)\xa3\x95\x80.\0[A-Z]", data))


def _from_yaw_pitch_roll(degrees: Floats) -> Floats:
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_euler("ZYX", degrees, degrees=True).as_quat())
