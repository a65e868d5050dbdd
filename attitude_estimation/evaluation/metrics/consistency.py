"""Whether a covariance can be believed: NEES, NIS and whiteness, from a single recording."""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation.estimator import Innovations
from attitude_estimation.evaluation.metrics.series import Bins, Quantiles
from attitude_estimation.samples import Floats

LAGS = 20
_SIGMAS = 3.29  # one sound filter in a thousand fails a test by chance
_TOLERANCE = 1.5  # in variance: less than this is no reason to retune
_TOLERATED_CORRELATION = 0.15


def whiten(errors: Floats, covariance: Floats) -> Floats:
    """Solve L z = e for each row, where L L' is its covariance; NaN where that is no covariance."""
    c = covariance
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        l00 = np.sqrt(c[:, 0, 0])
        l10, l20 = c[:, 1, 0] / l00, c[:, 2, 0] / l00
        l11 = np.sqrt(c[:, 1, 1] - l10 * l10)
        l21 = (c[:, 2, 1] - l20 * l10) / l11
        x = errors[:, 0] / l00
        y = (errors[:, 1] - l10 * x) / l11
        z = (errors[:, 2] - l20 * x - l21 * y) / np.sqrt(c[:, 2, 2] - l20 * l20 - l21 * l21)
    whitened = np.stack([x, y, z], axis=1)
    whitened[~np.isfinite(z)] = np.nan
    return whitened


def degrees_of_freedom(whitened: Floats) -> float:
    """How many independent squares a series of errors is worth, since successive ones are alike.

    Satterthwaite's count for the mean of squares: n / (1 + 2 sum of rho(lag)^2) an axis.
    """
    whitened = whitened[np.isfinite(whitened).all(axis=1)]
    if len(whitened) < 2:
        return 3.0
    power = np.abs(np.fft.rfft(whitened, 2 * len(whitened), axis=0)) ** 2
    products = np.fft.irfft(power, axis=0)[: len(whitened)]
    correlation = products[1:] / np.maximum(products[0], 1e-300)
    axes = np.count_nonzero(products[0]) or 3
    return float(axes**2 * len(whitened) / (axes + 2 * np.sum(correlation**2)))


def acceptable_ratio(dof: float) -> tuple[float, float]:
    """The range of actual over stated variance that chance, or a fair tuning, explains."""
    spread = 2 / (9 * max(dof, 1.0))  # Wilson and Hilferty's cube root makes chi-square normal
    low, high = (max(1 - spread + s * math.sqrt(spread), 0.0) ** 3 for s in (-_SIGMAS, _SIGMAS))
    return min(low, 1 / _TOLERANCE), max(high, _TOLERANCE)


@dataclass(frozen=True)
class InnovationScore:
    """How well one sensor's samples were predicted."""

    samples: int
    rejected: int
    median_angle: float  # rad between predicted and measured, rejected samples included
    angle_95: float
    nis_ratio: float  # mean NIS over its degrees of freedom, of the accepted samples
    nis_range: tuple[float, float]  # what a sound filter may show
    autocorrelation: Floats  # of the whitened innovations, from lag 1
    correlation_limit: float

    @property
    def is_consistent(self) -> bool:
        return self.nis_range[0] <= self.nis_ratio <= self.nis_range[1]

    @property
    def is_white(self) -> bool:
        return not abs(self.autocorrelation[0]) > self.correlation_limit


class InnovationStatistics:
    """Accumulates one sensor's innovations."""

    NIS, ANGLE, REJECTED = range(3)

    def __init__(self) -> None:
        self.bins = Bins(3)
        self._angles = Quantiles()
        self._accepted = 0
        self._dof = 0.0
        self._products = np.zeros(LAGS + 1)
        self._tail = np.zeros((LAGS, 3))

    def add(self, block: Innovations) -> None:
        accepted, angle, dof = block.accepted, block.angle, block.dof
        ratio = np.where(accepted, block.nis / dof, np.nan)
        self.bins.add(block.times, np.stack([ratio, angle, ~accepted]))
        self._angles.add(angle)
        self._accepted += int(accepted.sum())
        self._dof += float(np.sum(dof * accepted))
        recent = np.concatenate([self._tail, np.nan_to_num(block.whitened[accepted])])
        for lag in range(LAGS + 1):
            earlier = recent[LAGS - lag : len(recent) - lag]
            self._products[lag] += np.einsum("ij,ij", recent[LAGS:], earlier)
        self._tail = recent[-LAGS:].copy()

    def score(self) -> InnovationScore:
        return InnovationScore(
            samples=self.bins.rows,
            rejected=self.bins.rows - self._accepted,
            median_angle=self._angles.at(0.5),
            angle_95=self._angles.at(0.95),
            nis_ratio=float(self.bins.mean_from(0)[self.NIS]),
            nis_range=acceptable_ratio(self._dof),
            autocorrelation=self._products[1:] / (self._products[0] or math.nan),
            correlation_limit=max(_SIGMAS / math.sqrt(self._dof or 1), _TOLERATED_CORRELATION),
        )
