"""A constant turn between two attitudes' frames: truth = reference_turn * estimate * body_turn.

A motion-capture room has its own north, and an autopilot counts north, east and down.
"""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.evaluation.metrics.consistency import whiten
from attitude_estimation.evaluation.metrics.matching import Pairs
from attitude_estimation.samples import Floats

_BETTER = 2.5  # times the RMS error, by which each turn must earn its place
_LEAST_PAIRS = 20
_ALTERNATIONS = 30
_AXES = np.eye(3)


@dataclass(frozen=True)
class FrameOffset:
    """The turns as rotation vectors, either of which may be zero, and the errors without them."""

    reference_turn: Floats
    body_turn: Floats
    rms: float
    nees: float

    @property
    def angle(self) -> float:
        return float(max(np.linalg.norm([self.reference_turn, self.body_turn], axis=1)))


def find_offset(pairs: Pairs) -> FrameOffset | None:
    """The simplest turn that explains most of the difference, if there is one."""
    if len(pairs.times) < _LEAST_PAIRS:
        return None
    truth, estimate = rotations.to_matrix(pairs.truth), rotations.to_matrix(pairs.estimate)
    # The fit to maximise is moments[i, j, k, l] * reference_turn[i, j] * body_turn[k, l].
    moments = np.einsum("nil,njk->ijkl", truth, estimate) / len(truth)

    def reference_for(body: Floats) -> Floats:
        return _nearest_rotation(np.einsum("ijkl,kl->ij", moments, body))

    def body_for(reference: Floats) -> Floats:
        return _nearest_rotation(np.einsum("ijkl,ij->kl", moments, reference))

    def both(body: Floats) -> FrameOffset:
        for _ in range(_ALTERNATIONS):
            body = body_for(reference_for(body))
        return _without(pairs, reference_for(body), body)

    plain = _without(pairs, _AXES, _AXES)
    one = _without(pairs, reference_for(_AXES), _AXES)
    if (body_only := _without(pairs, _AXES, body_for(_AXES))).rms < 0.9 * one.rms:
        one = body_only
    # The leading singular vector is the answer, unless all motion is about one axis.
    leading = np.linalg.svd(moments.reshape(9, 9))[2][0].reshape(3, 3)
    starts = np.diag([1.0, -1.0, -1.0]), _nearest_rotation(leading * np.linalg.det(leading))
    two = min(map(both, starts), key=lambda offset: offset.rms)
    if _BETTER * two.rms < one.rms:
        return two
    return one if _BETTER * one.rms < plain.rms else None


def _nearest_rotation(matrix: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left * (1.0, 1.0, np.linalg.det(left @ right)) @ right)


def _without(pairs: Pairs, reference: Floats, body: Floats) -> FrameOffset:
    before, after = rotations.from_matrix(reference), rotations.from_matrix(body)
    truth = rotations.multiply(rotations.conjugate(before), pairs.truth)
    truth = rotations.multiply(truth, rotations.conjugate(after))
    errors = rotations.difference(truth, pairs.estimate)
    nees = math.nan
    if pairs.covariance is not None:
        squares = np.sum(whiten(errors, pairs.covariance) ** 2, axis=1)
        nees = float(np.nanmean(squares)) if np.isfinite(squares).any() else math.nan
    turns = rotations.to_rotation_vector(np.stack([before, after]))
    return FrameOffset(turns[0], turns[1], math.sqrt(3 * np.mean(errors**2)), nees)
