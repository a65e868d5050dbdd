"""What the name of a column says: its quantity, its axis and its unit."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import pairwise

from attitude_estimation.recordings import units
from attitude_estimation.recordings.groups import GROUPS, column_names
from attitude_estimation.recordings.tables.numbers import tidy

# Names are compared without case, blanks and punctuation. The earlier is preferred.
TIME_NAMES = (
    *("time", "timestamp", "datetime", "utc", "timeutc", "utctime", "timestamputc", "unixtime"),
    *("stamp", "t", "epoch", "seconds", "elapsed", "elapsedtime", "date"),
)
GEODETIC = (("lat", "latitude"), ("lon", "longitude", "long", "lng"), ("alt", "altitude"))
SYNONYMS = {
    "gyro": "gyr gyroscope angularvelocity fieldangularvelocity omega g w",
    "mag": "magn magnetometer magneticfield fieldmagneticfield m b",
    "accel": "acc accelerometer acceleration linearacceleration fieldlinearacceleration a",
    "true": "truth",
}
# Words that name a group only within a longer name, or in the name of a file.
_HINTS = {
    "gyro": "angularrate",
    "mag": "magnetic compass",
    "true": "reference groundtruth gt mocap vicon",
}
# A name with one of these holds something derived from a sensor, and not its reading.
_DERIVED = re.compile(
    "bias|offset|drift|scale|err(or)?|std(dev)?|sigma|var(iance)?|cov(ariance)?|noise|resid(ual)?"
    "|innov(ation)?|delta|integral|cmd|command|setpoint|target|desired|ref|reference|model|igrf|wmm"
    "|true|truth|est(imated?)?|eci|ecef|ned|enu|earth|world|global|free|user|lin(ear)?|gravity"
    "|wheel|rw|dipole|moment|torquer?|temp(erature)?|min|max|accuracy"
)
_FILLERS = ("axis", "element", "component")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
BRACKETS = re.compile(r"(.*\S)\s*[(\[{]([^()\[\]{}]{1,40})[)\]}]\W*")


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def words(name: str) -> list[str]:
    """The words of GyroX, gyro_x and 'Gyro X' alike."""
    return [word.casefold() for word in _WORD.findall(name)]


@cache
def spellings(group: str) -> list[list[str]]:
    """The usual sets of names for a group's components, this package's first."""
    found = [[key(name) for name in column_names(group)]]
    prefixes = [key(group), *SYNONYMS.get(group, "").split()]
    if GROUPS[group].is_attitude:
        found += [[f"{p}{q}{axis}" for axis in "xyzw"] for p in prefixes for q in ("q", "")]
    elif column_names(group) == [f"{group}_{axis}" for axis in "xyz"]:
        found += [[f"{prefix}{axis}" for axis in "xyz"] for prefix in prefixes]
        found += [[f"{axis}{prefix}" for axis in "xyz"] for prefix in prefixes if prefix[1:]]
    return [names for index, names in enumerate(found) if names not in found[:index]]


@cache
def known_keys() -> frozenset[str]:
    names = (name for group in GROUPS for spelling in spellings(group) for name in spelling)
    return frozenset((*TIME_NAMES, *names, *(name for names in GEODETIC for name in names)))


def groups_named(name: Sequence[str], is_attitude: bool) -> list[str]:
    """The groups that the words of a longer name speak of."""
    if not is_attitude and is_derived(name):
        return []
    phrases = {*name, *map("".join, pairwise(name))}
    return [
        group
        for group, synonyms in SYNONYMS.items()
        if GROUPS[group].is_attitude == is_attitude
        and phrases & {group, *re.findall(r"\w\w+", f"{synonyms} {_HINTS.get(group, '')}")}
    ]


def is_derived(name: Iterable[str]) -> bool:
    return any(map(_DERIVED.fullmatch, name))


@dataclass(frozen=True)
class Column:
    index: int
    label: str
    name: str  # the label without its unit
    unit: str
    part: tuple[int, int] | None = None  # which of how many numbers in one cell

    @cached_property
    def key(self) -> str:
        return key(self.name)

    @cached_property
    def component(self) -> tuple[tuple[str, ...], str]:
        """The words that it shares with the rest of its vector, and its axis or index, if any."""
        if match := re.fullmatch(r"(.*)[(\[](\d)[)\]]", self.name):
            return tuple(words(match[1])), match[2]
        own = [word for word in words(self.name) if word not in _FILLERS]
        for place in reversed(range(len(own))):
            if re.fullmatch("q?[xyzw]", own[place]):
                return (*own[:place], *own[place][:-1], *own[place + 1 :]), own[place][-1]
        return tuple(own), ""


@lru_cache(maxsize=4096)
def column(index: int, cell: str) -> Column:
    label = " ".join(tidy(cell[:200]).split())
    match = BRACKETS.fullmatch(label)
    if match and not re.fullmatch(r"\d+|[xyzw]", match[2].lower()):
        return Column(index, label, match[1], match[2].strip())
    for gap in re.finditer(r"[ _,/]+(?:in )?", label) if key(label) not in known_keys() else ():
        name, unit = label[: gap.start()], label[gap.end() :]
        if key(name) and units.dimensions(unit) and (unit[1:] or key(name) in known_keys()):
            return Column(index, label, name, unit)
    return Column(index, label, label, "")


def parts_of(whole: Column, count: int) -> list[Column]:
    """A column for each number in the cells of one. Its name may end in their axes."""
    listed = re.search(rf"(?<![a-z])([xyzw]\W*){{{count}}}$", whole.name, re.IGNORECASE)
    axes = re.findall(r"\w", listed[0]) if listed else "xyz" if count == 3 else "0123"
    stem = whole.name[: listed.start()].rstrip(" :([_") if listed else whole.name
    unit = "" if set(words(whole.unit)) <= set("xyzw") else whole.unit
    return [
        Column(whole.index, f"{stem}[{axis}]", f"{stem}[{axis}]", unit, (place, count))
        for place, axis in enumerate(axes)
    ]


def vectors(columns: Iterable[Column]) -> dict[tuple[str, ...], list[Column]]:
    """The whole vectors and quaternions among columns, in the order xyzw, by their shared words."""
    found: dict[tuple[str, ...], list[Column]] = {}
    for own in columns:
        if own.component[1]:
            found.setdefault(own.component[0], []).append(own)
    return {
        stem: sorted(own, key=lambda c: "xyzw012".index(c.component[1]))
        for stem, own in found.items()
        if "".join(sorted(c.component[1] for c in own)) in ("xyz", "wxyz", "012")
    }
