"""Flow control: the simulation goes on only when every node has taken all that was sent to it.

The simulator sends a probe, and each node answers with how many messages it has sent and received
on each topic. When the counts of one wave of answers agree, nothing is under way (Mattern's channel
counting). This holds within one process and across many, whatever the order of delivery.
"""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String

from attitude_estimation.errors import InputError
from attitude_estimation.ros.transport.ports import qos

# Phases. MEET comes before the first sample, LAST around the last one, and END after it.
MEET, RUN, LAST, END = "meet", "run", "last", "end"

Report = dict[str, Any]  # sent and received by topic; while meeting, also peers and busy

_PROBES, _REPORTS = "_flow/probe", "_flow/report"
_DEPTH = 100
_RETRY = 0.1  # s before a probe is sent again
_LOG_AFTER, _LOG_EVERY = 2.0, 10.0  # s of waiting
_GIVE_UP = 10.0  # s without progress before missing messages count as lost; DDS resends within 3 s


class Wait:
    """What the simulation waits for. A wait that lasts is logged, and so is its end."""

    def __init__(self, node: Node) -> None:
        self.cause = ""
        self._log = node.get_logger().info
        self._due = 0.0  # when to log next
        self._logged = False

    def note(self, cause: str) -> None:
        now = time.monotonic()
        if not self.cause:
            self._due = now + _LOG_AFTER
        self.cause = cause
        if now >= self._due:
            self._log(f"The simulation waits for {cause}.")
            self._due, self._logged = now + _LOG_EVERY, True

    def end(self) -> None:
        if self._logged:
            self._log("The simulation goes on.")
        self.cause, self._logged = "", False


class Follower:
    """Answers the simulator's probes."""

    def __init__(self, node: Node, report: Callable[[str], Report]) -> None:
        self._name, self._report = node.get_name(), report
        self._answers = node.create_publisher(String, _REPORTS, qos(_DEPTH))
        node.create_subscription(String, _PROBES, self._answer, qos(1))

    def _answer(self, probe: String) -> None:
        wave, _, phase = probe.data.partition(" ")
        self._answers.publish(String(data=json.dumps([self._name, wave, self._report(phase)])))


class Leader:
    """The simulator's side. `wake` is called when a wave of answers is complete."""

    def __init__(
        self,
        node: Node,
        followers: Sequence[str],
        report: Callable[[str], Report],
        wake: Callable[[], None],
        patience: float,
    ) -> None:
        self.wait = Wait(node)
        self.lost: dict[tuple[str, str], int] = {}  # by node and topic
        self._name, self._logger = node.get_name(), node.get_logger()
        self._followers, self._own_report = set(followers), report
        self._wake, self._patience = wake, patience
        self._wave = 0
        self._reports: dict[str, Report] = {}
        self._probes = node.create_publisher(String, _PROBES, qos(1))
        node.create_subscription(String, _REPORTS, self._collect, qos(_DEPTH))

    def meet(self) -> Iterator[None]:
        """Yield until every node is up, ready, and connected to the others."""
        since = time.monotonic()
        while True:
            yield from self._ask(MEET)
            busy = [f"{name} ({r['busy']})" for name, r in self._reports.items() if r["busy"]]
            strangers = ", ".join(_unconnected(self._reports))
            if not busy and not strangers:
                self.wait.end()
                return
            self.wait.note(", ".join(busy) or f"DDS to connect {strangers}")
            if busy:
                since = time.monotonic()
            elif time.monotonic() - since > self._patience:
                raise InputError(f"DDS did not connect {strangers}.")
            yield from pause(_RETRY)

    def drain(self, phase: str = RUN) -> Iterator[None]:
        """Yield until every message has been taken, and those it gave rise to."""
        before, since = None, 0.0
        while True:
            yield from self._ask(phase)
            missing = _missing(self._reports, self.lost)
            if not missing:
                self.wait.end()
                return
            (name, topic), count = next(iter(missing.items()))
            self.wait.note(f"{name} to take {count} more of {topic}")
            if self._reports != before:
                before, since = self._reports, time.monotonic()
            elif time.monotonic() - since > _GIVE_UP:
                for (name, topic), count in missing.items():
                    self.lost[name, topic] = self.lost.get((name, topic), 0) + count
                    self._logger.warning(f"{name} lost {count} messages of {topic}.")
            elif time.monotonic() - since > _RETRY:
                yield from pause(_RETRY)

    def _ask(self, phase: str) -> Iterator[None]:
        self._wave += 1
        self._reports = {}
        start, next_probe = time.monotonic(), 0.0
        while absent := self._followers - self._reports.keys():
            waited = time.monotonic() - start
            if waited >= next_probe:
                self._probes.publish(String(data=f"{self._wave} {phase}"))
                next_probe = waited + _RETRY
            names = ", ".join(sorted(absent))
            if waited > _RETRY:
                self.wait.note(f"{names} to {'start' if phase == MEET else 'finish a step'}")
            if waited > self._patience:
                raise InputError(
                    f"No answer from {names} for {self._patience:g} s (ros.patience)."
                    " Is each node running, in this namespace, with ros.lockstep?"
                )
            yield
        self._reports[self._name] = self._own_report(phase)

    def _collect(self, answer: String) -> None:
        name, wave, report = json.loads(answer.data)
        if wave == str(self._wave) and name in self._followers and name not in self._reports:
            self._reports[name] = report
            if len(self._reports) == len(self._followers):
                self._wake()


def pause(seconds: float) -> Iterator[None]:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        yield


def _missing(
    reports: dict[str, Report], lost: dict[tuple[str, str], int]
) -> dict[tuple[str, str], int]:
    """How many messages each node has yet to take from each topic."""
    sent: dict[str, int] = {}
    for report in reports.values():
        for topic, count in report["sent"].items():
            sent[topic] = sent.get(topic, 0) + count
    return {
        (name, topic): behind
        for name, report in reports.items()
        for topic, count in report["received"].items()
        if (behind := sent.get(topic, 0) - count - lost.get((name, topic), 0)) > 0
    }


def _unconnected(reports: dict[str, Report]) -> list[str]:
    """The ends of topics that have not yet found all their peers among these nodes."""
    return [
        f"{name} to {topic}"
        for name, report in reports.items()
        for own, other in (("sent", "received"), ("received", "sent"))
        for topic, peers in report["peers"][own].items()
        if peers < sum(topic in peer[other] for peer in reports.values())
    ]
