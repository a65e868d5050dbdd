"""`compile`: fill the cache of compiled code, as for an image."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from pathlib import Path

import click

from attitude_estimation.cli import console, options
from attitude_estimation.errors import InputError, UndeterminedError
from attitude_estimation.jit import cache
from attitude_estimation.settings import Settings, load_settings, override
from attitude_estimation.settings.estimation import FILTERS

_SPACECRAFT = ("tumble_and_slew", "trmm_magnetometer_only")  # with and without a star tracker
_SHORT = ("--set", "simulation.duration=30", "--set", "simulation.schedule=[]")


@click.command("compile")
@click.argument("config", required=False)
@click.option("--filter", "filters", multiple=True, metavar="NAME", help="Only these. Repeatable.")
@options.assignments
def command(config: str | None, filters: tuple[str, ...], assignments: tuple[str, ...]) -> None:
    """Compile now what nodes and commands would compile at their first use.

    CONFIG, a settings file or a shipped name, limits this to what its nodes need.
    """
    from attitude_estimation.estimator import Estimator

    cache.require_writable()
    chosen = config or filters or assignments
    wanted = [options.settings_from(config, assignments)] if chosen else list(_every_filter())
    said = set()
    if filters:
        wanted = [override(wanted[0], {"filter": name}) for name in filters]
    for settings in wanted:
        if (task := f"Compiling {settings.filter} for the frame {settings.frame}") not in said:
            console.say(task)
            said.add(task)
        Estimator.prepare(settings)
        _prepare_surroundings(settings)
    if not chosen:
        console.say("Compiling the simulation, the smoother, tables and campaigns")
        with tempfile.TemporaryDirectory() as folder:
            _run_short_jobs(Path(folder))
    console.wrote(cache.folder())


def _prepare_surroundings(settings: Settings) -> None:
    """The field model, and the simulated sensors."""
    from attitude_estimation import environment, rotations, simulation

    start, zero = simulation.start_time(settings), (0.0, 0.0, 0.0)
    if environment.has_ephemeris(settings):
        environment.Ephemeris(settings).at(start)
    for group in simulation.fitted_sensors(settings):
        with suppress(InputError):  # settings for real sensors need not suit a simulation
            simulation.LiveSensor(group, settings).observe(start, rotations.IDENTITY, zero, zero)


def _every_filter() -> Iterator[Settings]:
    from attitude_estimation.estimator import Estimator

    for scenario in (*_SPACECRAFT, "ground_imu"):
        for name in FILTERS:
            with suppress(InputError):  # not every filter suits every scenario
                yield Estimator(load_settings(scenario, {"filter": name})).settings


def _run_short_jobs(folder: Path) -> None:
    from attitude_estimation.cli.commands import run

    out = "--no-report", "--out", str(folder)
    for scenario in _SPACECRAFT:
        for job in (
            ("simulate", scenario, *_SHORT, "--format", "csv"),
            ("montecarlo", scenario, *_SHORT, "--runs", "1", "--jobs", "1"),
            ("replay", str(folder / "log.csv"), "--config", scenario, "--smooth"),
        ):
            with redirect_stdout(io.StringIO()), suppress(UndeterminedError):
                run([*job, *out], start_uncompiled=False)
