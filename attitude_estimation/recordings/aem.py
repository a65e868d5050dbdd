"""CCSDS Attitude Ephemeris Messages (504.0-B): versions 1 and 2 in, as KVN or XML, and 2 out."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timezone
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.files import marked_encoding
from attitude_estimation.recordings import limits, scales
from attitude_estimation.recordings.archives import File
from attitude_estimation.recordings.conversion import is_unit_length
from attitude_estimation.recordings.groups import GROUPS, options
from attitude_estimation.recordings.output import Output
from attitude_estimation.recordings.recording import UNIX_FROM, Recording
from attitude_estimation.recordings.sources import Match, Source
from attitude_estimation.recordings.tables.numbers import BadCell
from attitude_estimation.recordings.tables.times import read_dates
from attitude_estimation.rotations import conjugate
from attitude_estimation.samples import Floats, Log, Stream, join_streams
from attitude_estimation.settings import Settings

if TYPE_CHECKING:
    from attitude_estimation.estimator import Estimates

_INERTIAL = re.compile(r"GCRF|ICRF\d?|EME2000|J2000")  # which differ by 0.02 arcsec at most
_SCALES = ("utc", "tai", "gps", "tt")
# The numbers on a line of each type. The attitude comes first.
_WIDTHS = {
    "QUATERNION": 4,
    "QUATERNION/DERIVATIVE": 8,
    "QUATERNION/RATE": 7,
    "QUATERNION/ANGVEL": 7,
    **{f"EULER_ANGLE{rates}": 6 for rates in ("/RATE", "/DERIVATIVE", "/ANGVEL")},
    "EULER_ANGLE": 3,
}
_BODY = ("OBJECT_ID", "REF_FRAME_A", "REF_FRAME_B")
_XML_ANGLES = re.compile(r"ANGLE_\d|rotation\d")


@dataclass
class _Segment:
    place: str
    facts: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[str, list[str]]] = field(default_factory=list)  # the place, and the cells
    is_whole_rows: bool = True  # with all the numbers of their type, and not the attitude alone


def is_aem(head: bytes) -> bool:
    text = head.decode(marked_encoding(head) or "latin-1", "ignore")
    return bool(re.search(r"^\s*CCSDS_AEM_VERS\s*=|<(\w+:)?aem[\s>]", text, re.MULTILINE))


class Aem(Source):
    """Its attitudes are `estimate`, unless `input.GROUP.file` gives them another role."""

    def __init__(self, file: File, recording: Recording) -> None:
        super().__init__(file, recording)
        told = [g for g in GROUPS if GROUPS[g].is_attitude and self.is_chosen_for(g)]
        self.offers = dict.fromkeys(told or filter(self.may_hold, ["estimate"]), (Match.NAME, 0))

    def describe(self) -> str:
        return "It is a CCSDS AEM, which holds attitudes."

    def read(self, groups: Collection[str]) -> Log:
        if self.settings.frame != "eci":
            raise InputError(f"{self.name}: an AEM's attitudes are inertial, so set frame=eci.")
        if self.file.path.stat().st_size > limits.AEM_BYTES:
            raise InputError(f"{self.name}: over the limit of {limits.AEM_BYTES >> 20} MiB.")
        encoding = marked_encoding(self.file.head()) or "utf-8"
        text = self.file.path.read_text(encoding, errors="replace")
        is_xml = text.lstrip().startswith("<")
        segments = [s for s in (self._in_xml if is_xml else self._in_kvn)(text) if s.rows]
        if not segments:
            raise InputError(f"{self.name}: a CCSDS AEM without attitudes.")
        self.origins = dict.fromkeys(groups, "AEM")
        self.recording.contents.append(("AEM", "", sum(len(s.rows) for s in segments)))
        if not any(map(self.is_chosen_for, groups)):
            self.notice(
                "read as 'estimate'. For another role, set input.star.file or input.true.file"
            )
        bodies = {
            " ".join(name for key in _BODY if not _INERTIAL.fullmatch(name := s.facts.get(key, "")))
            for s in segments
        }
        if len(bodies) > 1:
            raise InputError(f"{self.name}: its segments are of {' and '.join(sorted(bodies))}.")
        return {g: join_streams([self._stream(g, segment) for segment in segments]) for g in groups}

    def _in_kvn(self, text: str) -> Iterator[_Segment]:
        segment = _Segment(self.name)
        lines = text.split("\n")
        if lines[-1].strip()[:1].isdigit():
            self.recording.drop("rows that are cut short", 1, f"{self.name}, line {len(lines)}")
            lines.pop()
        for number, line in enumerate(lines, 1):
            place, cells = f"{self.name}, line {number}", line.split()
            if cells == ["META_START"]:
                yield segment
                segment = _Segment(place)
            elif not cells or cells[0] in ("COMMENT", "META_STOP", "DATA_START", "DATA_STOP"):
                continue
            elif "=" in line:
                name, _, value = line.upper().partition("=")
                segment.facts[name.strip()] = value.strip()
            else:
                segment.rows.append((place, cells))
        yield segment

    def _in_xml(self, text: str) -> Iterator[_Segment]:
        if "<!DOCTYPE" in text:  # whose entities could unfold without end
            raise InputError(f"{self.name}: an AEM has no DOCTYPE.")
        try:
            root = ElementTree.fromstring(text.lstrip())
        except ElementTree.ParseError as error:
            raise InputError(f"{self.name}: not valid XML: {error}.") from None
        for number, element in enumerate(root.iterfind(".//{*}segment"), 1):
            segment = _Segment(f"{self.name}, segment {number}", is_whole_rows=False)
            for metadata in element.iterfind("{*}metadata"):
                segment.facts = {name: text.upper() for name, text in _leaves(metadata).items()}
            segment.facts["QUATERNION_TYPE"] = "LAST"
            for count, state in enumerate(element.iterfind(".//{*}attitudeState"), 1):
                leaves = _leaves(state)
                angles = sorted(filter(_XML_ANGLES.fullmatch, leaves))
                names = ["Q1", "Q2", "Q3", "QC"] if "QC" in leaves else angles[:3]
                cells = [leaves.get(name, "") for name in ("EPOCH", *names)]
                segment.rows.append((f"{segment.place}, state {count}", cells))
            yield segment

    def _stream(self, group: str, segment: _Segment) -> Stream:
        facts = segment.facts
        scale = options(self.settings, group).time_scale or facts.get("TIME_SYSTEM", "").lower()
        if scale not in _SCALES:
            raise _refusal(segment, "TIME_SYSTEM", ", ".join(_SCALES).upper())
        try:
            times = read_dates([cells[0] for _, cells in segment.rows])
        except BadCell as error:
            place, cells = segment.rows[error.index]
            raise InputError(f"{place}: {cells[0][:60]!r} is not a date.") from None
        stream = Stream(
            times - scales.lead_on_utc(scale, times, self.settings), _attitudes(segment)
        )
        is_sound = is_unit_length(np.clip(stream.values, -10, 10))
        reason = f"'{group}' samples that are not of unit length"
        self.recording.drop(reason, int((~is_sound).sum()), segment.place)
        return stream[is_sound]


def _leaves(element: ElementTree.Element) -> dict[str, str]:
    """The first text of each name: version 1 calls the rates as it does the angles."""
    leaves = reversed(list(element.iter()))
    return {leaf.tag.rpartition("}")[2]: (leaf.text or "").strip() for leaf in leaves}


def _refusal(segment: _Segment, name: str, known: str) -> InputError:
    value = segment.facts.get(name, "missing")[:60]
    return InputError(f"{segment.place}: {name} is {value}, and only {known} can be read.")


def _attitudes(segment: _Segment) -> Floats:
    """From the body to the inertial frame, with the scalar last."""
    facts = segment.facts
    kind = facts.get("ATTITUDE_TYPE", "")
    if kind not in _WIDTHS:
        raise _refusal(segment, "ATTITUDE_TYPE", "QUATERNION and EULER_ANGLE")
    count = 4 if kind.startswith("QUATERNION") else 3
    values = _numbers(segment, _WIDTHS[kind] if segment.is_whole_rows else count)[:, :count]
    if count == 3:
        from scipy.spatial.transform import Rotation

        axes = facts.get("EULER_ROT_SEQ", "").translate(str.maketrans("123", "XYZ"))
        if not re.fullmatch(r"([XYZ])(?!\1)([XYZ])(?!\2)[XYZ]", axes):
            raise _refusal(segment, "EULER_ROT_SEQ", "three axes, such as ZXZ,")
        values = Rotation.from_euler(axes, values, degrees=True).as_quat()
    elif facts.get("QUATERNION_TYPE", "LAST") not in ("FIRST", "LAST"):
        raise _refusal(segment, "QUATERNION_TYPE", "FIRST or LAST")
    elif facts.get("QUATERNION_TYPE") == "FIRST":
        values = np.roll(values, -1, axis=1)

    is_inertial = [bool(_INERTIAL.fullmatch(facts.get(f"REF_FRAME_{end}", ""))) for end in "AB"]
    if sum(is_inertial) != 1:
        raise InputError(
            f"{segment.place}: of the frames {facts.get('REF_FRAME_A')} and "
            f"{facts.get('REF_FRAME_B')}, one must be GCRF, ICRF or EME2000."
        )
    if facts.get("ATTITUDE_DIR", "A2B") not in ("A2B", "B2A"):
        raise _refusal(segment, "ATTITUDE_DIR", "A2B or B2A")
    # The turn that takes the inertial axes onto the body's also takes body vectors to inertial.
    is_as_ours = is_inertial[0] == (facts.get("ATTITUDE_DIR", "A2B") == "A2B")
    return values if is_as_ours else conjugate(values)


def _numbers(segment: _Segment, width: int) -> Floats:
    values = np.empty((len(segment.rows), width))
    for row, (_, (_, *cells)) in enumerate(segment.rows):
        try:
            values[row] = [float(cell) for cell in cells] if len(cells) == width else np.nan
        except ValueError:
            values[row] = np.nan
    if not np.isfinite(values).all():
        place = segment.rows[int(np.argmin(np.isfinite(values).all(axis=1)))][0]
        raise InputError(f"{place}: expected a date and {width} numbers.")
    return values


class AemEstimates(Output):
    """Version 2.0, as KVN. It has no field for a status, so it holds only attitudes once found."""

    def __init__(self, path: Path, settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        if self._settings.frame != "eci":
            raise InputError("An AEM holds inertial attitudes, and these are in frame: map.")
        super().__init__(path)
        self._file = self._open.enter_context(self._draft.open("wb"))
        self._last: int | None = None
        self._stop_at = 0  # where in the file the segment's STOP_TIME stands
        now = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%S")
        self._put(
            f"CCSDS_AEM_VERS = 2.0\nCREATION_DATE = {now}\nORIGINATOR = attitude_estimation\n"
        )
        self._open.callback(self._end_segment)

    def write(self, block: "Estimates") -> None:
        times = np.asarray(block.times)
        times = np.where(times < UNIX_FROM, times + scales.epoch_of(self._settings), times)
        dates = np.datetime_as_string(times.astype("datetime64[ns]"))
        rows = zip(times.tolist(), dates, block.quaternion.tolist(), block.status, strict=True)
        for time, date, (x, y, z, w), status in rows:
            # Nobody should interpolate across a loss of the attitude, or a restart of the clock.
            if self._last is not None and (not status or time <= self._last):
                self._end_segment()
            if status:
                if self._last is None:
                    self._start_segment(date)
                self._put(f"{date} {x:.15f} {y:.15f} {z:.15f} {w:.15f}\n")
                self._last = time

    def _put(self, text: str) -> None:
        try:
            self._file.write(text.encode())
        except OSError:
            with self._writing():
                raise

    def _start_segment(self, date: str) -> None:
        self._put(
            "\nMETA_START\nOBJECT_NAME = UNKNOWN\nOBJECT_ID = UNKNOWN\nREF_FRAME_A = GCRF\n"
            f"REF_FRAME_B = SC_BODY_1\nTIME_SYSTEM = UTC\nSTART_TIME = {date}\nSTOP_TIME = "
        )
        self._stop_at = self._file.tell()
        self._put(f"{date}\nATTITUDE_TYPE = QUATERNION\nMETA_STOP\n\nDATA_START\n")

    def _end_segment(self) -> None:
        if self._last is not None:
            self._put("DATA_STOP\n")
            self._file.seek(self._stop_at)
            self._put(str(np.datetime64(self._last, "ns")))
            self._file.seek(0, 2)
            self._last = None
