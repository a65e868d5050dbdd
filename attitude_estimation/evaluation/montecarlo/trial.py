"""The trial of `montecarlo`: simulate a scenario, and score several filters on the same data."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from attitude_estimation import simulation
from attitude_estimation.errors import InputError
from attitude_estimation.estimator import Estimates
from attitude_estimation.estimator.acquisition.calibration import is_joint
from attitude_estimation.estimator.estimator import InnovationsEstimator
from attitude_estimation.estimator.preparation import Preparer
from attitude_estimation.evaluation.montecarlo import scoring
from attitude_estimation.evaluation.montecarlo.campaign import Campaign
from attitude_estimation.evaluation.montecarlo.statistics import Score
from attitude_estimation.evaluation.montecarlo.tally import Figures
from attitude_estimation.samples import Log
from attitude_estimation.sensors import BY_GROUP
from attitude_estimation.settings import Settings


def estimate(log: Log, settings: Settings, details: bool = True) -> Estimates:
    """What the estimator makes of a simulated log, without its truth."""
    seen = {group: stream for group, stream in log.items() if not group.startswith("true")}
    if settings.magnetometer.calibration != "none" and not is_joint(settings):
        seen = Preparer(settings).run(seen)
    return InnovationsEstimator(settings, details=details, calibrates=True).run(seen)


def compare(
    campaign: Campaign,
    label: str,
    scenario: Settings,
    filters: Mapping[str, Settings],
    *,
    runs: int,
    threshold: float,
    settled_from: float | None = None,
) -> dict[str, Score]:
    """Score each of `filters` on the runs of a scenario.

    `threshold` is in radians. Means and tests start at `settled_from` seconds, by default halfway.
    """
    span = scenario.simulation.duration
    if not any(BY_GROUP[group].model for group in simulation.fitted_sensors(scenario)):
        raise InputError(
            f"{label}: the scenario has no sensor of attitude. "
            "Set simulation.star_tracker.enabled or simulation.magnetometer.enabled."
        )
    settled_from = span / 2 if settled_from is None else settled_from
    arguments = scenario, dict(filters), threshold, settled_from
    tally = campaign.tally(label, _fly, *arguments, runs=runs)
    return {
        name: Score(
            **dict(zip(scoring.RUN_FIGURES, tally.each[f"run/{name}"].T, strict=True)),
            span=span,
            settled_from=settled_from,
            sums={
                key.partition("/")[0]: table
                for key, table in tally.sums.items()
                if key.partition("/")[2] == name
            },
        )
        for name in filters
    }


def _fly(
    seed: int,
    scenario: Settings,
    filters: Mapping[str, Settings],
    threshold: float,
    settled_from: float,
) -> Figures:
    log = simulation.simulate(scenario, seed)
    each: dict[str, ArrayLike] = {}
    sums: dict[str, ArrayLike] = {}
    for name, settings in filters.items():
        estimates = estimate(log, settings, details=False)
        figures = scoring.score(estimates, log["true"], threshold, settled_from)
        each |= {f"{key}/{name}": values for key, values in figures.each.items()}
        sums |= {f"{key}/{name}": values for key, values in figures.sums.items()}
    return Figures(each, sums)
