"""Timed changes of settings: faults, commands and filter switches alike."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.errors import InputError
from attitude_estimation.samples import NANOSECONDS, Stamps, to_stamps
from attitude_estimation.sensors import SENSORS
from attitude_estimation.settings import Settings, flatten, override, parse_assignment

_FIXED = ("frame", "epoch", "orbit", "field", "site", "spacecraft", "simulation", "input", "ros")


class Change(NamedTuple):
    time: int  # stamp
    key: str
    value: Any


def start_time(settings: Settings) -> int:
    """The first stamp of a run."""
    start = settings.simulation.start
    return int(to_stamps(start)) if start else 0


def scheduled_changes(settings: Settings) -> list[Change]:
    """`simulation.schedule`, checked, in order of time."""
    changes = []
    for entry in settings.simulation.schedule:
        try:
            changes.append(_parse(entry, settings))
        except InputError as error:
            raise InputError(f"simulation.schedule, '{entry}': {error}") from None
    return sorted(changes, key=lambda change: change.time)


def _parse(entry: str, settings: Settings) -> Change:
    when, _, assignment = entry.strip().partition(" ")
    try:
        seconds = float(when)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds <= 1e8 or "=" not in assignment:
        raise InputError("expected 'SECONDS KEY=VALUE', such as '60 filter=ukf'.")
    key, value = parse_assignment(assignment)
    section, *rest = key.split(".")
    of_sensor = section == "simulation" and any(sensor.section == rest[0] for sensor in SENSORS)
    if of_sensor and rest[1] == "enabled":
        raise InputError("a sensor is fitted for the whole run. Schedule fault=dropout instead.")
    if of_sensor and not getattr(settings.simulation, rest[0]).enabled:
        raise InputError(f"simulation.{rest[0]}.enabled is false.")
    if section in _FIXED and not of_sensor:
        raise InputError(f"{key} cannot change during a run.")
    if section == "control" and settings.control.mode == "none":
        raise InputError("there is no controller. Start with control.mode: open_loop.")
    return Change(start_time(settings) + round(seconds * NANOSECONDS), key, value)


class Schedule:
    """The settings as time goes on, for a part that follows the keys it `wants`."""

    def __init__(self, settings: Settings, wants: Callable[[str], bool]) -> None:
        self.settings = self._given = settings
        self._waiting = [change for change in scheduled_changes(settings) if wants(change.key)]

    def advance(self, time: int) -> bool:
        """Apply the changes that are due. Returns whether there were any."""
        due = {}
        while self._waiting and self._waiting[0].time <= time:
            _, key, value = self._waiting.pop(0)
            due[key] = value
        if due:
            self.settings = override(self.settings, due)
        return bool(due)

    def stretches(self, times: Stamps) -> Iterator[tuple[slice, bool]]:
        """Advance through a block: the rows between changes, and whether one precedes them."""
        first = 0
        while first < len(times):
            changed = self.advance(times[first])
            stop = np.searchsorted(times, self._waiting[0].time) if self._waiting else len(times)
            yield slice(first, stop), changed
            first = int(stop)

    def amend(self, settings: Settings, accept: Callable[[Settings], None]) -> None:
        """Take what a user changed, keeping what the schedule did, unless `accept` raises."""
        before = flatten(self._given)
        changed = {key: value for key, value in flatten(settings).items() if value != before[key]}
        amended = override(self.settings, changed)
        accept(amended)
        self.settings, self._given = amended, settings
