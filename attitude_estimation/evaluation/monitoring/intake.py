"""Samples as drivers publish them, made into what the estimator expects."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from attitude_estimation.estimator.acquisition.calibration import is_joint
from attitude_estimation.recordings import conversion
from attitude_estimation.recordings.groups import options
from attitude_estimation.samples import NANOSECONDS, NEVER, Stream
from attitude_estimation.sensors import BY_GROUP, SECTIONS
from attitude_estimation.settings import Settings

Numbers = tuple[float, ...]
Sample = tuple[int, Numbers, Numbers | None]  # stamp, values, and the covariance if it is stated

_ZERO, _UNSTATED = (0.0,) * 3, (0.0,) * 9
_HUGE = 1e12  # a variance from which a driver means "unknown"
_KEPT = 4000  # samples of each sensor, for the checks
_LONGEST_BURST = NANOSECONDS // 2
_SPLIT_MEMORY = 50  # messages


def input_keys(*groups: str) -> tuple[str, ...]:
    """Those of the settings `input.GROUP.*` that act on a live sensor."""
    names = "unit", "axes", "order", "inverted", "time_offset"
    return tuple(f"input.{group}.{name}" for group in groups for name in names)


def calibrated_groups(settings: Settings) -> tuple[str, ...]:
    """The sensors whose samples reach the estimator by way of the calibrator."""
    return (
        ("mag",) if settings.magnetometer.calibration != "none" and not is_joint(settings) else ()
    )


class Feed:
    """One sensor's samples: `input.*` applied, and equal stamps spread out."""

    def __init__(self, group: str, settings: Settings, is_raw: bool = True) -> None:
        self.group, self._is_raw = group, is_raw
        self.recent: deque[tuple[int, Numbers]] = deque(maxlen=_KEPT)
        self.count = 0
        self.marked = 0  # held numbers, but a covariance that says "ignore me"
        self.spread = 0
        self.other_width = 0  # of the last sample, if the settings describe another
        self._stamp = self._stamp_before = NEVER
        self._values: Numbers = ()
        self._in_burst = self._last_burst = self._burst = 1
        self._matrix: np.ndarray | None = None
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """A feed that is not raw comes from the calibrator, which has done all this."""
        self._offset, self.use_covariance = 0, True
        sensor = BY_GROUP[self.group]
        stated = getattr(settings, sensor.section)
        self.width = sensor.width(stated) if sensor.width else len(sensor.columns)
        if self._is_raw and self.width:
            axes = np.eye(self.width)
            basis = Stream(np.arange(len(axes)), axes)
            matrix = conversion.convert(self.group, basis, settings).values.T
            self._matrix = None if np.array_equal(matrix, axes) else matrix
            self._offset = round(options(settings, self.group).time_offset * NANOSECONDS)
            self.use_covariance = getattr(stated, "use_covariance", True)

    def take(self, stamp: int, values: Numbers, covariance: Numbers = _UNSTATED) -> Sample:
        self.count += 1
        stated = covariance if self.use_covariance and covariance != _UNSTATED else None
        is_marked = stated is not None and (stated[0] == -1.0 or stated[0] > _HUGE)
        stamp = self._own_stamp(stamp, values) + self._offset
        if (matrix := self._matrix) is not None:
            with np.errstate(all="ignore"):
                values = tuple((matrix @ values).tolist())
                if stated and not is_marked and len(values) == 3:
                    stated = tuple((matrix @ np.reshape(stated, (3, 3)) @ matrix.T).flat)
        if is_marked:
            self.marked += any(values) and math.isfinite(sum(values))
        else:
            self.recent.append((stamp, values))
        return stamp, values, stated

    def _own_stamp(self, stamp: int, values: Numbers) -> int:
        """A driver that empties a buffer may give all its samples the stamp of the last.

        They are spread over the time since the burst before, as if this one were as long.
        """
        if stamp != self._stamp:
            self._burst, self._last_burst = min(self._in_burst, self._last_burst), self._in_burst
            self._stamp_before, self._stamp, self._in_burst = self._stamp, stamp, 1
        elif values != self._values:
            self._in_burst += 1
        self._values = values
        to_come, span = self._burst - self._in_burst, stamp - self._stamp_before
        if to_come <= 0 or not 0 < span < _LONGEST_BURST:
            return stamp
        self.spread += 1
        return stamp - span * to_come // self._burst


class Intake:
    """Every sensor's feed. It hands each sample to `deliver`, as `Estimator.push` takes it."""

    def __init__(
        self, settings: Settings, deliver: Callable[[str, int, Numbers, Numbers | None], None]
    ) -> None:
        conversion.check_options(settings)
        self.calibrated = calibrated_groups(settings)
        self.feeds = {g: Feed(g, settings, g not in self.calibrated) for g in SECTIONS}
        self.zero_rates = 0  # samples in which the gyro read exactly zero
        self.accelerations_alone = 0
        self._gyro, self._accel = self.feeds["gyro"], self.feeds["accel"]
        self._deliver = deliver
        self._since_rate_alone = _SPLIT_MEMORY

    def configure(self, settings: Settings) -> None:
        conversion.check_options(settings)
        for feed in self.feeds.values():
            feed.configure(settings)

    def take(self, group: str, stamp: int, values: Numbers, covariance: Numbers = _UNSTATED) -> int:
        """Returns the stamp that the sample was given."""
        feed = self.feeds[group]
        feed.other_width = len(values) if feed.width and len(values) != feed.width else 0
        if len(values) != feed.width:
            return stamp
        sample = feed.take(stamp, values, covariance)
        self._deliver(group, *sample)
        return sample[0]

    def take_imu(
        self,
        stamp: int,
        rate: Numbers,
        rate_covariance: Numbers,
        force: Numbers,
        force_covariance: Numbers,
    ) -> tuple[Sample | None, Sample | None]:
        """Returns the gyro's and the accelerometer's sample, as far as the message holds them.

        Some drivers send the two in separate messages, with the other half zero.
        """
        gyro = accel = None
        self._since_rate_alone += 1
        if force != _ZERO:
            accel = self._accel.take(stamp, force, force_covariance)
            self._deliver("accel", *accel)
        elif rate != _ZERO:
            self._since_rate_alone = 0
        is_marked = rate_covariance[0] == -1.0 and self._gyro.use_covariance
        is_split = is_marked or self._since_rate_alone < _SPLIT_MEMORY
        if rate == _ZERO and accel and is_split:
            self.accelerations_alone += 1
        else:
            self.zero_rates += rate == _ZERO
            gyro = self._gyro.take(stamp, rate, rate_covariance)
            self._deliver("gyro", *gyro)
        return gyro, accel
