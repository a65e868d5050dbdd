"""The `attitude-estimation` command. Only `main` is public."""

import sys
from collections.abc import Sequence
from importlib import import_module

import click

from attitude_estimation import __version__
from attitude_estimation.errors import InputError

__all__ = ["main"]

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
]
_INTERRUPTED = 130


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return _COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name}").command if cmd_name in _COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def _root() -> None:
    """Estimate attitude and calibrate magnetometers, live in ROS 2 or from recordings."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 2 for bad input, 3 if the data determine no answer."""
    try:
        arguments = None if argv is None else [str(argument) for argument in argv]
        return int(_root.main(arguments, "attitude-estimation", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return error.exit_code
    except click.Abort:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
