"""The Sun and the Moon, in the reference frame."""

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
from attitude_estimation.settings import Settings


def sun_direction(times: ArrayLike, settings: Settings) -> Floats:
    """The apparent Sun from the Earth's centre. A low orbit sees it up to 0.004 deg away."""
    unix = to_unix(times, epoch_stamp(settings))
    return _in_reference_frame(rotations.normalize(_sun(unix)), unix, settings)


def moon_position(times: ArrayLike, settings: Settings) -> Floats:
    """From the Earth's centre, in metres."""
    unix = to_unix(times, epoch_stamp(settings))
    return _in_reference_frame(_moon(unix), unix, settings)


@hourly
def _sun(unix: int) -> Floats:
    from_sun, from_barycentre, _ = erfa.ufunc.epv00(*terrestrial_time(unix))
    aberration = from_barycentre["v"] / erfa.DC
    return np.asarray(rotations.normalize(-from_sun["p"]) + aberration)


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
