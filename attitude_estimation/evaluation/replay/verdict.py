"""The verdict on a replay: which filter, whether to believe its covariance, and what to try."""

import math
from collections.abc import Iterator

from attitude_estimation.estimator import Estimates
from attitude_estimation.evaluation.inspection.diagnosis import NAMES
from attitude_estimation.evaluation.replay.accuracy import (
    accuracy,
    unchecked,
)
from attitude_estimation.evaluation.replay.advice import wording
from attitude_estimation.evaluation.replay.advice.search import Advice, Progress, advise
from attitude_estimation.evaluation.replay.believability import (
    MANY,
    believability,
    judged_sensors,
)
from attitude_estimation.evaluation.replay.comparison import RECORDED, SMOOTHED, Comparison
from attitude_estimation.evaluation.report import Finding, angle
from attitude_estimation.evaluation.report.content import Level

_TIE = 1.05  # figures nearer than this do not rank two filters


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


def learner(comparison: Comparison) -> str:
    """The filter whose error blocks are reported."""
    return next(iter(ranking(comparison) or comparison.estimators))


def suggest(comparison: Comparison, progress: Progress) -> Advice | None:
    """Better settings, if the data are sound and the filter's innovations can judge them."""
    if not comparison.filters or comparison.has_bad_data:
        return None
    best = next(iter(ranking(comparison)))
    if not judged_sensors(comparison, comparison.scores[best]):
        return None
    estimator, blocks = comparison.estimators[best], comparison.whole.pop(best, None)
    done = (estimator, Estimates.concatenate(blocks)) if blocks else None
    return advise(comparison.opening, estimator.settings, progress, done)


def _has_problem(findings: list[Finding]) -> bool:
    return any(finding.level == "problem" for finding in findings)


def verdict(comparison: Comparison, suggested: Advice | None) -> list[Finding]:
    findings = list(comparison.diagnosis.findings)
    order = list(ranking(comparison))
    advice = wording.steps(suggested) if suggested else ""
    for name in order[:1] + [n for n in comparison.scores if n in (RECORDED, SMOOTHED)]:
        findings += accuracy(name, comparison)
        if name in order[:1] and len(order) > 1:
            findings.append(_choice(comparison, "note" if _has_problem(findings) else "good"))
        findings += believability(name, comparison, advice if name in order else "")
    for name in order[1:]:  # of the others, only what sets them apart
        others = [*accuracy(name, comparison), *believability(name, comparison, "")]
        if not _has_problem(findings):
            findings += [finding for finding in others if finding.level == "problem"]
    for name, scorer in comparison.scorers.items():
        if name in order[:1] or (scorer.health and not order):
            findings += _health(name, comparison)
    if suggested:
        causes = wording.causes(suggested) or "Other settings explain the data better."
        cure = "" if any(finding.advice == advice for finding in findings) else f"{advice} "
        findings.append(Finding("warning", causes, f"{cure}Replay with --config suggested.yaml."))
    if order:
        findings += unchecked(comparison, comparison.scores[order[0]])
    return findings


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
                level: Level = "warning" if count > MANY * total else "note"
                # On the ground, a disturbed field is meant to be left out for as long as it lasts.
                is_most = count > total / 2 and not comparison.uses_gravity
                yield Finding("problem" if is_most else level, text)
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
