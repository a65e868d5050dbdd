"""The verdict on a replay: which filter, whether to believe its covariance, and what to try."""

import math
from collections.abc import Iterator

import numpy as np

from attitude_estimation.evaluation.inspection.diagnosis import NAMES
from attitude_estimation.evaluation.metrics.consistency import InnovationScore
from attitude_estimation.evaluation.metrics.scoring import Score
from attitude_estimation.evaluation.replay.comparison import RECORDED, SMOOTHED, Comparison
from attitude_estimation.evaluation.replay.tuning import Tuning, tune
from attitude_estimation.evaluation.report import Finding, angle, duration, number

_TIE = 1.05  # figures nearer than this do not rank two filters
_LOST = math.radians(20)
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
    return any(finding.level == "problem" for finding in comparison.suspicions)


def verdict(comparison: Comparison, tuning: Tuning | None) -> list[Finding]:
    findings = list(comparison.suspicions)
    order = list(ranking(comparison))
    advice = _tuning_advice(tuning) if tuning else ""
    if len(order) > 1:
        findings.append(_choice(comparison))
    for name in order[:1] + [n for n in comparison.scores if n in (RECORDED, SMOOTHED)]:
        findings += _accuracy(name, comparison)
        findings += _believability(name, comparison, advice if name in order else "")
    for name in order[1:]:  # of the others, only what sets them apart
        others = [*_accuracy(name, comparison), *_believability(name, comparison, "")]
        if not any(finding.level == "problem" for finding in findings):
            findings += [finding for finding in others if finding.level == "problem"]
    for name, scorer in comparison.scorers.items():
        if name in order[:1] or (scorer.health and not order):
            findings += _health(name, comparison)
    if advice and not any(finding.advice == advice for finding in findings):
        findings.append(Finding("warning", "Other settings explain the data far better.", advice))
    return findings


def _title(name: str) -> str:
    return {RECORDED: "the recorded estimate", SMOOTHED: "the smoother"}.get(name, name)


def _sentence(name: str, rest: str) -> str:
    """Filters keep their lower case, as they are typed."""
    return f"{_title(name).replace('the', 'The', 1)} {rest}"


def _choice(comparison: Comparison) -> Finding:
    figures = ranking(comparison)
    best, least = next(iter(figures.items()))
    measure = "RMS error" if comparison.scores[best].error else "median miss of the next sample"
    tied = [name for name in comparison.filters if figures[name] <= _TIE * least]
    others = ", ".join(f"{name} {angle(figures[name])}" for name in figures if name not in tied)
    against = f", against {others}" if others else ""
    if len(tied) == 1:
        return Finding(
            "good", f"{best} suits this recording best: {measure} {angle(least)}{against}."
        )
    text = (
        f"{', '.join(tied[:-1])} and {tied[-1]} do equally well: {measure} {angle(least)}{against}."
    )
    return Finding("good", text, "Use ekf, which costs least." if "ekf" in tied else "")


def _accuracy(name: str, comparison: Comparison) -> Iterator[Finding]:
    score = comparison.scores[name]
    if score.status_shares.get("acquiring") == 1.0 and score.health:
        if comparison.uses_gravity and "mag" not in comparison.extents:
            text = (
                "There is no magnetometer: roll and pitch are good, but the heading is arbitrary."
            )
            yield Finding("warning", text)
        else:
            reason = (
                f": it still waits for {score.health.waiting_for}"
                if score.health.waiting_for
                else ""
            )
            yield Finding("problem", _sentence(name, f"never found the attitude{reason}."))
    elif score.error and score.error.rms > _LOST:
        yield Finding(
            "problem", _sentence(name, f"is {angle(score.error.rms)} RMS from the truth.")
        )
    elif score.error:
        settled = (
            f"after {duration(score.convergence_time)}" if score.convergence_time else "at once"
        )
        text = f"converges {settled}, and is then {angle(score.error.rms)} RMS from the truth."
        yield Finding("good", _sentence(name, text))
    elif sensors := score.innovations:
        misses = " and ".join(f"{NAMES[g]} to {angle(s.median_angle)}" for g, s in sensors.items())
        text = f"predicts the {misses} (median), and puts its own error at {angle(score.sigma)}."
        yield Finding("note", f"There is no truth to score against. {_sentence(name, text)}")
    elif score.smoother_distance is not None:
        text = f"is {angle(score.smoother_distance)} RMS from a smoother of the same sensors."
        yield Finding("note", _sentence(name, text))


def _nees_is_off(score: Score) -> bool:
    return bool(score.error and not math.isnan(score.error.nees) and not score.error.is_consistent)


def _misjudged(name: str, ratio: float, evidence: str, advice: str) -> Finding:
    """`ratio` is the actual over the stated variance."""
    way = "small" if ratio > 1 else "large"
    factor = number(max(ratio, 1 / ratio), 2) if 1e-6 < ratio < 1e6 else "over a million"
    text = f"The covariance of {_title(name)} is {factor} times too {way}: {evidence}."
    return Finding("problem" if ratio > 3 else "warning", text, advice)


def _believability(name: str, comparison: Comparison, advice: str) -> Iterator[Finding]:
    score = comparison.scores[name]
    sensors = judged_sensors(comparison, score)
    if score.status_shares.get("acquiring") == 1.0 or _has_bad_data(comparison):
        return
    complaints = []
    if score.error and _nees_is_off(score):
        ratio = score.error.nees / 3
        sigmas, nees = number(math.sqrt(ratio), 2), number(score.error.nees, 3)
        evidence = f"its errors are {sigmas} times its sigma (NEES {nees}, not 3)"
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
    if complaints:
        return
    if score.error and score.error.is_consistent and score.error.nees_dof < _LEAST_DOF:
        text = f"There are too few independent errors to judge the covariance of {_title(name)}."
        yield Finding("note", text)
        return
    if score.error and score.error.is_consistent:
        low, high = (number(limit, 2) for limit in score.error.nees_range)
        evidence = f"NEES is {score.error.nees:.2f}, where {low} to {high} is sound"
    elif sensors:
        evidence = "the innovations are white, and of the size it expects"
    else:
        return
    yield Finding("good", f"The covariance of {_title(name)} can be believed: {evidence}.")


def _truth_advice(comparison: Comparison, score: Score) -> str:
    """For an error that only the truth shows."""
    assert score.error
    if comparison.uses_gravity:
        ground, factor = comparison.settings.ground, math.sqrt(score.error.nees / 3)
        return (
            f"Try ground.field_sigma={ground.field_sigma * factor:.2g} and "
            f"ground.tilt_sigma={ground.tilt_sigma * factor:.2g}."
        )
    if score.error.nees < 3 or not all(s.is_consistent for s in score.innovations.values()):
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
        total = sensor.used + sum(lost.values())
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
