"""`montecarlo`: convergence and consistency over many simulated runs."""

import math
from pathlib import Path
from typing import Any

import click

from attitude_estimation.cli import campaign_options, console, options
from attitude_estimation.errors import InputError
from attitude_estimation.memory import loading
from attitude_estimation.settings import override
from attitude_estimation.settings.estimation import FILTERS

_RUNS = 100


@click.command("montecarlo")
@click.argument("scenario")
@click.option(
    "--filter",
    "filters",
    multiple=True,
    type=click.Choice(FILTERS),
    help="Repeatable; all get the same data. By default the scenario's.",
)
@campaign_options.runs(f"Number of runs; by default {_RUNS}.")
@click.option(
    "--threshold",
    type=float,
    default=0.1,
    show_default=True,
    metavar="DEG",
    help="The error under which a run has converged.",
)
@click.option(
    "--settled",
    type=float,
    metavar="S",
    help="When the means and the tests of consistency start; by default halfway.",
)
@campaign_options.common
def command(
    scenario: str,
    filters: tuple[str, ...],
    threshold: float,
    settled: float | None,
    assignments: tuple[str, ...],
    out: Path,
    no_report: bool,
    **choices: Any,
) -> None:
    """Simulate a scenario many times, and test convergence and consistency.

    After an interruption, the same command goes on from where it was.
    """
    with loading():
        from attitude_estimation.evaluation.montecarlo import outcome, trial

    settings = options.settings_from(scenario, assignments)
    duration = settings.simulation.duration
    if not 0 < threshold <= 180:
        raise InputError(f"--threshold {threshold:g}: must be above 0 and at most 180 degrees.")
    if settled is not None and not 0 <= settled < duration:
        raise InputError(f"--settled {settled:g}: must lie within the run's {duration:g} s.")
    variants = {name: override(settings, {"filter": name}) for name in filters or [settings.filter]}
    name, threshold = Path(scenario).stem, math.radians(threshold)
    with campaign_options.open_campaign(out, **choices) as campaign:
        scores = trial.compare(
            campaign,
            name,
            settings,
            variants,
            runs=_RUNS,
            threshold=threshold,
            settled_from=settled,
        )
        first_run = campaign.only or 0
        result = outcome.describe(name, settings, scores, threshold, first_run)
        head = {"scenario": scenario, "seed": campaign.seed, "only": campaign.only}
        table = outcome.write_runs(out / "runs.csv", scores, campaign.seed, first_run)
        files = campaign_options.publish(result, "montecarlo", settings, head, out, not no_report)
    console.wrote(table, *files)
