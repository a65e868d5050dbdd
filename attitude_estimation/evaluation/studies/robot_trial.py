"""One run of the robots' campaign: messages go the way that they go in the node."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.estimator import Estimate, Estimator
from attitude_estimation.evaluation.monitoring import Intake, Monitor
from attitude_estimation.evaluation.studies.robot_faults import FAULTS, Messages
from attitude_estimation.evaluation.studies.robot_motion import ROBOTS, sense
from attitude_estimation.samples import NANOSECONDS, Floats
from attitude_estimation.settings import Settings, override

DEADLINE = 30  # s after the fault
GRACE = 3  # s at the start, in which the node logs no warning either
TOLERANCE = math.radians(3)
TIGHT = np.radians([5, 10])  # sigmas of tilt and heading
_RATES = (25, 25, 25, 50, 50, 100)  # Hz
_FIRST_STAMP = 1_790_000_000 * NANOSECONDS
_ZERO, _OFF_DIAGONAL = (0.0,) * 3, (0.0,) * 8


@dataclass(frozen=True)
class Plan:
    seed: int
    robot: str
    fault: str  # empty for a clean run
    rate: int  # Hz
    settings: Settings
    messages: Messages


class Second(NamedTuple):
    """What a user sees at one publication of the diagnostics."""

    error: Floats  # rad: of tilt and of heading
    sigma: Floats
    problems: list[str]


class Verdict(NamedTuple):
    silently_wrong: int  # s on end, beyond 5 sigma and the tolerance without a warning
    recovered: bool  # at the deadline
    warned: bool


def make_plan(seed: int, settings: Settings, fault: str | None = None) -> Plan:
    """Robots and the number of axes take turns. `fault` is drawn unless given; empty is none."""
    rng = np.random.default_rng([seed, 3])
    robot, has_mag = list(ROBOTS)[seed % len(ROBOTS)], seed // len(ROBOTS) % 2 == 0
    drawn = list(FAULTS)[rng.integers(len(FAULTS) - (not has_mag))]
    fault, rate = drawn if fault is None else fault, int(rng.choice(_RATES))
    start = round(rng.uniform(4, 25) * rate)
    stop = start + round(rng.uniform(2, 25) * rate)

    count = stop + (DEADLINE + 1) * rate
    seconds = np.arange(count) / rate
    readings = sense(rng, seconds, ROBOTS[robot](rng, seconds))
    values = {"gyro": readings.gyro, "accel": readings.accel, "mag": readings.mag}
    sent = {group: np.ones(count, bool) for group in values}
    sent["mag"] = has_mag & (np.arange(count) % rng.integers(1, 5) == 0)
    stamps = _FIRST_STAMP + np.arange(count) * (NANOSECONDS // rate)
    variances = {group: np.zeros(count) for group in values}
    messages = Messages(
        rng, start, stop, readings.truth, stamps, values, sent, variances, np.zeros(count, bool)
    )
    if fault:
        FAULTS[fault](messages)
    return Plan(
        seed, robot, fault, rate, override(settings, {"magnetometer.enabled": has_mag}), messages
    )


def play(plan: Plan) -> Iterator[Second]:
    """Every second, up to the deadline."""
    messages, estimator = plan.messages, Estimator(plan.settings)
    intake = Intake(plan.settings, estimator.push)
    monitor = Monitor(intake)
    last = messages.stop + DEADLINE * plan.rate
    rates, forces, fields = (
        [
            (tuple(values), (variance, *_OFF_DIAGONAL)) if sent else None
            for values, variance, sent in zip(
                *(part[group].tolist() for part in (messages.values, messages.variances)),
                messages.sent[group].tolist(),
                strict=True,
            )
        ]
        for group in ("gyro", "accel", "mag")
    )
    nothing = _ZERO, (0.0, *_OFF_DIAGONAL)
    for row, stamp in enumerate(messages.stamps[: last + 1].tolist()):
        rate, force, field = rates[row], forces[row] or nothing, fields[row]
        if rate and messages.split[row]:
            intake.take_imu(stamp, *rate, *nothing)
            intake.take_imu(stamp + 1000, *nothing, *force)
        elif rate:
            intake.take_imu(stamp, *rate, *force)
        if field:
            intake.take("mag", stamp, *field)
        if (last - row) % plan.rate == 0:
            problems = monitor.problems(estimator.health(), plan.settings)
            if not any(messages.sent["gyro"][max(row - 2 * plan.rate, 0) : row + 1]):
                problems.append("imu/data_raw is silent.")  # the node sees this by its own clock
            yield Second(*_errors(estimator.latest(), plan, row), problems)


def _errors(estimate: Estimate | None, plan: Plan, row: int) -> tuple[Floats, Floats]:
    """An estimate that has stopped coming is compared with the truth of the present."""
    if estimate is None:
        return np.zeros(2), np.full(2, np.inf)
    stamps = plan.messages.stamps
    behind = round((stamps[row] - estimate.time) / NANOSECONDS * plan.rate)
    if plan.fault == "equal stamps":  # this row may bear a later one's
        behind -= np.count_nonzero(stamps[row + 1 : row + plan.rate] == stamps[row])
    truth = plan.messages.truth[row - behind if 0 < behind < min(row, plan.rate / 4) else row]
    x, y, z, w = rotations.multiply(estimate.quaternion, rotations.conjugate(truth)).tolist()
    error = 2 * math.atan2(math.hypot(x, y), math.hypot(z, w)), 2 * math.atan2(abs(z), abs(w))
    east, north, up = np.diag(estimate.covariance)
    return np.array(error), np.sqrt([(east + north) / 2, up])


def _sigma_without_fault(plan: Plan) -> Floats:
    clean = make_plan(plan.seed, plan.settings, fault="")
    clean.messages.stop = plan.messages.stop
    return list(play(clean))[-1].sigma


def judge(plan: Plan, seconds: list[Second]) -> Verdict:
    longest = lasted = 0
    for error, sigma, problems in seconds:
        is_wrong = not np.all(error <= np.maximum(5 * sigma, TOLERANCE))
        lasted = lasted + 1 if is_wrong and not problems else 0
        longest = max(longest, lasted)
    error, sigma, problems = seconds[-1]
    scored = slice(2 if plan.settings.magnetometer.enabled else 1)
    is_tight = np.all((sigma <= TIGHT)[scored])
    if not is_tight:  # hard flying leaves it wide with no fault at all
        is_tight = np.all((sigma <= np.maximum(TIGHT, 1.5 * _sigma_without_fault(plan)))[scored])
    recovered = is_tight and np.all(error <= np.maximum(3 * sigma, TOLERANCE)) and not problems
    return Verdict(longest, bool(recovered), any(second.problems for second in seconds[GRACE:]))
