"""Orbits from element sets, as TLE or OMM, by SGP4."""

import math
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.environment import frames, omm
from attitude_estimation.environment.timescales import DAY, UNIX_JULIAN_DATE, date_text, julian_date
from attitude_estimation.errors import InputError
from attitude_estimation.files import read_text
from attitude_estimation.samples import Floats, Stamps

_MAX_AGE_DAYS = 30  # by then a low orbit is hundreds of kilometres off
_FIRST = re.compile(r"1 .{16}\d\d[ \d]{3}\.\d{8} .{10} .{8} [-+ ][ \d]{5}[-+ ]\d.{7}\d?")
_SECOND = re.compile(r"2 .{5}( [ \d]{3}\.\d{4}){2} [ \d]{7}( [ \d]{3}\.\d{4}){2} [ \d]{2}\.\d{8}.*")


class TleOrbit:
    """The sets of one satellite. Each time takes the set whose epoch is nearest."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._sets = sorted(_read_sets(path), key=_epoch)
        self._epochs = np.array([_epoch(elements) for elements in self._sets])
        self._handovers = self._epochs[:-1] + np.diff(self._epochs) // 2
        self.period = 60 * math.tau / float(self._sets[-1].no_kozai)  # s

    def covers(self, unix: Stamps) -> Any:
        nearest = self._epochs[np.searchsorted(self._handovers, unix)]
        return np.abs(unix - nearest) <= _MAX_AGE_DAYS * DAY

    def state(self, unix: Stamps) -> tuple[Floats, Floats]:
        """Position and velocity in eci."""
        nearest = np.searchsorted(self._handovers, unix)
        if not (covered := self.covers(unix)).all():
            row = np.argmin(covered)
            raise InputError(
                f"{self._path}: no TLE within {_MAX_AGE_DAYS} days of {date_text(unix[row])}; the "
                f"nearest is of {date_text(self._epochs[nearest[row]])}. Give a closer one, or, if "
                "the times count from zero, set epoch."
            )
        position, velocity = np.empty((2, len(unix), 3))
        for index in np.unique(nearest):
            rows = nearest == index
            codes, position[rows], velocity[rows] = self._sets[index].sgp4_array(
                *julian_date(unix[rows])
            )
            if codes.any():
                from sgp4.api import SGP4_ERRORS

                raise InputError(
                    f"{self._path}: the TLE of {date_text(self._epochs[index])} gives no orbit: "
                    f"{SGP4_ERRORS[codes.max()]}."
                )
        teme = frames.teme_from_eci(unix)
        return frames.turn_back(teme, position * 1e3), frames.turn_back(teme, velocity * 1e3)


def load_tle(name: str) -> TleOrbit:
    """The orbit in a file, which is read again only if it has changed."""
    path = Path(name)
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"orbit.tle: {path}: {error.strerror}.") from error
    return _load(path, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=4)
def _load(path: Path, version: tuple[int, ...]) -> TleOrbit:
    return TleOrbit(path)


def _epoch(elements: Any) -> int:
    return round((elements.jdsatepoch - UNIX_JULIAN_DATE + elements.jdsatepochF) * DAY)


def _read_sets(path: Path) -> list[Any]:
    try:
        from sgp4.api import WGS72, Satrec
    except ImportError:
        raise InputError("orbit.tle needs the package sgp4: pip install sgp4.") from None
    text = read_text(path)
    if not omm.is_omm(text):
        return [Satrec.twoline2rv(*pair) for pair in _line_pairs(text, path)]
    sets, messages = [], omm.read_omm(text, str(path))
    for number, m in enumerate(messages, start=1):
        if m.satellite != messages[0].satellite:
            raise InputError(
                f"{path}, element set {number}: satellite {m.satellite:.20} follows "
                f"{messages[0].satellite:.20}. Keep only the sets of your own."
            )
        # SGP4 uses neither the catalogue number, which it caps, nor the mean motion's derivatives.
        shape = (m.eccentricity, m.perigee, m.inclination, m.anomaly, m.motion, m.node)
        sets.append(Satrec())
        sets[-1].sgp4init(WGS72, "i", 0, m.epoch, m.bstar, 0.0, 0.0, *shape)
    return sets


def _line_pairs(text: str, path: Path) -> list[tuple[str, str]]:
    numbered = enumerate((line.strip() for line in text.split("\n")), start=1)
    # Whatever else the file holds is a name or a comment.
    lines = [(n, line) for n, line in numbered if re.match(r"[12] +\w?\d+[A-Z]? +\d*", line)]
    if not lines:
        raise InputError(
            f"{path}: no TLE in it. Expected pairs of lines that start '1 ' and '2 ', or an OMM."
        )
    for index, (number, line) in enumerate(lines):
        if not (_SECOND if index % 2 else _FIRST).fullmatch(line):
            raise InputError(f"{path}, line {number}: not line {index % 2 + 1} of a TLE.")
        if len(line) >= 69 and line[68] != _checksum(line):
            raise InputError(
                f"{path}, line {number}: the checksum is {line[68]}, but the digits give "
                f"{_checksum(line)}."
            )
        if index % 2 == 0 and line[62] == omm.XP_TYPE:
            raise InputError(f"{path}, line {number}: {omm.XP_REFUSAL}")
        if index % 2 and not float(line[52:63].replace(" ", "0")):
            raise InputError(f"{path}, line {number}: this TLE has no mean motion.")
        if line[2:7] != lines[0][1][2:7]:
            raise InputError(
                f"{path}, line {number}: satellite {line[2:7]} follows {lines[0][1][2:7]}. Keep "
                "only the TLEs of your own."
            )
    if len(lines) % 2:
        raise InputError(f"{path}, line {lines[-1][0]}: this TLE has no second line.")
    return [(one, two) for (_, one), (_, two) in zip(lines[::2], lines[1::2], strict=True)]


def _checksum(line: str) -> str:
    return str(sum(int(c) if c in "0123456789" else c == "-" for c in line[:68]) % 10)
