"""Where the body is, and the model field there, from the settings alone."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation.environment import frames
from attitude_estimation.environment.geomagnetism import FieldModel
from attitude_estimation.environment.kepler import KeplerOrbit
from attitude_estimation.environment.randomness import seeded
from attitude_estimation.environment.timescales import HOUR, epoch_stamp, to_unix
from attitude_estimation.environment.tle import TleOrbit, load_tle
from attitude_estimation.errors import InputError
from attitude_estimation.samples import Floats, Stamps

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings

_READ_AHEAD = 128  # steps


def has_orbit(settings: Settings) -> bool:
    orbit = settings.orbit
    has_elements = orbit.altitude is not None and orbit.inclination is not None
    return settings.frame == "eci" and (bool(orbit.tle) or has_elements)


def has_ephemeris(settings: Settings) -> bool:
    """Whether the settings give an orbit or, on the ground, a site or a field."""
    if settings.frame == "eci":
        return has_orbit(settings)
    has_site = settings.site.latitude is not None and settings.site.longitude is not None
    return has_site or bool(settings.field.constant)


def orbit_period(settings: Settings) -> float | None:
    return _orbit(settings).period if has_orbit(settings) else None


def drawn_lead(settings: Settings) -> int:
    """How far along the orbit this seed starts, in nanoseconds: a whole number of steps."""
    simulation = settings.simulation
    steps = int(simulation.start_spread / simulation.step)
    return _drawn_step(simulation.seed, steps) * round(simulation.step * 1e9) if steps else 0


@lru_cache(maxsize=1)
def _drawn_step(seed: int, last: int) -> int:
    return int(seeded(seed, "start").integers(last + 1))


def _orbit(settings: Settings) -> KeplerOrbit | TleOrbit:
    if settings.orbit.tle:
        return load_tle(settings.orbit.tle)
    return KeplerOrbit(settings.orbit, epoch_stamp(settings))


class Ephemeris:
    """Position, velocity and model field in the reference frame. On the ground the body rests."""

    def __init__(self, settings: Settings) -> None:
        if not has_ephemeris(settings):
            raise InputError(
                "There is no orbit: set orbit.tle, or orbit.altitude and orbit.inclination."
                if settings.frame == "eci"
                else "There is no field: set field.constant, or site.latitude and site.longitude."
            )
        self._settings = settings
        self._epoch = epoch_stamp(settings)
        self._lead = drawn_lead(settings)
        self._model = FieldModel(settings.field)
        self._orbit = _orbit(settings) if has_orbit(settings) else None
        self._ahead: dict[int, tuple[Floats, ...]] = {}
        self._last = self._stride = 0

    def covers(self, times: ArrayLike) -> Any:
        """For each time, whether the field model and the TLEs reach it."""
        unix = self._unix(times)
        covered = self._model.covers(unix)
        return covered & self._orbit.covers(unix) if isinstance(self._orbit, TleOrbit) else covered

    def motion(self, times: ArrayLike) -> tuple[Floats, Floats]:
        """Position and velocity, a row for each time."""
        unix = self._unix(times)
        if self._orbit is None:
            return np.zeros((len(unix), 3)), np.zeros((len(unix), 3))
        return self._orbit.state(unix)

    def field(self, times: ArrayLike, position: Floats) -> Floats:
        unix = self._unix(times)
        if self._orbit is not None:
            return field_in_orbit(self._model, unix, position)
        if self._settings.field.constant:
            return np.tile(self._settings.field.constant, (len(unix), 1))
        site = self._settings.site
        place = np.array([site.latitude, site.longitude, site.altitude], dtype=float)
        return field_on_ground(self._model, unix, np.tile(place, (len(unix), 1)))

    def over(self, times: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Position, velocity and field, a row for each time."""
        position, velocity = self.motion(times)
        return position, velocity, self.field(times, position)

    def at(self, time: int) -> tuple[Floats, Floats, Floats]:
        """The same at one time. Evenly spaced calls are served from a block computed ahead."""
        stride = time - self._last
        if time not in self._ahead:
            is_steady = stride == self._stride and 0 < stride < HOUR
            times = time + (stride * np.arange(_READ_AHEAD) if is_steady else np.zeros(1, np.int64))
            if is_steady and not self.covers(times).all():
                times = times[:1]
            self._ahead = dict(
                zip(times.tolist(), zip(*self.over(times), strict=True), strict=True)
            )
        if stride:
            self._last, self._stride = time, stride
        position, velocity, field = self._ahead[time]
        return position, velocity, field

    def _unix(self, times: ArrayLike) -> Stamps:
        return to_unix(times, self._epoch) + self._lead


def field_in_orbit(model: FieldModel, unix: Stamps, position_eci: Floats) -> Floats:
    fixed = frames.fixed_from_eci(unix)
    return frames.turn_back(fixed, model.at(unix, frames.turn(fixed, position_eci)))


def field_on_ground(model: FieldModel, unix: Stamps, geodetic: Floats) -> Floats:
    """East, north and up, at rows of latitude, longitude and altitude."""
    field_fixed = model.at(unix, frames.fixed_position(*geodetic.T))
    return frames.turn(frames.enu_from_fixed(geodetic[:, 0], geodetic[:, 1]), field_fixed)
