"""attitude-estimation run"""

import signal
from dataclasses import asdict
from pathlib import Path

import click

from attitude_estimation.cli import console, options
from attitude_estimation.errors import InputError
from attitude_estimation.evaluation.report import duration
from attitude_estimation.settings import override

_SIGNALLED = 128  # plus the signal's number, as a shell has it


@click.command()
@click.argument("scenario", required=False)
@click.option("--speed", type=float, metavar="X", help="Times real time.  [default: no limit]")
@click.option("--duration", "seconds", type=float, metavar="S", help="Simulated seconds.")
@click.option("--seed", type=int, metavar="N", help="Seed of the noise.")
@options.config
@options.assignments
@options.out
@options.no_report
def command(
    scenario: str | None,
    speed: float | None,
    seconds: float | None,
    seed: int | None,
    config: str | None,
    assignments: tuple[str, ...],
    out: Path,
    no_report: bool,
) -> int:
    """Run the live ROS 2 graph on the embedded spacecraft, and record a bag.

    SCENARIO is a settings file or a shipped name; the default is demo. Ctrl-C ends the run early,
    and scores what there is.
    """
    from attitude_estimation.ros.launching.live import run_live

    if scenario and config:
        raise InputError("Give a scenario or --config, not both. A file can extend another.")
    scenario = scenario or config or "demo"
    flags = {"ros.speed": speed, "simulation.duration": seconds, "simulation.seed": seed}
    settings = options.settings_from(scenario, assignments)
    settings = override(settings, {key: value for key, value in flags.items() if value is not None})
    bag = out / "bag"

    with console.progress("Starting", total=settings.simulation.duration) as bar:
        run = run_live(settings, bag, lambda done, task: bar.update(done, description=task))
    if not run.messages:
        console.notice("Stopped before the first sample.")
        return _SIGNALLED + run.signal
    console.say(
        f"{'Stopped after' if run.signal else 'Simulated'} {duration(run.simulated)}"
        f" at {run.simulated / run.wall:.3g} times real time: {len(run.nodes)} nodes,"
        f" {run.messages:,} messages recorded, {run.lost:,} lost."
    )
    if run.signal == signal.SIGTERM or (run.signal and not run.estimates):
        console.wrote(bag)
        return _SIGNALLED + run.signal

    from attitude_estimation.evaluation.replay.command import replay

    with console.progress("Scoring", total=1.0) as bar:
        result = replay(
            [bag],
            settings,
            out,
            filters=(),
            report=not no_report,
            command="run",
            title=f"Live run of {Path(scenario).stem}",
            events=run.switches,
            extra={"run": asdict(run)},
            progress=lambda share, _: bar.update(share),
        )
    console.table(result.table)
    console.findings(result.findings)
    console.wrote(bag, *result.files)
    return 0
