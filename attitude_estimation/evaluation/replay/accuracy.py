"""In words: how far an estimate is from the truth, or what stands in for that."""

import math
from collections.abc import Iterator

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.evaluation.inspection.diagnosis import NAMES
from attitude_estimation.evaluation.metrics.errors import LOST
from attitude_estimation.evaluation.metrics.frames import FrameOffset
from attitude_estimation.evaluation.metrics.scoring import Score
from attitude_estimation.evaluation.replay.comparison import RECORDED, SMOOTHED, Comparison
from attitude_estimation.evaluation.report import Finding, angle, duration, listed
from attitude_estimation.samples import Floats

_WILD_MISS = math.radians(15)
_OTHER_FRAME = math.radians(2)  # a smaller constant turn is more likely the estimate's own error
_NED, _FRD = np.array([0.5**0.5, 0.5**0.5, 0.0, 0.0]), np.array([1.0, 0.0, 0.0, 0.0])
_ENOUGH_TURN = math.radians(45)  # of the field, for a good gyro to find the attitude
FAR_TOO_SMALL = 3.0  # a covariance, in variance


def accuracy(name: str, comparison: Comparison) -> Iterator[Finding]:
    score = comparison.scores[name]
    tilt = " in tilt" * comparison.free_heading
    for group, sensor in score.innovations.items():
        if sensor.median_angle > _WILD_MISS:
            text = f"misses the {NAMES[group]} by {angle(sensor.median_angle)} (median)."
            yield Finding("problem", sentence(name, text), "Check units, axes and calibration.")
    if never_acquired(score, comparison):
        yield _why_not_acquired(name, comparison)
    elif score.error and (offset := frame_offset(score.error.offset)):
        yield _turned(name, "the truth", score.error.rms, offset, comparison)
    elif score.error and score.error.rms > LOST:
        text = f"is {angle(score.error.rms)} RMS from the truth{tilt}."
        yield Finding("problem", sentence(name, text))
    elif score.error:
        settled = f"after {duration(time)}" if (time := score.convergence_time) else "at once"
        text = (
            f"converges {settled}, and is then {angle(score.error.rms)} RMS from the truth{tilt}."
        )
        if offset := score.error.offset:
            text += f" Without a constant turn of {angle(offset.angle)}, it is {angle(offset.rms)}."
        is_good = not judged_nees(score) > 3 * FAR_TOO_SMALL and not comparison.has_bad_data
        yield Finding("good" if is_good else "note", sentence(name, text))
    elif sensors := score.innovations:
        misses = listed([f"the {NAMES[g]} to {angle(s.median_angle)}" for g, s in sensors.items()])
        text = f"predicts {misses} (median), and puts its own error{tilt} at {angle(score.sigma)}."
        yield Finding("problem" if score.sigma > LOST else "note", sentence(name, text))
    elif (distance := score.smoother_distance) is not None:
        other = "a smoother of the same sensors"
        if offset := frame_offset(score.smoother_offset):
            yield _turned(name, other, distance, offset, comparison)
        else:
            text = sentence(name, f"is {angle(distance)} RMS from {other}{tilt}.")
            yield Finding("warning" if distance > LOST else "note", text)


def never_acquired(score: Score, comparison: Comparison) -> bool:
    return score.status_shares.get("acquiring") == 1.0 and not comparison.free_heading


def _why_not_acquired(name: str, comparison: Comparison) -> Finding:
    health, opening = comparison.scores[name].health, comparison.opening
    text, turn = sentence(name, "never found the attitude"), 0.0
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
    if comparison.uses_gravity and "mag" in opening:
        text += f" in the {duration(comparison.duration)} recorded"
    elif health and health.waiting_for:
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
    return Finding("warning" if frame == "map" else "problem", sentence(name, text), f"{advice}.")


def unchecked(comparison: Comparison, score: Score) -> Iterator[Finding]:
    if comparison.free_heading:
        yield Finding(
            "warning", "There is no magnetometer: the heading is arbitrary, and not scored."
        )
    unknown = comparison.diagnosis.checks(decided=False)
    if not score.error:
        unknown.insert(0, "the error itself (there is no truth)")
    elif frame_offset(score.error.offset):
        unknown = ["the covariance, since the constant turn absorbs errors that last"]
    elif score.error.rms < LOST:  # the truth vouches for the sensors
        unknown = []
    if unknown:
        yield Finding("note", f"Not checked: {'; '.join(unknown)}.")


def judged_nees(score: Score) -> float:
    """Without the turn between the truth's frames and ours. NaN if it cannot be judged."""
    if not score.error:
        return math.nan
    if offset := frame_offset(score.error.offset):  # which takes the lasting errors with it
        return offset.nees if offset.nees > score.error.nees_range[1] else math.nan
    return score.error.nees


def frame_offset(offset: FrameOffset | None) -> FrameOffset | None:
    """The offset, if it is large enough to be one of frames."""
    return offset if offset and offset.angle > _OTHER_FRAME and offset.rms < LOST else None


def title(name: str) -> str:
    return {RECORDED: "the recorded estimate", SMOOTHED: "the smoother"}.get(name, name)


def sentence(name: str, rest: str) -> str:
    """Filters keep their lower case, as they are typed."""
    return f"{title(name).replace('the', 'The', 1)} {rest}"
