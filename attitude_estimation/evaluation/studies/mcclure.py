"""McClure's Table 1: three filters on a MEMS gyro and a star tracker, and four tests of each."""

import math
from typing import Any

import numpy as np

from attitude_estimation.evaluation.montecarlo import Campaign, Outcome, charts, trial
from attitude_estimation.evaluation.montecarlo.outcome import percent
from attitude_estimation.evaluation.montecarlo.statistics import Score
from attitude_estimation.evaluation.report import Finding, Report, Table
from attitude_estimation.evaluation.studies.units import ARCSEC, DEG_PER_HOUR

_SCENARIO = "gyro_star_tracker"
_RUNS = 1000
_FINAL_SAMPLES = 100
_BLIND = "ekf without bias states"
_FILTERS: dict[str, dict[str, Any]] = {
    "usque": {"filter": "usque"},
    "ekf": {"filter": "ekf"},
    "ud": {"filter": "ud"},
    _BLIND: {"filter": "ekf", "gyro.bias_sigma": 1e-12, "gyro.rrw": 0.0, "gate.enabled": False},
}
_TESTS = ("NEES", "NMEE", "NIS", "TAC")
# RMS error in arcsec, and the share inside each test's bounds. The paper's UD equals its EKF.
_PAPER = {
    "usque": (272, 0.975, 0.971, 0.885, 0.950),
    "ekf": (272, 0.976, 0.971, 0.885, 0.956),
    "ud": (272, 0.976, 0.971, 0.885, 0.956),
    _BLIND: (1349, *[math.nan] * 4),
}


def reproduce(campaign: Campaign) -> Outcome:
    scenario = campaign.settings(_SCENARIO)
    simulation = scenario.simulation
    scores = trial.compare(
        campaign,
        "Table 1",
        scenario,
        {name: campaign.settings(_SCENARIO, own) for name, own in _FILTERS.items()},
        runs=_RUNS,
        threshold=math.radians(0.1),
        settled_from=max(simulation.duration - (_FINAL_SAMPLES - 0.5) * simulation.step, 0.0),
    )
    ours = {name: _row(score) for name, score in scores.items()}
    table = Table(
        f"Table 1, from {scores['ekf'].runs:,} runs",
        ["Filter", "Source", "RMS error (arcsec)", *(f"{test} inside" for test in _TESTS)],
        [
            [name, source, f"{row[0]:.1f}".removesuffix(".0"), *map(percent, row[1:])]
            for name in _FILTERS
            for source, row in (("paper", _PAPER[name]), ("here", ours[name]))
        ],
        f"The RMS is of the last {_FINAL_SAMPLES} samples; the tests cover the whole run, with 95% "
        "bounds. NEES and NMEE are of the attitude alone. Our gyro has "
        f"{math.degrees(scenario.gyro.arw) * 60:.3g} deg/h^0.5 of ARW, {scenario.gyro.rrw:.3g} "
        f"rad/s^1.5 of RRW and a bias of {scenario.gyro.bias_sigma / DEG_PER_HOUR:.3g} deg/h "
        "(1 sigma); the paper gives none of these.",
    )

    def draw(report: Report) -> None:
        report.section("Errors and consistency")
        charts.errors(report, scores, charts.Clock())
        for name in ("usque", "ekf"):
            charts.consistency(report, name, scores[name], charts.Clock())

    names = ("rms_arcsec", *(f"{test.lower()}_inside" for test in _TESTS))
    figures = {
        source: {name: dict(zip(names, row, strict=True)) for name, row in rows.items()}
        for source, rows in (("paper", _PAPER), ("here", ours))
    }
    tracker = math.hypot(*np.broadcast_to(scenario.star_tracker.sigma, 3)) / ARCSEC
    return Outcome(
        "McClure: one problem, three filters",
        _findings(ours, tracker),
        [table],
        {"runs": scores["ekf"].runs, **figures},
        draw,
    )


def _row(score: Score) -> tuple[float, ...]:
    checks = score.nees(), score.nmee(), score.nis("star"), score.tac("star")
    return score.overall_rms / ARCSEC, *(check.inside for check in checks)


def _findings(ours: dict[str, tuple[float, ...]], tracker: float) -> list[Finding]:
    sound = np.array([row for name, row in ours.items() if name != _BLIND])
    spread, least = np.ptp(sound[:, 0]) / sound[:, 0].mean(), sound[:, 1:].min()
    return [
        Finding(
            "good" if spread < 0.01 else "warning",
            f"The RMS errors of the three filters differ by {100 * spread:.2g}%. The paper's agree "
            "to three digits.",
        ),
        Finding(
            "good" if least >= 0.85 else "warning",
            f"The worst of their tests has {percent(least)} inside its 95% bounds. The paper's "
            "worst has 88.5%.",
        ),
        Finding(
            "note",
            "The paper's 272 arcsec cannot be recomputed without its gyro's figures. One tracker "
            f"fix alone is good to {tracker:.0f} arcsec, so its gyro was far noisier than ours, or "
            "its filter had not settled.",
        ),
    ]
