"""The fault campaign: every filter under random mixes of faults, with a star tracker in view."""

import math
import traceback
from typing import Any

import numpy as np

from attitude_estimation import rotations, simulation
from attitude_estimation.errors import InputError
from attitude_estimation.evaluation.montecarlo import Campaign, Figures, Outcome, charts, trial
from attitude_estimation.evaluation.montecarlo.campaign import RUNS_PER_SEED
from attitude_estimation.evaluation.montecarlo.outcome import percent
from attitude_estimation.evaluation.montecarlo.statistics import time_of_share
from attitude_estimation.evaluation.report import Finding, Report, Table
from attitude_estimation.evaluation.studies import fault_injection, fault_trial
from attitude_estimation.samples import NANOSECONDS, Floats, Log
from attitude_estimation.settings import Settings, override
from attitude_estimation.settings.estimation import FILTERS

SCENARIO = "faults"
_RUNS = 1000
_TRACKER_RUNS = 70
_FALSE_SHARE = 0.03
_LARGEST_NEES = 14.16  # chi-square of 3 degrees, at the probability of 3 sigma
_BROKEN = ("crashed", "not_finite", "indefinite", "stamps_fell")
_BROKEN_NAMES = ("Crashes", "NaN", "Bad covariance", "Stamps fell")
_LISTED = 20


def reproduce(campaign: Campaign) -> Outcome:
    settings = campaign.settings(SCENARIO)
    if settings.simulation.duration < fault_trial.SHORTEST_RUN + 4 * settings.timing.window:
        raise InputError("simulation.duration leaves no room for the faults and the recovery.")
    names = (settings.filter,) if "filter" in campaign.overrides else FILTERS
    tally = campaign.tally("Mixed faults", mixed_faults, settings, names, runs=_RUNS)
    runs = tally.each
    tracker = campaign.tally("Tracker faults", tracker_faults, settings, names, runs=_TRACKER_RUNS)
    recovered = is_recovered(runs)
    by_filter = {name: runs["filter"] == k for k, name in enumerate(names)}
    by_fault = {kind: runs["kinds"][:, k] == 1 for k, kind in enumerate(fault_trial.KINDS)}
    failed: list[dict[str, Any]] = [
        {
            "run": tally.seeds[run] % RUNS_PER_SEED,
            "filter": names[int(runs["filter"][run])],
            "result": next((name for name in _BROKEN if runs[name][run]), "not recovered"),
            "faults": [kind for kind, hit in by_fault.items() if hit[run]],
        }
        for run in np.flatnonzero(~recovered | (runs["stamps_fell"] == 1))
    ]
    tracker_rows = [_tracker_row(name, k, tracker.each) for k, name in enumerate(names)]
    tracker_rows = [row for row in tracker_rows if row]
    tables = [
        _table("Filter", by_filter | {"all": np.ones(tally.runs, bool)}, runs),
        _table("Fault", by_fault, runs),
        Table(
            "Two faults of the tracker, each alone",
            ["Filter", "RMS error with 3% false fixes", "Most fixes to recover from 90 deg"],
            [[name, f"{growth:+.1%}", fixes] for name, growth, fixes in tracker_rows],
        ),
    ]
    if failed:
        rows = [[f["run"], f["filter"], f["result"], "; ".join(f["faults"])] for f in failed]
        note = "--only RUN repeats one. summary.json lists them all."
        columns = ["Run", "Filter", "Result", "Faults"]
        tables.append(Table("Runs that failed", columns, rows[:_LISTED], note))

    def draw(report: Report) -> None:
        report.section("Recovery")
        caption = "Share of the runs that have recovered, from the end of their last fault."
        with report.figure(caption, x_label="Time (s)") as (axes,):
            for name, own in by_filter.items():
                if own.any():
                    times = np.where(recovered, runs["recovery"], np.inf)[own]
                    charts.distribution(
                        axes, times, fault_trial.DEADLINE, charts.Clock(), label=name
                    )
            axes.set_ylabel("Runs (%)")

    broken = {name: int(runs[name].sum()) for name in _BROKEN}
    return Outcome(
        "Random mixes of faults",
        _findings(broken, recovered, tracker_rows),
        tables,
        {
            "runs": tally.runs,
            **broken,
            "recovered": recovered.mean(),
            "failed": failed,
            "false_fix_growth": {name: growth for name, growth, _ in tracker_rows},
            "fixes_to_recover": {name: fixes for name, _, fixes in tracker_rows},
        },
        draw,
    )


def is_recovered(runs: dict[str, Floats]) -> Any:
    return (runs["recovery"] <= fault_trial.DEADLINE) & (runs["final_nees"] < _LARGEST_NEES)


def plan_of(seed: int, scenario: Settings, names: tuple[str, ...]) -> fault_trial.Plan:
    """Filters take turns. Their size, their bank and whether they know the inertia are drawn."""
    rng = np.random.default_rng([seed, 1])
    name = names[seed % RUNS_PER_SEED % len(names)]
    changes: dict[str, Any] = {
        "filter": name,
        "gyro.calibrate": str(rng.choice(["bias", "bias", "scale", "full"])),
        "mmae.bank": str(rng.choice(["models", "models", "noise", "both"])),
    }
    if name != "gyroless" and rng.random() < 0.5:
        changes["spacecraft.inertia"] = ()
        names = tuple(other for other in names if other != "gyroless")
    log = simulation.simulate(scenario, seed)
    return fault_trial.make_plan(log, override(scenario, changes), names, rng)


def mixed_faults(seed: int, scenario: Settings, names: tuple[str, ...]) -> Figures:
    plan = plan_of(seed, scenario, names)
    try:
        verdict, crashed = fault_trial.judge(plan, *fault_trial.run_plan(plan)), False
    except Exception:  # counting these is the point
        traceback.print_exc()
        verdict, crashed = fault_trial.Verdict(False, False, False, math.inf, math.nan), True
    kinds = [kind in plan.kinds for kind in fault_trial.KINDS]
    which = names.index(plan.settings.filter)
    return Figures({**verdict._asdict(), "crashed": crashed, "filter": which, "kinds": kinds})


def tracker_faults(seed: int, scenario: Settings, names: tuple[str, ...]) -> Figures:
    """The mean square error without and with false fixes, and the fixes to mend a missed turn."""
    rng, which = np.random.default_rng([seed, 2]), seed % RUNS_PER_SEED % len(names)
    settings = override(scenario, {"filter": names[which]})
    log = simulation.simulate(scenario, seed)
    first, last = log["true"].times[[0, -1]].tolist()
    settled = first + 30 * NANOSECONDS

    misled = fault_injection.Scene(fault_injection.own_copy(log), settings, rng, first, last)
    fault_injection.falsify_fixes(misled, _FALSE_SHARE)
    squares = [np.mean(_errors(each, settings, settled)[1] ** 2) for each in (log, misled.log)]

    moment = int(rng.integers(settled, (first + last) // 2))
    turned = fault_injection.Scene(fault_injection.own_copy(log), settings, rng, moment, moment)
    fault_injection.missed_turn(turned)
    times, angles = _errors(turned.log, settings, turned.start)
    wrong = times[angles > 10 * math.sqrt(squares[0]) + 10 * max(settings.star_tracker.sigma)]
    fixes = log["star"].times
    needed = np.sum((fixes >= turned.start) & (fixes <= wrong.max(initial=turned.start))) + 1
    return Figures({"filter": which, "squares": squares, "fixes": needed})


def _errors(log: Log, settings: Settings, since: int) -> tuple[Any, Floats]:
    estimates, truth = trial.estimate(log, settings), log["true"]
    times, rows, true_rows = np.intersect1d(estimates.times, truth.times, return_indices=True)
    angles = rotations.angle_between(estimates.quaternion[rows], truth.values[true_rows])
    return times[times >= since], angles[times >= since]


def _tracker_row(name: str, index: int, runs: dict[str, Floats]) -> Any:
    own = runs["filter"] == index
    if not own.any():
        return None
    clean, misled = runs["squares"][own].mean(axis=0)
    return name, math.sqrt(misled / clean) - 1, int(runs["fixes"][own].max())


def _table(heading: str, groups: dict[str, Any], runs: dict[str, Floats]) -> Table:
    recovered = is_recovered(runs)
    return Table(
        f"By {heading.lower()}",
        [heading, "Runs", *_BROKEN_NAMES, "Recovered", "99% within (s)"],
        [
            [
                name,
                int(own.sum()),
                *(int(runs[kind][own].sum()) for kind in _BROKEN),
                percent(recovered[own].mean()),
                f"{slow:.1f}" if math.isfinite(slow) else None,
            ]
            for name, own in groups.items()
            if own.any()
            for slow in [time_of_share(runs["recovery"][own], 0.99)]
        ],
        "Recovered: within 60 s of the last fault, tracking and inside 3 sigma for 5 s on end, "
        "with sigma under ten times the tracker's; and a sound NEES from then to the end."
        * (heading == "Filter"),
    )


def _findings(broken: dict[str, int], recovered: Any, tracker_rows: list[Any]) -> list[Finding]:
    growth, fixes = (max(row[k] for row in tracker_rows) for k in (1, 2))
    counts = ", ".join(
        f"{name}: {count}" for name, count in zip(_BROKEN_NAMES, broken.values(), strict=True)
    )
    return [
        Finding("problem", f"The estimator broke. {counts}.")
        if any(broken.values())
        else Finding(
            "good", "No crash, no NaN, every covariance positive definite, stamps rising."
        ),
        Finding(
            "good" if recovered.mean() >= 0.99 else "problem",
            f"{recovered.sum():,} of {len(recovered):,} runs have recovered within "
            f"{fault_trial.DEADLINE:g} s of their last fault.",
        ),
        Finding(
            "good" if growth < 0.05 and fixes <= 10 else "warning",
            f"With 3% false fixes the RMS error grows by at most {growth:.1%}. A turn of 90 deg "
            f"that the gyro missed is mended within {fixes} fixes.",
        ),
    ]
