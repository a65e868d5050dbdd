"""`inspect`'s checks of units and axes, on the newest samples."""

from collections.abc import Sequence
from concurrent.futures import Executor, Future
from itertools import islice

import numpy as np

from attitude_estimation.evaluation.inspection.diagnosis import diagnose, wrong_units
from attitude_estimation.evaluation.monitoring.intake import Feed
from attitude_estimation.evaluation.report import Finding
from attitude_estimation.samples import NANOSECONDS, Log, Stream
from attitude_estimation.sensors.common.screening import LARGEST
from attitude_estimation.settings import Settings

_FEWEST, _FOR_UNITS = 5, 15  # samples
_COMPARED = 100  # samples of each sensor but the gyro
_SEARCHED = 15 * NANOSECONDS
_PAUSES = (5.0, 60.0)  # s between searches: the pause doubles each time
_TURNING = 0.15  # rad/s RMS, from which a search that finds nothing clears an earlier finding


class Search:
    """Lengths are checked each time. Comparing sensors takes long, so that needs a cause.

    With an `executor` it runs there, and its findings come with a later call.
    """

    def __init__(self, now: float, executor: Executor | None) -> None:
        self._executor = executor
        self._found: list[Finding] = []
        self._running: Future[list[Finding] | None] | None = None
        self._due, self._pause = now + _PAUSES[0], _PAUSES[0]

    def findings(
        self, feeds: Sequence[Feed], settings: Settings, now: float, is_troubled: bool
    ) -> list[Finding]:
        if self._running and self._running.done():
            self._take(self._running.result())
            self._running = None
        if not (is_troubled or self._found):
            self._pause = _PAUSES[0] if now > self._due + _PAUSES[1] else self._pause
        elif now >= self._due and not self._running:
            self._start(_newest(feeds), settings)
            self._due, self._pause = now + self._pause, min(2 * self._pause, _PAUSES[1])
        return [*wrong_units(_newest(feeds, _FOR_UNITS), settings), *self._found]

    def _start(self, log: Log, settings: Settings) -> None:
        if self._executor:
            self._running = self._executor.submit(_compare, log, settings)
        else:
            self._take(_compare(log, settings))

    def _take(self, found: list[Finding] | None) -> None:
        if found is not None:
            self._pause = _PAUSES[0] if found else self._pause
            self._found = found
        else:  # a gyro's unit and axes do no harm while the body hardly turns
            self._found = [finding for finding in self._found if "input.gyro" not in finding.advice]


def _compare(log: Log, settings: Settings) -> list[Finding] | None:
    """The mistakes that lengths alone do not show. None if the body turned too little to tell."""
    log = {g: s if g == "gyro" else s[:: -(-len(s) // _COMPARED)] for g, s in log.items()}
    with np.errstate(all="ignore"):
        known = {finding.advice for finding in wrong_units(log, settings)}
        found = [f for f in diagnose(log, settings) if f.level == "problem"]
        found = [finding for finding in found if finding.advice not in known]
    turns = "gyro" in log and 3 * np.mean(log["gyro"].values ** 2) > _TURNING**2
    return found if found or turns else None


def _newest(feeds: Sequence[Feed], most: int | None = None) -> Log:
    """Each feed's newest usable samples, back to a step of its clock."""
    log = {}
    for feed in feeds:
        rows = list(islice(reversed(feed.recent), most))
        if len(rows) < _FEWEST:
            continue
        times, values = (np.array(column) for column in zip(*rows, strict=True))
        kept = np.logical_and.accumulate(np.diff(times, prepend=times[0]) <= 0)
        kept &= (times[0] - times <= _SEARCHED) & (np.abs(values) < LARGEST).all(axis=1)
        if kept.any():
            log[feed.group] = Stream(times[kept][::-1], values[kept][::-1])
    return log
