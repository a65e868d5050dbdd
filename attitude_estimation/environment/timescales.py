"""From stamps to dates. UT1 is taken as UTC, which turns the Earth by at most 0.004 deg."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from functools import lru_cache
from typing import TYPE_CHECKING

import erfa
import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation.errors import InputError
from attitude_estimation.samples import NANOSECONDS, Floats, Stamps

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings

HOUR = 3600 * NANOSECONDS
DAY = 24 * HOUR
UNIX_JULIAN_DATE = 2440587.5
_UNIX_FROM = 10**8 * NANOSECONDS
_UNIX_ZERO = datetime(1970, 1, 1, tzinfo=timezone.utc)
_YEARS = np.arange(1850, 2151)
_NEW_YEARS = (_YEARS - 1970).astype("datetime64[Y]").astype("datetime64[ns]").astype(float)


def epoch_stamp(settings: Settings) -> int:
    """The setting `epoch` in Unix nanoseconds. A date without a zone is UTC."""
    try:
        moment = datetime.fromisoformat(settings.epoch.replace("Z", "+00:00"))
    except ValueError:
        raise InputError(f"epoch, '{settings.epoch}', is not an ISO 8601 date.") from None
    if not 1900 <= moment.year < 2100:
        raise InputError(f"epoch, '{settings.epoch}', must lie between 1900 and 2100.")
    since = moment.replace(tzinfo=moment.tzinfo or timezone.utc) - _UNIX_ZERO
    return since // timedelta(microseconds=1) * 1000


def to_unix(times: ArrayLike, epoch: int) -> Stamps:
    """Unix nanoseconds of stamps, of which those up to 1e8 s count from the epoch."""
    stamps = np.asarray(times, dtype=np.int64)
    return np.where(stamps > _UNIX_FROM, stamps, stamps + epoch)


def date_text(unix: int) -> str:
    return f"{np.datetime64(int(unix), 'ns').astype('datetime64[s]')}Z"


def julian_date(unix: Stamps) -> tuple[Floats, Floats]:
    """UTC as a Julian date in two parts."""
    days, rest = np.divmod(unix, DAY)
    return UNIX_JULIAN_DATE + days, rest / DAY


def terrestrial_time(unix: int) -> tuple[float, float]:
    """TT as a Julian date in two parts."""
    with warnings.catch_warnings():  # a leap second that ERFA lacks moves nothing here
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        whole, part = erfa.taitt(*erfa.utctai(*julian_date(np.asarray(unix))))
    return whole, part


def decimal_year(unix: Stamps) -> Floats:
    return np.asarray(np.interp(unix, _NEW_YEARS, _YEARS))


def hourly(function: Callable[[int], Floats]) -> Callable[[Stamps], Floats]:
    """Make a slow, smooth function of one Unix stamp quick: interpolate between whole hours."""

    @lru_cache(maxsize=4096)
    def line(hour: int) -> Floats:
        first = function(hour * HOUR)
        return np.stack([first, function((hour + 1) * HOUR) - first])

    def interpolate(unix: Stamps) -> Floats:
        hours, rest = np.divmod(unix, HOUR)
        if len(hours) == 1:  # a live loop asks at every step
            first, change = line(int(hours[0]))
            return np.asarray(first + rest[0] / HOUR * change)[None]
        distinct, index = np.unique(hours, return_inverse=True)
        lines = np.stack([line(hour) for hour in distinct.tolist() or [0]])
        share = (rest / HOUR).reshape(-1, *(1,) * (lines.ndim - 2))
        return np.asarray(lines[index, 0] + share * lines[index, 1])

    return interpolate
