"""A sensor's noise from its own samples, without a filter.

The Allan variance of a rate is N^2 / tau + K^2 tau / 3 for an angle random walk N and a rate random
walk K. Motion adds to it, so the steadiest stretch of the recording is used.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from attitude_estimation import rotations
from attitude_estimation.samples import NANOSECONDS, Floats, Stream

LEAST_SAMPLES = 64
_LEAST_CLUSTERS = 8  # at the longest averaging time
_SOUND_CLUSTERS = 30
_MAD_TO_SIGMA = 1.4826
_HELD = 0.03  # of the largest step nearby
_LONGEST_HOLD = 201  # rows


@dataclass(frozen=True)
class Level:
    """A noise figure. If motion or correlation hides it, it is only an upper bound."""

    value: float
    is_bound: bool
    by_axis: tuple[float, ...] = ()


@dataclass(frozen=True)
class GyroNoise:
    tau: Floats  # s
    deviation: Floats  # (n, 3), rad/s
    span: float  # s, of the stretch that was used
    arw: Level
    rrw: Level


def allan_deviation(rates: Floats, step: float) -> tuple[Floats, Floats]:
    """Averaging times, and the overlapping Allan deviation of each column at them."""
    longest = max(1, len(rates) // _LEAST_CLUSTERS)
    sizes = np.unique(np.geomspace(1, longest, 1 + 2 * longest.bit_length()).round().astype(int))
    sums = np.vstack([np.zeros(rates.shape[1]), np.cumsum(rates - rates.mean(axis=0), axis=0)])
    variances = []
    for size in sizes:
        starts = np.arange(0, len(sums) - 2 * size, max(1, size // 8))  # more overlap adds nothing
        changes = sums[starts + 2 * size] - 2 * sums[starts + size] + sums[starts]
        variances.append(np.mean(changes**2, axis=0) / (2 * size**2))
    return sizes * step, np.sqrt(variances)


def gyro_noise(gyro: Stream, true_rate: Stream | None = None) -> GyroNoise | None:
    if true_rate is not None and np.array_equal(gyro.times, true_rate.times):
        residual = Stream(gyro.times, gyro.values - true_rate.values)
        gyro = min(gyro, residual, key=lambda stream: float(np.nanvar(stream.values, axis=0).sum()))
    stretch = _steadiest(gyro)
    if len(stretch) < LEAST_SAMPLES:
        return None
    span = int(stretch.times[-1] - stretch.times[0]) / NANOSECONDS
    step = span / (len(stretch) - 1)
    tau, deviation = allan_deviation(stretch.values, step)
    variance = np.mean(deviation**2, axis=1)
    if not variance.all():
        return None
    slope = np.gradient(np.log(variance), np.log(tau))

    is_white = (np.abs(slope + 1) < 0.3) & (tau < span / _SOUND_CLUSTERS)
    is_white &= tau <= tau[np.argmin(variance)]
    is_white &= np.cumsum(slope > 0.3) == 0  # past a hump of motion, it falls again
    if is_white.any():
        arw = Level(math.sqrt(np.median((variance * tau)[is_white])), False)
    else:
        white = _white_level(stretch.values)
        arw = Level(white.value * math.sqrt(step), white.is_bound)

    rising = variance > 3 * arw.value**2 / tau
    walks = 3 * np.maximum(variance - arw.value**2 / tau, 0) / tau
    if is_white.any() and rising[-3:].all() and 0.3 < np.mean(slope[rising]) < 1.4:
        rrw = Level(math.sqrt(np.median(walks[rising])), False)
    else:
        rrw = Level(math.sqrt(np.min(3 * variance / tau)), True)
    return GyroNoise(tau, deviation, span, arw, rrw)


def white_noise(stream: Stream) -> Level | None:
    """The standard deviation on each axis of a vector, or about each axis of an attitude."""
    stream = _longest(stream, _is_regular(stream))
    stream = stream[fresh_rows(stream.values)]
    if len(stream) < LEAST_SAMPLES:
        return None
    values = stream.values
    if values.shape[1] == 4:
        q = rotations.normalize(values)
        turns = rotations.multiply(rotations.conjugate(q[:-1]), q[1:])
        values = np.cumsum(rotations.to_rotation_vector(turns), axis=0)
    level = _white_level(values)
    return level if level.value > 0 else None


def fresh_rows(values: Floats) -> NDArray[np.bool_]:
    """The rows that bring a new reading, where a slow sensor is logged at a faster one's rate.

    A held reading may still move a little, as when it is compensated for temperature.
    """
    from scipy.ndimage import maximum_filter1d

    steps = np.linalg.norm(np.diff(values, axis=0, prepend=values[:1]), axis=1)
    is_fresh = steps > _HELD * maximum_filter1d(steps, _LONGEST_HOLD)
    spans = np.diff(np.flatnonzero(is_fresh)[::16])
    is_slower = len(spans) >= 3 and np.median(spans) > 17
    # A coarse sensor repeats itself too, but at no steady pace.
    if is_slower and np.mean(np.abs(spans - np.median(spans)) < 1 + 0.02 * spans) > 0.8:
        return np.asarray(is_fresh)
    return np.ones(len(values), bool)


def _white_level(values: Floats) -> Level:
    """Differences remove smooth motion. Only for white noise do two orders of them agree."""
    spreads = []
    for order in (3, 5):
        sizes = np.abs(np.diff(values, order, axis=0))
        spreads.append(
            _MAD_TO_SIGMA * np.median(sizes, axis=0) / math.comb(2 * order, order) ** 0.5
        )
    levels = [math.sqrt(np.mean(spread**2)) for spread in spreads]
    return Level(min(levels), not math.isclose(*levels, rel_tol=0.15), tuple(spreads[1].tolist()))


def _is_regular(stream: Stream) -> NDArray[np.bool_]:
    """Whether each sample follows the one before without a gap."""
    steps = np.diff(stream.times, prepend=stream.times[:1])
    return np.asarray((steps >= 0) & (steps < 3.5 * np.median(steps)) if len(steps) else steps > 0)


def _steadiest(gyro: Stream) -> Stream:
    """The longest stretch without a gap that is as quiet as the quietest parts."""
    gyro = _longest(gyro, _is_regular(gyro))
    width = max(16, len(gyro) // 4000)
    count = len(gyro) // width
    if count < 8:
        return gyro
    windows = gyro.values[: count * width].reshape(count, width, 3)
    scatter = np.sqrt(windows.var(axis=1).sum(axis=1))
    means = windows.mean(axis=1)
    change = np.linalg.norm(np.diff(means, axis=0, prepend=means[:1]), axis=1)
    limit = 2 * np.percentile(scatter, 10)
    quiet = _longest(gyro, np.repeat((scatter <= limit) & (change <= limit), width))
    return quiet if len(quiet) >= 2 * LEAST_SAMPLES else gyro


def _longest(stream: Stream, is_good: NDArray[np.bool_]) -> Stream:
    edges = np.concatenate([[-1], np.flatnonzero(~is_good), [len(is_good)]])
    run = int(np.argmax(np.diff(edges)))
    return stream[edges[run] + 1 : edges[run + 1]]
