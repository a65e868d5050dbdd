"""One node in a process of its own. Each name in `graph.NODES` is an entry point of this module."""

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


def __getattr__(name: str) -> Callable[[], int]:
    if name not in NODES:
        raise AttributeError(name)
    return partial(run_node, name)
