"""From the scores of `montecarlo` to its tables, findings and files."""

import csv
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation import environment
from attitude_estimation.evaluation.montecarlo import charts
from attitude_estimation.evaluation.montecarlo.campaign import RUNS_PER_SEED, Outcome
from attitude_estimation.evaluation.montecarlo.charts import Clock
from attitude_estimation.evaluation.montecarlo.scoring import RUN_FIGURES
from attitude_estimation.evaluation.montecarlo.statistics import (
    Check,
    Score,
    share_by,
    time_of_share,
)
from attitude_estimation.evaluation.report import Finding, Report, Table, angle, number
from attitude_estimation.evaluation.report.content import time_unit
from attitude_estimation.files import atomic
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings

SOUND_NEES = (2.5, 3.5)
_SHARES = (0.5, 0.9, 0.99, 1.0)
_CDF_POINTS = 101
_SIGMAS = 3.29  # one sound filter in a thousand is blamed by chance
_FEWEST_RUNS = 10  # for a verdict
_LEAST_INSIDE = 0.75  # of a test of innovations, whose instants are independent


def describe(
    name: str, settings: Settings, scores: Mapping[str, Score], threshold: float, first_run: int
) -> Outcome:
    some = next(iter(scores.values()))
    clock = clock_for(settings)

    def draw(report: Report) -> None:
        report.section("Convergence")
        charts.convergence(report, scores, clock, angle(threshold))
        charts.errors(report, scores, clock)
        report.section(
            "Consistency",
            "NEES compares the error with its covariance, and NMEE looks for a bias in it. NIS "
            "compares the innovations with their covariance, and TAC asks whether they are white.",
        )
        for label, score in scores.items():
            charts.consistency(report, label, score, clock)

    return Outcome(
        f"{name}: {some.runs:,} run{'s' * (some.runs > 1)}",
        [
            finding
            for label, score in scores.items()
            for finding in _findings(label, score, clock, threshold, first_run)
        ],
        [_convergence_table(scores, clock, threshold), _consistency_table(scores, clock)],
        {
            "runs": some.runs,
            "threshold": threshold,
            "settled_from": some.settled_from,
            "filters": {label: figures_of(score) for label, score in scores.items()},
        },
        draw,
    )


def clock_for(settings: Settings) -> Clock:
    """Orbits, if the run lasts for one."""
    span, period = settings.simulation.duration, environment.orbit_period(settings)
    if period and span >= period:
        return Clock(period, "orbits")
    factor, unit = time_unit(span)
    return Clock(1 / factor, unit)


def figures_of(score: Score) -> dict[str, Any]:
    """A score for summary.json, in SI units."""

    def test(check: Check) -> dict[str, Any]:
        settled = check.since(score.settled_from)
        bounds = [np.median(settled.low), np.median(settled.high)] if settled.times.size else None
        return {"mean": settled.mean, "bounds": bounds, "inside": settled.inside}

    def distribution(times: Floats) -> dict[str, Any]:
        grid = np.linspace(0.0, score.span, _CDF_POINTS)
        return {
            "converged": share_by(times, score.span),
            "quantiles": {share: time_of_share(times, share) for share in _SHARES},
            "cdf": {"time": grid, "share": [share_by(times, time) for time in grid]},
        }

    return {
        "rms_error": score.overall_rms,
        "mean_nees": score.overall_nees,
        "mean_nees_standard_error": score.nees_doubt,
        "nees": test(score.nees()),
        "nmee": test(score.nmee()),
        "nis": {sensor: test(score.nis(sensor)) for sensor in score.sensors},
        "tac": {sensor: test(score.tac(sensor)) for sensor in score.sensors},
        "rejected": {sensor: score.rejected(sensor) for sensor in score.sensors},
        "first_under": distribution(score.first_under),
        "under_for_good": distribution(score.under_for_good),
    }


def write_runs(path: Path, scores: Mapping[str, Score], seed: int, first_run: int) -> Path:
    """A line for each run and filter, at full precision."""
    with atomic(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["run", "seed", "filter", *RUN_FIGURES])
        for name, score in scores.items():
            rows = zip(*(getattr(score, column) for column in RUN_FIGURES), strict=True)
            for run, row in enumerate(rows, first_run):
                cells = [float(value) if math.isfinite(value) else "" for value in row]
                writer.writerow([run, seed * RUNS_PER_SEED + run, name, *cells])
    return path


def percent(share: float) -> str:
    """A share, never rounded to 100% unless it is."""
    if math.isnan(share):
        return "-"
    return f"{min(100 * share, 99.9) if share < 1 else 100:.1f}%".replace(".0%", "%")


def _convergence_table(scores: Mapping[str, Score], clock: Clock, threshold: float) -> Table:
    rows = []
    for name, score in scores.items():
        for kind, times in (("first", score.first_under), ("for good", score.under_for_good)):
            quantiles = [time_of_share(times, share) / clock.seconds for share in _SHARES]
            cells = [number(time, 3) if math.isfinite(time) else None for time in quantiles]
            rows.append([name, kind, *cells, percent(share_by(times, score.span))])
    return Table(
        f"Time until the error is under {angle(threshold)}, in {clock.unit}",
        ["Filter", "Under it", *(f"{share:.0%} of runs" for share in _SHARES), "Converged"],
        rows,
    )


def _checks(score: Score) -> Iterator[tuple[str, Check]]:
    yield "NEES", score.nees()
    yield "NMEE", score.nmee()
    for sensor in score.sensors:
        yield f"NIS of {sensor}", score.nis(sensor)
        yield f"TAC of {sensor}", score.tac(sensor)


def _consistency_table(scores: Mapping[str, Score], clock: Clock) -> Table:
    rows = []
    for name, score in scores.items():
        for title, whole in _checks(score):
            check = whole.since(score.settled_from)
            if check.times.size:
                bounds = f"{np.median(check.low):.3f} to {np.median(check.high):.3f}"
                rows.append([name, title, f"{check.mean:.3f}", bounds, percent(check.inside)])
    return Table(
        f"Consistency, from {number(score.settled_from / clock.seconds, 3)} {clock.unit} on",
        ["Filter", "Test", "Mean", "95% bounds", "Instants inside"],
        rows,
        "A sound filter has about 95% inside. An error that changes slowly makes the instants "
        "alike, so NEES and NMEE may stray far from that by chance.",
    )


def _findings(
    name: str, score: Score, clock: Clock, threshold: float, first_run: int
) -> Iterator[Finding]:
    limit, failed = angle(threshold), int(np.isinf(score.under_for_good).sum())
    if np.isnan(score.final_error).all():
        yield Finding("problem", f"{name} gave no estimate.", "Is any sensor ever in view?")
        return
    if not failed:
        slowest = int(np.argmax(score.under_for_good))
        time = number(score.under_for_good[slowest] / clock.seconds, 3)
        yield Finding(
            "good",
            f"{name}: every run is under {limit} for good by {time} {clock.unit} (the slowest is "
            f"run {first_run + slowest}). The RMS error settles at {angle(score.overall_rms)}.",
        )
    else:
        worst = first_run + int(np.argmax(score.final_error))
        is_noise = 3 * np.median(score.rms_error) > threshold
        yield Finding(
            "warning" if is_noise else "problem",
            f"{name}: {failed:,} of {score.runs:,} runs end above {limit}. The RMS error of the "
            f"median run settles at {angle(np.median(score.rms_error))}.",
            "Raise --threshold to suit these sensors."
            if is_noise
            else f"Repeat the worst alone with --only {worst}.",
        )
    if score.runs >= _FEWEST_RUNS:
        yield _judge_covariance(name, score)
        yield from _judge_innovations(name, score)


def _judge_covariance(name: str, score: Score) -> Finding:
    nees, low, high = score.overall_nees, *SOUND_NEES
    text = f"{name}: the mean NEES is {number(nees, 3)}, where 3 is right."
    if low <= nees <= high:
        return Finding("good", f"{text} The covariance can be believed.")
    if abs(nees - 3) < _SIGMAS * score.nees_doubt < 3:
        return Finding("note", f"{text} Chance may explain that.", "Try more --runs.")
    if nees < low:
        advice = "Lower the noise that the filter is told."
        return Finding("warning", f"{text} The covariance is too large.", advice)
    if np.median(score.mean_nees) <= high:
        advice = "They have the largest mean_nees in runs.csv."
        return Finding("problem", f"{text} Some runs are overconfident.", advice)
    advice = "Raise the noise that the filter is told, or give it more blocks (docs/errors.md)."
    return Finding("problem", f"{text} The covariance is too small.", advice)


def _judge_innovations(name: str, score: Score) -> Iterator[Finding]:
    for sensor in score.sensors:
        nis, tac = (check(sensor).since(score.settled_from) for check in (score.nis, score.tac))
        if nis.inside < _LEAST_INSIDE and len(nis.times) >= 20:
            text = f"{name}: the innovations of {sensor} have {nis.mean:.2f} times their variance."
            yield Finding("warning", text)
        if tac.inside < _LEAST_INSIDE and len(tac.times) >= 20:
            trust = "too much" if tac.mean > 0 else "too little"
            yield Finding(
                "warning",
                f"{name}: successive innovations of {sensor} have a correlation of {tac.mean:.2f}: "
                f"the filter trusts its prediction {trust}.",
            )
