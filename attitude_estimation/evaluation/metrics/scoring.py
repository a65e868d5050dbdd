"""Everything that is kept of one estimate while a recording streams past, and its score."""

import math
from dataclasses import dataclass, replace

import numpy as np

from attitude_estimation.estimator import Estimates, Health, Status
from attitude_estimation.evaluation.metrics.consistency import InnovationScore, InnovationStatistics
from attitude_estimation.evaluation.metrics.errors import (
    LOST,
    ErrorScore,
    ErrorStatistics,
    settled_index,
)
from attitude_estimation.evaluation.metrics.frames import FrameOffset
from attitude_estimation.evaluation.metrics.series import Thinned
from attitude_estimation.samples import NANOSECONDS, Floats, Stream

_TRACED = ("rate", "bias", "bias_sigma", "weights", "noise", "noise_sigma")


@dataclass(frozen=True)
class Score:
    """The figures of one estimate, as summary.json has them. Units are SI."""

    rows: int
    status_shares: dict[str, float]
    sigma: float  # rad: the median stated error, all scored axes together
    convergence_time: float  # by the truth if there is one, else by the stated error; or NaN
    quaternion: Floats  # the last
    bias: Floats | None
    bias_sigma: Floats | None
    error: ErrorScore | None
    smoother_distance: float | None  # rad RMS
    smoother_offset: FrameOffset | None
    innovations: dict[str, InnovationScore]
    health: Health | None


class Scorer:
    """A filter's estimate, the smoother's, or one that came with the recording."""

    def __init__(self, body_axes: bool, free_heading: bool = False) -> None:
        self.traces = {name: Thinned() for name in ("quaternion", "variance", *_TRACED)}
        self.innovations: dict[str, InnovationStatistics] = {}
        self.health: Health | None = None
        self._body_axes, self._free_heading = body_axes, free_heading
        self._statuses = np.zeros(len(Status), np.int64)
        self._errors: ErrorStatistics | None = None
        self._distance = ErrorStatistics(False, free_heading)
        self._smoothed_until: int | None = None

    @property
    def rows(self) -> int:
        return self.traces["quaternion"].rows

    @property
    def errors(self) -> ErrorStatistics | None:
        """Against the truth, if any of it met the estimate."""
        return self._errors if self._errors and self._errors.bins.rows else None

    def add_truth(self, truth: Stream) -> None:
        self._errors = self._errors or ErrorStatistics(self._body_axes, self._free_heading)
        self._errors.add(None, truth)

    def forget_truth(self) -> None:
        """Before any estimate: let go of the truth that waits for one."""
        self._errors = None

    def add_smoothed(self, smoothed: Stream) -> None:
        """Before any estimate: the smoother's attitude, over as much of the start as it covers."""
        self._distance.add(None, smoothed)
        self._smoothed_until = int(smoothed.times[-1])

    def add_attitude(self, attitude: Stream) -> None:
        if not len(attitude):
            return
        self.traces["quaternion"].add(attitude.times, attitude.values)
        if attitude.covariance is not None:
            self.traces["variance"].add(attitude.times, np.diagonal(attitude.covariance, 0, 1, 2))
        if self._errors:
            self._errors.add(attitude, None)
        if self._smoothed_until is not None and attitude.times[0] <= self._smoothed_until:
            self._distance.add(Stream(attitude.times, attitude.values), None)

    def add_estimates(self, block: Estimates) -> None:
        self.add_attitude(Stream(block.times, block.quaternion, block.covariance))
        self._statuses += np.bincount(block.status, minlength=len(Status))
        for name in _TRACED:
            self.traces[name].add(block.times, getattr(block, name))
        for group, innovations in block.innovations.items():
            if group not in self.innovations:
                self.innovations[group] = InnovationStatistics()
            self.innovations[group].add(innovations)

    def finish(self) -> None:
        for statistics in filter(None, (self._errors, self._distance)):
            statistics.add(None, None, last=True)

    def stated_sigma(self) -> Floats:
        """Of all scored axes together, at the times of the trace `variance`; NaN if unstated."""
        variance = self.traces["variance"].values[:, : 3 - self._free_heading]
        stated = (variance > 0).all(axis=1) if variance.size else np.zeros(0, bool)
        return np.sqrt(np.where(stated, variance.sum(axis=1), np.nan))

    def settled_at(self) -> int:
        if self.errors:
            return self.errors.settled_at()
        sigma = self.stated_sigma()
        if not np.isfinite(sigma).any():
            return int(self.traces["quaternion"].times[0])
        return int(self.traces["variance"].times[settled_index(np.nan_to_num(sigma))])

    def score(self, origin: int, scored_from: int) -> Score:
        def last(name: str) -> Floats | None:
            return self.traces[name].values[-1] if self.traces[name].rows else None

        sigma, counted = self.stated_sigma(), self._statuses.sum()
        distance = self._distance.score(origin, scored_from) if self._distance.bins.rows else None
        error = self.errors.score(origin, scored_from) if self.errors else None
        typical = float(np.nanmedian(sigma)) if np.isfinite(sigma).any() else np.nan
        converged = (self.settled_at() - origin) / NANOSECONDS
        is_acquiring = counted and self._statuses[Status.ACQUIRING] == counted
        if (is_acquiring and not self._free_heading) or (error.rms if error else typical) > LOST:
            converged = math.nan
        return Score(
            rows=self.rows,
            status_shares={s.name.lower(): self._statuses[s] / counted for s in Status if counted},
            sigma=typical,
            convergence_time=converged,
            quaternion=self.traces["quaternion"].values[-1],
            bias=last("bias"),
            bias_sigma=last("bias_sigma"),
            error=replace(error, convergence_time=converged) if error else None,
            smoother_distance=distance.rms if distance else None,
            smoother_offset=distance.offset if distance else None,
            innovations={group: sensor.score() for group, sensor in self.innovations.items()},
            health=self.health,
        )
