"""In words: whether a covariance can be believed."""

import math
from collections.abc import Iterator

from attitude_estimation.evaluation.inspection.diagnosis import NAMES
from attitude_estimation.evaluation.metrics.consistency import InnovationScore
from attitude_estimation.evaluation.metrics.scoring import Score
from attitude_estimation.evaluation.replay.accuracy import (
    FAR_TOO_SMALL,
    judged_nees,
    never_acquired,
    title,
)
from attitude_estimation.evaluation.replay.comparison import Comparison
from attitude_estimation.evaluation.report import Finding, listed, number

_LEAST_DOF = 9.0  # with fewer, a covariance ten times too large passes the NEES test
MANY = 0.05  # share of a sensor's samples


def judged_sensors(comparison: Comparison, score: Score) -> dict[str, InnovationScore]:
    """Those whose NIS says something: `ground` shows the filter averages with a widened noise."""
    averaged = ("accel", "mag") if comparison.uses_gravity else ()
    return {g: s for g, s in score.innovations.items() if g not in averaged and s.samples >= 20}


def nees_is_off(score: Score) -> bool:
    low, high = score.error.nees_range if score.error else (0.0, 0.0)
    return judged_nees(score) < low or judged_nees(score) > high


def _misjudged(name: str, ratio: float, evidence: str, advice: str) -> Finding:
    """`ratio` is the actual over the stated variance."""
    way = "small" if ratio > 1 else "large"
    factor = number(max(ratio, 1 / ratio), 2) if 1e-6 < ratio < 1e6 else "over a million"
    text = f"The covariance of {title(name)} is {factor} times too {way}: {evidence}."
    return Finding("problem" if ratio > FAR_TOO_SMALL else "warning", text, advice)


def believability(name: str, comparison: Comparison, advice: str) -> Iterator[Finding]:
    score = comparison.scores[name]
    sensors = judged_sensors(comparison, score)
    if never_acquired(score, comparison) or comparison.has_bad_data:
        return
    complaints = []
    if score.error and nees_is_off(score):
        ratio = judged_nees(score) / 3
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
    is_troubled = any(sensor.rejected > MANY * sensor.samples for sensor in sensors.values())
    if complaints or is_troubled:
        return
    if score.error and not math.isnan(nees := judged_nees(score)):
        if score.error.nees_dof < _LEAST_DOF:
            text = f"There are too few independent errors to judge the covariance of {title(name)}."
            yield Finding("note", text)
            return
        low, high = (number(limit, 2) for limit in score.error.nees_range)
        evidence = f"NEES is {nees:.2f}, where {low} to {high} is sound"
        yield Finding("good", f"The covariance of {title(name)} can be believed: {evidence}.")
    elif sensors:
        yield Finding("good", f"The innovations of {name} are white, and of the size it expects.")


def _truth_advice(comparison: Comparison, score: Score) -> str:
    """For an error that only the truth shows."""
    assert score.error
    if comparison.uses_gravity:
        ground, factor = comparison.settings.ground, math.sqrt(judged_nees(score) / 3)
        sizes = [f"ground.tilt_sigma={ground.tilt_sigma * factor:.2g}"]
        if not comparison.free_heading:
            sizes.append(f"ground.field_sigma={ground.field_sigma * factor:.2g}")
        return "" if comparison.diagnosis.findings else f"Try {listed(sizes)}."
    if judged_nees(score) < 3 or not all(s.is_consistent for s in score.innovations.values()):
        return ""
    return "The sensors agree: check gyro.arw and gyro.rrw, the mountings, and the truth's stamps."
