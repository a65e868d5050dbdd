"""How likely a log's measurements are under some settings, by the filter's own innovations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from attitude_estimation.calibration.model import unpack
from attitude_estimation.errors import InputError
from attitude_estimation.estimator import Estimates, Estimator, Innovations, Status
from attitude_estimation.estimator.acquisition.calibration import with_joint_states
from attitude_estimation.estimator.estimator import LikelihoodEstimator
from attitude_estimation.samples import NEVER, STAR_GROUPS, Floats, Log, Stamps, Stream
from attitude_estimation.sensors import BY_GROUP
from attitude_estimation.settings import Settings, override
from attitude_estimation.state.belief import Parameter

Changes = dict[str, Any]
Pass = tuple[Estimator, Estimates]

_FITTED_SHARE = 2 / 3
_START_SIGMA, _RATE_SIGMA = 0.1, 1e-3  # rad and rad/s: room for a model that was wrong
_MATRIX = "magnetometer.matrix"
_OUTLIER = 25.0  # NIS beyond which a sample counts for less
_LEAST_SHARE = 0.7  # of another run's samples: with fewer, it only dropped the hard ones


@dataclass(frozen=True)
class Run:
    """One pass of the filter."""

    innovations: dict[str, Innovations]
    parameters: dict[str, Parameter]

    @property
    def samples(self) -> int:
        return sum(len(sensor.times) for sensor in self.innovations.values())

    @property
    def median_angles(self) -> dict[str, float]:
        return {group: float(np.median(own.angle)) for group, own in self.innovations.items()}

    @property
    def is_overconfident(self) -> bool:
        return any(np.mean(own.nis) > 1.5 * own.dof for own in self.innovations.values())

    def coarser_than(self, factor: float) -> set[str]:
        """The sensors whose samples the filter expects so many times less exactly than the best."""
        spreads = {}
        for group, own in self.innovations.items():
            # A miss over its length in sigmas is a sigma, as an angle whatever the sensor's unit.
            spreads[group] = np.median(own.angle / np.sqrt(np.maximum(own.nis, 1e-12)))
        finest = min(spreads.values(), default=0.0)
        trackers = set(STAR_GROUPS)
        return {g for g, spread in spreads.items() if spread > factor * finest} - trackers

    @property
    def states(self) -> int:
        return 3 + sum(len(block.labels) for block in self.parameters.values())


class Likelihood:
    """Runs the filter on the first part of a log or on all of it, once for each set of changes.

    Acquisition is slow and would differ from run to run, so it is done once: the other runs begin
    where that one found the attitude.
    """

    def __init__(
        self, log: Mapping[str, Stream], settings: Settings, done: Pass | None = None
    ) -> None:
        self._settings, self._log = settings, dict(log)
        times = max(log.values(), key=len).delivery
        self._held_out_from = int(times[int(_FITTED_SHARE * (len(times) - 1))])
        self.duration = float(times[-1] - times[0]) * 1e-9
        self._runs: dict[tuple[frozenset[Any], bool], Run] = {}
        self._start: Changes = {}
        self._from_start = self._log
        self.stated, estimates = _judged(*done) if done else self.acquire({})
        self.tracked = float(np.sum(estimates.status != Status.ACQUIRING) / max(len(estimates), 1))
        self._begin_at_acquisition(estimates)
        self.passes = 1.0  # the work so far, in passes of the filter as it was stated

    def acquire(self, changes: Changes) -> tuple[Run, Estimates]:
        """A run of the whole log as the user would make it."""
        return _run(override(self._settings, changes), self._log, details=True)

    def run(self, changes: Changes, whole: bool = False) -> Run:
        key = frozenset(changes.items()), whole
        if key not in self._runs:
            end = -NEVER if whole else self._held_out_from
            log = {group: own[own.delivery < end] for group, own in self._from_start.items()}
            try:
                run = _run(override(self._settings, changes | self._start), log)[0]
            except InputError:  # such as too many states
                run = Run({}, {})
            self._runs[key] = run
            share = 1.0 if whole else _FITTED_SHARE
            self.passes += share * max(run.states / self.stated.states, 1.0)
        return self._runs[key]

    def gains(self, before: Changes, after: Changes, held_out: bool = False) -> dict[str, float]:
        """By sensor, twice the rise in log likelihood: of the fitted part, or of the rest."""
        return self.between(self.run(before, held_out), self.run(after, held_out), held_out)

    def between(self, old: Run, new: Run, held_out: bool) -> dict[str, float]:
        """The same for two runs, over the samples that both have judged."""
        if new.samples < _LEAST_SHARE * old.samples:
            return dict.fromkeys(old.innovations, -np.inf)
        gains = {}
        for group in (group for group in old.innovations if group in new.innovations):
            (times, was), (others, now) = (_costs(run.innovations[group]) for run in (old, new))
            shared, rows, other_rows = np.intersect1d(times, others, True, True)
            counted = (shared >= self._held_out_from) == held_out
            gain = float(np.sum(was[rows] - now[other_rows], where=counted))
            gains[group] = gain if np.isfinite(gain) else -np.inf
        return gains

    def _begin_at_acquisition(self, estimates: Estimates) -> None:
        early = slice(len(estimates) // 3)
        is_tracking = estimates.status[early] == Status.TRACKING
        is_near = np.trace(estimates.covariance[early], axis1=1, axis2=2) < _START_SIGMA**2
        found = np.flatnonzero(is_tracking if is_tracking.any() else is_near)
        if not len(found) or STAR_GROUPS & self._log.keys():  # a tracker's fix takes no time
            return
        row, time = found[0], estimates.times[found[0]]
        self._start = {
            "acquisition.enabled": False,
            "initial.attitude": estimates.quaternion[row],
            "initial.attitude_sigma": _START_SIGMA,
        }
        if "gyro.bias" in self.stated.parameters:
            spread = max(self._settings.gyro.bias_sigma, 3 * estimates.bias_sigma[row].max())
            self._start |= {"initial.bias": estimates.bias[row], "gyro.bias_sigma": spread}
        else:
            self._start |= {"initial.rate": estimates.rate[row], "initial.rate_sigma": _RATE_SIGMA}
        self._from_start = {
            group: own[own.times >= time] if group in BY_GROUP else own
            for group, own in self._log.items()
        }


def _run(settings: Settings, log: Log, details: bool = False) -> tuple[Run, Estimates]:
    history = _has_matrix(settings)
    estimator = LikelihoodEstimator(settings, details=details, calibrates=True, history=history)
    return _judged(estimator, estimator.run(log))


def _has_matrix(settings: Settings) -> bool:
    return bool(with_joint_states(settings).magnetometer.matrix_sigma)


def _judged(estimator: Estimator, estimates: Estimates) -> tuple[Run, Estimates]:
    innovations, has_matrix = dict(estimates.innovations), _has_matrix(estimator.settings)
    if has_matrix and "mag" in innovations and (history := estimator.parameter_history()):
        # I + D scales the noise too, which must not pass for a better model.
        mag, times = innovations["mag"], np.array([time for time, _ in history])
        gains = [np.eye(3) + unpack(known[_MATRIX].estimate) for _, known in history]
        volume = np.interp(mag.times - times[0], times - times[0], np.linalg.slogdet(gains)[1])
        volume *= np.mean(np.minimum(mag.nis, _OUTLIER)) / mag.dof
        innovations["mag"] = replace(mag, log_determinant=mag.log_determinant - 2 * volume)
    return Run(innovations, estimator.parameters()), estimates


def _costs(sensor: Innovations) -> tuple[Stamps, Floats]:
    """-2 log likelihood at each stamp, with tails that an outlier does not dominate."""
    nis = np.nan_to_num(sensor.nis, nan=1e12, posinf=1e12)
    tamed = np.minimum(nis, _OUTLIER) + _OUTLIER * np.log(np.maximum(nis / _OUTLIER, 1.0))
    times, rows = np.unique(sensor.times, return_inverse=True)
    return times, np.bincount(rows, tamed + np.nan_to_num(sensor.log_determinant)).astype(float)
