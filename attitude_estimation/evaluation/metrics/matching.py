"""Pairs of an estimate and the truth at the same instant, from streams with their own stamps."""

from typing import NamedTuple

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.samples import Floats, Stamps, Stream, join_streams

_MAX_WAITING = 1 << 17  # rows of one stream, while the other is silent
_LONGEST_STEP = 2.5  # usual steps: nothing is interpolated across a longer gap
_ENOUGH_TO_CHOOSE = 64
_SAME_INSTANT = 1000  # ns: Unix times that have been through a float agree no better


class Pairs(NamedTuple):
    times: Stamps
    estimate: Floats
    covariance: Floats | None
    truth: Floats


class Matcher:
    """Uses the stamps that both streams share, or else interpolates the denser stream."""

    def __init__(self) -> None:
        empty = Stream(np.zeros(0, np.int64), np.zeros((0, 4)))
        self._estimate = self._truth = empty
        self._longest_step: float | None = None  # zero when the stamps are shared
        self._at_truth = False

    def add(
        self, estimate: Stream | None, truth: Stream | None, last: bool = False
    ) -> Pairs | None:
        """The pairs that these samples complete. `last` says that no more will come."""
        self._estimate, self._truth = _extend(self._estimate, estimate), _extend(self._truth, truth)
        if min(len(self._estimate), len(self._truth)) == 0:
            return None
        if self._longest_step is None:
            if not last and min(len(self._estimate), len(self._truth)) < _ENOUGH_TO_CHOOSE:
                return None
            self._choose()
        assert self._longest_step is not None
        sparse, dense = self._estimate, self._truth
        if self._at_truth:
            sparse, dense = dense, sparse
        ready = int(np.searchsorted(sparse.times, dense.times[-1] + _SAME_INSTANT, "right"))
        if not ready:
            return None
        found, resampled = _resample(dense, sparse.times[:ready], self._longest_step)
        needed = max(int(np.searchsorted(dense.times, sparse.times[ready - 1])) - 1, 0)
        own = sparse[:ready] if found.all() else sparse[:ready][found]
        if self._at_truth:
            self._truth, self._estimate = sparse[ready:], dense[needed:]
            return Pairs(own.times, resampled.values, resampled.covariance, own.values)
        self._estimate, self._truth = sparse[ready:], dense[needed:]
        return Pairs(own.times, own.values, own.covariance, resampled.values)

    def _choose(self) -> None:
        steps = [_usual_step(stream) for stream in (self._estimate, self._truth)]
        self._at_truth = steps[0] < 0.9 * steps[1]
        sparse, dense = self._estimate, self._truth
        if self._at_truth:
            sparse, dense = dense, sparse
        times = sparse.times[sparse.times >= dense.times[0]][:_ENOUGH_TO_CHOOSE]
        times = times[times <= dense.times[-1]]
        shared = len(times) and _resample(dense, times, 0.0)[0].mean() > 0.5
        self._longest_step = 0.0 if shared else _LONGEST_STEP * min(steps)


def _usual_step(stream: Stream) -> float:
    steps = np.diff(stream.times[:_ENOUGH_TO_CHOOSE])
    return float(np.median(steps)) if len(steps) else 0.0


def _extend(held: Stream, new: Stream | None) -> Stream:
    """With the new attitudes that are rotations, in order of time."""
    if new is None or not len(new):
        return held
    length = np.sqrt(np.einsum("ij,ij->i", new.values, new.values))
    sound = (length > 0.5) & (length < 2.0)
    new = Stream(new.times, new.values / np.where(sound, length, 1.0)[:, None], new.covariance)
    joined = join_streams([held[-_MAX_WAITING:], new if sound.all() else new[sound]])
    if np.any(joined.times[1:] <= joined.times[:-1]):
        return joined[np.unique(joined.times, return_index=True)[1]]
    return joined


def _resample(stream: Stream, times: Stamps, longest_step: float) -> tuple[np.ndarray, Stream]:
    """Which of the times the stream covers, and its attitude and covariance at those."""
    after = np.minimum(np.searchsorted(stream.times, times - _SAME_INSTANT), len(stream) - 1)
    before = np.maximum(after - 1, 0)
    lead, step = stream.times[after] - times, stream.times[after] - stream.times[before]
    exact = np.abs(lead) <= _SAME_INSTANT
    between = ~exact & (lead > 0) & (lead < step) & (step <= longest_step)
    q = stream.values[after]
    if between.any():
        back = rotations.difference(stream.values[before[between]], q[between])
        turn = rotations.from_rotation_vector(back * (lead[between] / step[between])[:, None])
        q[between] = rotations.multiply(turn, q[between])
    found = exact | between
    covariance = None if stream.covariance is None else stream.covariance[after[found]]
    return found, Stream(times[found], q[found], covariance)
