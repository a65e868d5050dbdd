"""Timing contenders side by side, and holding their ratios against targets."""

import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from attitude_estimation.evaluation.report import number

Key = TypeVar("Key")
Timed = Callable[[], float]  # does some work, and returns the seconds that one unit of it took

TARGET_COLUMNS = ("Comparison", "Ratio", "Target", "Met")


def per_unit(work: Callable[[], Any], units: int) -> float:
    start = time.process_time()
    work()
    return (time.process_time() - start) / units


def best_of(contenders: Mapping[Key, Timed], rounds: int = 5) -> dict[Key, float]:
    """Each one's best time. They take turns, so that a busy spell hits all of them alike."""
    times = [{name: timed() for name, timed in contenders.items()} for _ in range(rounds)]
    return {name: min(turn[name] for turn in times) for name in contenders}


def at_least(comparison: str, ratio: float, target: float) -> tuple[str, str, str, bool]:
    return comparison, number(ratio, 3), f">= {target:g}", ratio >= target


def at_most(comparison: str, ratio: float, target: float) -> tuple[str, str, str, bool]:
    return comparison, number(ratio, 3), f"<= {target:g}", ratio <= target
