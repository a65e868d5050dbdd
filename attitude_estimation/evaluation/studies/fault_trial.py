"""One run of the fault campaign: a random filter under a random mix of faults."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.estimator import Estimates, Estimator, Status
from attitude_estimation.evaluation.studies.fault_injection import FAULTS, Scene, own_copy
from attitude_estimation.samples import NANOSECONDS, Floats, Log, delivered_between
from attitude_estimation.settings import Settings, override

SWITCH = "live switch of filter"
KINDS = (*FAULTS, SWITCH)
DEADLINE = 60.0  # s after the last fault
CALM = DEADLINE + 30.0  # s at the end of a run, which no fault reaches
_QUIET_START = 10.0  # s
_LONGEST = 40.0  # s, of one fault
SHORTEST_RUN = _QUIET_START + _LONGEST + CALM + 10.0
_MOST_FAULTS = 6
_HOLD = 5.0  # s inside 3 sigma
_TIGHT = 10.0  # tracker sigmas: a covariance that holds anything does not count as recovered
_BLOCKS = 12


@dataclass(frozen=True)
class Plan:
    """What a run is put through."""

    settings: Settings
    kinds: list[str]
    log: Log  # damaged, with its truth
    switch: tuple[int, Settings] | None  # at a time of delivery
    calm_from: int  # the time of delivery at which the last fault is over
    one_by_one: bool  # as a node feeds the estimator; otherwise in blocks, as `replay` does


class Verdict(NamedTuple):
    not_finite: bool
    indefinite: bool
    stamps_fell: bool  # other than at a reset that the estimator reported
    recovery: float  # s after the last fault; infinite for never
    final_nees: float  # mean, from the deadline on


def make_plan(
    log: Log, settings: Settings, others: Sequence[str], rng: np.random.Generator
) -> Plan:
    """`others` are the filters that a live switch may go to."""
    log = own_copy(log)
    first, last = log["true"].times[[0, -1]]
    room = (last - first) / NANOSECONDS - CALM - _LONGEST - 4 * max(settings.timing.window, 1.0)
    chosen = np.sort(rng.choice(len(KINDS), rng.integers(1, _MOST_FAULTS + 1), replace=False))
    kinds, switch, calm_from = [KINDS[index] for index in chosen], None, first
    for kind in kinds:
        start = first + round(rng.uniform(_QUIET_START, room) * NANOSECONDS)
        stop = start + round(rng.uniform(5.0, _LONGEST) * NANOSECONDS)
        scene = Scene(log, settings, rng, start, stop)
        if kind == SWITCH:
            switch, scene.stop = (start, override(settings, {"filter": scene.pick(others)})), start
        else:
            FAULTS[kind](scene)
        calm_from = max(calm_from, scene.stop)
    return Plan(settings, kinds, log, switch, calm_from, bool(rng.random() < 0.25))


def run_plan(plan: Plan) -> tuple[Estimates, int]:
    """The estimates, and how often the estimator said that time had gone back."""
    estimator = Estimator(plan.settings)
    log = {group: stream for group, stream in plan.log.items() if not group.startswith("true")}
    deliveries = np.concatenate([stream.delivery for stream in log.values()])
    first, last = int(deliveries.min()), int(deliveries.max()) + 1
    edges = [first + (last - first) * k // _BLOCKS for k in range(_BLOCKS + 1)]
    edges = sorted({*edges, *(plan.switch or ())[:1]})
    feed = _push if plan.one_by_one else Estimator.process
    parts = []
    for start, stop in pairwise(edges):
        if plan.switch and start == plan.switch[0]:
            estimator.reconfigure(plan.switch[1])
        parts.append(feed(estimator, delivered_between(log, start, stop)))
    if plan.one_by_one:
        estimates = Estimates.concatenate(parts)
        times = estimates.times  # `latest` says the same again until there is something new
        return _select(estimates, np.diff(times, prepend=-1) != 0), estimator.health().resets
    return Estimates.concatenate([*parts, estimator.finish()]), estimator.health().resets


def judge(plan: Plan, estimates: Estimates, resets: int) -> Verdict:
    numbers = estimates.quaternion, estimates.rate, estimates.bias, estimates.covariance
    if not all(np.isfinite(array).all() for array in numbers):
        return Verdict(True, False, False, math.inf, math.nan)
    try:
        np.linalg.cholesky(estimates.covariance)
    except np.linalg.LinAlgError:
        return Verdict(False, True, False, math.inf, math.nan)
    falls = np.flatnonzero(np.diff(estimates.times) <= 0)
    last_pass = _select(estimates, slice(falls[-1] + 1 if len(falls) else 0, None))
    return Verdict(False, False, len(falls) > resets, *_recovery(plan, last_pass))


def _recovery(plan: Plan, estimates: Estimates) -> tuple[float, float]:
    truth = plan.log["true"][plan.log["true"].delivery >= plan.calm_from]
    _, true_rows, rows = np.intersect1d(truth.times, estimates.times, return_indices=True)
    seconds = (truth.delivery[true_rows] - plan.calm_from) / NANOSECONDS
    errors = rotations.difference(truth.values[true_rows], estimates.quaternion[rows])
    covariance = estimates.covariance[rows]
    sigma = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    tight = sigma < _TIGHT * max(plan.settings.star_tracker.sigma)
    good = np.all(tight & (np.abs(errors) <= 3 * sigma), axis=1)
    good &= estimates.status[rows] == Status.TRACKING

    late = seconds >= DEADLINE
    if not late.any():
        return math.inf, math.nan
    nees = np.sum(errors * np.linalg.solve(covariance, errors[..., None])[..., 0], axis=1)
    return _first_lasting(seconds, good), float(nees[late].mean())


def _first_lasting(seconds: Floats, good: Any) -> float:
    next_bad = np.minimum.accumulate(np.where(good, seconds[-1], seconds)[::-1])[::-1]
    lasting = seconds[next_bad - seconds >= _HOLD]
    return float(lasting[0]) if len(lasting) else math.inf


def _push(estimator: Estimator, block: Log) -> Estimates:
    samples = sorted(
        (delivery, group, row)
        for group, stream in block.items()
        for row, delivery in enumerate(stream.delivery.tolist())
    )
    rows = []
    for _, group, row in samples:
        stream: Any = block[group]
        estimator.push(group, int(stream.times[row]), stream.values[row], stream.covariance[row])
        if latest := estimator.latest():
            rows.append((*latest[:5], latest.status))
    shapes = (), (4,), (3,), (3,), (3, 3), ()
    columns: Any = [
        np.array([row[k] for row in rows], float if shape else np.int64).reshape(-1, *shape)
        for k, shape in enumerate(shapes)
    ]
    return Estimates(*columns)


def _select(e: Estimates, rows: Any) -> Estimates:
    columns: Any = e.times, e.quaternion, e.rate, e.bias, e.covariance, e.status
    return Estimates(*(column[rows] for column in columns))
