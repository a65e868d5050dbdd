"""`reproduce`: a paper's experiment, with its figures beside ours."""

from importlib import import_module
from pathlib import Path
from typing import Any

import click

from attitude_estimation.cli import campaign_options, console
from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.evaluation import studies
from attitude_estimation.settings import parse_assignment

_LIST = "\n".join(f"  {name:<10} {about}" for name, about in studies.STUDIES.items())


@click.command("reproduce", epilog=f"\b\nStudies:\n{_LIST}")
@click.argument("study")
@campaign_options.runs("Runs for each case; by default the study's own number.")
@campaign_options.common
def command(
    study: str, assignments: tuple[str, ...], out: Path, no_report: bool, **choices: Any
) -> None:
    """Repeat a paper's experiment, and show its figures beside ours.

    After an interruption, the same command goes on from where it was.
    """
    name = study.lower()
    if name not in studies.STUDIES:
        raise InputError(
            f"'{study}' is not a study ({', '.join(studies.STUDIES)})."
            + suggestion(name, studies.STUDIES)
        )
    overrides = dict(map(parse_assignment, assignments))
    with campaign_options.open_campaign(out, overrides=overrides, **choices) as campaign:
        outcome = import_module(f"{studies.__name__}.{name}").reproduce(campaign)
        head = {"study": name, "seed": campaign.seed, "only": campaign.only, "set": overrides}
        files = campaign_options.publish(outcome, "reproduce", None, head, out, not no_report)
    console.wrote(*files)
