"""The processes of Gazebo and of its bridge."""

import os
import shutil
from typing import Any

from launch.actions import ExecuteProcess, LogInfo
from launch_ros.actions import Node

from attitude_estimation.errors import InputError
from attitude_estimation.ros.gazebo import world
from attitude_estimation.ros.launching.description import Launch, ends_launch, require_package

_ADVICE = "Use gazebo_release:=fortress for `ign gazebo`, or simulator:=embedded for no Gazebo."
# s. Neither process keeps a file, and Gazebo misses a signal that comes while it starts.
_STOPPING = {"sigterm_timeout": "4", "sigkill_timeout": "1"}


def gazebo_processes(launch: Launch) -> list[Any]:
    """The paused server, the bridge and, if asked for, the window."""
    release = world.RELEASES[launch.arguments["gazebo_release"]]
    if not shutil.which(release.command[0]):
        raise InputError(
            f"Gazebo is not installed: there is no `{release.command[0]}` command."
            f" Install ros-$ROS_DISTRO-ros-gz. {_ADVICE}"
        )
    require_package("ros_gz_bridge", "The bridge, ros_gz_bridge,", "ros-gz")

    gui = launch.arguments["gui"] == "true"
    scene = world.Scene.of(launch.settings)
    sdf = launch.write("world.sdf", world.world_sdf(scene, release, gui))
    bridged = launch.write("bridge.yaml", world.bridge_yaml(release))
    # Gazebo Transport knows nothing of ROS domains or namespaces: a partition keeps runs apart.
    partition = f"attitude_{launch.namespace.replace('/', '_')}{os.getpid()}"
    environment = {release.partition_variable: partition}

    processes = [
        LogInfo(msg=f"Gazebo runs with {release.partition_variable}={partition}"),
        ExecuteProcess(
            cmd=[*release.command, "-s", sdf],
            name="gazebo_server",
            prefix=launch.prefix("--ignore-signal=INT"),  # until it has a handler of its own
            **_STOPPING,
            additional_env=environment,
            output="screen",
            on_exit=ends_launch("Gazebo"),
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            exec_name="bridge",
            namespace=launch.namespace,
            arguments=[f"{world.GAZEBO_CONTROL}@{world.CONTROL_TYPE}"],
            remappings=[(world.GAZEBO_CONTROL, world.CONTROL)],
            parameters=[{"config_file": bridged}],
            ros_arguments=["--log-level", "warn"],
            additional_env=environment,
            output="screen",
            on_exit=ends_launch("The bridge, ros_gz_bridge,"),
            **_STOPPING,
        ),
    ]
    if gui:  # closing the window leaves the simulation running
        window = [*release.command, "-g"]
        processes.append(ExecuteProcess(cmd=window, name="gazebo_gui", additional_env=environment))
    return processes
