"""What may be wrong with some settings, as changes for the search to try."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from attitude_estimation.sensors import SENSORS
from attitude_estimation.sensors.common import stated_blocks
from attitude_estimation.settings import Settings, flatten, specs

_LARGEST = {  # where the settings have no limit of their own
    "magnetometer.sigma": 1e-5,
    "gyro.arw": 0.3,
    "gyro.rrw": 0.03,
    "gyro.bias_sigma": 0.3,
}
_NEEDS = {"thermal": "temperature", "coupling": "dipole"}  # the group that an error depends on
_KNOWN_TIMES = ("magnetometer.model",)  # the orbit sets it


class Kind(Enum):
    CONSTANT = auto()  # the prior of a block: widened if its estimate asks, and never narrowed
    PROCESS = auto()  # the size of a Gauss-Markov block, or of one of the gyro's noises
    TIME = auto()  # how long such a block stays alike
    NOISE = auto()  # of a measuring sensor
    WEIGHT = auto()  # the same, raised until the sensor no longer pulls finer ones astray
    CHOICE = auto()


@dataclass(frozen=True)
class Candidate:
    """Settings that change together."""

    kind: Kind
    keys: tuple[str, ...]
    first: Any = None  # the choice, or the size to try while there is none

    @property
    def section(self) -> str:
        return self.keys[0].partition(".")[0]

    @property
    def blocks(self) -> list[str]:
        return [key.rpartition("_")[0] for key in self.keys]

    @property
    def is_mounting(self) -> bool:
        return self.keys[0].endswith(".mounting_sigma")

    @property
    def largest(self) -> float:
        limit = specs(Settings)[self.keys[0]].maximum
        return _LARGEST.get(self.keys[0], math.inf if limit is None else limit)


def candidates(settings: Settings, groups: Collection[str], uses_gyro: bool) -> list[Candidate]:
    """All that the sensors in a log allow."""
    present = [s for s in SENSORS if s.group in groups and getattr(settings, s.section).enabled]
    trackers = [sensor.section for sensor in present if sensor.tracker]
    others = [sensor.section for sensor in present if sensor.model and not sensor.tracker]
    driver = ["gyro"] if uses_gyro else ["body"] * bool(settings.spacecraft.inertia)

    found = list(_blocks(settings, trackers, groups)) if trackers else []
    for section in (*driver, *others):
        found += _blocks(settings, [section], groups)
    found += [Candidate(Kind.NOISE, (f"{section}.sigma",)) for section in (*trackers, *others)]
    found += [Candidate(Kind.WEIGHT, (f"{section}.sigma",)) for section in others]
    if trackers and "pos" in groups:
        found.append(Candidate(Kind.CHOICE, tuple(f"{t}.aberration" for t in trackers), True))
    if uses_gyro:
        found += [
            Candidate(Kind.PROCESS, ("gyro.arw",), 1e-6),
            Candidate(Kind.PROCESS, ("gyro.rrw",), 1e-7),
            Candidate(Kind.CONSTANT, ("gyro.bias_sigma",)),
            Candidate(Kind.CONSTANT, ("gyro.scale_sigma",)),
            Candidate(Kind.CHOICE, ("gyro.calibrate",), "full"),
        ]
    # The other sampling moves the gyro by half a step. No log tells that from a sensor's latency,
    # which is usual in a tracker and rare in the others.
    if uses_gyro and not trackers:
        other = "mean" if settings.gyro.sampling == "instantaneous" else "instantaneous"
        found.append(Candidate(Kind.CHOICE, ("gyro.sampling",), other))
    return found


def _blocks(settings: Settings, alike: list[str], groups: Collection[str]) -> Iterator[Candidate]:
    """Sensors of one kind get the same sizes: a log shows only how they differ, not which errs."""
    known = flatten(settings)
    for name, error in stated_blocks.ERRORS.items():
        if name != f"{alike[0]}.{error.name}" or name in stated_blocks.STANDARD or not error.usual:
            continue
        if error.name in _NEEDS and _NEEDS[error.name] not in groups:
            continue
        sizes, times = (tuple(f"{s}.{error.name}_{k}" for s in alike) for k in ("sigma", "time"))
        if error.name == "mounting":  # the first tracker defines the body
            free = sizes[alike[0].startswith("star_tracker") :]
            yield from (Candidate(Kind.CONSTANT, (size,), error.usual) for size in free)
        elif times[0] not in known:
            yield Candidate(Kind.CONSTANT, sizes, error.usual)
        else:
            yield Candidate(Kind.PROCESS, sizes, error.usual)
            if name not in _KNOWN_TIMES:
                yield Candidate(Kind.TIME, times)
