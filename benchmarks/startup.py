"""A first start, with an empty cache of compiled code, against every later one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from attitude_estimation.evaluation.report import Table
from benchmarks.node import ESTIMATOR, delivery, fed

_ROUNDS = 5
_ENOUGH = 60.0  # s, after which no further round begins
_RATE = 100  # Hz
_USUAL_SECONDS = 20.0
_LOGS = ("tumble_and_slew", "trmm_magnetometer_only", "imager", "cubesat")  # 6 to 61 states
_TWO_MINUTES = [f"--set=simulation.{s}" for s in ("duration=120", "step=0.1")]


def _seconds(cache: Path, *arguments: Any, **environment: str) -> float:
    command = [sys.executable, "-m", "attitude_estimation", *map(str, arguments)]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache), **environment}
    start = time.monotonic()
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.monotonic() - start


def _replay(scenario: str, folder: Path) -> list[Any]:
    full, log = folder / "full", folder / scenario
    _seconds(full, "simulate", scenario, *_TWO_MINUTES, "--out", log)
    job = "replay", log / "bag", "--out", folder / "out"
    _seconds(full, *job, ATTITUDE_COMPILE="first")
    times: list[tuple[float, float]] = []
    while len(times) < _ROUNDS and sum(map(sum, times)) < _ENOUGH:
        times.append((_seconds(Path(tempfile.mkdtemp(dir=folder)), *job), _seconds(full, *job)))
    return _compared(f"`replay` of two minutes of {scenario} (s)", times)


def _first_pose(cache: str) -> float:
    with fed(*ESTIMATOR, rate=_RATE, NUMBA_CACHE_DIR=cache) as (_, first_pose):
        return first_pose


def _compared(name: str, pairs: list[tuple[float, float]]) -> list[Any]:
    empty, full = map(min, zip(*pairs, strict=True))
    return [name, empty, full, empty / full]


def _while_compiling(cache: str) -> Table:
    rows: list[list[Any]] = []
    with fed(*ESTIMATOR, rate=_RATE, NUMBA_CACHE_DIR=cache) as (feeder, _):
        for name in ("ekf", "ukf"):
            feeder.switch(name)
            feeder.until_compiled(name)
            feeder.in_real_time(0.5)
            rows.append([f"Compiling {name}, and changing over", *delivery(feeder)])
            feeder.settle()
        feeder.switch("ekf")
        feeder.in_real_time(_USUAL_SECONDS)
        usual = delivery(feeder)
    return Table(
        f"The node at {_RATE} Hz, from an empty cache",
        ["", "Median latency (ms)", "99% (ms)", "Samples", "Lost", "99% against the usual"],
        [[*row, row[2] / usual[1]] for row in (*rows, ["Compiled, as usual", *usual])],
    )


def run() -> list[Table]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        full = str(folder / "full")
        latencies = _while_compiling(full)
        poses = [
            (_first_pose(tempfile.mkdtemp(dir=folder)), _first_pose(full)) for _ in range(_ROUNDS)
        ]
        rows = [_replay(scenario, folder) for scenario in _LOGS]
    first = Table(
        "The first start",
        ["", "Empty cache", "Full cache", "Ratio"],
        [*rows, _compared("The node's first pose (s)", poses)],
        f"From the start of the process, by the clock: the best of up to {_ROUNDS}. The gyro's"
        " rate is 10 Hz in the logs.",
    )
    return [first, latencies]
