"""A whole `replay` of a large bag, beside rosbags only deserialising it.

`python -m benchmarks.replay 10000000` measures another size.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from attitude_estimation import Settings, Stream, rotations
from attitude_estimation.evaluation.report import Table
from attitude_estimation.recordings import write_bag
from benchmarks.timing import python_process

_STEP = 0.01  # s
_RATE = np.array([0.01, -0.02, 0.015])  # rad/s
_DESERIALISE = """
import pathlib, sys
from rosbags.highlevel import AnyReader
with AnyReader([pathlib.Path(sys.argv[1])]) as bag:
    for connection, _, data in bag.messages():
        bag.deserialize(data, connection.msgtype)
"""
_WRITE = "import sys; from benchmarks.replay import _write; _write(sys.argv[1], int(sys.argv[2]))"


def run(messages: int = 1_000_000) -> list[Table]:
    with tempfile.TemporaryDirectory() as folder:
        replay = "-m", "attitude_estimation", "replay", "--out", f"{folder}/out"
        small, large = f"{folder}/small", f"{folder}/large"
        for bag, count in ((small, messages // 10), (large, messages)):
            # Apart, or its memory would count in a child's.
            python_process("-c", _WRITE, bag, str(count))
        python_process(*replay, small)  # fills Numba's cache
        runs = {
            f"rosbags, deserialising {messages:,} messages": python_process(
                "-c", _DESERIALISE, large
            ),
            f"replay of {messages:,}": python_process(*replay, large),
            f"replay of {messages:,}, --no-report": python_process(*replay, large, "--no-report"),
            f"replay of {messages // 10:,}": python_process(*replay, small),
        }
    peer = next(iter(runs.values()))[0]
    rows = [[name, seconds, seconds / peer, memory] for name, (seconds, memory) in runs.items()]
    note = (
        "Whole processes, imports included. MCAP with a 100 Hz gyro and a 10 Hz star tracker; "
        "replay runs the EKF, scores it, and writes a CSV row for each gyro sample."
    )
    return [Table("Replay of a bag", ("Run", "CPU (s)", "To rosbags", "Peak (MiB)"), rows, note)]


def _write(folder: str, messages: int) -> None:
    settings, rng = Settings(), np.random.default_rng(0)
    steps = np.arange(messages - messages // 11)
    times = 1_750_000_000 * 10**9 + steps * round(_STEP * 1e9)
    rates = rng.normal(_RATE, settings.gyro.arw / _STEP**0.5, (len(steps), 3))
    truth = rotations.from_rotation_vector(np.outer(steps[::10] * _STEP, _RATE))
    noise = rotations.from_rotation_vector(
        rng.normal(0, settings.star_tracker.sigma, (len(truth), 3))
    )
    star = Stream(times[::10], rotations.multiply(truth, noise))
    write_bag(Path(folder), {"gyro": Stream(times, rates), "star": star})


if __name__ == "__main__":
    from attitude_estimation.cli import console

    console.table(*run(*map(int, sys.argv[1:])))
