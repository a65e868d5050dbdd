"""Counts, rates and gaps of each stream, gathered as a recording streams past."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from attitude_estimation.recordings.conversion import is_unit_length
from attitude_estimation.samples import NANOSECONDS, Log, Stream, join_logs

KEPT = 1 << 20  # samples of each stream, from its start, for the noise
_GAP = 3.0  # usual steps
_STEPS_FOR_RATE = 1000


@dataclass
class Survey:
    """One stream. Times are in seconds, and `gap_at` counts from the stream's start."""

    samples: int = 0
    invalid: int = 0
    first: float = 0.0
    span: float = 0.0
    step: float = 0.0  # the median, early on
    gaps: int = 0
    longest_gap: float = 0.0
    gap_at: float = 0.0


@dataclass
class _Gatherer:
    survey: Survey = field(default_factory=Survey)
    origin: int = 0
    waiting: list[int] = field(default_factory=list)  # times whose steps are not yet judged

    def add(self, stream: Stream, is_valid: NDArray[np.bool_]) -> None:
        survey = self.survey
        if not survey.samples:
            self.origin, survey.first = int(stream.delivery[0]), int(stream.times[0]) / NANOSECONDS
        survey.samples += len(stream)
        survey.invalid += len(stream) - int(is_valid.sum())
        survey.span = (int(stream.delivery[-1]) - self.origin) / NANOSECONDS
        self.waiting += stream.delivery[is_valid].tolist()
        if len(self.waiting) > _STEPS_FOR_RATE:
            self.judge()

    def judge(self) -> None:
        survey, steps = self.survey, np.diff(self.waiting) / NANOSECONDS
        if len(steps):
            survey.step = survey.step or float(np.median(steps))
            survey.gaps += int((steps > _GAP * survey.step).sum())
            if steps.max() > max(survey.longest_gap, _GAP * survey.step):
                survey.longest_gap = float(steps.max())
                survey.gap_at = (self.waiting[steps.argmax()] - self.origin) / NANOSECONDS
        del self.waiting[:-1]


def survey(blocks: Iterable[Log]) -> tuple[dict[str, Survey], Log]:
    """The figures of every stream, and its first valid samples."""
    gatherers: dict[str, _Gatherer] = {}
    kept = []
    for block in blocks:
        for group, stream in block.items():
            gatherer, is_valid = gatherers.setdefault(group, _Gatherer()), valid(group, stream)
            room = max(0, KEPT - gatherer.survey.samples)
            if room:
                kept.append({group: Stream(stream.delivery, stream.values)[is_valid][:room]})
            gatherer.add(stream, is_valid)
    for gatherer in gatherers.values():
        gatherer.judge()
    log = {group: stream for group, stream in join_logs(kept).items() if len(stream)}
    return {group: gatherer.survey for group, gatherer in gatherers.items()}, log


def valid(group: str, stream: Stream) -> NDArray[np.bool_]:
    values = stream.values[:, :2] if group == "geodetic" else stream.values
    is_valid = (np.abs(values) < 1e15).all(axis=1)
    return np.asarray(is_unit_length(values.clip(-9, 9)) if values.shape[1] == 4 else is_valid)
