"""One node in a process of its own. Each name in `graph.NODES` is an entry point of this module."""

import re
import sys
from collections.abc import Callable, Sequence
from functools import partial

from attitude_estimation.errors import InputError
from attitude_estimation.ros.launching.graph import NODES
from attitude_estimation.ros.launching.host import Host, Interruption


def run_node(name: str, arguments: Sequence[str] | None = None) -> int:
    """Spin a node until it is done or a signal comes. `arguments` are ROS's."""
    with Interruption() as interrupted:
        try:
            with Host(sys.argv if arguments is None else arguments, interrupted) as host:
                node = host.start(name)
                host.spin_until(lambda: node.done or interrupted(), poll=0.2)
        except InputError as error:
            if not interrupted():  # else a peer that stopped first is no error
                print(f"Error: {error}", file=sys.stderr)
                return error.exit_code
    return 0


def sensor() -> int:
    """Any simulated sensor: the node's name says which."""
    sensors = [name for name, spec in NODES.items() if spec.target.startswith("nodes.sensors:")]
    names = [
        found[1] for word in sys.argv if (found := re.fullmatch(r"__n(?:ode|ame):=(.*)", word))
    ]
    if not names or names[0] not in sensors:
        advice = f"--ros-args -r __node:=NAME, where NAME is one of {', '.join(sensors)}"
        print(f"Error: say which sensor this is with {advice}.", file=sys.stderr)
        return InputError.exit_code
    return run_node(names[0])


def __getattr__(name: str) -> Callable[[], int]:
    if name not in NODES:
        raise AttributeError(name)
    return partial(run_node, name)
