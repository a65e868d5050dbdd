"""Time-stamped samples, the one form in which data pass between the layers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from attitude_estimation.errors import InputError

Floats = NDArray[np.float64]
Stamps = NDArray[np.int64]

NANOSECONDS = 1_000_000_000
NEVER = -(1 << 62)  # a time before all others, that can still be subtracted from them
STAR_GROUPS = ("star", "star2", "star3")


@dataclass(frozen=True)
class Stream:
    """The samples of one quantity.

    `times` are integer nanoseconds, and `values` has a row for each. `covariance` is (n, 3, 3)
    and follows ROS: zeros mean "use the setting", -1 first means "ignore this sample".
    `arrival` says when each sample was delivered, if that differs from its time.
    """

    times: Stamps
    values: Floats
    covariance: Floats | None = None
    arrival: Stamps | None = None

    def __post_init__(self) -> None:
        times = np.asarray(self.times)
        if times.ndim != 1 or (times.size and times.dtype.kind not in "iu"):
            raise InputError("A stream's times must be a list of integer nanoseconds.")
        self._store("times", np.int64, times.shape)
        self._store("values", np.float64, (len(times), *(np.shape(self.values)[1:2] or (-1,))))
        if self.covariance is not None:
            self._store("covariance", np.float64, (len(times), 3, 3))
        if self.arrival is not None:
            self._store("arrival", np.int64, times.shape)

    def _store(self, name: str, dtype: type, shape: tuple[int, ...]) -> None:
        array: NDArray[Any] = np.ascontiguousarray(getattr(self, name), dtype)
        if array.shape != shape:
            raise InputError(f"A stream of {shape[0]} times has {name} of shape {array.shape}.")
        vars(self)[name] = array

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Stream":
        return Stream(
            self.times[rows],
            self.values[rows],
            None if self.covariance is None else self.covariance[rows],
            None if self.arrival is None else self.arrival[rows],
        )

    @property
    def delivery(self) -> Stamps:
        """When each sample became known."""
        return self.times if self.arrival is None else self.arrival


Log = dict[str, Stream]


def to_stamps(seconds: ArrayLike) -> Stamps:
    """Seconds as integer nanoseconds, without the rounding of a product near 1e18."""
    seconds = np.asarray(seconds, dtype=float)
    whole = np.floor(seconds)
    return whole.astype(np.int64) * NANOSECONDS + np.rint((seconds - whole) * 1e9).astype(np.int64)


def join_streams(streams: Sequence[Stream]) -> Stream:
    """Streams of one quantity, end to end."""
    covariance = arrival = None
    if any(s.covariance is not None for s in streams):
        covariance = np.concatenate(
            [np.zeros((len(s), 3, 3)) if s.covariance is None else s.covariance for s in streams]
        )
    if any(s.arrival is not None for s in streams):
        arrival = np.concatenate([s.delivery for s in streams])
    times = np.concatenate([s.times for s in streams])
    return Stream(times, np.concatenate([s.values for s in streams]), covariance, arrival)


def join_logs(blocks: Iterable[Mapping[str, Stream]]) -> Log:
    """Consecutive blocks as one log."""
    parts: dict[str, list[Stream]] = {}
    for block in blocks:
        for group, stream in block.items():
            parts.setdefault(group, []).append(stream)
    return {group: join_streams(streams) for group, streams in parts.items()}


def delivered_between(log: Mapping[str, Stream], start: float, stop: float) -> Log:
    """The block of samples that arrived from `start` up to, but not at, `stop`."""
    return {group: s[(s.delivery >= start) & (s.delivery < stop)] for group, s in log.items()}
