import os
import pty
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from importlib.util import find_spec

import pytest

_TROUBLE = ("Traceback", "\tfrom ", "[ERROR]", "[FATAL]")  # the second is Ruby's


class Launched:
    """`ros2 launch` in a process group and on a terminal of its own, as a user runs it."""

    def __init__(self, rig, log, file, arguments, environment):
        self._rig, self._log = rig, log
        self._terminal = pty.openpty()
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [shutil.which("ros2"), "launch", "attitude_estimation", file]
                + [f"{name}:={value}" for name, value in arguments.items()],
                env={**rig.environment, "GZ_IP": "127.0.0.1", "IGN_IP": "127.0.0.1", **environment},
                stdin=self._terminal[1],
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                # A shell's background job ignores SIGINT, and hands that on.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    @property
    def output(self):
        return self._log.read_text()

    def until(self, condition):
        self._rig.until(lambda: condition() or self.process.poll() is not None, seconds=900)
        assert condition(), self.output

    def pid_of(self, name):
        started = [line for line in self.output.splitlines() if "process started" in line]
        return next(int(line.rpartition("[")[2][:-1]) for line in started if f"[{name}-" in line)

    def wait(self):
        """The exit status. No process may outlive the launch."""
        self.until(lambda: self.process.poll() is not None)
        with pytest.raises(ProcessLookupError):
            os.killpg(self.process.pid, 0)
        return self.process.returncode

    def ends_cleanly(self):
        assert self.wait() == 0, self.output
        # The bridge can crash if SIGINT comes in the middle of a request, and a Gazebo that was
        # still starting has to be terminated. A process that has only just been forked dies of it.
        before, _, after = self.output.partition("user interrupted")
        ours = before + re.sub(r".*(\[bridge-|\[gazebo_server-\d+\]: |exit code -2,).*", "", after)
        assert not any(word in ours for word in _TROUBLE), self.output

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def close(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        for end in self._terminal:
            os.close(end)


@pytest.fixture
def launch(request, tmp_path):
    """Starts a launch file of the built and sourced package."""
    if not (shutil.which("ros2") and find_spec("launch_ros")):
        pytest.skip("`ros2 launch` is not installed")
    from ament_index_python.packages import get_packages_with_prefixes

    if "attitude_estimation" not in get_packages_with_prefixes():
        pytest.skip("the package is not built with colcon and sourced")
    rig, started = request.getfixturevalue("rig"), []

    def start(file, environment=None, **arguments):
        log = tmp_path / f"launch{len(started)}.log"
        started.append(Launched(rig, log, f"{file}.launch.py", arguments, environment or {}))
        return started[-1]

    yield start
    for launched in started:
        launched.close()


@pytest.fixture(scope="session")
def gazebo():
    """The launch arguments that select the installed Gazebo."""
    from attitude_estimation.ros.gazebo.world import RELEASES

    for name, release in RELEASES.items():
        if shutil.which(release.command[0]) and find_spec("ros_gz_interfaces"):
            asked = subprocess.run([*release.command, "--versions"], capture_output=True, text=True)
            if asked.returncode == 0 and asked.stdout[:1].isdigit():
                return {"simulator": "gazebo", "gazebo_release": name}
    pytest.skip("Gazebo and ros_gz_bridge are not installed")
