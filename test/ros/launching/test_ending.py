"""A node's process, from its first moment to its last."""

import signal
import subprocess
import sys
import time

import pytest

from attitude_estimation import load_settings
from attitude_estimation.recordings import open_recording
from attitude_estimation.ros.transport import topics

# The middleware's end is made to hang as a deadlock in it does: in C, with the interpreter's lock.
HANGING = """
import ctypes, sys, rclpy.node
from attitude_estimation.ros import executables
rclpy.node.Node.destroy_node = lambda _: [ctypes.PyDLL(None).sleep(300) for _ in range(9)]
sys.exit(executables.recorder())
"""


def start(rig, *arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, *arguments], env=rig.environment, **pipes, **options)


def test_a_node_ends_with_a_whole_bag_though_the_middleware_hangs(rig, tmp_path):
    from ros_harness import stamped

    bag = tmp_path / "bag"
    with start(rig, "-c", HANGING, "--ros-args", "-p", f"ros.record:={bag}") as process:
        try:
            gyro, statuses = rig.publisher(topics.GYRO), rig.collect(topics.DIAGNOSTICS)

            def has_recorded():
                gyro.publish(stamped(topics.GYRO, time.time_ns()))
                values = [v for array in statuses for v in array.status[0].values]
                return any(v.key == "messages" and v.value != "0" for v in values)

            rig.until(has_recorded)
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert process.returncode == 0
    assert len(open_recording([bag], load_settings()).read()["gyro"])


@pytest.mark.parametrize("delay", [0.0, 0.2, 0.6])
def test_ctrl_c_at_the_start_prints_no_traceback(rig, delay):
    def hold():  # as the launch files do
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})

    process = start(rig, "-m", "attitude_estimation.ros", "estimator", preexec_fn=hold)
    time.sleep(delay)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[0]
    assert process.returncode == 0


def test_the_sensors_executable_needs_a_sensors_name(rig):
    program = "import sys, attitude_estimation.ros.executables as e; sys.exit(e.sensor())"
    process = start(rig, "-c", program, "--ros-args", "-r", "__node:=estimator")
    assert "gyro, star_tracker, star_tracker2" in process.communicate(timeout=60)[0]
    assert process.returncode == 2
    with start(rig, "-c", program, "--ros-args", "-r", "__node:=sun_sensor") as process:
        try:
            rig.until(lambda: rig.client.count_publishers(topics.SUN.name))
        finally:
            process.terminate()
    assert process.returncode == 0
