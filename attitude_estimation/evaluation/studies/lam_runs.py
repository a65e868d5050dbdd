"""Runs with a gyro and a star tracker, scored just after each fix as Lam's figures are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation import rotations, simulation
from attitude_estimation.evaluation.montecarlo import Campaign, Figures, scoring, trial
from attitude_estimation.samples import NANOSECONDS, Floats
from attitude_estimation.settings import Settings

SCENARIO = "lam_slews"
_SETTLED = 0.2  # of a run: the figures cover the rest
_POINTS = 240  # of a history
Changes = Mapping[str, Any]


@dataclass(frozen=True)
class Accuracy:
    """One filter over all the runs."""

    error: Floats  # rad RMS about each body axis, just after a fix
    sigma: float  # rad an axis that the covariance claims then
    nees: float  # mean over all rows, between fixes too
    final_noise: Floats  # (runs, 2, 3): ARW, RRW and scale walk, then their sigmas
    times: Floats  # s, of the histories
    weights: Floats  # (points, 3): mean over the runs
    arw: Floats  # (points, 2): the identified ARW and its sigma, mean over the runs

    @property
    def rms(self) -> float:
        return math.sqrt(np.mean(self.error**2))


def farrenkopf(settings: Settings) -> float:
    """The steady-state sigma of one axis just after a fix (Farrenkopf, 1978)."""
    dt = settings.simulation.star_tracker.period or settings.simulation.step
    tracker = settings.star_tracker.sigma[0]
    u, v = settings.gyro.rrw * dt**1.5 / tracker, settings.gyro.arw * dt**0.5 / tracker
    gamma = math.sqrt(1 + v**2 / 4 + u**2 / 48)
    zeta = gamma + u / 4 + math.sqrt(2 * gamma * u + v**2 + u**2 / 3) / 2
    return tracker * math.sqrt(1 - zeta**-2)


def measure(
    campaign: Campaign, label: str, truth: Changes, filters: Mapping[str, Changes], runs: int
) -> dict[str, Accuracy]:
    """Give the same runs of the scenario, changed by `truth`, to each of `filters`."""
    scenario = campaign.settings(SCENARIO, truth)
    variants = tuple(campaign.settings(SCENARIO, {**truth, **own}) for own in filters.values())
    tally = campaign.tally(label, _trial, scenario, variants, runs=runs, batch=1)
    means = {name: total / tally.runs for name, total in tally.sums.items()}
    return {
        name: Accuracy(
            np.sqrt(means["square"][k]),
            math.sqrt(means["variance"][k]),
            float(means["nees"][k]),
            tally.each["noise"][:, k],
            np.linspace(0.0, scenario.simulation.duration, _POINTS),
            means["weights"][k],
            means["arw"][k],
        )
        for k, name in enumerate(filters)
    }


def _trial(seed: int, scenario: Settings, variants: tuple[Settings, ...]) -> Figures:
    log = simulation.simulate(scenario, seed)
    truth = log["true"]
    settled = truth.times[0] + round(_SETTLED * scenario.simulation.duration * NANOSECONDS)
    fixes = log["star"].times[log["star"].times >= settled]
    q_true = truth.values[np.searchsorted(truth.times, fixes)]
    sums: dict[str, list[Any]] = {
        key: [] for key in ("square", "variance", "nees", "weights", "arw")
    }
    noise = []
    for settings in variants:
        e = trial.estimate(log, settings)
        rows = np.searchsorted(e.times, fixes)
        in_body = rotations.multiply(rotations.conjugate(e.quaternion[rows]), q_true)
        sums["square"].append(np.mean(rotations.to_rotation_vector(in_body) ** 2, axis=0))
        sums["variance"].append(np.einsum("nii->n", e.covariance[rows]).mean() / 3)
        figures = scoring.score(e, truth, 1.0, _SETTLED * scenario.simulation.duration)
        sums["nees"].append(np.asarray(figures.each["run"])[scoring.RUN_FIGURES.index("mean_nees")])
        points = np.linspace(0, len(e) - 1, _POINTS).astype(int)
        sums["weights"].append(e.weights[points])
        sums["arw"].append(np.stack([e.noise[points, 0], e.noise_sigma[points, 0]], axis=1))
        noise.append([e.noise[-1], e.noise_sigma[-1]])
    return Figures({"noise": np.array(noise)}, sums)
