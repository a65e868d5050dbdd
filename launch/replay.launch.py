"""`ros2 bag play` into the estimator. The launch ends with the bag."""

from attitude_estimation.ros.launching.ending import leave_ctrl_c_to_launch

leave_ctrl_c_to_launch()

from typing import Any

from launch.actions import OpaqueFunction

from attitude_estimation.recordings import recorded_config
from attitude_estimation.ros.launching import graph
from attitude_estimation.ros.launching.description import Launch, argument, shared_arguments
from attitude_estimation.ros.launching.player import input_topics, player
from attitude_estimation.ros.transport.topics import REFERENCE_FIELD
from launch import LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("bag", None, "The bag's folder."),
            argument("config", "", "A settings file, or a shipped one's name; else the bag's own."),
            argument("speed", "1", "Recorded seconds in a real one."),
            *shared_arguments(),
            OpaqueFunction(function=_start),
        ]
    )


def _start(context: LaunchContext) -> list[Any]:
    given = context.launch_configurations
    config = given["config"] or recorded_config([given["bag"]]) or ""
    launch = Launch(context, config, {"ros.reliable": True})
    played = input_topics(given["bag"], launch.settings)
    specs = graph.estimation_nodes(launch.settings)
    if REFERENCE_FIELD.name in played.values():  # a recorded model field is used as given
        specs = [spec for spec in specs if spec.name != "orbit"]
    if launch.settings.ros.record:
        specs.append(graph.NODES["recorder"])
    return [player(launch, played), *launch.nodes(specs)]
