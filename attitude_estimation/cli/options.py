"""The options that commands share."""

from collections.abc import Sequence
from pathlib import Path

import click

from attitude_estimation.settings import Settings, load_settings, parse_assignment

inputs = click.argument(
    "inputs", nargs=-1, required=True, metavar="INPUT...", type=click.Path(path_type=Path)
)
out = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="out",
    show_default=True,
    metavar="DIR",
    help="Folder for the results.",
)
config = click.option("--config", metavar="NAME_OR_FILE", help="Settings: a file or shipped name.")
assignments = click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Change a setting; repeatable."
)
no_report = click.option("--no-report", is_flag=True, help="Do not write report.html.")


def settings_from(source: str | None, assignments: Sequence[str]) -> Settings:
    """The settings of a config or scenario, changed by each --set."""
    return load_settings(source, dict(map(parse_assignment, assignments)))
