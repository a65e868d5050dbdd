"""The Sun and the Moon, in the reference frame."""

from __future__ import annotations

from typing import TYPE_CHECKING

import erfa
import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation import rotations
from attitude_estimation.environment import frames
from attitude_estimation.environment.timescales import (
    epoch_stamp,
    hourly,
    terrestrial_time,
    to_unix,
)
from attitude_estimation.errors import InputError
from attitude_estimation.samples import Floats, Stamps

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings


def sun_position(times: ArrayLike, settings: Settings) -> Floats:
    """From the Earth's centre, in metres, without aberration."""
    unix = to_unix(times, epoch_stamp(settings))
    return _in_reference_frame(_sun_and_earth(unix)[:, 0], unix, settings)


def earth_velocity(times: ArrayLike, settings: Settings) -> Floats:
    """About the solar system's barycentre, in m/s."""
    unix = to_unix(times, epoch_stamp(settings))
    return _in_reference_frame(_sun_and_earth(unix)[:, 1], unix, settings)


def sun_direction(
    times: ArrayLike, settings: Settings, position: ArrayLike = 0.0, velocity: ArrayLike = 0.0
) -> Floats:
    """The apparent Sun, for an observer at a position and velocity about the Earth's centre."""
    geometric = rotations.normalize(sun_position(times, settings) - np.asarray(position))
    aberration = (earth_velocity(times, settings) + np.asarray(velocity)) / erfa.CMPS
    return rotations.normalize(geometric + aberration)


def moon_position(times: ArrayLike, settings: Settings) -> Floats:
    """From the Earth's centre, in metres."""
    unix = to_unix(times, epoch_stamp(settings))
    return _in_reference_frame(_moon(unix), unix, settings)


@hourly
def _sun_and_earth(unix: int) -> Floats:
    """The Sun's position and the Earth's velocity."""
    from_sun, from_barycentre, _ = erfa.ufunc.epv00(*terrestrial_time(unix))
    return np.array([-from_sun["p"], from_barycentre["v"] / erfa.DAYSEC]) * erfa.DAU


@hourly
def _moon(unix: int) -> Floats:
    return np.asarray(erfa.moon98(*terrestrial_time(unix))["p"] * erfa.DAU)


def _in_reference_frame(vectors_eci: Floats, unix: Stamps, settings: Settings) -> Floats:
    if settings.frame == "eci":
        return vectors_eci
    site = settings.site
    if site.latitude is None or site.longitude is None:
        raise InputError("With frame: map, the Sun and Moon need site.latitude and site.longitude.")
    enu = frames.enu_from_fixed(site.latitude, site.longitude)
    return frames.turn(enu @ frames.fixed_from_eci(unix), vectors_eci)
