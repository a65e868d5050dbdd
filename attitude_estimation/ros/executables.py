"""One node in a process of its own. Each name in `graph.NODES` is an entry point of this module.

What is slow to import waits until signals are handled: Ctrl-C may come at any time.
"""

import gc
import os
import re
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING

from attitude_estimation.errors import InputError
from attitude_estimation.ros.launching.ending import Interruption, exit_within

if TYPE_CHECKING:
    from attitude_estimation.ros.launching.graph import NodeSpec

_TIME_TO_END = 4  # s for the middleware, once no file is at stake


def run_node(find: Callable[[], "NodeSpec"], arguments: Sequence[str] | None = None) -> int:
    """Spin a node until it is done or a signal comes. The process must end then.

    `arguments` are ROS's. Returns the exit status.
    """
    with Interruption(at_once=partial(os._exit, 0)) as interrupted, ExitStack() as middleware:
        interrupted.ignore_later_ones()
        status = 0
        try:
            _spin(find, sys.argv if arguments is None else arguments, interrupted, middleware)
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            status = error.exit_code
        except Exception:
            traceback.print_exc()
            status = 1
        sys.stdout.flush()
        exit_within(_TIME_TO_END, status)
    return status


def _spin(
    find: Callable[[], "NodeSpec"],
    arguments: Sequence[str],
    interrupted: Interruption,
    middleware: ExitStack,
) -> None:
    from attitude_estimation.requirements import check_versions

    check_versions()
    from attitude_estimation import jit
    from attitude_estimation.ros.launching.host import Host, require_ros

    spec = find()
    require_ros()
    from attitude_estimation.ros.nodes.base import AttitudeNode

    keeps_files = spec.load().close is not AttitudeNode.close  # and has all the time that it needs
    interrupted.at_once = (lambda: None) if keeps_files else partial(exit_within, _TIME_TO_END, 0)
    host = middleware.enter_context(Host(arguments, interrupted))
    try:
        with jit.Background():
            node = host.start(spec)
            gc.freeze()  # else a search for garbage in the libraries holds up samples for 60 ms
            host.spin_until(lambda: node.done or interrupted(), poll=0.2)
    except InputError:
        if not interrupted():  # else a peer that stopped first is no error
            raise
    finally:
        host.close_nodes()


def named(name: str) -> "NodeSpec":
    from attitude_estimation.ros.launching.graph import NODES

    if name not in NODES:
        raise InputError(f"Name one of these nodes: {', '.join(NODES)}.")
    return NODES[name]


def sensor() -> int:
    """Any simulated sensor: the node's name says which."""
    return run_node(_named_sensor)


def _named_sensor() -> "NodeSpec":
    from attitude_estimation.ros.launching.graph import NODES

    sensors = [name for name, spec in NODES.items() if spec.target.startswith("nodes.sensors:")]
    names = re.findall(r"\b__n(?:ode|ame):=(\S*)", " ".join(sys.argv))
    if not names or names[0] not in sensors:
        raise InputError(
            "Say which sensor this is with --ros-args -r __node:=NAME, where NAME is one of"
            f" {', '.join(sensors)}."
        )
    return NODES[names[0]]


def __getattr__(name: str) -> Callable[[], int]:
    if name.startswith("_"):
        raise AttributeError(name)
    return partial(run_node, partial(named, name))
