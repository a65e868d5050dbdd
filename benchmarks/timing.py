"""Timing contenders side by side."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from attitude_estimation.evaluation.report import Table, number

Key = TypeVar("Key")
Timed = Callable[[], float]  # does some work, and returns the seconds that one unit of it took


def per_unit(work: Callable[[], Any], units: int) -> float:
    start = time.process_time()
    work()
    return (time.process_time() - start) / units


def python_process(*arguments: str) -> tuple[float, float]:
    """The CPU seconds and the peak memory, in MiB, of one Python process."""
    command = sys.executable, *arguments
    environment = os.environ | {"ATTITUDE_COMPILE": "first"}  # or a brief warm-up fills no cache
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"python {' '.join(arguments)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def best_of(contenders: Mapping[Key, Timed], rounds: int = 5) -> dict[Key, float]:
    """Each one's best time. They take turns, so that a busy spell hits all of them alike."""
    times = [{name: timed() for name, timed in contenders.items()} for _ in range(rounds)]
    return {name: min(turn[name] for turn in times) for name in contenders}


def ratios(title: str, comparisons: Mapping[str, float], note: str = "") -> Table:
    rows = [(comparison, number(ratio, 3)) for comparison, ratio in comparisons.items()]
    return Table(title, ("Comparison", "Ratio"), rows, note)
