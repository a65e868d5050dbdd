"""The list of commands, and how each is compiled."""

import sys
from importlib import import_module

import click

from attitude_estimation import __version__, jit
from attitude_estimation.memory import loading

# Each is a module of this package with a `command`, imported only when it is needed.
_COMMANDS = [
    "run",
    "simulate",
    "inspect",
    "replay",
    "calibrate",
    "montecarlo",
    "reproduce",
    "generate",
    "compile",
]
# The others compile first: a seed gives the same numbers to the last bit, whatever the cache holds.
# With the seconds of uncompiled work before compiling begins, which takes about 40.
_START_UNCOMPILED = {"run": 1.0, "inspect": 12.0, "replay": 12.0, "calibrate": 12.0}
_NOTICEABLE = 1.0  # s of it


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return _COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        known = cmd_name in _COMMANDS
        with loading():
            return import_module(f"{__package__}.{cmd_name}").command if known else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
@click.pass_context
def _root(context: click.Context) -> None:
    """Estimate attitude and calibrate magnetometers, live in ROS 2 or from recordings."""
    name = context.invoked_subcommand
    if context.obj and name in _START_UNCOMPILED:
        context.with_resource(jit.Background(_START_UNCOMPILED[name], long_calls=name != "run"))


@_root.result_callback()
def _advise(status: int | None) -> int | None:
    if any(background.spent > _NOTICEABLE for background in jit.Background.active):
        advice = "`attitude-estimation compile` makes later runs faster."
        print(f"Note: This was done before its code was compiled. {advice}", file=sys.stderr)
    return status


def run(arguments: list[str] | None, start_uncompiled: bool = True) -> int:
    try:
        name = "attitude-estimation"
        return int(_root.main(arguments, name, standalone_mode=False, obj=start_uncompiled) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
