"""The estimator, with the orbit and the calibrator if the settings call for them."""

from attitude_estimation.ros.launching.ending import leave_ctrl_c_to_launch

leave_ctrl_c_to_launch()

from typing import Any

from launch.actions import OpaqueFunction

from attitude_estimation.ros.launching import graph
from attitude_estimation.ros.launching.description import Launch, argument, shared_arguments
from launch import LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("config", "", "A settings file, or a shipped one's name; else the defaults."),
            *shared_arguments(),
            OpaqueFunction(function=_start),
        ]
    )


def _start(context: LaunchContext) -> list[Any]:
    launch = Launch(context, context.launch_configurations["config"], {})
    recorder = [graph.NODES["recorder"]] if launch.settings.ros.record else []
    return launch.nodes([*graph.estimation_nodes(launch.settings), *recorder])
