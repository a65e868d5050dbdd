"""The calibrator that the node, replay and Monte Carlo share."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.calibration import model, observability, storage, units
from attitude_estimation.calibration.history import History
from attitude_estimation.calibration.learner import Learner
from attitude_estimation.calibration.live import LiveMethod
from attitude_estimation.calibration.outliers import Mask
from attitude_estimation.calibration.pairing import Paired, Pairing
from attitude_estimation.calibration.result import Calibration, Level, uncalibrated
from attitude_estimation.errors import InputError, UndeterminedError
from attitude_estimation.rotations import conjugate, multiply, normalize, to_matrix
from attitude_estimation.samples import Floats, Stamps, Stream
from attitude_estimation.settings import Settings

_LARGEST = 1e12  # no sensor reads this much, and its powers stay finite
_LOOKAHEAD = 256  # readings that are calibrated at once


@dataclass(frozen=True)
class CalibratorHealth:
    """Counts of readings, and what a person should know."""

    used: int
    outliers: int
    invalid: int  # not finite, zero, saturated, or marked to be ignored
    unreferenced: int  # without a model field
    waiting: int  # held back for their model field or dipole
    steps: tuple[int, ...]  # the stamps of the latest steps in the bias
    relearning: bool  # the bias has stepped, and the new one is not known yet
    method: str  # whose answer is in force
    advice: str  # the motion that would determine more
    unit_hint: str


class Calibrator:
    """Calibrates a magnetometer's readings while it learns b and D from them, without attitude.

    Each reading is calibrated by what the earlier ones gave, and the result does not depend on
    how the readings are split into blocks. If `magnetometer.calibration` names a file, that
    calibration is applied and nothing is learnt.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self._pairing = Pairing(settings)
        self._start(settings, resume=True)

    @property
    def calibration(self) -> Calibration:
        """The calibration in force."""
        return self._calibration

    @property
    def history(self) -> History:
        """The calibration over time, thinned to a bounded size."""
        return self._history

    def process(self, log: Mapping[str, Stream]) -> Stream:
        """Calibrate a block's `mag`, given its `ref` and `dipole`, and state each covariance.

        A reading whose model field is due but not here yet comes out with a later block.
        """
        for group in ("mag", "ref", "dipole"):
            if group in log and len(log[group]) and log[group].values.shape[1] != 3:
                raise InputError(f"A sample of '{group}' must have three numbers.")
        return self._calibrate(self._pairing.add(log, flush=self._is_fixed_and_alone))

    def finish(self) -> Stream:
        """Give the readings that are still held back, and learn from the last ones."""
        rest = self._calibrate(self._pairing.add({}, flush=True))
        if self._batch:
            self._learn()
        if self._learner.seen:
            self._learner.solve(final=True)
            self._publish()
        return rest

    def health(self) -> CalibratorHealth:
        """Counts, steps and advice."""
        learner, is_learning = self._learner, not self._is_fixed
        return CalibratorHealth(
            used=learner.seen - learner.outliers,
            outliers=learner.outliers,
            invalid=self._invalid,
            unreferenced=self._unreferenced,
            waiting=self._pairing.waiting,
            steps=tuple(learner.steps),
            relearning=learner.is_relearning,
            method=self._method_in_force if is_learning else "file",
            advice=observability.advice(
                learner.segment.factor,
                Level.NOTHING if learner.is_relearning else self._calibration.level,
            )
            * is_learning,
            unit_hint=self._unit_hint,
        )

    def save(self, path: str | Path) -> None:
        """Write the calibration to a file that `magnetometer.calibration` can name."""
        if self._calibration.level == Level.NOTHING:
            raise UndeterminedError(f"There is no calibration to save yet. {self.health().advice}")
        storage.save(Path(path), self._calibration, self._pairing.settings)

    def reset(self) -> None:
        """Forget all that was learnt or resumed."""
        self._start(self._settings, resume=False)

    def reconfigure(self, settings: Settings) -> None:
        """Go on under other settings. Raises InputError, and changes nothing, if they are bad."""
        old = self._settings
        if (_file_of(settings), settings.calibrator.saved) != (_file_of(old), old.calibrator.saved):
            self._start(settings, resume=True)
            return
        self._adopt(settings)
        self._learner.reconfigure(settings)
        new = settings.calibrator
        if (new.method, new.filter_prior) != (old.calibrator.method, old.calibrator.filter_prior):
            self._method = LiveMethod(settings, self._calibration)

    def _start(self, settings: Settings, resume: bool) -> None:
        start, path = None, _file_of(settings)
        installation: Mapping[str, Any] = {}
        if not path and resume and Path(settings.calibrator.file).is_file():
            path = settings.calibrator.file
        if path:
            start, installation = storage.load(path)
        elif resume:
            start = storage.from_settings(settings)
        self._installation = installation
        self._adopt(settings)
        self._calibration = start or uncalibrated(settings)
        self._learner = Learner(settings, self._calibration)
        self._method = LiveMethod(settings, self._calibration)
        self._method_in_force = settings.calibrator.method
        self._history = History()
        self._batch: list[tuple[Stamps, Floats, Floats, Mask]] = []
        self._batched = self._batched_suspects = self._invalid = self._unreferenced = 0
        self._last_time = 0
        self._unit_hint = ""

    def _adopt(self, settings: Settings) -> None:
        installed = storage.completed(settings, self._installation)
        self._settings, self._pairing.settings = settings, installed
        self._is_fixed = bool(_file_of(settings))
        self._is_fixed_and_alone = self._is_fixed and not any(
            installed.magnetometer.dipole_coupling
        )
        # The estimator applies the mounting that it was told, so what the file adds is done here.
        told, found = (normalize(s.magnetometer.mounting) for s in (settings, installed))
        self._turn = None if np.all(told == found) else to_matrix(multiply(conjugate(told), found))

    def _calibrate(self, paired: Paired | None) -> Stream:
        if paired is None:
            return Stream(np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 3, 3)))
        readings, raw, strength = paired.readings, paired.raw, paired.strength
        valid = is_valid(readings, self._settings.magnetometer.range)
        stated = np.zeros((len(raw), 3, 3)) if readings.covariance is None else readings.covariance
        values, covariance = readings.values.copy(), np.zeros_like(stated)
        covariance[:, 0, 0] = -1.0
        rows = np.flatnonzero(valid)
        self._invalid += len(raw) - len(rows)
        if len(rows) and not len(self._history):
            self._history.note(int(readings.times[rows[0]]), self._calibration)
        while len(rows):
            part = rows[: min(self._learner.segment.batch_size, _LOOKAHEAD)]
            part = rows if self._is_fixed else part
            done = self._advance(readings.times[part], raw[part], strength[part], stated[part])
            part, rows = part[: len(done[0])], rows[len(done[0]) :]
            values[part], covariance[part] = done
        if self._turn is not None:
            values[valid] = values[valid] @ self._turn.T
            covariance[valid] = self._turn @ covariance[valid] @ self._turn.T
        return Stream(readings.times, values, covariance, readings.arrival)

    def _advance(
        self, times: Stamps, raw: Floats, strength: Floats, stated: Floats
    ) -> tuple[Floats, Floats]:
        """Calibrate the readings up to the end of the batch, and learn from a complete one."""
        calibration, learner = self._calibration, self._learner
        values, error = calibration.apply(raw), calibration.error_covariance(raw)
        covariance = error + self._noise(stated, values, strength)
        if self._is_fixed:
            return values, covariance

        if calibration is not learner.calibration:  # the default method judges by its own answer
            judged, error = (
                learner.calibration.apply(raw),
                learner.calibration.error_covariance(raw),
            )
        else:
            judged = values
        rows = np.flatnonzero(np.isfinite(strength))
        judged, squares = judged[rows], np.sum(judged[rows] ** 2, axis=1) + 1e-300
        variances = np.einsum("ni,nij,nj->n", judged, error[rows], judged) / squares
        suspects = learner.suspects(np.sqrt(squares) - strength[rows], variances, strength[rows])
        room = learner.room(self._batched, self._batched_suspects, suspects)
        rows, suspects = rows[:room], suspects[:room]
        count = len(times) if room is None else int(rows[-1]) + 1
        self._unreferenced += count - len(rows)
        if len(rows):
            self._batch.append((times[rows], raw[rows], strength[rows], suspects))
            self._batched += len(rows)
            self._batched_suspects += int(np.count_nonzero(suspects))
        if room is not None:
            self._learn()
        return values[:count], covariance[:count]

    def _noise(self, stated: Floats, values: Floats, strength: Floats) -> Floats:
        """The covariance of the readings, were b and D exact: never below the misfit seen."""
        calibration, variance = self._calibration, self._settings.magnetometer.sigma**2
        floor = np.full(len(values), calibration.misfit**2)
        if calibration.level == Level.NOTHING or self._learner.is_relearning:
            # The length shows one of the three components of a bias that may exceed the field.
            miss = np.nan_to_num(np.linalg.norm(values, axis=1) - strength)
            floor = 3 * np.maximum(floor, miss**2)
        if not stated.any():
            return np.maximum(floor, variance)[:, None, None] * model.IDENTITY
        usable = np.isfinite(stated).all(axis=(1, 2)) & (np.einsum("nii->ni", stated) > 0).all(1)
        noise = np.where(usable[:, None, None], stated, variance * model.IDENTITY)
        lacking = np.maximum(floor - np.einsum("nii->n", noise) / 3, 0.0)
        return np.asarray(noise + lacking[:, None, None] * model.IDENTITY)

    def _learn(self) -> None:
        times, raw, strength, suspects = map(np.concatenate, zip(*self._batch, strict=True))
        self._batch, self._batched, self._batched_suspects = [], 0, 0
        learner, self._last_time = self._learner, int(times[-1])
        steps = learner.step_count
        used = learner.learn(times, raw, strength, suspects)
        if learner.step_count != steps:
            self._method = LiveMethod(self._settings, learner.calibration)
        self._method.learn(raw[used], strength[used], self._working_noise)
        is_lost = learner.calibration.level == Level.NOTHING
        self._unit_hint = units.hint(raw, strength) if is_lost else ""
        self._publish()

    @property
    def _working_noise(self) -> float:
        default = self._learner.calibration
        misfit = default.misfit if default.level == Level.FULL else 0.0
        return max(self._settings.magnetometer.sigma, misfit)

    def _publish(self) -> None:
        learner, answer = self._learner, None
        if not learner.is_relearning:
            factor = learner.segment.factor
            answer = self._method.answer(learner.calibration, factor, self._working_noise)
        self._calibration = answer or learner.calibration
        self._method_in_force = self._settings.calibrator.method if answer else "online"
        self._history.note(self._last_time, self._calibration)


def is_valid(readings: Stream, limit: float) -> Mask:
    """The readings that are numbers, not zero, not saturated at `limit`, and not to be ignored."""
    largest = np.abs(readings.values).max(axis=1)
    valid = (largest > 0) & (largest < (0.999 * limit or _LARGEST))
    if readings.covariance is not None:
        valid &= readings.covariance[:, 0, 0] != -1.0
    return np.asarray(valid)


def _file_of(settings: Settings) -> str:
    choice = settings.magnetometer.calibration
    return "" if choice in ("none", "online") else choice
