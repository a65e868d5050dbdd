"""`generate`: a filter's source from a model."""

import shlex
from pathlib import Path
from typing import Any

import click

from attitude_estimation.cli import console, options
from attitude_estimation.generator.options import KINDS, OUTPUTS, Options
from attitude_estimation.generator.product import generate

_NOISE = click.Choice(["additive", "augmented"])


def _parameter(assignment: str) -> tuple[str, float | str]:
    name, _, value = assignment.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        return name.strip(), value  # refused later, once the model's names are known


@click.command("generate")
@click.argument("model")
@click.option("--kind", type=click.Choice(list(KINDS)), default="ekf", show_default=True)
@click.option("--language", type=click.Choice(["python", "c"]), default="python", show_default=True)
@click.option(
    "--precision", type=click.Choice(["double", "float"]), default="double", show_default=True
)
@click.option("--process-noise", type=_NOISE, help="In a ukf. By default, as the model is written.")
@click.option("--measurement-noise", type=_NOISE, help="Likewise.")
@click.option(
    "--unscented", type=float, nargs=3, metavar="ALPHA BETA KAPPA", help="In a ukf; 1 2 0 if unset."
)
@click.option("--diagonal-r", is_flag=True, help="R is diagonal: use scalar updates.")
@click.option("--joseph", is_flag=True, help="Update an ekf's covariance in Joseph's form.")
@click.option("--external-propagation", is_flag=True, help="The caller propagates the state.")
@click.option("--intermittent", is_flag=True, help="Any reading may be missing from a step.")
@click.option(
    "--output",
    "outputs",
    type=click.Choice(list(OUTPUTS)),
    multiple=True,
    help="Also return this from each update; repeatable.",
)
@click.option(
    "--argument",
    "arguments",
    multiple=True,
    metavar="NAME",
    help="The caller passes Q, R or this parameter; repeatable.",
)
@click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Change a model's parameter."
)
@options.out
@click.option("--no-report", is_flag=True, hidden=True, expose_value=False)  # there is none
def command(model: str, assignments: tuple[str, ...], out: Path, **choices: Any) -> None:
    """Write a filter in Python or C, a truth simulation, and check.py to test it.

    MODEL is a Python file, which is run, or a shipped name: gyro_star_tracker,
    gyro_magnetometer, pendulum, pendulum_numpy.
    """
    parameters = dict(map(_parameter, assignments))
    product = generate(model, Options(parameters=parameters, **choices))
    paths = product.write(out)
    for entry in product.entries:
        console.say(f"{entry.function.call()} -> {', '.join(entry.results)}")
    console.wrote(*paths)
    console.say(f"Test it with: python {shlex.quote(str(out / 'check.py'))}")
