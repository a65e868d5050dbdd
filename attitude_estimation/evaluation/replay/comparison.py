"""Several filters side by side on one recording, which streams past them once."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.estimator import Estimates, Estimator, Status, smooth
from attitude_estimation.estimator.preparation import Preparer
from attitude_estimation.evaluation.inspection.diagnosis import Diagnosis, examine, wrong_positions
from attitude_estimation.evaluation.metrics.scoring import Score, Scorer
from attitude_estimation.evaluation.metrics.series import Thinned
from attitude_estimation.samples import (
    NANOSECONDS,
    Log,
    Stream,
    delivered_between,
    join_logs,
)
from attitude_estimation.sensors import SECTIONS
from attitude_estimation.sensors.common.stated_blocks import body_definition
from attitude_estimation.settings import Settings, override

RECORDED, SMOOTHED = "recorded", "smoothed"

OPENING = 20_000  # samples of the busiest sensor that the checks, the search and the distance use
MAX_SMOOTHED = 2_000_000  # the smoother keeps about 1.5 kB for each
_PIECE = 4096  # of its samples, that are estimated at once

Sink = Callable[[str, Estimates], None]


@dataclass
class Extent:
    """How much of one group the recording has."""

    samples: int
    first: int
    last: int


@dataclass
class Comparison:
    """What is left once the recording has passed."""

    settings: Settings
    estimators: dict[str, Estimator]
    scorers: dict[str, Scorer]
    preparer: Preparer
    opening: Log = field(default_factory=dict)  # as the estimator takes it
    whole: dict[str, list[Estimates]] = field(default_factory=dict)  # if the opening is all
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    free_heading: bool = False  # only gravity is sensed, so only the tilt is scored
    extents: dict[str, Extent] = field(default_factory=dict)
    true_bias: Thinned = field(default_factory=Thinned)
    scores: dict[str, Score] = field(default_factory=dict)
    scored_from: int = 0

    @property
    def origin(self) -> int:
        return min(extent.first for extent in self.extents.values())

    @property
    def duration(self) -> float:
        return (max(extent.last for extent in self.extents.values()) - self.origin) / NANOSECONDS

    @property
    def filters(self) -> list[str]:
        """Those that were run here, and gave an estimate."""
        return [name for name in self.scores if name not in (RECORDED, SMOOTHED)]

    @property
    def anchor(self) -> str:
        """The section of the sensor that defines the body's axes, if one does."""
        return body_definition(self.settings, self.extents)

    @property
    def has_bad_data(self) -> bool:
        return any(finding.level == "problem" for finding in self.diagnosis.findings)

    @property
    def uses_gravity(self) -> bool:
        return self.settings.frame == "map" and "accel" in self.extents


def compare(
    blocks: Iterable[Log],
    settings: Settings,
    filters: Sequence[str],
    smoothing: bool = False,
    sink: Sink = lambda name, estimates: None,
) -> Comparison:
    """Run and score the filters, and any recorded estimate. `sink` is given every estimate."""
    estimators = {
        name: Estimator(
            override(settings, {"filter": name}), details=True, calibrates=True, history=True
        )
        for name in filters or [settings.filter]  # if unasked, only for what it learns
    }
    names = [*filters, *[SMOOTHED] * smoothing, RECORDED]
    scorers: dict[str, Scorer] = {}
    result = Comparison(settings, estimators, scorers, Preparer(settings))

    def take(name: str, estimates: Estimates) -> None:
        if name in result.whole:
            result.whole[name].append(estimates)
        if name in names:
            scorers[name].add_estimates(estimates)
            sink(name, estimates)

    remaining = iter(blocks)
    raw = _first_blocks(remaining, MAX_SMOOTHED if smoothing else OPENING, whole=smoothing)
    first = [_prepared(block, result) for block in raw]
    if smoothing:
        first.append(result.preparer.finish())
    opening = _opening(first)
    result.opening = dict(opening)
    calibrated = result.opening.pop("mag_calibrated", None)
    result.diagnosis = examine(opening | ({"mag": calibrated} if calibrated else {}), settings)
    if misplaced := list(wrong_positions(join_logs(raw), settings)):
        result.diagnosis.findings = misplaced  # with a wrong model field, the rest may be false
    del raw
    sensed = {group for group in SECTIONS if group in opening} - {"gyro"}
    result.free_heading = settings.frame == "map" and sensed == {"accel"}
    scorers |= {name: Scorer(settings.frame == "eci", result.free_heading) for name in names}

    smoothed = None
    if smoothing or ("true" not in opening and "gyro" in opening):
        own = override(settings, {"filter": filters[0]}) if filters else settings
        smoothed = smooth(join_logs(first) if smoothing else opening, own, calibrates=True)
        is_known = (smoothed.status != Status.ACQUIRING) | result.free_heading
        tracked = Stream(smoothed.times, smoothed.quaternion)[is_known]
        for name in [RECORDED] if result.free_heading else names:  # ours would be the same
            if len(tracked) and name != SMOOTHED:
                scorers[name].add_smoothed(tracked)

    later = (_prepared(block, result) for block in remaining)
    every = itertools.chain(_drained(first), later, _last_block(result, smoothing))
    result.whole, left = {name: [] for name in estimators}, sum(map(len, opening.values()))
    for block in itertools.chain.from_iterable(map(_pieces, every)):
        if (left := left - sum(map(len, block.values()))) < 0:
            result.whole.clear()
        _take_recorded(block, result)
        for name, estimator in estimators.items():
            take(name, estimator.process(block))
        if smoothing and smoothed is not None and ("true" in block or "true" not in opening):
            take(SMOOTHED, smoothed)
            smoothed = None
    for name, estimator in estimators.items():
        take(name, estimator.finish())
    for name in filters:
        scorers[name].health = estimators[name].health()
    _score(result)
    return result


def _first_blocks(blocks: Iterator[Log], samples: int, whole: bool) -> list[Log]:
    first, count = [], 0
    for block in blocks:
        first.append(block)
        count += max(map(len, block.values()), default=0)
        if count > samples and whole:
            raise InputError(
                f"--smooth keeps the whole recording in memory, and takes at most {samples:,} "
                "samples of one sensor. Cut the recording, or replay it without --smooth."
            )
        if count > samples:
            break
    return first


def _opening(blocks: list[Log]) -> Log:
    log = join_logs(blocks)
    busiest = max(log.values(), key=len, default=None)
    if busiest is None or len(busiest) <= OPENING:
        return log
    end = busiest.delivery[OPENING]
    return {group: stream[stream.delivery < end] for group, stream in log.items()}


def _drained(blocks: list[Log]) -> Iterator[Log]:
    """The blocks, each let go of once it has been used."""
    while blocks:
        yield blocks.pop(0)


def _pieces(block: Log) -> Iterator[Log]:
    """Estimates and their scores take several times the memory of their samples."""
    busiest = max(block.values(), key=len, default=None)
    if not busiest or len(busiest) <= _PIECE:
        yield {group: own for group, own in block.items() if len(own)}
        return
    cuts = np.sort(busiest.delivery)[_PIECE::_PIECE]
    for span in itertools.pairwise([-math.inf, *cuts, math.inf]):
        yield {group: own for group, own in delivered_between(block, *span).items() if len(own)}


def _last_block(result: Comparison, is_finished: bool) -> Iterator[Log]:
    if not is_finished:
        yield result.preparer.finish()


def _prepared(block: Log, result: Comparison) -> Log:
    for group, stream in block.items():
        if len(stream):
            first, last = int(stream.times.min()), int(stream.times.max())
            extent = result.extents.setdefault(group, Extent(0, first, last))
            extent.samples += len(stream)
            extent.first, extent.last = min(extent.first, first), max(extent.last, last)
    return result.preparer.process(block)


def _take_recorded(block: Log, result: Comparison) -> None:
    """The truth, and an estimate that came with the recording."""
    recorded = result.scorers[RECORDED]
    if "true" in block:
        if not recorded.rows and "estimate" not in block:  # most recordings have none
            recorded.forget_truth()
        for scorer in result.scorers.values():
            scorer.add_truth(block["true"])
    if "true_bias" in block:
        result.true_bias.add(block["true_bias"].times, block["true_bias"].values)
    if "estimate" in block:
        recorded.add_attitude(block["estimate"])
    if "estimate_bias" in block:
        recorded.traces["bias"].add(block["estimate_bias"].times, block["estimate_bias"].values)


def _score(result: Comparison) -> None:
    """All are scored over one span: from when the slowest has converged."""
    scorers = {name: scorer for name, scorer in result.scorers.items() if scorer.rows}
    if not scorers:
        return
    for scorer in scorers.values():
        scorer.finish()
    middle = min(int(np.median(scorer.traces["quaternion"].times)) for scorer in scorers.values())
    result.scored_from = min(max(scorer.settled_at() for scorer in scorers.values()), middle)
    result.scores = {
        name: s.score(result.origin, result.scored_from) for name, s in scorers.items()
    }
