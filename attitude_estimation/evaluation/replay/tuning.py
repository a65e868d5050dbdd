"""Settings to try: those under which the EKF's innovations are likeliest.

It needs no truth, though it can weigh the errors against one too. A setting is changed only if
the data insist, so the advice stays short.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.estimator import Estimates, Estimator
from attitude_estimation.estimator.preparation import Preparer
from attitude_estimation.evaluation.metrics.consistency import whiten
from attitude_estimation.evaluation.metrics.matching import Matcher
from attitude_estimation.samples import Log, Stream
from attitude_estimation.settings import Settings, flatten, override

_NOISES = {
    "gyro.arw": "gyro",
    "gyro.rrw": "gyro",
    "gyro.bias_sigma": "gyro",
    "star_tracker.sigma": "star",
    "star_tracker2.sigma": "star2",
    "star_tracker3.sigma": "star3",
    "magnetometer.sigma": "mag",
    "sun_sensor.sigma": "sun",
}
_CHOICES = {"gyro.sampling": ("mean", "instantaneous"), "gyro.calibrate": ("bias", "full")}
_LARGEST = {
    "magnetometer.sigma": 1e-5,
    "gyro.arw": 0.3,
    "gyro.rrw": 0.03,
    "gyro.bias_sigma": 0.3,
    "sun_sensor.sigma": 0.5,
}
_FROM_ZERO = 1e-7  # where the search starts for a noise stated as zero
_EVIDENCE = 14.0  # in -2 log likelihood, for one more changed setting
_TRUTH_EVIDENCE = 5.0  # the same, when the truth has already shown that something is wrong
_WORTHWHILE = 0.02  # the same, a sample: a long recording proves differences that do not matter
_OUTLIER = 25.0  # NIS beyond which a sample counts for less
_MAX_RUNS = 160
_LEAST_SAMPLES = 20

Changes = dict[str, Any]


@dataclass(frozen=True)
class Tuning:
    """Changed settings, and how the EKF then does on the samples that were searched."""

    changes: Changes
    stated: Changes
    samples: int
    nis_ratio: float
    median_angles: dict[str, float]  # rad, by sensor


@dataclass(frozen=True)
class _Fit:
    cost: float  # -2 log likelihood a sample
    samples: int
    nis_ratio: float = math.nan
    median_angles: dict[str, float] | None = None


def tune(log: Mapping[str, Stream], settings: Settings, truth_dof: float = 0.0) -> Tuning | None:
    """Search one setting at a time, the most rewarding first. None if no change helps.

    The log is as recorded. `truth_dof` is how many independent errors its truth is worth;
    0 leaves that out.
    """
    search = _Search(log, settings, truth_dof)
    if "gyro" not in log or search.fit({}).samples < _LEAST_SAMPLES:
        return None
    changes: Changes = {}
    for factor in (10.0, 10 ** (1 / 2)):
        while better := search.best_move(changes, factor, list(search.keys)):
            changes = better
    changes = search.prune(changes)
    for factor in (10 ** (1 / 4), 10 ** (1 / 8)):
        while better := search.best_move(changes, factor, [k for k in changes if k in _NOISES]):
            changes = better
    changes = {key: _rounded(value) for key, value in search.prune(changes).items()}
    if not changes:
        return None
    fit, stated = search.fit(changes), {key: search.stated[key] for key in changes}
    return Tuning(changes, stated, fit.samples, fit.nis_ratio, fit.median_angles or {})


class _Search:
    def __init__(self, log: Mapping[str, Stream], settings: Settings, truth_dof: float) -> None:
        self._truth_dof = truth_dof if "true" in log else 0.0
        self._log, self._settings = log, override(settings, {"filter": "ekf"})
        self.stated = flatten(settings)
        self.keys = [*(key for key, group in _NOISES.items() if group in log), *_CHOICES]
        self._prepared: dict[object, Log] = {}
        self._fits: dict[frozenset[Any], _Fit] = {}

    def fit(self, changes: Changes) -> _Fit:
        key = frozenset(changes.items())
        if key not in self._fits:
            self._fits[key] = self._run(override(self._settings, changes))
        return self._fits[key]

    def _run(self, settings: Settings) -> _Fit:
        if settings.magnetometer not in self._prepared:  # the calibration depends on its noise
            self._prepared[settings.magnetometer] = Preparer(settings).run(self._log)
        estimates = Estimator(settings, details=True, calibrates=True).run(
            self._prepared[settings.magnetometer]
        )
        sensors = estimates.innovations
        if not sensors:
            return _Fit(math.inf, 0)
        nis = np.concatenate([sensor.nis for sensor in sensors.values()])
        ratio = np.concatenate([s.nis[s.accepted] / s.dof for s in sensors.values()])
        tamed = np.minimum(nis, _OUTLIER) + _OUTLIER * np.log(np.maximum(nis / _OUTLIER, 1.0))
        cost = np.mean(tamed + np.concatenate([s.log_determinant for s in sensors.values()]))
        if self._truth_dof:
            cost += self._error_cost(estimates) * self._truth_dof / (3 * len(nis))
        angles = {group: float(np.median(sensor.angle)) for group, sensor in sensors.items()}
        mean_ratio = float(np.mean(ratio)) if len(ratio) else math.nan
        return _Fit(float(cost) if np.isfinite(cost) else math.inf, len(nis), mean_ratio, angles)

    def _error_cost(self, estimates: Estimates) -> float:
        """-2 log likelihood of one error, once the first fifth of the log has passed."""
        attitude = Stream(estimates.times, estimates.quaternion, estimates.covariance)
        pairs = Matcher().add(attitude[len(attitude) // 5 :], self._log["true"], last=True)
        if pairs is None or pairs.covariance is None or not len(pairs.times):
            return 0.0
        whitened = whiten(rotations.difference(pairs.truth, pairs.estimate), pairs.covariance)
        return float(np.mean(np.sum(whitened**2, axis=1) + np.linalg.slogdet(pairs.covariance)[1]))

    def _gain(self, before: Changes, after: Changes) -> float:
        """How much likelier the data are, less the price of each setting that is newly changed."""
        old, new = self.fit(before), self.fit(after)
        if new.samples < 0.7 * old.samples:  # it only dropped the hard ones
            return -math.inf
        price = _TRUTH_EVIDENCE if self._truth_dof else max(_EVIDENCE, _WORTHWHILE * old.samples)
        return (old.cost - new.cost) * old.samples - price * (len(after) - len(before)) - 0.5

    def best_move(self, changes: Changes, factor: float, keys: list[str]) -> Changes | None:
        if len(self._fits) > _MAX_RUNS:
            return None
        moves = [move for key in keys for move in self._moves(changes, key, factor)]
        best = max(moves, key=lambda move: self._gain(changes, move), default=None)
        return best if best is not None and self._gain(changes, best) > 0 else None

    def _moves(self, changes: Changes, key: str, factor: float) -> list[Changes]:
        value = changes.get(key, self.stated[key])
        if key in _CHOICES:
            return [{**changes, key: choice} for choice in _CHOICES[key] if choice != value]
        # Far too low a noise changes nothing until it is nearly right, so also leap.
        factors = (factor, 1 / factor, *((1e2, 1e4) if factor == 10.0 else ()))
        values = [_scaled(value, factor) for factor in factors]
        return [{**changes, key: v} for v in values if np.max(v) <= _LARGEST.get(key, 1.0)]

    def prune(self, changes: Changes) -> Changes:
        """Without the changes that later ones have made needless."""
        for key in list(changes):
            fewer = {name: value for name, value in changes.items() if name != key}
            if self._gain(changes, fewer) > 0:
                changes = fewer
        return changes


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        return tuple(_scaled(item, factor) for item in value)
    return float(f"{(value or _FROM_ZERO) * factor:.6g}")


def _rounded(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_rounded, value))
    return value if isinstance(value, str) else float(f"{value:.2g}")
