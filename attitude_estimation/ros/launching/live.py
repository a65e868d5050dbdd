"""A scenario's whole graph in this process."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from attitude_estimation import jit
from attitude_estimation.ros.launching import graph
from attitude_estimation.ros.launching.ending import Interruption
from attitude_estimation.ros.launching.host import Host
from attitude_estimation.settings import Settings, override

_BURST = 50  # steps: in one process messages keep their order, so many may be under way


@dataclass(frozen=True)
class LiveRun:
    nodes: list[str]
    simulated: float  # s
    wall: float  # s from the first sample to the last
    messages: int  # in the bag
    estimates: int
    lost: int
    switches: list[tuple[int, str]]  # stamp and new filter
    signal: int  # that ended it early, or 0


def run_live(
    settings: Settings, bag: Path, progress: Callable[[float, str], None] = lambda *_: None
) -> LiveRun:
    """Simulate and record. A first signal ends the run in good order, and a second at once."""
    settings = override(settings, {"ros.lockstep": True, "ros.record": str(bag)})
    with Interruption() as interrupted, Host(stopping=interrupted) as host:
        for spec in graph.simulation_nodes(settings):
            host.start(spec.name, settings)
        simulator, estimator = host.nodes["spacecraft"], host.nodes["estimator"]
        simulator.longest_burst = _BURST
        started = time.monotonic()

        def is_over() -> bool:
            nonlocal started
            if not simulator.has_started:
                started = time.monotonic()
                progress(0.0, f"Waiting for {simulator.waiting_for or 'the nodes'}")
                return interrupted()
            if interrupted():
                simulator.wind_down()
            meanwhile = ", and compiling" if jit.is_compiling() else ""
            progress(simulator.elapsed, f"Running {estimator.settings.filter}{meanwhile}")
            return bool(simulator.done or interrupted.count > 1)

        host.spin_until(is_over)
        return LiveRun(
            list(host.nodes),
            simulator.elapsed,
            time.monotonic() - started,
            host.nodes["recorder"].messages,
            estimator.published,
            simulator.lost,
            list(estimator.switches),
            interrupted.signal,
        )
