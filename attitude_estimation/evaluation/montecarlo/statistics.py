"""Convergence, and the four tests of consistency, from the sums over many runs.

The tests are those of Bar-Shalom, Li and Kirubarajan, Estimation with Applications to Tracking and
Navigation, 5.4. Each compares a mean over the runs, at one instant, with its 95% bounds.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from attitude_estimation.evaluation.montecarlo import scoring
from attitude_estimation.samples import Floats

_TAIL = 0.025


@dataclass(frozen=True)
class Check:
    """A statistic over time, between the bounds that hold it 95% of the time if all is well."""

    times: Floats  # s
    values: Floats  # a column for each component
    low: Floats
    high: Floats

    def since(self, start: float) -> "Check":
        kept = self.times >= start
        return Check(self.times[kept], self.values[kept], self.low[kept], self.high[kept])

    @property
    def mean(self) -> float:
        return float(self.values.mean()) if self.values.size else math.nan

    @property
    def inside(self) -> float:
        """The share of the values that lie within their bounds."""
        within = (self.low[:, None] <= self.values) & (self.values <= self.high[:, None])
        return float(within.mean()) if within.size else math.nan


@dataclass(frozen=True)
class Score:
    """One filter over all the runs. The arrays up to `final_error` have an entry for each run."""

    first_under: Floats  # s until the error first fell under the threshold; infinite for never
    under_for_good: Floats  # s until it stayed there
    rms_error: Floats  # rad, once settled
    mean_nees: Floats  # once settled
    final_error: Floats  # rad
    span: float  # s, of one run
    settled_from: float  # s
    sums: Mapping[str, Floats]  # "errors", and each sensor's innovations

    @property
    def runs(self) -> int:
        return len(self.first_under)

    @property
    def sensors(self) -> list[str]:
        return sorted(set(self.sums) - {"errors"})

    @property
    def overall_rms(self) -> float:
        return math.sqrt(np.mean(self.rms_error**2))

    @property
    def overall_nees(self) -> float:
        return float(np.mean(self.mean_nees))

    @property
    def nees_doubt(self) -> float:
        """The standard error of `overall_nees`. Runs are independent, as instants are not."""
        return float(np.std(self.mean_nees, ddof=1) / self.runs**0.5) if self.runs > 1 else math.inf

    def history(self) -> tuple[Floats, Floats, Floats]:
        """Times, the RMS of the error's angle, and what the covariance says it should be."""
        times, table = self._slots("errors", scoring.ROWS)
        actual, stated = (
            np.sqrt(table[:, column] / table[:, scoring.ROWS])
            for column in (scoring.SQUARE, scoring.VARIANCE)
        )
        return times, actual, stated

    def nees(self) -> Check:
        """Normalised estimation error squared, of the attitude: 3 if the covariance is right."""
        times, table = self._slots("errors", scoring.RUNS)
        runs = table[:, scoring.RUNS]
        return _chi_square(times, table[:, scoring.NEES], 3 * runs, runs)

    def nmee(self) -> Check:
        """Normalised mean estimation error, of each whitened component: 0 without a bias."""
        times, table = self._slots("errors", scoring.RUNS)
        runs = table[:, scoring.RUNS]
        bound = -special.ndtri(_TAIL) / np.sqrt(runs)
        means = table[:, scoring.WHITENED : scoring.WHITENED + 3] / runs[:, None]
        return Check(times, means, -bound, bound)

    def nis(self, sensor: str) -> Check:
        """Normalised innovation squared, over its degrees of freedom: 1 if all is well."""
        times, table = self._slots(sensor, scoring.DOF)
        dof = table[:, scoring.DOF]
        return _chi_square(times, table[:, scoring.NIS], dof, dof)

    def tac(self, sensor: str) -> Check:
        """Total autocorrelation of successive whitened innovations: 0 if they are white."""
        times, table = self._slots(sensor, scoring.PAIR_DOF)
        lengths = np.sqrt(table[:, scoring.LATER] * table[:, scoring.EARLIER])
        # It is the cosine between two random directions, and its square has a beta distribution.
        shape = (table[:, scoring.PAIR_DOF] - 1) / 2
        bound = np.sqrt(special.betaincinv(0.5, shape, 1 - 2 * _TAIL))
        return Check(times, (table[:, scoring.PRODUCT] / lengths)[:, None], -bound, bound)

    def rejected(self, sensor: str) -> float:
        """The share of a sensor's samples that the gate turned away."""
        totals = self.sums[sensor].sum(axis=0)
        return float(totals[scoring.REJECTED] / totals[scoring.SAMPLES])

    def _slots(self, name: str, count: int) -> tuple[Floats, Floats]:
        """The middle times and the sums of the slots that hold anything."""
        table = self.sums[name]
        filled = table[:, count] > 0
        return (np.flatnonzero(filled) + 0.5) * self.span / scoring.SLOTS, table[filled]


def share_by(times: Floats, deadline: float) -> float:
    """One point of the distribution function of some convergence times."""
    return float(np.mean(times <= deadline))


def time_of_share(times: Floats, share: float) -> float:
    """When this share of the runs had converged; infinite if it never had."""
    return float(np.sort(times)[max(math.ceil(share * len(times)) - 1, 0)])


def _chi_square(times: Floats, total: Floats, dof: Floats, divisor: Floats) -> Check:
    low, high = (special.chdtri(dof, tail) / divisor for tail in (1 - _TAIL, _TAIL))
    return Check(times, (total / divisor)[:, None], low, high)
