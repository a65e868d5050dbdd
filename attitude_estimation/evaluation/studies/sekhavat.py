"""Sekhavat, Gong and Ross (2006): attitude and rate from a magnetometer, without a gyro."""

import math
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation import simulation
from attitude_estimation.evaluation.montecarlo import Campaign, Outcome, charts, trial
from attitude_estimation.evaluation.montecarlo.outcome import figures_of, percent
from attitude_estimation.evaluation.montecarlo.statistics import Score, share_by, time_of_share
from attitude_estimation.evaluation.report import Finding, Report, Table, angle, duration, plots
from attitude_estimation.samples import NANOSECONDS
from attitude_estimation.settings import Settings

_RUNS = 200
_MOST = 0.95  # of the runs
_GUESS = {"acquisition.enabled": False, "gate.enabled": False}
_PAPERS_FORM = "the paper's guess and its norm measurement"
STARTS: dict[str, dict[str, Any]] = {
    _PAPERS_FORM: {**_GUESS, "gyroless.form": "norm"},
    "the paper's guess": _GUESS,
    "no guess": {"initial.rate": (0.0, 0.0, 0.0), "initial.rate_sigma": 0.05},
}
_BANG_BANG = ([33, -33, 0], [-33, -33, 33], [-33, 33, -33], [33, 33, 0], [0, 0, 0])


class Case(NamedTuple):
    scenario: str
    changes: dict[str, Any]
    threshold: float  # rad
    paper: str
    starts: tuple[str, ...] = tuple(STARTS)


_CAMERA = math.radians(2.5)  # how well the paper could measure the table's attitude
CASES = {
    "orbit": Case("npsat1", {}, math.radians(0.5), "one run converges"),
    "random tumbles": Case(
        "npsat1",
        {"simulation.random_attitude": True, "simulation.random_rate": math.radians(3)},
        math.radians(0.5),
        "not tried",
        ("no guess",),
    ),
    "table, constant dipole": Case("air_bearing", {}, _CAMERA, "within 2.5 deg"),
    "table, varying dipole": Case(
        "air_bearing",
        {
            "simulation.schedule": [
                f"{60 * k} control.dipole={dipole}" for k, dipole in enumerate(_BANG_BANG, 1)
            ]
        },
        _CAMERA,
        "matches the camera",
    ),
}


def reproduce(campaign: Campaign) -> Outcome:
    scores = {name: run_case(campaign, name) for name in CASES}
    runs = scores["orbit"]["no guess"].runs
    table = Table(
        f"{runs:,} runs a case",
        ["Case", "Start", "Under", "Paper", "Runs", "Median time", "Median RMS", "Mean NEES"],
        [
            [
                name,
                start,
                angle(CASES[name].threshold),
                CASES[name].paper if start == _PAPERS_FORM else None,
                percent(_converged(score)),
                duration(median) if math.isfinite(median) else None,
                angle(np.median(score.rms_error)),
                f"{score.overall_nees:.3g}",
            ]
            for name, starts in scores.items()
            for start, score in starts.items()
            for median in [time_of_share(score.under_for_good, 0.5)]
        ],
        "Runs: the share that is under the limit for good by the end. RMS and NEES are of the "
        "second half. The paper's table was real and ours is simulated. It gives no noise, no "
        "sampling period and no figures of its varying dipole: ours are 50 nT, those of the "
        "scenarios npsat1 and air_bearing, and full dipoles that change sign each minute.",
    )

    def draw(report: Report) -> None:
        for name, case in CASES.items():
            report.section(name.capitalize())
            if _PAPERS_FORM in case.starts:
                _draw_run(
                    report, _settings(campaign, case, "the paper's guess"), campaign.first_seed
                )
            charts.convergence(report, scores[name], charts.Clock(), angle(case.threshold))

    return Outcome(
        "Sekhavat: attitude and rate without a gyro",
        [_judge(name, start, score) for name in scores for start, score in scores[name].items()],
        [table],
        {
            "runs": runs,
            "cases": [
                {"case": name, "start": start, **figures_of(score)}
                for name, starts in scores.items()
                for start, score in starts.items()
            ],
        },
        draw,
    )


def run_case(campaign: Campaign, name: str) -> dict[str, Score]:
    case = CASES[name]
    scenario = campaign.settings(case.scenario, case.changes)
    filters = {start: _settings(campaign, case, start) for start in case.starts}
    return trial.compare(campaign, name, scenario, filters, runs=_RUNS, threshold=case.threshold)


def _settings(campaign: Campaign, case: Case, start: str) -> Settings:
    return campaign.settings(case.scenario, case.changes | STARTS[start])


def _converged(score: Score) -> float:
    return share_by(score.under_for_good, score.span)


def _judge(name: str, start: str, score: Score) -> Finding:
    share = _converged(score)
    text = f"{name.capitalize()}, from {start}: {percent(share)} of the runs converge."
    if share >= _MOST:
        return Finding("good", text)
    if start == _PAPERS_FORM:
        return Finding("note", f"{text} The paper's claim does not hold with our inputs.")
    return Finding("warning", text)


def _draw_run(report: Report, settings: Settings, seed: int) -> None:
    log = simulation.simulate(settings, seed)
    estimates, truth = trial.estimate(log, settings), log["true"]
    shown = slice(len(estimates) // 5)
    rows = np.searchsorted(truth.times, estimates.times[shown])
    seconds = (truth.times[rows] - truth.times[0]) / NANOSECONDS
    q = estimates.quaternion[shown]
    q = q * np.sign(q[-1:] @ truth.values[rows[-1:]].T)
    caption = "The start of one run from the paper's guess. Solid: the truth. Dashed: the estimate."
    with report.figure(caption, rows=2, x_label="Time (s)") as (attitude, rate):
        for axes, true, found in (
            (attitude, truth.values[rows], q),
            (rate, log["true_rate"].values[rows], estimates.rate[shown]),
        ):
            for k in range(true.shape[1]):
                plots.line(axes, seconds, true[:, k], color=plots.COLORS[k], label="xyzw"[k])
                plots.line(axes, seconds, found[:, k], color=plots.COLORS[k], linestyle="--")
        attitude.set_ylabel("Quaternion")
        rate.set_ylabel("Rate (rad/s)")
