"""`replay`: estimates from a recording, and a verdict on them."""

from pathlib import Path

import click

from attitude_estimation.cli import console, options
from attitude_estimation.settings import override
from attitude_estimation.settings.estimation import FILTERS


@click.command()
@options.inputs
@click.option(
    "--filter",
    "filters",
    multiple=True,
    metavar="NAME",
    help=f"One of {', '.join(FILTERS)}; repeat it to compare several.",
)
@click.option(
    "--smooth", is_flag=True, help="Also write smoothed.csv, which uses later samples too."
)
@click.option(
    "--format",
    "formats",
    multiple=True,
    type=click.Choice(["csv", "bag", "tum", "aem"]),
    help="Also write the estimates as this; repeatable.",
)
@options.config
@options.assignments
@options.out
@options.no_report
def command(
    inputs: tuple[Path, ...],
    filters: tuple[str, ...],
    smooth: bool,
    formats: tuple[str, ...],
    config: str | None,
    assignments: tuple[str, ...],
    out: Path,
    no_report: bool,
) -> None:
    """Estimate attitude from bags or tables, and judge the result.

    It is scored against the truth if the recording holds one, and by its innovations in any case.
    An estimate that is already in a bag is scored beside the filters.
    """
    from attitude_estimation.evaluation.inspection.diagnosis import cures
    from attitude_estimation.evaluation.replay.command import (
        is_on_the_ground,
        replay,
        wider_bias_prior,
    )
    from attitude_estimation.recordings import recorded_config

    config = config or recorded_config(inputs)
    settings = options.settings_from(config, assignments)
    for name in reversed(filters):
        settings = override(settings, {"filter": name})
    stated = {text.partition("=")[0].strip() for text in assignments}
    if config is None and "frame" not in stated and is_on_the_ground(inputs, settings):
        console.notice("The accelerometer feels gravity, so the settings of ground_imu are used.")
        settings = options.settings_from("ground_imu", (*assignments, f"filter={settings.filter}"))
        if "gyro.bias_sigma" not in stated and (bias := wider_bias_prior(inputs, settings)):
            settings = override(settings, cures([bias]))
            console.notice(f"{bias.text} It is raised to {settings.gyro.bias_sigma:g}.")

    with console.progress("Starting (a filter's first use compiles it)", total=1.0) as bar:
        result = replay(
            inputs,
            settings,
            out,
            list(dict.fromkeys(filters or [settings.filter])),
            smoothing=smooth,
            formats=list(dict.fromkeys(["csv", *formats])),
            report=not no_report,
            progress=lambda share, task: bar.update(completed=share, description=task),
        )
    for table in filter(None, (result.table, result.learnt)):
        console.table(table)
    console.findings(result.findings)
    console.wrote(*result.files)
