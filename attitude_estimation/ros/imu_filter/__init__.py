"""`imu_filter_node`: the estimator behind the parameters, topics and frames of imu_filter_madgwick.

`parameters` and `conventions` are free of ROS; `node` is the shell.
"""

import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from attitude_estimation.ros.executables import run_node

if TYPE_CHECKING:
    from attitude_estimation.ros.launching.graph import NodeSpec

_OWN_NAME, _LAUNCHED_NAME = "imu_filter_madgwick", "imu_filter"


def node_name(arguments: Sequence[str]) -> str:
    """That package's node has one name, and its launch and parameter files give it another."""
    import yaml

    named: set[str] = set()
    for flag, path in pairwise(arguments):
        if flag == "--params-file":
            with suppress(OSError, yaml.YAMLError):  # ROS says what is wrong with the file
                events = yaml.parse(Path(path).read_bytes())
                named |= {str(getattr(event, "value", "")).rpartition("/")[2] for event in events}
    return _LAUNCHED_NAME if _LAUNCHED_NAME in named and _OWN_NAME not in named else _OWN_NAME


def node_spec() -> "NodeSpec":
    from attitude_estimation.ros.launching.graph import NodeSpec

    return NodeSpec(node_name(sys.argv), "imu_filter_node", "imu_filter.node:ImuFilterNode")


def main() -> int:
    return run_node(node_spec)
