"""`inspect`: what a recording holds, and the settings to replay it with."""

import shlex
from pathlib import Path

import click

from attitude_estimation.cli import console, options
from attitude_estimation.errors import InputError
from attitude_estimation.files import write_text


@click.command()
@options.inputs
@options.config
@options.assignments
@options.out
@options.no_report
def command(
    inputs: tuple[Path, ...],
    config: str | None,
    assignments: tuple[str, ...],
    out: Path,
    no_report: bool,
) -> None:
    """Show what bags, tables or autopilot logs hold, and write settings that suit them.

    It lists the streams with their rates, gaps and noise, and names wrong units, swapped axes and
    inverted quaternions.
    """
    from attitude_estimation.evaluation.inspection import page as page
    from attitude_estimation.evaluation.inspection.survey import inspect
    from attitude_estimation.evaluation.report import write_summary
    from attitude_estimation.recordings import recorded_config
    from attitude_estimation.recordings.recording import listing

    suggested = out / "suggested.yaml"
    if config and Path(config).resolve() == suggested.resolve():
        raise InputError(f"{config} would be overwritten. Choose another --out.")
    settings = options.settings_from(config or recorded_config(inputs), assignments)
    with console.progress("Reading", total=1.0) as bar:
        result = inspect(inputs, settings, bar.update)

    write_text(suggested, page.settings_text(result.settings))
    figures = {
        "input": {
            "files": inputs,
            "sources": result.recording.sources,
            "dropped": result.recording.dropped,
        },
        "verdict": result.findings,
        "streams": result.streams,
        "noise": {"gyro": result.gyro, **result.noise},
    }
    files = [suggested, write_summary(out, "inspect", result.settings, figures)]
    files += [] if no_report else [page.build_report(result).write(out)]

    console.table(page.streams_table(result))
    if names := page.unused(result):
        console.say(f"Not read: {listing(names)}.")
    if result.gyro or result.noise:
        console.table(page.noise_table(result))
    console.findings(result.findings)
    then = "calibrate" if {"gyro", "star", "estimate"}.isdisjoint(result.streams) else "replay"
    words = ["attitude-estimation", then, *map(str, inputs), "--config", str(suggested)]
    console.say(f"\nThe advice is in the suggested settings. Next: {shlex.join(words)}")
    console.wrote(*files)
