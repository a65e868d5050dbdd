"""A node's account of itself, for /diagnostics and the log."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from attitude_estimation.ros.transport.ports import Input
from attitude_estimation.samples import NANOSECONDS

_REPEAT = 30.0  # s before the same warning is logged again
_SILENCE = 2.0  # s at least, before an input counts as silent
_GRACE = 3.0  # s for discovery, before anything is logged


@dataclass
class Diagnosis:
    summary: str = "Running"
    problems: list[str] = field(default_factory=list)  # sentences; any makes the status a warning
    values: dict[str, Any] = field(default_factory=dict)

    def to_message(self, name: str, namespace: str, stamp: int) -> DiagnosticArray:
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if self.problems else DiagnosticStatus.OK,
            name=f"{namespace}/{name}".lstrip("/"),
            message=" ".join([f"{self.summary.rstrip('.')}.", *self.problems]),
            hardware_id=namespace,
            values=[KeyValue(key=key, value=str(value)) for key, value in self.values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, NANOSECONDS)
        return message


class Warnings:
    """Logs each problem once in a while, however its numbers change."""

    def __init__(self, log: Callable[[str], Any]) -> None:
        self._log = log
        self._start = time.monotonic()
        self._logged: dict[str, float] = {}

    def postpone(self) -> None:
        self._start = time.monotonic()

    def report(self, problems: Sequence[str]) -> None:
        now = time.monotonic()
        if now - self._start < _GRACE:
            return
        self._logged = {kind: when for kind, when in self._logged.items() if now - when < _REPEAT}
        for problem in problems:
            kind = re.sub(r"(?<![a-z])[-+]?\d[\d.,e+-]*", "", problem)
            if kind not in self._logged:
                self._logged[kind] = now
                self._log(problem)


class Watch:
    """Says what is wrong with one input."""

    def __init__(self, node: Node, source: Input, needed: bool) -> None:
        self.source, self.needed = source, needed
        self.needs_stamps = True
        self._node = node
        self._count, self._heard = 0, time.monotonic()
        self._gap = 0.0  # s between its last two signs of life

    @property
    def is_alive(self) -> bool:
        now = time.monotonic()
        if self.source.count > self._count:
            self._gap = now - self._heard if self._count else 0.0
            self._count, self._heard = self.source.count, now
        return self._count > 0 and now - self._heard < max(_SILENCE, 3 * self._gap)

    def problems(self, paced: bool) -> list[str]:
        """In a `paced` graph, silence by the wall clock means nothing: the simulation may wait."""
        source = self.source
        unreadable = f"{source.name} had {source.malformed} unreadable messages."
        found = [f"{unreadable} {source.why_malformed}".strip()] * (source.malformed > 0)
        if self.is_alive:
            if source.is_unstamped and self.needs_stamps:
                found.append(f"{source.name} has zero stamps: its driver must fill header.stamp.")
        elif mismatch := source.mismatch():
            found.append(mismatch)
        elif self.needed and not paced:
            found.append(self._silence())
        return found

    def _silence(self) -> str:
        name = self.source.name
        if not self._node.count_publishers(name):
            return f"{name} has no publisher: check remapping, namespace and ROS_DOMAIN_ID."
        if not self._count:
            return f"{name} has a publisher, but no message has come."
        return f"{name} has been silent for {time.monotonic() - self._heard:.0f} s."


def clocks_apart(watches: Sequence[Watch], window: float) -> list[str]:
    """Inputs that speak now, but whose stamps lie too far apart for them to be used together."""
    alive = [w.source for w in watches if w.is_alive and w.source.reached > 0]
    if len(alive) < 2:
        return []
    ahead = max(alive, key=lambda source: source.reached)
    return [
        f"Clocks apart: stamps on {source.name} are {lag:.4g} s behind those on {ahead.name}."
        " Stamp all sensors by one clock, or raise timing.window."
        for source in alive
        if (lag := (ahead.reached - source.last) / NANOSECONDS) > window
    ]
