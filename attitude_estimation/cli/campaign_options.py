"""What `montecarlo` and `reproduce` share."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from attitude_estimation.cli import console, options
from attitude_estimation.evaluation.montecarlo import Campaign, Outcome
from attitude_estimation.evaluation.montecarlo.campaign import RUNS_PER_SEED
from attitude_estimation.evaluation.montecarlo.workers import usable_cores
from attitude_estimation.evaluation.report import Report, write_summary
from attitude_estimation.settings import Settings

_CHECKPOINT = "checkpoint.sqlite"
_OPTIONS = (
    click.option(
        "--seed",
        type=click.IntRange(0, RUNS_PER_SEED - 1),
        default=0,
        metavar="N",
        help="Another seed gives other runs.",
    ),
    click.option(
        "--only",
        type=click.IntRange(0, RUNS_PER_SEED - 1),
        metavar="RUN",
        help="Repeat one run alone; they count from 0.",
    ),
    click.option(
        "--jobs",
        type=click.IntRange(1, 1024),
        default=usable_cores,
        metavar="N",
        help="Processes; by default one for each core.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
    options.assignments,
    options.out,
    options.no_report,
)


def runs(text: str) -> Callable[[Any], Any]:
    return click.option("--runs", type=click.IntRange(1, RUNS_PER_SEED), metavar="N", help=text)


def common(function: Any) -> Any:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def open_campaign(out: Path, **choices: Any) -> Campaign:
    """A campaign that shows its progress, and keeps its checkpoint among the results."""
    return Campaign(
        checkpoint=out / _CHECKPOINT, progress=_progress, notice=console.notice, **choices
    )


def publish(
    outcome: Outcome,
    command: str,
    settings: Settings | None,
    head: Mapping[str, Any],
    out: Path,
    report: bool,
) -> list[Path]:
    """Write summary.json and the page, and show the tables and findings."""
    files = [write_summary(out, command, settings, {**head, **outcome.figures})]
    if report:
        page = Report(outcome.title, f"{command}, seed {head['seed']}", outcome.findings)
        page.section("Results")
        for table in outcome.tables:
            page.table(table)
        outcome.draw(page)
        if settings:
            page.settings(settings)
        files.append(page.write(out))
    for table in outcome.tables:
        console.table(table)
    console.findings(outcome.findings)
    return files


@contextmanager
def _progress(label: str, runs: int) -> Iterator[Callable[[int], None]]:
    with console.progress(label, runs) as bar:
        yield bar.update
