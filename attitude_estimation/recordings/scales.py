"""From GPS time, TAI and TT to UTC."""

import warnings

import erfa
import numpy as np

from attitude_estimation.recordings.groups import options
from attitude_estimation.recordings.recording import UNIX_FROM
from attitude_estimation.samples import NANOSECONDS, Stamps
from attitude_estimation.settings import Settings

GPS_ORIGIN = 315_964_800 * NANOSECONDS  # 1980-01-06 in Unix time
WEEK = 604_800 * NANOSECONDS
_AHEAD_OF_TAI = {"tai": 0, "gps": -19 * NANOSECONDS, "tt": 32_184_000_000}


def epoch_of(settings: Settings) -> int:
    from attitude_estimation.environment.timescales import epoch_stamp  # loads Numba

    return epoch_stamp(settings)


def stated_scale(settings: Settings, group: str) -> str:
    """The time scale that the settings give a group, or nothing."""
    return options(settings, group).time_scale or settings.input.time.scale


def lead_on_utc(scale: str, times: Stamps, settings: Settings) -> int:
    """How far a scale is ahead of UTC at the first of some times in it.

    One lead serves a whole stream, so that a leap second does not fold its samples together.
    """
    if scale in ("", "utc") or not len(times):
        return 0
    first = int(times.min())
    tai = first + (epoch_of(settings) if first < UNIX_FROM else 0) - _AHEAD_OF_TAI[scale]
    return _AHEAD_OF_TAI[scale] + _leap_seconds(tai - _leap_seconds(tai))


def _leap_seconds(unix: int) -> int:
    day = np.datetime64(unix, "ns").astype("datetime64[D]").item()
    with warnings.catch_warnings():  # ERFA doubts the years after its release
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        return round(float(erfa.dat(day.year, day.month, day.day, 0.0)) * NANOSECONDS)
