"""What a robot's driver can do to its messages. Each fault draws its own size."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from attitude_estimation import rotations
from attitude_estimation.samples import NANOSECONDS, Floats, Stamps

_YEAR = 3.156e7  # s


@dataclass
class Messages:
    """A row for each sample time. A fault lasts from the row `start` up to `stop`."""

    rng: Generator
    start: int
    stop: int
    truth: Floats
    stamps: Stamps
    values: dict[str, Floats]  # by group
    sent: dict[str, np.ndarray]  # whether each row is published
    variances: dict[str, Floats]  # the first entry of each covariance
    split: np.ndarray  # rows whose rate and acceleration go in separate messages

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    def any_sensor(self) -> str:
        return str(self.rng.choice([group for group, sent in self.sent.items() if sent.any()]))

    def any_size(self, least: float, most: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(least), np.log(most))))


def gap(messages: Messages) -> None:
    messages.stop = messages.start + round(messages.any_size(5, messages.stop - messages.start))
    for sent in messages.sent.values():
        sent[messages.rows] = False


def long_gap(messages: Messages) -> None:
    gap(messages)
    messages.stamps[messages.stop :] += round(messages.any_size(60, 10 * _YEAR) * NANOSECONDS)


def clock_step(sign: int, messages: Messages) -> None:
    most = 5.0 if messages.rng.random() < 0.6 else 10 * _YEAR
    messages.stamps[messages.start :] += sign * round(messages.any_size(0.03, most) * NANOSECONDS)
    messages.stop = messages.start


def saturation(messages: Messages) -> None:
    """At a range that the estimator is not told."""
    rates = messages.values["gyro"][messages.rows]
    limit = max(messages.rng.uniform(0.3, 0.9) * np.abs(rates).max(), 0.1)
    np.clip(rates, -limit, limit, out=rates)


def corrupt_sample(group: str, messages: Messages) -> None:
    values = messages.values[group or messages.any_sensor()]
    usual = max(np.abs(values).max(), 1.0 * (values is messages.values["gyro"]))
    wrong = (
        usual
        * messages.any_size(1, 100)
        * messages.rng.choice([-1, 1, np.nan], p=(0.45, 0.45, 0.1))
    )
    values[messages.start, messages.rng.integers(3)] = wrong
    messages.stop = messages.start + 1


def wrong_unit(messages: Messages) -> None:
    group = messages.any_sensor()
    factors = {"gyro": [np.degrees(1)], "accel": [1 / 9.81], "mag": [1e4, 1e6, 1e9]}
    messages.values[group][messages.rows] *= messages.rng.choice(factors[group])


def wrong_axes(messages: Messages) -> None:
    values = messages.values[messages.any_sensor()][messages.rows]
    first, second, _ = messages.rng.permutation(3)
    if messages.rng.random() < 0.5:
        values[:, [first, second]] = values[:, [second, first]]
    else:
        values[:, first] *= -1


def silence(messages: Messages) -> None:
    messages.sent[messages.any_sensor()][messages.rows] = False


def frozen(messages: Messages) -> None:
    values = messages.values[messages.any_sensor()][messages.rows]
    values[:] = values[0] * messages.rng.integers(2)


def magnet(messages: Messages) -> None:
    """Fixed in the room, or to the robot."""
    field = messages.any_size(5e-6, 1e-4) * rotations.normalize(messages.rng.normal(size=3))
    if messages.rng.random() < 0.5:
        field = rotations.rotate(rotations.conjugate(messages.truth[messages.rows]), field)
    messages.values["mag"][messages.rows] += field


def equal_stamps(messages: Messages) -> None:
    rows, burst = np.arange(messages.start, messages.stop), messages.rng.integers(2, 9)
    messages.stamps[rows] = messages.stamps[np.minimum(rows - rows % burst + burst - 1, rows[-1])]


def separate_messages(messages: Messages) -> None:
    messages.split[messages.rows] = True


def dead_band(messages: Messages) -> None:
    rates = messages.values["gyro"][messages.rows]
    rates[np.linalg.norm(rates, axis=1) < messages.rng.uniform(0.02, 0.08)] = 0.0


def marker(messages: Messages) -> None:
    variance = messages.rng.choice([-1.0, sys.float_info.max])
    messages.variances[messages.any_sensor()][messages.rows] = variance


FAULTS: dict[str, Callable[[Messages], None]] = {
    "gap": gap,
    "gap of minutes to years": long_gap,
    "clock step forward": partial(clock_step, 1),
    "clock step back": partial(clock_step, -1),
    "saturated gyro": saturation,
    "corrupt gyro sample": partial(corrupt_sample, "gyro"),
    "corrupt sample of any sensor": partial(corrupt_sample, ""),
    "wrong unit": wrong_unit,
    "swapped or reversed axes": wrong_axes,
    "silent sensor": silence,
    "frozen or zero sensor": frozen,
    "equal stamps": equal_stamps,
    "separate messages": separate_messages,
    "gyro zero at rest": dead_band,
    "covariance as a marker": marker,
    "magnet": magnet,  # last, as it needs nine axes
}
