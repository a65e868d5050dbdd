"""Whether some rates explain how a magnetometer turns, however large its offset.

Between two readings the field turns back by the rotation R that the rates give, so
m2 - offset = R' (m1 - offset). This needs no model field, no attitude and no calibration.
"""

from dataclasses import dataclass

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.samples import NANOSECONDS, Floats, Stream

_PAIRS = 1000
_TURN = 0.2  # rad between the readings of a pair, unless consecutive ones are further apart
_EXPLAINED = 0.2  # of the change between readings that may be left


@dataclass(frozen=True)
class TurnFit:
    offset: float  # of the magnetometer, as a share of the field
    gyro_bias: float  # rad/s
    left: float  # of the change between readings


def fit_turns(rates: Stream, mag: Stream) -> TurnFit | None:
    """None if the rates, in rad/s, do not explain the readings."""
    from scipy.optimize import least_squares

    if min(len(rates), len(mag)) < 50:
        return None
    clock, seconds = ((s.times - rates.times[0]) / NANOSECONDS for s in (rates, mag))
    speed = float(np.median(np.linalg.norm(rates.values, axis=1)))
    first = np.unique(np.linspace(0, len(mag) - 2, _PAIRS).astype(int))
    second = np.maximum(
        first + 1, np.searchsorted(seconds, seconds[first] + _TURN / (speed + 1e-12))
    )
    first, second = first[second < len(mag)], second[second < len(mag)]
    spans = seconds[second] - seconds[first]
    usable = (spans * speed < 2.0) & (seconds[first] >= 0) & (seconds[second] <= clock[-1])
    first, second, spans = first[usable], second[usable], spans[usable]
    if len(first) < 40:
        return None

    steps = 0.5 * (rates.values[1:] + rates.values[:-1]) * np.diff(clock)[:, None]
    angles = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
    turned = np.column_stack([np.interp(seconds, clock, axis) for axis in angles.T])
    turns = turned[second] - turned[first]
    change = float(np.median(np.linalg.norm(mag.values[second] - mag.values[first], axis=1)))
    if not change > 0:
        return None
    before, after = mag.values[first] / change, mag.values[second] / change

    def misses(unknowns: Floats) -> Floats:
        offset, bias = unknowns[:3], unknowns[3:] * speed
        turn = rotations.from_rotation_vector(turns - bias * spans[:, None])

        miss = rotations.rotate(turn, after - offset) - (before - offset)
        # Weak priors settle what a steady spin leaves open.
        return np.concatenate([miss.ravel(), unknowns[3:], 1e-3 * offset])

    fit = least_squares(misses, np.zeros(6), loss="soft_l1", f_scale=0.1, max_nfev=30)
    left = float(np.median(np.linalg.norm(fit.fun[:-6].reshape(-1, 3), axis=1)))
    bias = float(np.linalg.norm(fit.x[3:]))
    if left > _EXPLAINED or bias > 0.5:
        return None
    field = float(np.median(np.linalg.norm(before - fit.x[:3], axis=1)))
    return TurnFit(float(np.linalg.norm(fit.x[:3])) / field, bias * speed, left)
