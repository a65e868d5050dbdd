"""What the launch files share: arguments, settings, and processes whose end ends the launch."""

import atexit
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import (
    DeclareLaunchArgument,
    LogInfo,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessStart, OnShutdown
from launch.launch_context import LaunchContext
from launch_ros.actions import Node

from attitude_estimation.errors import InputError
from attitude_estimation.files import share_directory, write_text
from attitude_estimation.ros.launching.graph import NODES, NodeSpec
from attitude_estimation.settings import Settings, dump_settings, load_settings, parse_assignment

PACKAGE = "attitude_estimation"
ExitHandler = Callable[[Any, LaunchContext], list[Any]]

_SETTINGS = {"filter": "filter", "record": "ros.record", "speed": "ros.speed"}  # by argument
_TIME_TO_STOP = "30"  # s: the usual five are too few to close a bag on a busy computer


def argument(name: str, default: str | None, description: str, *choices: str) -> Any:
    """A launch argument; required if it has no default."""
    return DeclareLaunchArgument(
        name, default_value=default, description=description, choices=choices or None
    )


def flag(name: str, default: bool, description: str) -> Any:
    return argument(name, str(default).lower(), description, "true", "false")


def shared_arguments() -> list[Any]:
    return [
        argument("filter", "", "The first filter, such as ekf, ukf or mmae; else the settings'."),
        argument("set", "", "More settings, as 'KEY=VALUE KEY=VALUE'."),
        argument("namespace", "", "Namespace of every node and topic, and prefix of base_link."),
        flag("rviz", False, "Show the estimate, the truth and the field in RViz."),
        argument("record", "", "Folder for a bag of all topics; none if empty."),
    ]


class Launch:
    """One launch's arguments, and the settings that they amount to."""

    def __init__(self, context: LaunchContext, config: str, own: Mapping[str, Any]) -> None:
        """`own` are the launch file's settings, which `set:=` can still change."""
        self.arguments: dict[str, str] = dict(context.launch_configurations)
        self.namespace = self.arguments["namespace"].strip("/")
        changes = dict(own)
        if self.namespace:
            changes["ros.frame_prefix"] = f"{self.namespace}/"
        given = [f"{key}={v}" for name, key in _SETTINGS.items() if (v := self.arguments.get(name))]
        changes.update(map(parse_assignment, [*given, *_words(self.arguments["set"])]))
        self.settings: Settings = load_settings(config or None, changes)
        self._folder = Path(tempfile.mkdtemp(prefix="attitude-launch-"))
        atexit.register(shutil.rmtree, self._folder, ignore_errors=True)
        self._config = self.write("settings.yaml", dump_settings(self.settings))

    def write(self, name: str, text: str) -> str:
        """The path of a file that lasts as long as the launch."""
        write_text(self._folder / name, text)
        return str(self._folder / name)

    def prefix(self, option: str) -> str | None:
        """Keeps Ctrl-C from an interpreter that is still starting, and would print a traceback."""
        return None if self.arguments.get("launch-prefix") else _env_command(option)

    def nodes(self, specs: Sequence[NodeSpec], last_word: str = "") -> list[Any]:
        """The nodes, and RViz if asked for. The node `last_word` may end the launch in peace."""
        actions = [self._node(spec, may_finish=spec.name == last_word) for spec in specs]
        has_rviz = self.arguments["rviz"] == "true"
        actions += [self._node(NODES["view"], {"ros.lockstep": False})] if has_rviz else []
        starts = [OnProcessStart(target_action=n, on_start=_interrupt_at_shutdown) for n in actions]
        return [*map(RegisterEventHandler, starts), *actions, *([self._rviz()] if has_rviz else [])]

    def _node(
        self, spec: NodeSpec, parameters: Mapping[str, Any] | None = None, may_finish: bool = False
    ) -> Any:
        return Node(
            package=PACKAGE,
            executable=spec.executable,
            name=spec.name,
            exec_name=spec.name,
            namespace=self.namespace,
            parameters=[{"config": self._config, **(parameters or {})}],
            # Each simulation keeps its own time.
            remappings=[("/clock", "clock")] if self.namespace else [],
            output="screen",
            prefix=self.prefix("--block-signal=INT"),
            on_exit=ends_launch(f"The {spec.name} node", may_finish),
            sigterm_timeout=_TIME_TO_STOP,
        )

    def _rviz(self) -> Any:
        require_package("rviz2", "RViz", "rviz2")
        layout = share_directory() / "sim" / "attitude.rviz"
        return Node(
            package="rviz2",
            executable="rviz2",
            namespace=self.namespace,
            arguments=["-d", str(layout), "-f", self.settings.frame],
        )


def _interrupt_at_shutdown(started: Any, context: LaunchContext) -> list[Any]:
    """`launch` trusts the terminal to signal every node, but one forked after Ctrl-C missed it."""

    def interrupt(*_: Any) -> None:
        if started.action.return_code is None:
            with suppress(ProcessLookupError):
                os.kill(started.pid, signal.SIGINT)

    if context.is_shutdown:
        interrupt()
    return [RegisterEventHandler(OnShutdown(on_shutdown=interrupt))]


@cache
def _env_command(option: str) -> str | None:
    """Only GNU's `env` has options for signals."""
    tried = shutil.which("env") and subprocess.run(["env", option, "true"], capture_output=True)
    return f"env {option}" if tried and tried.returncode == 0 else None


def _words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise InputError(f"set:={text}: {error}.") from None


def require_package(package: str, what: str, apt_name: str) -> None:
    if package not in get_packages_with_prefixes():
        raise InputError(f"{what} is not installed. Install ros-$ROS_DISTRO-{apt_name}.")


def ends_launch(what: str, may_finish: bool = False, grace: float = 0.0) -> ExitHandler:
    """When the process exits, so does the launch: with status 1, unless it had simply finished.

    In that case the other processes get `grace` seconds to take what is left in their queues.
    """

    def on_exit(event: Any, context: LaunchContext) -> list[Any]:
        if context.is_shutdown:
            return []
        code = event.returncode
        if code == 0 and may_finish:
            end = TimerAction(period=grace, actions=[Shutdown(reason="finished")])
            return [LogInfo(msg=f"{what} has finished."), end]
        how = f"was killed ({signal.strsignal(-code)})" if code < 0 else f"exited with code {code}"
        # An exception is the only way to give `ros2 launch` a failing status.
        raise InputError(f"{what} {how}, so the launch ends.")

    return on_exit
