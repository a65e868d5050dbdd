"""A simulated spacecraft, its sensors, the estimator and, if the scenario has one, a controller."""

from attitude_estimation.ros.launching.ending import leave_ctrl_c_to_launch

leave_ctrl_c_to_launch()

from typing import Any

from launch.actions import OpaqueFunction

from attitude_estimation.ros.gazebo.world import RELEASES
from attitude_estimation.ros.launching import graph
from attitude_estimation.ros.launching.description import Launch, argument, flag, shared_arguments
from attitude_estimation.ros.launching.gazebo import gazebo_processes
from launch import LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("simulator", "gazebo", "What moves the spacecraft.", *graph.SIMULATORS),
            argument("scenario", "tumble_and_slew", "A settings file, or a shipped one's name."),
            argument("speed", "1", "Simulated seconds in a real one; 0 for no limit."),
            flag("gui", False, "Open Gazebo's window."),
            argument("gazebo_release", "harmonic", "Harmonic also serves later ones.", *RELEASES),
            *shared_arguments(),
            OpaqueFunction(function=_start),
        ]
    )


def _start(context: LaunchContext) -> list[Any]:
    given = context.launch_configurations
    launch = Launch(context, given["scenario"], {"ros.lockstep": True})
    specs = graph.simulation_nodes(launch.settings, given["simulator"])
    gazebo = gazebo_processes(launch) if given["simulator"] == "gazebo" else []
    return [*gazebo, *launch.nodes(specs, last_word=specs[0].name)]
