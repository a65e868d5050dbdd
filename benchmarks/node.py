"""The estimator node in a process of its own, fed over DDS: CPU, latency, losses and memory.

`python -m benchmarks.node 1000000` runs only the memory trial, with that many gyro samples.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.evaluation.report import Table
from attitude_estimation.ros.launching.host import Host
from attitude_estimation.ros.transport import topics, wire

_AIDED = 10  # Hz: tracker, magnetometer and model field
_SECONDS = 4.0  # of each trial
_UNDER_WAY = 200  # samples, when feeding as fast as the node takes them
_SILENCE = 1.0  # s
_PATIENCE = 300.0  # s
_FIELD = np.array([2e-5, 1e-5, -3e-5])  # T
ESTIMATOR = ("attitude_estimation.ros", "estimator", "--ros-args", "--log-level", "error")


class Feeder:
    """Sensors on a body at rest, and a subscriber to each of the node's outputs."""

    def __init__(self, host: Host, process: "subprocess.Popen[bytes]", rate: int) -> None:
        import rclpy
        from rcl_interfaces.srv import SetParameters

        from attitude_estimation.ros.transport.ports import Output, RawInput, qos
        from benchmarks.node_empty import DEPTH, OTHER_INPUTS, OUTPUTS

        self.sent = self.answered = 0
        self.latencies: list[float] = []
        self._host, self._process = host, process
        self._period, self._aided_every = 10**9 // rate, rate // _AIDED
        self._sent_at: dict[int, float] = {}
        self._rng = np.random.default_rng(0)
        node = host.adopt(rclpy.create_node("feeder", context=host.context))
        self._outputs = [Output(node, t, DEPTH, ["frame"]) for t in (topics.GYRO, *OTHER_INPUTS)]
        for topic in OUTPUTS:
            callback = self._on_pose if topic is topics.POSE else lambda _: None
            RawInput(node, topic, qos(DEPTH), callback)
        self._diagnostics = b""
        RawInput(node, topics.DIAGNOSTICS, qos(DEPTH), self._on_diagnostics)
        self._parameters = node.create_client(SetParameters, "estimator/set_parameters")

    def wait_for_first_pose(self) -> None:
        self._until(lambda: all(out.publisher.get_subscription_count() for out in self._outputs))
        self._until(lambda: self._send() or self.answered, poll=0.02)

    def settle(self) -> None:
        """Wait for what is under way, and count afresh."""
        self.drain()
        self.sent = self.answered = 0
        self._sent_at.clear()
        self.latencies.clear()

    def drain(self) -> None:
        """Wait until every sample is answered, or the answers have stopped."""
        answered, since = self.answered, time.monotonic()
        while self.answered < self.sent and time.monotonic() - since < _SILENCE:
            self._host.executor.spin_once(timeout_sec=0.01)
            if self.answered > answered:
                answered, since = self.answered, time.monotonic()

    def in_real_time(self, seconds: float) -> None:
        start = time.monotonic()
        for k in range(round(seconds * 1e9 / self._period)):
            while (left := start + k * self._period / 1e9 - time.monotonic()) > 0:
                self._host.executor.spin_once(timeout_sec=left)
            self._send()

    def flat_out(self, samples: int) -> None:
        for _ in range(samples // _UNDER_WAY):
            for _ in range(_UNDER_WAY):
                self._send()
            self._until(lambda: self.sent - self.answered < _UNDER_WAY / 2, poll=0.002)
            self.latencies.clear()

    def switch(self, name: str) -> None:
        from attitude_estimation.ros.transport.parameters import as_parameters

        request = self._parameters.srv_type.Request()
        request.parameters = [p.to_parameter_msg() for p in as_parameters({"filter": name})]
        self._parameters.call_async(request)

    def until_compiled(self, name: str) -> None:
        """Go on feeding until the node says that this filter is in charge, and no more."""
        deadline = time.monotonic() + _PATIENCE
        while f"with {name}.".encode() not in self._diagnostics:
            self.in_real_time(0.5)
            if time.monotonic() > deadline:
                raise RuntimeError(f"The node did not come to run {name} compiled.")

    def cpu_seconds(self) -> float:
        tasks = Path(f"/proc/{self._process.pid}/task").glob("*/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9

    def megabytes(self) -> float:
        pages = int(Path(f"/proc/{self._process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def _send(self) -> None:
        gyro, star, mag, reference = self._outputs
        stamp, unstated = (gyro.count + 1) * self._period, wire.ZERO_COVARIANCE
        if gyro.count % self._aided_every == 0:
            fix = self._rng.normal(0, 1.745e-5 / 2, 3)
            star.send(stamp, *wire.ZERO_VECTOR, *fix, 1.0, *unstated * 4)
            reference.send(stamp, *_FIELD, *unstated)
            mag.send(stamp, *self._rng.normal(_FIELD, 5e-8), *unstated)
        rate = self._rng.normal(0, 2.9e-5 / (self._period / 1e9) ** 0.5, 3).tolist()
        self.sent += 1
        self._sent_at[stamp] = time.perf_counter()
        gyro.send(stamp, 0, 0, 0, 1, *wire.IGNORED, *rate, *unstated, 0, 0, 0, *wire.IGNORED)

    def _on_pose(self, data: bytes) -> None:
        sent_at = self._sent_at.pop(wire.read_stamp(data), None)
        if sent_at is not None:
            self.answered += 1
            self.latencies.append(time.perf_counter() - sent_at)

    def _on_diagnostics(self, data: bytes) -> None:
        self._diagnostics = data

    def _until(self, condition: Callable[[], Any], poll: float = 0.01) -> None:
        deadline = time.monotonic() + _PATIENCE
        self._host.spin_until(lambda: condition() or time.monotonic() > deadline, poll)
        if time.monotonic() > deadline:
            raise RuntimeError("The node stopped answering.")


@contextmanager
def fed(*arguments: str, rate: int = 500, **environment: str) -> Iterator[tuple[Feeder, float]]:
    """A node that has begun to answer, and the seconds from its start to its first pose."""
    if sys.platform != "linux":
        raise InputError("The node benchmark reads /proc, so it needs Linux.")
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = "39"
    start = time.monotonic()
    command = [sys.executable, "-m", *arguments]
    with Host() as host, subprocess.Popen(command, env={**os.environ, **environment}) as process:
        try:
            feeder = Feeder(host, process, rate)
            feeder.wait_for_first_pose()
            first_pose = time.monotonic() - start
            feeder.in_real_time(0.5)
            feeder.settle()
            yield feeder, first_pose
        finally:
            process.terminate()


def delivery(feeder: Feeder) -> list[Any]:
    feeder.drain()
    median, tail = np.percentile(feeder.latencies, [50, 99]) * 1e3
    return [median, tail, feeder.sent, feeder.sent - feeder.answered]


def _cost() -> Table:
    nodes = {
        "empty node": ("benchmarks.node_empty",),
        "empty node, no conversion": ("benchmarks.node_empty", "raw"),
        **{name: (*ESTIMATOR, "-p", f"filter:={name}") for name in ("ekf", "ukf", "mmae")},
    }
    rows: list[list[Any]] = []
    for name, arguments in nodes.items():
        with fed(*arguments) as (feeder, first_pose):
            before = feeder.cpu_seconds()
            feeder.in_real_time(_SECONDS)
            cost = (feeder.cpu_seconds() - before) / feeder.sent * 1e6
            ratio = cost / rows[0][1] if rows else 1.0
            rows.append([name, cost, ratio, first_pose, *delivery(feeder)])
    return Table(
        "The node with a 500 Hz gyro",
        [
            *("Node", "CPU a sample (us)", "Against the empty node", "First pose (s)"),
            *("Median latency (ms)", "99% (ms)", "Samples", "Lost"),
        ],
        rows,
        "Each gyro sample is answered on four topics; tracker, magnetometer and model field come at"
        " 10 Hz. CPU is that of the whole process. Latency runs from the feeder's publish to its"
        " callback on attitude/pose.",
    )


def _memory(samples: int) -> Table:
    with fed(*ESTIMATOR, "-p", "ros.reliable:=true") as (feeder, _):
        rows = []
        for _ in range(4):
            feeder.flat_out(samples // 4)
            rows.append([feeder.sent, feeder.megabytes()])
    return Table("Memory of the node", ["Gyro samples", "Resident (MB)"], rows)


def run() -> list[Table]:
    return [_cost(), _memory(20_000)]


if __name__ == "__main__":
    from attitude_estimation.cli import console

    for table in [_memory(int(sys.argv[1]))] if sys.argv[1:] else run():
        console.table(table)
