"""Units that a table leaves out, where the size of the numbers leaves no doubt."""

import math
from dataclasses import replace

import numpy as np

from attitude_estimation.recordings.sources import Source
from attitude_estimation.samples import NANOSECONDS, Stream

_EARTH_RADIUS = 6.371e6  # m
_ORBITAL_SPEED = 2500.0  # m/s over the ground, which nothing keeps up in the air
_TOP_OF_AIR = 50_000.0  # m
_USUAL_FIELD = 45e-6  # T


def with_likely_altitude(places: Stream, source: Source) -> Stream:
    """Altitudes in km, if in m they would have an orbit run through the air."""
    places_in_order = places[np.unique(places.times, return_index=True)[1]]
    latitude, longitude, altitude = places_in_order.values.T
    if len(altitude) < 2 or not np.isfinite(altitude).any():
        return places
    east = ((np.diff(longitude) + np.pi) % math.tau - np.pi) * np.cos(latitude[1:])
    path = _EARTH_RADIUS * np.hypot(np.diff(latitude), east)
    seconds = np.diff(places_in_order.times) / NANOSECONDS
    is_near = seconds <= 10 * np.median(seconds)  # a position may be held for several rows
    speed, height = path[is_near].sum() / seconds[is_near].sum(), np.nanmedian(altitude)
    if not (_ORBITAL_SPEED < speed < 5 * _ORBITAL_SPEED and 100 < height < _TOP_OF_AIR):
        return places
    source.notice(
        f"an altitude of {height:.0f} at {speed / 1e3:.1f} km/s cannot be in m, and is read as km. "
        "input.geodetic.unit states the unit"
    )
    return replace(places, values=places.values * [1.0, 1.0, 1e3])


def with_likely_field(group: str, readings: Stream, source: Source) -> Stream:
    """Bare readings in the unit that gives them the strength of the field."""
    from attitude_estimation.calibration.units import UNITS, size_ratio  # loads Numba

    strength = source.settings.calibrator.field_strength or _USUAL_FIELD
    ratio = size_ratio(readings.values, np.array([strength]))
    unit = min(UNITS, key=lambda name: abs(math.log(UNITS[name] * ratio)))
    if unit == "T" or not 0.4 < UNITS[unit] * ratio < 2.5:
        return readings
    source.notice(f"by its size, the field is read as {unit}. If not, set input.{group}.unit")
    return replace(readings, values=readings.values * UNITS[unit])
