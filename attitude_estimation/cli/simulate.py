"""`simulate`: a scenario's data, without ROS."""

from pathlib import Path

import click

from attitude_estimation.cli import console, options
from attitude_estimation.evaluation.report import Table, write_summary
from attitude_estimation.files import write_text
from attitude_estimation.samples import Log
from attitude_estimation.settings import dump_settings, override


@click.command("simulate")
@click.argument("scenario")
@click.option("--seed", type=click.IntRange(min=0), help="In place of simulation.seed.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["bag", "csv"]),
    default="bag",
    show_default=True,
    help="An MCAP bag with the live graph's topics, or a table.",
)
@options.out
@options.assignments
@click.option("--no-report", is_flag=True, hidden=True, expose_value=False)  # there is none anyway
def command(
    scenario: str, seed: int | None, form: str, out: Path, assignments: tuple[str, ...]
) -> None:
    """Simulate SCENARIO, a file or a shipped name, and write its truth and sensor samples."""
    from attitude_estimation.recordings import write_bag, write_table
    from attitude_estimation.simulation import fitted_sensors, simulate

    settings = options.settings_from(scenario, assignments)
    if seed is not None:
        settings = override(settings, {"simulation.seed": seed})
    with console.progress("Simulating", total=1) as bar:
        log = simulate(settings, progress=bar.update)
        bar.update(completed=1, description="Writing")
        data = out / ("bag" if form == "bag" else "log.csv")
        if form == "bag":
            write_bag(data, log, settings)
        else:
            write_table(data, log)
    write_text(out / "settings.yaml", dump_settings(settings))
    summary = write_summary(out, "simulate", settings, {"samples": {g: len(log[g]) for g in log}})
    console.table(_contents(log, f"{scenario}, seed {settings.simulation.seed}"))
    if not set(fitted_sensors(settings)) - {"gyro"}:
        console.notice(
            "No sensor of attitude is fitted. Set simulation.star_tracker.enabled, "
            "simulation.magnetometer.enabled or the like."
        )
    console.wrote(out / "settings.yaml", summary, data)


def _contents(log: Log, title: str) -> Table:
    start = log["true"].times[0]
    rows = [
        (group, len(stream), *((stream.times[[0, -1]] - start) * 1e-9).tolist())
        for group, stream in log.items()
    ]
    return Table(title, ("Group", "Samples", "First (s)", "Last (s)"), rows)
