"""What has been learnt since the start, or since the last step in the bias."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.calibration import model, observability, outliers
from attitude_estimation.calibration.factor import Factor
from attitude_estimation.calibration.fitting import Prior
from attitude_estimation.calibration.outliers import Mask
from attitude_estimation.calibration.result import Calibration, Level
from attitude_estimation.samples import Floats, Stamps

SAMPLE = np.dtype([("time", np.int64), ("raw", float, 3), ("strength", float), ("used", bool)])

_RESERVE = 1024  # readings kept for audits
_AUDIT_GROWTH = 1.4
_LONG_MEMORY = 30.0  # forgetting times
_LARGEST_BATCH = 256


class Segment:
    """The factor, and an evenly thinned reserve of readings with which to audit it.

    Until there is a calibration, little can be told from an outlier. An audit finds those that
    got in, and the good readings that were kept out, and builds the factor again from the reserve.
    """

    def __init__(self, prior: Prior, sigma: float, forgetting_time: float) -> None:
        self.prior = prior
        self.sigma = sigma
        self.factor = Factor()
        self.recent = Factor()
        self.forget_over(forgetting_time)
        self.settled: Calibration | None = None  # from `factor`
        self.calibration: Calibration | None = None  # the same, or following the drift
        self._last_good: observability.Solution | None = None
        self._provisional: Calibration | None = None
        self.seen = 0
        self.rejected = 0
        self._reserve = np.empty(0, SAMPLE)
        self._stride = 1
        self._next_audit = float(observability.FEWEST_SAMPLES)
        self._next_search = 0.0
        self._unsolved = 0
        self._resting_place = np.full(3, np.inf)

    def forget_over(self, seconds: float) -> None:
        """Set the forgetting time."""
        self.recent.memory, self.factor.memory = seconds, _LONG_MEMORY * seconds
        if not seconds:
            self.recent = Factor()

    @property
    def batch_size(self) -> int:
        """How many readings may pass before the next solution: a few percent of those held."""
        if self.recent.memory and self.calibration is not None:
            return int(np.clip(self.recent.count / 48, 2, _LARGEST_BATCH))
        return int(np.clip(self.seen / 16, 10, _LARGEST_BATCH))

    def add(self, times: Stamps, raw: Floats, strength: Floats, spikes: Mask, used: Mask) -> None:
        """Learn from the readings that are `used`. Of the others, all but spikes may appeal."""
        if self._is_at_rest(raw[used], strength[used]):
            return
        samples = np.empty(len(times), SAMPLE)
        samples["time"], samples["raw"], samples["strength"] = times, raw, strength
        samples["used"] = used
        self._absorb(samples[used])
        self.rejected += int(np.count_nonzero(~used))
        self._unsolved += len(times)
        samples = samples[~spikes]
        kept = samples[-self.seen % self._stride :: self._stride]
        self._reserve = np.concatenate([self._reserve, kept])
        self.seen += len(samples)
        if len(self._reserve) > _RESERVE:
            if self._stride == 1:
                self._audit()  # the last one that loses nothing
            self._reserve, self._stride = self._reserve[::2], 2 * self._stride
        elif self.seen >= self._next_audit:
            self._audit()

    def solve(self, provisional: bool, final: bool) -> None:
        """Bring `calibration` up to date. If the data have stopped determining it, it stays."""
        if final or self._unsolved >= min(self.seen / 32, _LARGEST_BATCH / 2):
            self._unsolved = 0
            search = final or self.seen >= self._next_search
            if search:
                self._next_search = self.seen + min(self.seen / 8, 2 * _RESERVE)
            found = observability.determine(
                self.factor, self.prior, self.sigma, self.settled, search
            )
            if found is not None:
                self.settled, self._provisional = self._last_good = found
            elif self._last_good is not None:
                strict, mean = self._last_good
                self.settled = strict.with_misfit(self.factor.misfit(strict.parameters))
                # Later data have called the mean into question, so it keeps the wider bounds.
                mean = replace(mean, covariance=strict.covariance)
                self._provisional = mean.with_misfit(self.factor.misfit(mean.parameters))
        steady = (self._provisional if provisional else None) or self.settled
        if steady is None or self.recent.count < steady.level.size + 3:
            self.calibration = steady
        else:
            last = self.calibration or steady
            self.calibration = observability.track(self.recent, steady, last, self.sigma)

    def _absorb(self, samples: NDArray[np.void]) -> None:
        rows = model.data_rows(samples["raw"], samples["strength"], self.sigma)
        self.factor.add(samples["time"], rows)
        if self.recent.memory:
            self.recent.add(samples["time"], rows)

    def _is_at_rest(self, raw: Floats, strength: Floats) -> bool:
        """Whether a batch only repeats the last. Hours of that would pull D towards -I."""
        if len(raw) < _LARGEST_BATCH // 2:
            return False
        place, scatter = raw.mean(axis=0), float(raw.std(axis=0).max())
        shift = float(np.linalg.norm(place - self._resting_place))
        if shift <= 0.5 * scatter < 0.02 * strength[0]:
            return True
        self._resting_place = place
        return False

    def _audit(self) -> None:
        self._next_audit = _AUDIT_GROWTH * self.seen
        reserve, is_whole = self._reserve, self._stride == 1
        agreeing = outliers.inliers(
            reserve["time"], reserve["raw"], reserve["strength"], self.prior, self.sigma
        )
        if np.array_equal(agreeing, reserve["used"]):
            return
        if not is_whole and not self._is_spoilt(reserve[agreeing]):
            return
        self.rejected += int(np.count_nonzero(reserve["used"]) - np.count_nonzero(agreeing))
        reserve["used"] = agreeing
        self.factor, self.recent = Factor(self.factor.memory), Factor(self.recent.memory)
        self._absorb(reserve[agreeing])
        self._unsolved = self.seen

    def _is_spoilt(self, good: NDArray[np.void]) -> bool:
        """Whether the thinned reserve alone does so much better that the rest is best lost."""
        clean = Factor()
        clean.add(good["time"], model.data_rows(good["raw"], good["strength"], self.sigma))
        if (solution := observability.determine(clean, self.prior, self.sigma)) is None:
            return False
        found = solution.strict
        if self.settled is None or found.level > max(self.settled.level, Level.BIAS):
            return self.factor.misfit(found.parameters) > 2.0 * max(found.misfit, self.sigma)
        return self.settled.misfit > 2.0 * max(found.misfit, self.sigma)
