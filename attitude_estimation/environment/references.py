"""The model field and the position for a log, from the places it holds or from the settings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import erfa
import numpy as np

from attitude_estimation.environment import frames
from attitude_estimation.environment.ephemeris import (
    Ephemeris,
    field_in_orbit,
    field_on_ground,
    has_ephemeris,
    has_orbit,
)
from attitude_estimation.environment.geomagnetism import FieldModel
from attitude_estimation.environment.timescales import epoch_stamp, to_unix
from attitude_estimation.errors import InputError
from attitude_estimation.samples import NANOSECONDS, Floats, Log, Stamps, Stream

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings

_LONGEST_GAP = 600 * NANOSECONDS  # between positions that are interpolated
_LONGEST_REACH = 120 * NANOSECONDS  # past a position, along its last arc
_HOLD = NANOSECONDS  # a lone position serves this long
_LEAST_RADIUS = 6.3e6  # m
# Groups at whose stamps nothing asks where the body is, by how their names start.
_NEED_NO_PLACE = (
    *("gyro", "accel", "temperature", "dipole", "torque", "wheel"),
    *("ref", "pos", "vel", "geodetic", "true", "estimate"),
)


def add_references(log: Mapping[str, Stream], settings: Settings) -> Log:
    """The log with `ref` at the magnetometer's stamps and, in orbit, `pos` at every sensor's.

    A given `ref` or `pos` is kept. The place comes from `pos`, else `geodetic`, else the settings.
    A stamp that none of them reaches gets nothing; with no place at all the log is left as it is.
    """
    log = dict(log)
    given = {group: stream for group, stream in log.items() if len(stream)}
    if "mag" in given and "ref" not in given:
        log |= _at_stamps("ref", _fields, [given["mag"]], given, settings)
    sensors = [s for group, s in given.items() if not group.startswith(_NEED_NO_PLACE)]
    if sensors and "pos" not in given and settings.frame == "eci":
        log |= _at_stamps("pos", positions_at, sensors, given, settings)
    return log


def in_eci(log: Mapping[str, Stream], frame: str, settings: Settings) -> Log:
    """The log with `pos` and `vel` turned from `frame` to eci."""
    log = dict(log)
    if frame == "eci":
        return log
    epoch, pos = epoch_stamp(settings), log.get("pos")
    if vel := log.get("vel"):
        position = np.zeros_like(vel.values)
        if frame == "ecef":  # the Earth's turning adds to the velocity, by the position
            position[:] = np.nan
            if pos:
                with np.errstate(invalid="ignore"):  # zero stands for unknown
                    known, along = along_arcs(pos.times, pos.values, vel.times)
                position[known] = along[known]
        velocity = frames.velocity_in_eci(frame, to_unix(vel.times, epoch), position, vel.values)
        log["vel"] = Stream(vel.times, velocity, None, vel.arrival)
    if pos:
        position = frames.turn_back(frames.from_eci(frame, to_unix(pos.times, epoch)), pos.values)
        log["pos"] = Stream(pos.times, position, None, pos.arrival)
    return log


Found = tuple[Any, Floats] | None  # which stamps are served, and a row for each of those


def positions_at(times: Stamps, log: Mapping[str, Stream], settings: Settings) -> Found:
    """In eci, from the log's places, else from the orbit of the settings."""
    epoch = epoch_stamp(settings)
    if places := logged_positions(log, settings):
        known, position = along_arcs(
            to_unix(places.times, epoch), places.values, to_unix(times, epoch)
        )
        return known, position[known]
    if not has_orbit(settings):
        return None
    ephemeris = Ephemeris(settings)
    known = _most(ephemeris.covers(times))
    return known, ephemeris.motion(times[known])[0]


def logged_positions(log: Mapping[str, Stream], settings: Settings) -> Stream | None:
    """The usable samples of `pos`, else of `geodetic`, in eci."""
    if places := _positions(log):
        return places
    if not (places := _fixed_positions(log, settings.orbit.altitude)):
        return None
    # Between fixes an orbit is a great circle in inertial axes, not over the turning Earth.
    fixed = frames.fixed_from_eci(to_unix(places.times, epoch_stamp(settings)))
    return Stream(places.times, frames.turn_back(fixed, places.values))


def _at_stamps(
    group: str,
    find: Callable[[Stamps, Mapping[str, Stream], Settings], Found],
    sensors: list[Stream],
    log: Mapping[str, Stream],
    settings: Settings,
) -> Log:
    """What `find` gives at the sensors' stamps, each delivered with its first sample."""
    stamps = np.concatenate([sensor.times for sensor in sensors])
    delivery = np.concatenate([sensor.delivery for sensor in sensors])
    order = np.argsort(delivery, kind="stable")
    times, first = np.unique(stamps[order], return_index=True)
    found = find(times, log, settings)
    if found is None or not found[0].any():
        return {}
    known, rows = found
    is_delayed = any(sensor.arrival is not None for sensor in sensors)
    arrival = delivery[order[first[known]]] if is_delayed else None
    return {group: Stream(times[known], rows, None, arrival)}


def _fields(times: Stamps, log: Mapping[str, Stream], settings: Settings) -> Found:
    model, epoch = FieldModel(settings.field), epoch_stamp(settings)
    unix = to_unix(times, epoch)
    if settings.frame == "eci" and (places := logged_positions(log, settings)):
        known, position = along_arcs(to_unix(places.times, epoch), places.values, unix)
        known &= _most(model.covers(unix))
        return known, field_in_orbit(model, unix[known], position[known])
    if has_ephemeris(settings):
        ephemeris = Ephemeris(settings)
        known = _most(ephemeris.covers(times))
        return known, ephemeris.over(times[known])[2]
    if settings.frame == "eci" or not (places := _fixed_positions(log, settings.site.altitude)):
        return None
    stamps, first = np.unique(to_unix(places.times, epoch), return_index=True)
    latest = first[np.maximum(np.searchsorted(stamps, unix, "right") - 1, 0)]
    known = _most(model.covers(unix))
    longitude, latitude, altitude = erfa.gc2gd(erfa.WGS84, places.values[latest[known]])
    geodetic = np.column_stack([latitude, longitude, altitude])
    return known, field_on_ground(model, unix[known], geodetic)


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


def along_arcs(stamps: Stamps, positions: Floats, wanted: Stamps) -> tuple[Any, Floats]:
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
