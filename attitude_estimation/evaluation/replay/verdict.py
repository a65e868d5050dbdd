"""The verdict on a replay: which filter, whether to believe its covariance, and what to try."""

import math
from collections.abc import Iterator

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.evaluation.inspection.diagnosis import NAMES
from attitude_estimation.evaluation.metrics.consistency import InnovationScore
from attitude_estimation.evaluation.metrics.errors import LOST
from attitude_estimation.evaluation.metrics.frames import FrameOffset
from attitude_estimation.evaluation.metrics.scoring import Score
from attitude_estimation.evaluation.replay.comparison import RECORDED, SMOOTHED, Comparison
from attitude_estimation.evaluation.replay.tuning import Tuning, tune
from attitude_estimation.evaluation.report import Finding, angle, duration, listed, number
from attitude_estimation.evaluation.report.content import Level
from attitude_estimation.samples import Floats

_TIE = 1.05  # figures nearer than this do not rank two filters
_WILD_MISS = math.radians(15)
_OTHER_FRAME = math.radians(2)  # a smaller constant turn is more likely the estimate's own error
_NED, _FRD = np.array([0.5**0.5, 0.5**0.5, 0.0, 0.0]), np.array([1.0, 0.0, 0.0, 0.0])
_ENOUGH_TURN = math.radians(45)  # of the field, for a good gyro to find the attitude
_FAR_TOO_SMALL = 3.0  # a covariance, in variance
_LEAST_DOF = 9.0  # with fewer, a covariance ten times too large passes the NEES test
_MANY = 0.05  # share of a sensor's samples

_COUNTS = {
    "late": "came later than timing.window",
    "duplicates": "repeated a stamp",
    "wild": "had a stamp far from all others",
}


def ranking(comparison: Comparison) -> dict[str, float]:
    """A figure for each filter, best first: its RMS error, or else how far it mispredicts."""
    figures = {}
    for name in comparison.filters:
        score = comparison.scores[name]
        sharpest = min((s.median_angle for s in score.innovations.values()), default=math.inf)
        figures[name] = score.error.rms if score.error else sharpest
    return dict(sorted(figures.items(), key=lambda item: item[1]))


def judged_sensors(comparison: Comparison, score: Score) -> dict[str, InnovationScore]:
    """Those whose NIS says something: `ground` shows the filter averages with a widened noise."""
    averaged = ("accel", "mag") if comparison.uses_gravity else ()
    return {g: s for g, s in score.innovations.items() if g not in averaged and s.samples >= 20}


def frame_offset(offset: FrameOffset | None) -> FrameOffset | None:
    """The offset, if it is large enough to be one of frames."""
    return offset if offset and offset.angle > _OTHER_FRAME and offset.rms < LOST else None


def suggest(comparison: Comparison) -> Tuning | None:
    """Better settings, if even the best filter shows that the stated ones do not fit the data."""
    if not comparison.filters or _has_bad_data(comparison):
        return None
    score = comparison.scores[next(iter(ranking(comparison)))]
    sensors = judged_sensors(comparison, score).values()
    is_sound = score.status_shares["acquiring"] < 0.5 and all(
        s.is_consistent and s.is_white and s.rejected <= _MANY * s.samples for s in sensors
    )
    if not sensors or (is_sound and not _nees_is_off(score)):
        return None
    tuning = tune(comparison.opening, comparison.settings)
    if tuning is None and score.error and score.error.nees > score.error.nees_range[1]:
        return tune(comparison.opening, comparison.settings, score.error.nees_dof)
    return tuning


def _has_bad_data(comparison: Comparison) -> bool:
    return _has_problem(comparison.diagnosis.findings)


def _has_problem(findings: list[Finding]) -> bool:
    return any(finding.level == "problem" for finding in findings)


def verdict(comparison: Comparison, tuning: Tuning | None) -> list[Finding]:
    findings = list(comparison.diagnosis.findings)
    order = list(ranking(comparison))
    advice = _tuning_advice(tuning) if tuning else ""
    for name in order[:1] + [n for n in comparison.scores if n in (RECORDED, SMOOTHED)]:
        findings += _accuracy(name, comparison)
        if name in order[:1] and len(order) > 1:
            findings.append(_choice(comparison, "note" if _has_problem(findings) else "good"))
        findings += _believability(name, comparison, advice if name in order else "")
    for name in order[1:]:  # of the others, only what sets them apart
        others = [*_accuracy(name, comparison), *_believability(name, comparison, "")]
        if not _has_problem(findings):
            findings += [finding for finding in others if finding.level == "problem"]
    for name, scorer in comparison.scorers.items():
        if name in order[:1] or (scorer.health and not order):
            findings += _health(name, comparison)
    if advice and not any(finding.advice == advice for finding in findings):
        findings.append(Finding("warning", "Other settings explain the data far better.", advice))
    if order:
        findings += _unchecked(comparison, comparison.scores[order[0]])
    return findings


def _title(name: str) -> str:
    return {RECORDED: "the recorded estimate", SMOOTHED: "the smoother"}.get(name, name)


def _sentence(name: str, rest: str) -> str:
    """Filters keep their lower case, as they are typed."""
    return f"{_title(name).replace('the', 'The', 1)} {rest}"


def _choice(comparison: Comparison, level: Level) -> Finding:
    figures = ranking(comparison)
    best, least = next(iter(figures.items()))
    measure = "RMS error" if comparison.scores[best].error else "median miss of the next sample"
    tied = [name for name in comparison.filters if figures[name] <= _TIE * least]
    others = ", ".join(f"{name} {angle(figures[name])}" for name in figures if name not in tied)
    against = f", against {others}" if others else ""
    if len(tied) == 1:
        return Finding(
            level, f"{best} suits this recording best: {measure} {angle(least)}{against}."
        )
    text = (
        f"{', '.join(tied[:-1])} and {tied[-1]} do equally well: {measure} {angle(least)}{against}."
    )
    return Finding(level, text, "Use ekf, which costs least." if "ekf" in tied else "")


def _accuracy(name: str, comparison: Comparison) -> Iterator[Finding]:
    score = comparison.scores[name]
    tilt = " in tilt" * comparison.free_heading
    for group, sensor in score.innovations.items():
        if sensor.median_angle > _WILD_MISS:
            text = f"misses the {NAMES[group]} by {angle(sensor.median_angle)} (median)."
            yield Finding("problem", _sentence(name, text), "Check units, axes and calibration.")
    if _never_acquired(score, comparison):
        yield _why_not_acquired(name, comparison)
    elif score.error and (offset := frame_offset(score.error.offset)):
        yield _turned(name, "the truth", score.error.rms, offset, comparison)
    elif score.error and score.error.rms > LOST:
        text = f"is {angle(score.error.rms)} RMS from the truth{tilt}."
        yield Finding("problem", _sentence(name, text))
    elif score.error:
        settled = f"after {duration(time)}" if (time := score.convergence_time) else "at once"
        text = (
            f"converges {settled}, and is then {angle(score.error.rms)} RMS from the truth{tilt}."
        )
        if offset := score.error.offset:
            text += f" Without a constant turn of {angle(offset.angle)}, it is {angle(offset.rms)}."
        is_good = not _nees(score) > 3 * _FAR_TOO_SMALL and not _has_bad_data(comparison)
        yield Finding("good" if is_good else "note", _sentence(name, text))
    elif sensors := score.innovations:
        misses = listed([f"the {NAMES[g]} to {angle(s.median_angle)}" for g, s in sensors.items()])
        text = f"predicts {misses} (median), and puts its own error{tilt} at {angle(score.sigma)}."
        yield Finding("problem" if score.sigma > LOST else "note", _sentence(name, text))
    elif (distance := score.smoother_distance) is not None:
        other = "a smoother of the same sensors"
        if offset := frame_offset(score.smoother_offset):
            yield _turned(name, other, distance, offset, comparison)
        else:
            text = _sentence(name, f"is {angle(distance)} RMS from {other}{tilt}.")
            yield Finding("warning" if distance > LOST else "note", text)


def _never_acquired(score: Score, comparison: Comparison) -> bool:
    return score.status_shares.get("acquiring") == 1.0 and not comparison.free_heading


def _why_not_acquired(name: str, comparison: Comparison) -> Finding:
    health, opening = comparison.scores[name].health, comparison.opening
    text, turn = _sentence(name, "never found the attitude"), 0.0
    if health and "gyro" in health.sensors and "mag" in health.sensors and "ref" in opening:
        field = rotations.normalize(opening["ref"].values[np.isfinite(opening["ref"].values[:, 0])])
        turn = float(np.arccos(np.clip(field @ field[0], -1, 1)).max()) if len(field) else 0.0
    if turn > _ENOUGH_TURN:
        return Finding(
            "problem",
            f"{text}, though the field turned by {angle(turn)}. The gyro is the limit: its noise, "
            "or its bias along a steady spin, hides the turn about the field.",
            "Check gyro.arw and gyro.bias_sigma, or add a second sensor.",
        )
    if health and health.waiting_for:
        text += f": it still waits for {health.waiting_for}"
    return Finding("problem", f"{text}.")


def _turned(
    name: str, other: str, rms: float, offset: FrameOffset, comparison: Comparison
) -> Finding:
    """For two attitudes that differ by their frames."""

    def is_near(turn: Floats, usual: Floats) -> bool:
        return bool(rotations.angle_between(rotations.from_rotation_vector(turn), usual) < 0.3)

    def about(turn: Floats, frame: str) -> str:
        size = float(np.linalg.norm(turn))
        if frame == "map" and abs(turn[2]) > 0.99 * size:
            return f"{angle(size)} of heading"
        axis = ", ".join(f"{part + 0.0:g}" for part in np.round(turn / size, 2))
        return f"{angle(size)} about ({axis}) in the {frame} frame"

    frame, turns = comparison.settings.frame, []
    if frame == "map" and is_near(offset.reference_turn, _NED):
        turns.append("north-east-down (NED) against east-north-up (ENU)")
    elif offset.reference_turn.any():
        turns.append(about(offset.reference_turn, frame))
    if is_near(offset.body_turn, _FRD):
        turns.append("forward-right-down against forward-left-up")
    elif offset.body_turn.any():
        turns.append(about(offset.body_turn, "body"))
    text = (
        f"and {other} differ by a constant turn: {listed(turns)}. They are {angle(offset.rms)} RMS "
        f"apart without it, and {angle(rms)} with it."
    )
    advice = "If both are meant to share their frames, check the mountings"
    if frame == "map":  # where every tool has frames of its own
        advice += ", the magnetometer's calibration and ground.declination"
    return Finding("warning" if frame == "map" else "problem", _sentence(name, text), f"{advice}.")


def _unchecked(comparison: Comparison, score: Score) -> Iterator[Finding]:
    if comparison.free_heading:
        yield Finding(
            "warning", "There is no magnetometer: the heading is arbitrary, and not scored."
        )
    unknown = [
        check for check, is_decided in comparison.diagnosis.decided.items() if not is_decided
    ]
    if not score.error:
        unknown.insert(0, "the error itself (there is no truth)")
    elif frame_offset(score.error.offset):
        unknown = ["the covariance, since the constant turn absorbs errors that last"]
    elif score.error.rms < LOST:  # the truth vouches for the sensors
        unknown = []
    if unknown:
        yield Finding("note", f"Not checked: {listed(unknown)}.")


def _nees(score: Score) -> float:
    """Without the turn between the truth's frames and ours. NaN if it cannot be judged."""
    if not score.error:
        return math.nan
    if offset := frame_offset(score.error.offset):  # which takes the lasting errors with it
        return offset.nees if offset.nees > score.error.nees_range[1] else math.nan
    return score.error.nees


def _nees_is_off(score: Score) -> bool:
    low, high = score.error.nees_range if score.error else (0.0, 0.0)
    return _nees(score) < low or _nees(score) > high


def _misjudged(name: str, ratio: float, evidence: str, advice: str) -> Finding:
    """`ratio` is the actual over the stated variance."""
    way = "small" if ratio > 1 else "large"
    factor = number(max(ratio, 1 / ratio), 2) if 1e-6 < ratio < 1e6 else "over a million"
    text = f"The covariance of {_title(name)} is {factor} times too {way}: {evidence}."
    return Finding("problem" if ratio > _FAR_TOO_SMALL else "warning", text, advice)


def _believability(name: str, comparison: Comparison, advice: str) -> Iterator[Finding]:
    score = comparison.scores[name]
    sensors = judged_sensors(comparison, score)
    if _never_acquired(score, comparison) or _has_bad_data(comparison):
        return
    complaints = []
    if score.error and _nees_is_off(score):
        ratio = _nees(score) / 3
        sigmas = number(math.sqrt(ratio), 2)
        evidence = f"its errors are {sigmas} times its sigma (NEES {number(3 * ratio, 3)}, not 3)"
        fallback = _truth_advice(comparison, score) if name in comparison.filters else ""
        complaints.append(_misjudged(name, ratio, evidence, advice or fallback))
    for group, sensor in sensors.items():
        if not sensor.is_consistent and not complaints and math.isfinite(sensor.nis_ratio):
            sigmas = number(math.sqrt(sensor.nis_ratio), 2)
            evidence = f"it mispredicts the {NAMES[group]} by {sigmas} times what it expects"
            complaints.append(_misjudged(name, sensor.nis_ratio, evidence, advice))
        if not sensor.is_white:
            correlation = sensor.autocorrelation[0]
            cause = "too little" if correlation > 0 else "too much"
            text = (
                f"Successive misses of the {NAMES[group]} are correlated ({correlation:.2f}): "
                f"{name} follows it {cause}, or the sensor has an error that lasts."
            )
            complaints.append(Finding("warning", text, "" if complaints else advice))
    yield from complaints
    is_troubled = any(sensor.rejected > _MANY * sensor.samples for sensor in sensors.values())
    if complaints or is_troubled:
        return
    if score.error and not math.isnan(nees := _nees(score)):
        if score.error.nees_dof < _LEAST_DOF:
            text = (
                f"There are too few independent errors to judge the covariance of {_title(name)}."
            )
            yield Finding("note", text)
            return
        low, high = (number(limit, 2) for limit in score.error.nees_range)
        evidence = f"NEES is {nees:.2f}, where {low} to {high} is sound"
        yield Finding("good", f"The covariance of {_title(name)} can be believed: {evidence}.")
    elif sensors:
        yield Finding("good", f"The innovations of {name} are white, and of the size it expects.")


def _truth_advice(comparison: Comparison, score: Score) -> str:
    """For an error that only the truth shows."""
    assert score.error
    if comparison.uses_gravity:
        ground, factor = comparison.settings.ground, math.sqrt(_nees(score) / 3)
        sizes = [f"ground.tilt_sigma={ground.tilt_sigma * factor:.2g}"]
        if not comparison.free_heading:
            sizes.append(f"ground.field_sigma={ground.field_sigma * factor:.2g}")
        return "" if comparison.diagnosis.findings else f"Try {listed(sizes)}."
    if _nees(score) < 3 or not all(s.is_consistent for s in score.innovations.values()):
        return ""
    return "The sensors agree: check gyro.arw and gyro.rrw, the mountings, and the truth's stamps."


def _tuning_advice(tuning: Tuning) -> str:
    steps = []
    for key, value in tuning.changes.items():
        stated = tuning.stated[key]
        if isinstance(value, str):
            steps.append(f"set {key} to {value}")
        else:
            verb = "raise" if np.max(value) > np.max(stated) else "lower"
            steps.append(
                f"{verb} {key} to about {setting_text(value)} (it is {setting_text(stated)})"
            )
    text = "; ".join(steps)
    return f"{text[0].upper()}{text[1:]}."


def setting_text(value: object) -> str:
    if isinstance(value, tuple):
        return (
            setting_text(value[0]) if len(value) == 1 else f"[{','.join(map(setting_text, value))}]"
        )
    return f"{value:.2g}" if isinstance(value, float) else str(value)


def _health(name: str, comparison: Comparison) -> Iterator[Finding]:
    health = comparison.scorers[name].health
    assert health
    yield from (Finding("warning", notice) for notice in health.notices)
    for group, sensor in health.sensors.items():
        lost = {
            "were rejected as outliers or disturbances": sensor.rejected,
            "were not numbers, or far out of range": sensor.invalid,
            "were stuck": sensor.stuck,
            "were saturated": sensor.saturated,
        }
        total = comparison.extents[group].samples
        for reason, count in lost.items():
            if count > 0.001 * total:
                text = f"{count:,} of {total:,} {NAMES[group]} samples {reason}."
                yield Finding("warning" if count > _MANY * total else "note", text)
    for key, reason in _COUNTS.items():
        if count := health.counts.get(key, 0):
            yield Finding("note", f"{count:,} samples {reason}, and were not used.")
    if restarts := health.counts.get("restarts"):
        times = "once" if restarts == 1 else f"{restarts:,} times"
        yield Finding("warning", f"{name} lost the attitude {times}, and acquired it afresh.")
    if health.resets:
        yield Finding(
            "warning", "Time jumps back in this recording, and the estimate starts again there."
        )
