"""Telling gross errors from readings, with and without a calibration to judge them by."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from attitude_estimation.calibration import model
from attitude_estimation.calibration.factor import Factor
from attitude_estimation.calibration.fitting import Prior
from attitude_estimation.calibration.observability import FEWEST_SAMPLES, minima
from attitude_estimation.samples import Floats, Stamps

Mask = NDArray[np.bool_]

GATE = 6.0  # sigmas: Gaussian noise passes all but twice in a billion times
_MEDIAN_TO_SIGMA = 1.4826
_NEIGHBOURS = 3  # on each side
_SMALLEST_SPIKE = 0.02  # as a share of the field
_KEPT_SHARE = 0.8  # by each round of the trimmed fit


def running_median(values: Floats, width: int) -> Floats:
    """The median of the `width` values around each, or of the nearest ones at the ends."""
    width = min(width, len(values))
    medians = np.sort(sliding_window_view(values, width), axis=1)[:, width // 2]
    return np.asarray(medians[np.clip(np.arange(len(values)) - width // 2, 0, len(medians) - 1)])


def spikes(times: Stamps, raw: Floats, strength: Floats) -> Mask:
    """Readings that lie further from all their neighbours than the sensor's motion explains.

    This needs no calibration. It matters most in directions that the motion has not explored,
    where a fit would bend to pass through a wild reading rather than reject it.
    """
    if len(raw) <= 2 * _NEIGHBOURS:
        return np.zeros(len(raw), dtype=bool)
    steps = np.linalg.norm(raw[1:] - raw[:-1], axis=1)
    usual = running_median(np.append(steps, steps[-1]), 17)
    period = max(float(np.median(np.abs(np.diff(times)))), 1.0)
    alone = np.ones(len(raw), dtype=bool)
    for lag in range(1, _NEIGHBOURS + 1):
        distance = np.linalg.norm(raw[lag:] - raw[:-lag], axis=1)
        periods = np.abs(times[lag:] - times[:-lag]) / period
        reach = (3.0 + periods) * np.maximum(usual[lag:], usual[:-lag])
        apart = distance > np.maximum(reach, _SMALLEST_SPIKE * strength[lag:])
        alone[lag:] &= apart
        alone[:-lag] &= apart
    return alone


def _best_fit(times: Stamps, rows: Floats, prior: Prior, sigma: float) -> Floats | None:
    """The parameters that fit best, whether the rows determine them or not."""
    factor = Factor()
    factor.add(times, rows)
    ends = [found[0] for found in minima(factor, prior, sigma).values() if found]
    return min(ends, key=factor.raw_loss, default=None)


def inliers(times: Stamps, raw: Floats, strength: Floats, prior: Prior, sigma: float) -> Mask:
    """The readings that agree with a trimmed fit to most of them. It needs no first guess."""
    rows = model.data_rows(raw, strength, sigma)
    reach = np.linalg.norm(raw - np.median(raw, axis=0), axis=1)
    kept = reach <= np.quantile(reach, 0.9)
    for is_trimming in (True, True, False, False):
        theta = _best_fit(times[kept], rows[kept], prior, sigma)
        if theta is None:
            return np.asarray(reach < 4.0 * strength)  # further than any two readings lie apart
        errors = np.abs(model.residuals(theta, raw, strength))
        overall = max(_MEDIAN_TO_SIGMA * float(np.median(errors)), sigma)
        # A misfit that neighbours share is drift, or the model's error: part of the answer.
        local = np.clip(_MEDIAN_TO_SIGMA * running_median(errors, 15), overall, 4.0 * overall)
        agreeing = errors < GATE * local
        if agreeing.all() or len(raw) < 2 * FEWEST_SAMPLES:
            break
        kept = agreeing & (errors <= np.quantile(errors, _KEPT_SHARE)) if is_trimming else agreeing
    return np.asarray(agreeing)
