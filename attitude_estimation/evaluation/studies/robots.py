"""The robots' campaign: a driver's faults, at random sizes and times, and as many clean runs."""

from typing import Any

import numpy as np

from attitude_estimation.evaluation.montecarlo import Campaign, Figures, Outcome
from attitude_estimation.evaluation.montecarlo.campaign import RUNS_PER_SEED
from attitude_estimation.evaluation.montecarlo.outcome import percent
from attitude_estimation.evaluation.report import Finding, Table
from attitude_estimation.evaluation.studies import robot_trial
from attitude_estimation.evaluation.studies.robot_faults import FAULTS
from attitude_estimation.evaluation.studies.robot_motion import ROBOTS
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings

_RUNS = 2000
_PATIENCE = 10  # s for which an estimate may be wrong without a warning
_KINDS = ("", *FAULTS)
_VEHICLES = [f"{robot}, {axes} axes" for robot in ROBOTS for axes in ("six", "nine")]


def reproduce(campaign: Campaign) -> Outcome:
    settings = campaign.settings("ground_imu")
    tally = campaign.tally("Faults", one_run, settings, None, runs=_RUNS, batch=12)
    runs, clean = (
        tally.each,
        campaign.tally("Clean", one_run, settings, "", runs=_RUNS, batch=12).each,
    )
    silent, recovered = runs["silently_wrong"] > _PATIENCE, runs["recovered"] == 1
    failed = [
        {
            "run": tally.seeds[run] % RUNS_PER_SEED,
            "vehicle": _VEHICLES[int(runs["vehicle"][run])],
            "fault": _KINDS[int(runs["fault"][run])],
            "result": "silently wrong" if silent[run] else "not recovered",
        }
        for run in np.flatnonzero(silent | ~recovered)
    ]
    by_vehicle = [(name, runs, runs["vehicle"] == k) for k, name in enumerate(_VEHICLES)]
    by_fault = [(name, runs, runs["fault"] == k) for k, name in enumerate(_KINDS)]
    tables = [
        _table("Vehicle", by_vehicle),
        _table("Fault", [*by_fault, ("none", clean, clean["fault"] == 0)]),
    ]
    if failed:
        rows = [list(run.values()) for run in failed]
        columns = ["Run", "Vehicle", "Fault", "Result"]
        tables.append(Table("Runs that failed", columns, rows, "--only RUN repeats one."))

    false_alarms = clean["warned"].mean()
    findings = [
        Finding(
            "problem" if silent.any() else "good",
            f"{silent.sum():,} of {tally.runs:,} runs stayed beyond both 5 sigma and 3 deg for "
            f"more than {_PATIENCE} s without a warning.",
        ),
        Finding(
            "good" if recovered.mean() >= 0.995 else "problem",
            f"{recovered.sum():,} had recovered {robot_trial.DEADLINE} s after the fault.",
        ),
        Finding(
            "good" if false_alarms < 0.01 else "problem",
            f"{clean['warned'].sum():,.0f} of as many clean runs raised a warning.",
        ),
    ]
    figures = {
        "runs": tally.runs,
        "silently_wrong": int(silent.sum()),
        "recovered": recovered.mean(),
        "clean_runs_warned": false_alarms,
        "failed": failed,
    }
    return Outcome("Robots under a driver's faults", findings, tables, figures, lambda _: None)


def one_run(seed: int, settings: Settings, fault: str | None) -> Figures:
    plan = robot_trial.make_plan(seed, settings, fault)
    verdict = robot_trial.judge(plan, list(robot_trial.play(plan)))
    vehicle = 2 * list(ROBOTS).index(plan.robot) + plan.settings.magnetometer.enabled
    return Figures({**verdict._asdict(), "vehicle": vehicle, "fault": _KINDS.index(plan.fault)})


def _table(heading: str, groups: list[tuple[str, dict[str, Floats], Any]]) -> Table:
    rows = [
        [
            name,
            int(own.sum()),
            int(runs["silently_wrong"][own].max()),
            percent(runs["recovered"][own].mean()),
            percent(runs["warned"][own].mean()),
        ]
        for name, runs, own in groups
        if own.any()
    ]
    columns = [heading, "Runs", "Longest wrong without a warning (s)", "Recovered", "Warned"]
    note = (
        "Recovered: no warning, tilt and heading within 3 sigma or 3 deg, and their sigmas under "
        "5 and 10 deg, or 1.5 times those of the same run without its fault. With six axes only "
        "the tilt counts."
    )
    return Table(f"By {heading.lower()}", columns, rows, note * (heading == "Vehicle"))
