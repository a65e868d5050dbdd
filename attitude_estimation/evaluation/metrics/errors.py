"""Attitude errors against the truth: their size, when they settle, and their NEES."""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.evaluation.metrics import consistency
from attitude_estimation.evaluation.metrics.frames import FrameOffset, find_offset
from attitude_estimation.evaluation.metrics.matching import Matcher, Pairs
from attitude_estimation.evaluation.metrics.series import Bins, Thinned
from attitude_estimation.samples import NANOSECONDS, Floats, Stream

LOST = math.radians(20)  # an estimate so far off has not converged
_SETTLED_FACTOR = 3.0
_SETTLED_SHARE = 0.05


@dataclass(frozen=True)
class ErrorScore:
    """Angles are in radians. All but the first three figures leave out the convergence."""

    samples: int
    rms_overall: float
    convergence_time: float  # s from the start of the recording; NaN if it never converged
    rms: float
    rms_by_axis: Floats
    largest: float
    nees: float  # 3 if the covariance is right
    nees_range: tuple[float, float]  # what a sound filter may show on a recording like this
    nees_dof: float  # how many independent errors that range takes it to be worth
    within_3_sigma: float  # share of the errors by axis
    tilt_rms: float  # of the reference's z axis as seen from the body, whatever the heading
    offset: FrameOffset | None  # a constant turn that explains most of the error

    @property
    def is_consistent(self) -> bool:
        return self.nees_range[0] <= self.nees <= self.nees_range[1]


class ErrorStatistics:
    """Accumulates the errors of one estimate, about the body's or the reference axes.

    If the heading is free, each error is taken at the truth's own heading.
    """

    ERROR, SIGMA, SQUARE = slice(0, 3), slice(3, 6), slice(6, 9)
    TOTAL_SQUARE, NEES, INSIDE, TILT_SQUARE = 9, 10, 11, 12

    def __init__(self, body_axes: bool, free_heading: bool = False) -> None:
        self.body_axes = body_axes
        self.free_heading = free_heading
        self.bins = Bins(13)
        self.matcher = Matcher()
        self._whitened = Thinned()
        self._pairs = Thinned()  # estimate, truth and covariance

    def add(self, estimate: Stream | None, truth: Stream | None, last: bool = False) -> None:
        pairs = self.matcher.add(estimate, truth, last)
        if pairs is None or not len(pairs.times):
            return
        level_truth = _at_same_heading(pairs.truth, pairs.estimate)
        truth_q = level_truth if self.free_heading else pairs.truth
        error = rotations.difference(truth_q, pairs.estimate)
        covariance = np.zeros((len(error), 3, 3)) if pairs.covariance is None else pairs.covariance
        rows = pairs.estimate, pairs.truth, covariance.reshape(-1, 9)
        self._pairs.add(pairs.times, np.hstack(rows))
        whitened = consistency.whiten(error, covariance)
        if self.free_heading:  # two degrees of freedom, scaled so that a sound NEES is still 3
            whitened *= (1.5**0.5, 1.5**0.5, 0.0)
        self._whitened.add(pairs.times, whitened)
        if self.body_axes:
            axes = rotations.to_matrix(pairs.estimate)
            error = np.einsum("nij,ni->nj", axes, error)
            variance = np.einsum("nij,nij->nj", axes, covariance @ axes)
        else:
            variance = np.diagonal(covariance, axis1=1, axis2=2)

        columns = np.empty((13, len(error)))
        columns[self.TILT_SQUARE] = rotations.angle_between(level_truth, pairs.estimate) ** 2
        columns[self.NEES] = np.einsum("ij,ij->i", whitened, whitened)
        unstated = np.where(np.isnan(columns[self.NEES]), np.nan, 0.0)
        columns[self.ERROR] = error.T
        columns[self.SIGMA] = np.sqrt(np.abs(variance.T)) + unstated
        columns[self.SQUARE] = error.T**2
        columns[self.TOTAL_SQUARE] = columns[self.SQUARE].sum(axis=0)
        inside = np.abs(columns[self.ERROR]) <= 3 * columns[self.SIGMA]
        columns[self.INSIDE] = inside[: 3 - self.free_heading].mean(axis=0) + unstated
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
        rms = math.sqrt(mean[self.TOTAL_SQUARE])
        return ErrorScore(
            samples=bins.rows,
            rms_overall=math.sqrt(bins.mean_from(0)[self.TOTAL_SQUARE]),
            convergence_time=(self.settled_at() - origin) / NANOSECONDS if rms < LOST else math.nan,
            rms=rms,
            rms_by_axis=np.sqrt(mean[self.SQUARE]),
            largest=math.sqrt(bins.high[self.TOTAL_SQUARE, first:].max()),
            nees=float(mean[self.NEES]),
            nees_range=(3 * low, 3 * high),
            nees_dof=dof,
            within_3_sigma=float(mean[self.INSIDE]),
            tilt_rms=math.sqrt(mean[self.TILT_SQUARE]),
            offset=self._offset(int(bins.times[first]), rms),
        )

    def _offset(self, start: int, rms: float) -> FrameOffset | None:
        # A constant turn hides the convergence, so the first fifth is left out as well.
        times, rows = self._pairs.times, self._pairs.values
        late = times >= max(start, times[len(times) // 5])
        estimate, truth, covariance = np.split(rows[late], (4, 8), axis=1)
        found = find_offset(Pairs(times[late], estimate, covariance.reshape(-1, 3, 3), truth))
        return found if found and found.rms < rms / 2 else None


def _at_same_heading(truth: Floats, estimate: Floats) -> Floats:
    """The truth, turned about the reference's z axis to lie as near the estimate as it can."""
    twist = rotations.multiply(estimate, rotations.conjugate(truth)) * (0.0, 0.0, 1.0, 1.0)
    twist[:, 3] += 1e-12  # upside down, any heading will do
    return rotations.multiply(rotations.normalize(twist), truth)


def settled_index(size: Floats) -> int:
    """Where a series first stays, for 5% of its length, under 3 times its second half's RMS."""
    level = _SETTLED_FACTOR * math.sqrt(np.mean(size[len(size) // 2 :] ** 2))
    hold = math.ceil(_SETTLED_SHARE * len(size))
    excursions = np.convolve(size > level, np.ones(hold), "valid")
    return int(np.argmin(excursions))
