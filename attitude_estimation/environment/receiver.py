"""The orbit between and after a navigation receiver's fixes, as they come in."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation.environment.ephemeris import field_in_orbit
from attitude_estimation.environment.geomagnetism import FieldModel
from attitude_estimation.environment.references import along_arcs, logged_positions
from attitude_estimation.environment.timescales import epoch_stamp, to_unix
from attitude_estimation.errors import InputError
from attitude_estimation.samples import NANOSECONDS, Floats, Log

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings

_BASELINE = 60 * NANOSECONDS  # over which the fixes' noise hardly bends the arc
_FASTEST = 12e3  # m/s, above the speed of escape
_NOISE = 5e3  # m that a fix may be off, rounded degrees included
_STEP = NANOSECONDS // 10


class ReceivedOrbit:
    """Follows the great circle through the newest fix and one about a minute older."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._epoch = settings, epoch_stamp(settings)
        self._model = FieldModel(settings.field)
        self._fixes: deque[tuple[int, Floats]] = deque(maxlen=10_000)
        self._outlier: tuple[int, Floats] | None = None

    def add(self, log: Log) -> None:
        """Take one sample of `pos`, in eci, or of `geodetic`."""
        if not (place := logged_positions(log, self._settings)):
            return
        fix, fixes = (int(place.times[0]), place.values[0]), self._fixes
        if fixes and fix[0] == fixes[-1][0]:
            return
        if fixes and not _follows(fixes[-1], fix):
            outlier, self._outlier = self._outlier, fix
            if not (outlier and _follows(outlier, fix)):
                raise InputError("A fix is out of order, or too far from the last: it is ignored.")
            fixes.clear()  # two fixes agree with each other, so the older ones were wrong
            fixes.append(outlier)
        self._outlier = None
        fixes.append(fix)
        while len(fixes) > 2 and fix[0] - fixes[1][0] >= _BASELINE:
            fixes.popleft()

    def at(self, time: int) -> tuple[Floats, Floats, Floats] | None:
        """Position, velocity and field, if the fixes reach this time."""
        if len(self._fixes) < 2:
            return None
        stamps, positions = map(np.array, zip(self._fixes[0], self._fixes[-1], strict=True))
        times = np.array([time, time + _STEP])
        known, (position, later) = along_arcs(stamps, positions, times)
        velocity = (later - position) * (NANOSECONDS / _STEP)
        if not (known.all() and velocity.any()):
            return None
        field = field_in_orbit(self._model, to_unix(times[:1], self._epoch), position[None])
        return position, velocity, field[0]


def _follows(first: tuple[int, Floats], second: tuple[int, Floats]) -> bool:
    seconds = (second[0] - first[0]) / NANOSECONDS
    return seconds > 0 and bool(np.linalg.norm(second[1] - first[1]) < _FASTEST * seconds + _NOISE)
