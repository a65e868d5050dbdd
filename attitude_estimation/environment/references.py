"""The model field for a log, from the positions it holds or from the settings."""

from collections.abc import Mapping
from typing import Any

import erfa
import numpy as np

from attitude_estimation.environment import frames
from attitude_estimation.environment.ephemeris import (
    Ephemeris,
    field_in_orbit,
    field_on_ground,
    has_ephemeris,
)
from attitude_estimation.environment.geomagnetism import FieldModel
from attitude_estimation.environment.timescales import epoch_stamp, to_unix
from attitude_estimation.errors import InputError
from attitude_estimation.samples import NANOSECONDS, Floats, Log, Stamps, Stream
from attitude_estimation.settings import Settings

_LONGEST_GAP = 600 * NANOSECONDS  # between positions that are interpolated
_LONGEST_REACH = 120 * NANOSECONDS  # past a position, along its last arc
_HOLD = NANOSECONDS  # a lone position serves this long
_LEAST_RADIUS = 6.3e6  # m


def add_references(log: Mapping[str, Stream], settings: Settings) -> Log:
    """The log with `ref`, and in orbit `pos`, at the magnetometer's stamps.

    A given `ref` is kept. Otherwise the place comes from `pos`, else `geodetic`, else the settings.
    A stamp that none of them reaches gets no field; with no place at all the log is left as it is.
    """
    if len(log.get("ref", ())) or not len(log.get("mag", ())):
        return dict(log)
    times, first = np.unique(log["mag"].times, return_index=True)
    find = _in_orbit if settings.frame == "eci" else _on_ground
    found = find(log, times, settings) or _from_settings(times, settings)
    if found is None:
        return dict(log)
    known, position, field = found
    arrival = None if log["mag"].arrival is None else log["mag"].arrival[first][known]
    added = {"pos": position, "ref": field} if settings.frame == "eci" else {"ref": field}
    streams = {group: Stream(times[known], rows, None, arrival) for group, rows in added.items()}
    kept = {"pos": log["pos"]} if len(log.get("pos", ())) else {}
    return {**log, **streams, **kept} if known.any() else dict(log)


Found = tuple[Any, Floats, Floats] | None  # which stamps are served; their position and field


def _from_settings(times: Stamps, settings: Settings) -> Found:
    if not has_ephemeris(settings):
        return None
    ephemeris = Ephemeris(settings)
    known = _most(ephemeris.covers(times))
    position, _, field = ephemeris.over(times[known])
    return known, position, field


def _in_orbit(log: Mapping[str, Stream], times: Stamps, settings: Settings) -> Found:
    model, epoch = FieldModel(settings.field), epoch_stamp(settings)
    unix = to_unix(times, epoch)
    if places := _positions(log):
        known, position = _along_arcs(to_unix(places.times, epoch), places.values, unix)
    elif places := _fixed_positions(log, settings.orbit.altitude):
        # Between fixes an orbit is a great circle in inertial axes, not over the turning Earth.
        stamps = to_unix(places.times, epoch)
        inertial = frames.turn_back(frames.fixed_from_eci(stamps), places.values)
        known, position = _along_arcs(stamps, inertial, unix)
    else:
        return None
    known &= _most(model.covers(unix))
    return known, position[known], field_in_orbit(model, unix[known], position[known])


def _on_ground(log: Mapping[str, Stream], times: Stamps, settings: Settings) -> Found:
    if has_ephemeris(settings) or not (places := _fixed_positions(log, settings.site.altitude)):
        return None
    model, epoch = FieldModel(settings.field), epoch_stamp(settings)
    unix = to_unix(times, epoch)
    stamps, first = np.unique(to_unix(places.times, epoch), return_index=True)
    latest = first[np.maximum(np.searchsorted(stamps, unix, "right") - 1, 0)]
    known = _most(model.covers(unix))
    longitude, latitude, altitude = erfa.gc2gd(erfa.WGS84, places.values[latest[known]])
    field = field_on_ground(model, unix[known], np.column_stack([latitude, longitude, altitude]))
    return known, np.zeros_like(field), field


def _most(covered: Any) -> Any:
    """Leave out stray stamps. If most are out of range, keep all, for the model to refuse."""
    return covered if covered.mean() >= 0.5 else np.ones_like(covered)


def _positions(log: Mapping[str, Stream]) -> Stream | None:
    if "pos" not in log:
        return None
    radius = np.linalg.norm(log["pos"].values, axis=1)
    given = np.isfinite(radius) & (radius > 0)  # zero stands for unknown
    if given.any() and (typical := np.median(radius[given])) < _LEAST_RADIUS:
        raise InputError(
            f"pos is {typical:.4g} m from the Earth's centre, which is inside it. If it is in "
            "kilometres set input.pos.unit=km; on the ground set frame=map."
        )
    return log["pos"][np.flatnonzero(given & (radius >= _LEAST_RADIUS))]


def _fixed_positions(log: Mapping[str, Stream], altitude: float | None) -> Stream | None:
    if "geodetic" not in log:
        return None
    places = log["geodetic"][np.isfinite(log["geodetic"].values[:, :2].sum(axis=1))]
    latitude, longitude, height = places.values.T
    if altitude is not None:
        height = np.where(np.isfinite(height), height, altitude)
    usable = np.isfinite(height) & (np.abs(latitude) <= np.pi / 2)
    if len(places) and not usable.any():
        raise InputError(
            "The log's latitudes lie beyond the poles: check input.geodetic.columns and unit."
            if np.isfinite(height).any()
            else "The log has latitude and longitude but no altitude: set orbit.altitude (m)."
        )
    fixed = frames.fixed_position(latitude[usable], longitude[usable], height[usable])
    return Stream(places.times[usable], fixed)


def _along_arcs(stamps: Stamps, positions: Floats, wanted: Stamps) -> tuple[Any, Floats]:
    """Which of the wanted times the positions reach, and the great-circle position at each."""
    stamps, first = np.unique(stamps, return_index=True)
    positions, last = positions[first], len(stamps) - 1
    before = np.clip(np.searchsorted(stamps, wanted, "right") - 1, 0, max(last - 1, 0))
    after = np.minimum(before + 1, last)
    span = stamps[after] - stamps[before]
    is_arc = (span > 0) & (span <= _LONGEST_GAP)
    outside = np.maximum(stamps[before] - wanted, wanted - stamps[after])
    on_arc = is_arc & (outside <= np.minimum(2 * span, _LONGEST_REACH))
    nearest = np.where(wanted - stamps[before] <= stamps[after] - wanted, before, after)
    known = on_arc | (np.abs(wanted - stamps[nearest]) <= _HOLD)

    share = np.where(on_arc, (wanted - stamps[before]) / np.maximum(span, 1), nearest - before)
    radius = np.linalg.norm(positions, axis=1)
    start, end = positions[before] / radius[before, None], positions[after] / radius[after, None]
    half_turns = erfa.sepp(start, end) / np.pi
    direction = ((1 - share) * np.sinc((1 - share) * half_turns))[:, None] * start
    direction += (share * np.sinc(share * half_turns))[:, None] * end
    length = radius[before] + share * (radius[after] - radius[before])
    return known, direction * (length / np.sinc(half_turns))[:, None]
