"""The scenario `cubesat`, flown many times in closed loop on its own estimate."""

import numpy as np

from attitude_estimation import environment, rotations, simulation
from attitude_estimation.estimator import Status
from attitude_estimation.evaluation.metrics.consistency import whiten
from attitude_estimation.evaluation.montecarlo import Campaign, Figures, Outcome, trial
from attitude_estimation.evaluation.montecarlo.campaign import RUNS_PER_SEED
from attitude_estimation.evaluation.report import Finding, Table
from attitude_estimation.sensors.common.sight import above_limb
from attitude_estimation.settings import Settings, override

_RUNS = 100
_END = 0.7  # of a run, from which pointing is scored: 42 minutes, which outlast an eclipse
_LOST = 30.0  # deg
_POINTING = 3.0  # deg RMS
_NEES = (2.4, 3.6)
_FIGURES = {
    "acquired": "Acquired after (s)",
    "pointing": "Pointing in sunlight at the end (deg RMS)",
    "error": "Error of the estimate, second half (deg RMS)",
    "nees": "NEES, whole run",
    "late_nees": "NEES, second half",
}


def reproduce(campaign: Campaign) -> Outcome:
    tally = campaign.tally("Flights", one_run, campaign.settings("cubesat"), runs=_RUNS, batch=1)
    runs = tally.each
    lost = [tally.seeds[run] % RUNS_PER_SEED for run in np.flatnonzero(runs["lost"])]
    worst, nees = float(runs["pointing"].max()), float(runs["nees"].mean())
    findings = [
        Finding(
            "problem" if lost else "good",
            f"{len(lost)} of {tally.runs:,} flights were lost: acquiring, or over {_LOST:g} deg "
            "off, at some time in their second half.",
            f"--only {lost[0]} repeats one." if lost else "",
        ),
        Finding(
            "good" if worst <= _POINTING else "problem",
            f"Pointing in sunlight ended within {worst:.2f} deg RMS.",
        ),
        Finding(
            "good" if _NEES[0] <= nees <= _NEES[1] else "problem",
            f"The mean NEES is {nees:.2f}, where 3 is ideal.",
        ),
    ]
    rows = [
        [title, *(float(of(runs[name])) for of in (np.mean, np.median, np.max))]
        for name, title in _FIGURES.items()
    ]
    table = Table("Over the flights", ["Figure", "Mean", "Median", "Largest"], rows)
    figures = {"runs": tally.runs, "lost": lost, **{n: runs[n].tolist() for n in _FIGURES}}
    return Outcome("A CubeSat in closed loop", findings, [table], figures, lambda _: None)


def one_run(seed: int, settings: Settings) -> Figures:
    settings = override(settings, {"simulation.seed": seed})
    log = simulation.simulate(settings)
    truth, estimates = log["true"], trial.estimate(log, settings, details=False)
    rows = np.searchsorted(truth.times, estimates.times)
    errors = rotations.difference(truth.values[rows], estimates.quaternion)
    nees = np.sum(whiten(errors, estimates.covariance) ** 2, axis=1)
    late, acquiring = rows >= len(truth) // 2, estimates.status == Status.ACQUIRING
    angles = np.degrees(np.linalg.norm(errors[late], axis=1))

    end = truth[int(_END * len(truth)) :]
    position, velocity = environment.Ephemeris(settings).motion(end.times)
    is_lit = above_limb(environment.sun_direction(end.times, settings), position, settings) > 0
    off = rotations.angle_between(end.values, environment.orbital_frame(position, velocity))
    return Figures(
        {
            "lost": acquiring[late].any() or angles.max() > _LOST,
            "acquired": (estimates.times[np.argmin(acquiring)] - truth.times[0]) * 1e-9,
            "pointing": np.degrees(np.sqrt(np.mean(off[is_lit] ** 2))),
            "error": np.sqrt(np.mean(angles**2)),
            "nees": nees.mean(),
            "late_nees": nees[late].mean(),
        }
    )
