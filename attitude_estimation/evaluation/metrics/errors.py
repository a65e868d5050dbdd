"""Attitude errors against the truth: their size, when they settle, and their NEES."""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.evaluation.metrics import consistency
from attitude_estimation.evaluation.metrics.matching import Matcher
from attitude_estimation.evaluation.metrics.series import Bins, Thinned
from attitude_estimation.samples import NANOSECONDS, Floats, Stream

_SETTLED_FACTOR = 3.0
_SETTLED_SHARE = 0.05


@dataclass(frozen=True)
class ErrorScore:
    """Angles are in radians. All but the first three figures leave out the convergence."""

    samples: int
    rms_overall: float
    convergence_time: float  # s from the start of the recording
    rms: float
    rms_by_axis: Floats
    largest: float
    nees: float  # 3 if the covariance is right
    nees_range: tuple[float, float]  # what a sound filter may show on a recording like this
    nees_dof: float  # how many independent errors that range takes it to be worth
    within_3_sigma: float  # share of the errors by axis

    @property
    def is_consistent(self) -> bool:
        return self.nees_range[0] <= self.nees <= self.nees_range[1]


class ErrorStatistics:
    """Accumulates the errors of one estimate, about the body's or the reference axes."""

    ERROR, SIGMA, SQUARE = slice(0, 3), slice(3, 6), slice(6, 9)
    TOTAL_SQUARE, NEES, INSIDE = 9, 10, 11

    def __init__(self, body_axes: bool) -> None:
        self.body_axes = body_axes
        self.bins = Bins(12)
        self.matcher = Matcher()
        self._whitened = Thinned()

    def add(self, estimate: Stream | None, truth: Stream | None, last: bool = False) -> None:
        pairs = self.matcher.add(estimate, truth, last)
        if pairs is None or not len(pairs.times):
            return
        error = rotations.difference(pairs.truth, pairs.estimate)
        covariance = np.zeros((len(error), 3, 3)) if pairs.covariance is None else pairs.covariance
        whitened = consistency.whiten(error, covariance)
        self._whitened.add(pairs.times, whitened)
        if self.body_axes:
            axes = rotations.to_matrix(pairs.estimate)
            error = np.einsum("nij,ni->nj", axes, error)
            variance = np.einsum("nij,nij->nj", axes, covariance @ axes)
        else:
            variance = np.diagonal(covariance, axis1=1, axis2=2)

        columns = np.empty((12, len(error)))
        columns[self.NEES] = np.einsum("ij,ij->i", whitened, whitened)
        unstated = np.where(np.isnan(columns[self.NEES]), np.nan, 0.0)
        columns[self.ERROR] = error.T
        columns[self.SIGMA] = np.sqrt(np.abs(variance.T)) + unstated
        columns[self.SQUARE] = error.T**2
        columns[self.TOTAL_SQUARE] = columns[self.SQUARE].sum(axis=0)
        inside = np.abs(columns[self.ERROR]) <= 3 * columns[self.SIGMA]
        columns[self.INSIDE] = inside.mean(axis=0) + unstated
        self.bins.add(pairs.times, columns)

    def settled_at(self) -> int:
        """The stamp from which the error has converged."""
        return int(self.bins.times[settled_index(np.sqrt(self.bins.mean[self.TOTAL_SQUARE]))])

    def score(self, origin: int, scored_from: int) -> ErrorScore:
        bins = self.bins
        first = min(int(np.searchsorted(bins.times, scored_from)), len(bins) - 1)
        mean = bins.mean_from(first)
        recent = self._whitened.values[self._whitened.times >= bins.times[first]]
        dof = consistency.degrees_of_freedom(recent)
        low, high = consistency.acceptable_ratio(dof)
        return ErrorScore(
            samples=bins.rows,
            rms_overall=math.sqrt(bins.mean_from(0)[self.TOTAL_SQUARE]),
            convergence_time=(self.settled_at() - origin) / NANOSECONDS,
            rms=math.sqrt(mean[self.TOTAL_SQUARE]),
            rms_by_axis=np.sqrt(mean[self.SQUARE]),
            largest=math.sqrt(bins.high[self.TOTAL_SQUARE, first:].max()),
            nees=float(mean[self.NEES]),
            nees_range=(3 * low, 3 * high),
            nees_dof=dof,
            within_3_sigma=float(mean[self.INSIDE]),
        )


def settled_index(size: Floats) -> int:
    """Where a series first stays, for 5% of its length, under 3 times its second half's RMS."""
    level = _SETTLED_FACTOR * math.sqrt(np.mean(size[len(size) // 2 :] ** 2))
    hold = math.ceil(_SETTLED_SHARE * len(size))
    excursions = np.convolve(size > level, np.ones(hold), "valid")
    return int(np.argmin(excursions))
