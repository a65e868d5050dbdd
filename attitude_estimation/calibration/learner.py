"""The default method: batches of readings are screened, watched for steps, and learnt from.

Where a batch ends depends on the readings alone, never on how they were delivered.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from attitude_estimation.calibration import model, outliers
from attitude_estimation.calibration.fitting import Prior
from attitude_estimation.calibration.outliers import GATE, Mask
from attitude_estimation.calibration.result import Calibration, Level, uncalibrated
from attitude_estimation.calibration.segment import Segment
from attitude_estimation.samples import NANOSECONDS, Floats, Stamps
from attitude_estimation.settings import Settings

_CONTEXT = 16  # readings of the last batch that the spike test looks back on
_ALARM = 10  # suspects that end a batch early, and the evidence that makes a step
_STEP_TIME = NANOSECONDS  # a shorter disturbance is a burst of outliers
_SETTLING_TIME = 3 * NANOSECONDS  # what moved the bias is seldom done in an instant
_ABRUPT = 30 * NANOSECONDS  # a misfit that takes longer than this to grow is a drift
_MATCHING = 0.03  # a raw residual under this share of the field: the sensor needed no calibration
_STEP_IN_MATRIX = 0.003  # what a step may do to D
_UNKNOWN_BIAS = 1e-2  # T
_ESTABLISHED = 100  # readings
_REMEMBERED_STEPS = 100


@dataclass
class _Interrupted:
    """What a step set aside, in case the step proves to be a passing disturbance."""

    segment: Segment
    calibration: Calibration
    scatter: float
    seen: int = 0
    agreeing: int = 0


class Learner:
    """Holds the calibration in force, and replaces it after each batch."""

    def __init__(self, settings: Settings, start: Calibration) -> None:
        self.calibration = start
        self.steps: list[int] = []
        self.step_count = 0
        self.seen = 0
        self._settings = settings
        self._set_aside = 0  # readings that earlier segments rejected
        self.segment = self._new_segment(Prior(start.level, start.parameters, start.covariance))
        self._interrupted: _Interrupted | None = None
        self._context = (np.empty(0, np.int64), np.empty((0, 3)), np.empty(0))
        self._scatter = start.misfit  # RMS of the recent residuals, each before it was used
        self._scattered = _ESTABLISHED * (start.level > Level.NOTHING)  # readings behind that
        self._evidence = 0.0
        self._suspect_since = 0
        self._settling = range(0)

    def reconfigure(self, settings: Settings) -> None:
        """Go on under other settings."""
        self._settings = settings
        for segment in (self.segment, *([self._interrupted.segment] if self._interrupted else [])):
            segment.sigma = settings.magnetometer.sigma
            segment.forget_over(settings.calibrator.forgetting_time)

    @property
    def outliers(self) -> int:
        """How many readings were rejected."""
        return self._set_aside + self.segment.rejected

    @property
    def is_relearning(self) -> bool:
        """Whether the bias has stepped, and the new one is not known yet."""
        return bool(self.steps) and self.segment.calibration is None

    def suspects(self, residuals: Floats, variances: Floats, strength: Floats) -> Mask:
        """The readings whose residual neither noise nor the calibration's `variances` explain."""
        noise = max(self._scatter, self._settings.magnetometer.sigma)
        if self.calibration.level > Level.NOTHING:
            noise = max(noise, self.calibration.misfit)
            return np.asarray(residuals**2 > GATE**2 * (noise**2 + variances))
        watched = (self._scattered >= _ESTABLISHED) & (noise < _MATCHING * strength)
        limit = np.maximum(GATE * noise, 4 * _MATCHING * strength)
        return np.asarray(watched & (np.abs(residuals) > limit))

    def room(self, waiting: int, waiting_suspects: int, suspects: Mask) -> int | None:
        """How many more readings complete the batch, or None if these do not."""
        size = max(self.segment.batch_size - waiting, 1)
        alarm = int(np.searchsorted(np.cumsum(suspects), _ALARM - waiting_suspects)) + 1
        return min(size, alarm) if min(size, alarm) <= len(suspects) else None

    def learn(self, times: Stamps, raw: Floats, strength: Floats, suspects: Mask) -> Mask:
        """Take one batch. Returns which of its readings were used."""
        self.seen += len(times)
        joined = [
            np.concatenate(p) for p in zip(self._context, (times, raw, strength), strict=True)
        ]
        spikes = outliers.spikes(*joined)[-len(times) :]
        self._context = (joined[0][-_CONTEXT:], joined[1][-_CONTEXT:], joined[2][-_CONTEXT:])
        residuals = model.residuals(self.calibration.parameters, raw, strength)
        used = ~(spikes | suspects)

        if self._settings.calibrator.detect_steps and self._has_stepped(times, suspects & ~spikes):
            self._begin_again(int(times[-1]), float(np.median(np.abs(residuals[suspects]))))
        elif not self._has_recovered(raw, strength) and int(times[0]) not in self._settling:
            # With no search for steps, a lasting misfit must open the gate, or it shuts for good.
            counted = used if self._settings.calibrator.detect_steps else ~spikes
            self._note_scatter(residuals[counted], int(np.ptp(joined[0])) / len(joined[0]))
            self.segment.add(times, raw, strength, spikes, used)
            self.solve()
            return used
        return np.zeros(len(times), dtype=bool)

    def solve(self, final: bool = False) -> None:
        """Bring `calibration` up to date."""
        self.segment.solve(self._settings.calibrator.provisional, final)
        found = self.segment.calibration
        if found is None:
            self.calibration = replace(self.calibration, misfit=self._scatter)
            return
        if found.level > self.calibration.level or self.calibration.misfit > 3 * found.misfit:
            self._scatter = found.misfit
        self.calibration = found

    def _new_segment(self, prior: Prior) -> Segment:
        settings = self._settings
        return Segment(prior, settings.magnetometer.sigma, settings.calibrator.forgetting_time)

    def _note_scatter(self, residuals: Floats, period: float) -> None:
        if len(residuals):
            memory = max(min(self._scattered / 16, 2000), 50, _ABRUPT / max(period, 1e6))
            memory = min(memory, self._scattered)
            if self._scattered >= _ESTABLISHED:  # the first readings of a step must not hide it
                usual = max(self._scatter, self._settings.magnetometer.sigma)
                residuals = np.minimum(np.abs(residuals), 3 * usual)
            self._scattered += len(residuals)
            weight = len(residuals) / (len(residuals) + memory)
            square = (1 - weight) * self._scatter**2 + weight * float(np.mean(residuals**2))
            self._scatter = math.sqrt(square)

    def _has_stepped(self, times: Stamps, suspects: Mask) -> bool:
        """Page's cumulative sum: it grows while more than a third of the readings are suspect."""
        if not self._evidence and not suspects.any():
            return False
        stepped = False
        for time, is_suspect in zip(times.tolist(), suspects.tolist(), strict=True):
            if not self._evidence:
                self._suspect_since = time
            self._evidence = min(max(self._evidence + (1.0 if is_suspect else -0.5), 0), 2 * _ALARM)
            lasted = abs(time - self._suspect_since) >= _STEP_TIME
            stepped |= is_suspect and lasted and self._evidence >= _ALARM
        return stepped

    def _begin_again(self, now: int, residual: float) -> None:
        """Forget b, keep what is known of D, and go on with the old b and a wide covariance."""
        old = self.calibration
        if old.level > Level.NOTHING:
            self._interrupted = _Interrupted(self.segment, old, self._scatter)
        self._set_aside += self.segment.rejected
        self.steps = [*self.steps[1 - _REMEMBERED_STEPS :], self._suspect_since]
        self.step_count += 1
        self._evidence, self._scatter, self._scattered = 0.0, residual, 0
        self._settling = range(self._suspect_since, now + _SETTLING_TIME)

        prior = uncalibrated(self._settings).covariance
        if old.level > Level.BIAS:
            prior = np.diag(np.repeat([_UNKNOWN_BIAS, _STEP_IN_MATRIX], [3, 6]) ** 2)
            prior[3:, 3:] += old.covariance[3:, 3:]
        level = old.level if old.level > Level.BIAS else Level.NOTHING
        self.segment = self._new_segment(Prior(level, old.parameters, prior))
        # A residual shows only the part of the step that lies along the field.
        jump = max(3 * residual, self._settings.calibrator.bias_sigma)
        widened = old.covariance + np.diag(np.repeat([jump**2, 0.0], [3, 6]))
        self.calibration = replace(old, covariance=widened, misfit=residual)

    def _has_recovered(self, raw: Floats, strength: Floats) -> bool:
        """Go back to the calibration from before the step, if most readings since agree with it."""
        before = self._interrupted
        if before is None:
            return False
        noise = max(before.scatter, before.calibration.misfit, self._settings.magnetometer.sigma)
        residuals = model.residuals(before.calibration.parameters, raw, strength)
        before.seen += len(raw)
        before.agreeing += int(np.count_nonzero(np.abs(residuals) < 3 * noise))
        if before.seen < 3 * _ALARM or before.agreeing < 0.75 * before.seen:
            return False
        self._set_aside += before.seen - before.agreeing - before.segment.rejected
        self.segment, self.calibration = before.segment, before.calibration
        self._scatter, self._interrupted = before.scatter, None
        self.steps.pop()
        self.step_count -= 1
        return True
