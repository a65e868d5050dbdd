"""Finding the attitude from nothing: which hypotheses to try, and when to believe one."""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.estimator.acquisition.bias_fit import HYPOTHESIS, PRIOR, refine
from attitude_estimation.estimator.acquisition.window import CAPACITY, MAX_NODES
from attitude_estimation.filters.state import (
    ATTITUDE,
    BIAS,
    MEMBER,
    RATE,
    SCALE,
    SCALE_COLUMN,
    SCALE_ROW,
    WORK,
    Belief,
    is_positive_definite,
)
from attitude_estimation.jit import compiled
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings
from attitude_estimation.structs import Record, Records

_STARTS = 6  # spread about the last vector, since it leaves that turn open
_GROWTH = 1.35  # of the window from one fit to the next
_MAX_WANDER = 0.1**2  # rad^2 of gyro noise that one window may hold
_RULED_OUT = 25.0  # in -2 log likelihood
_LINEAR = math.radians(10.0)  # beyond this a filter's covariance cannot be trusted
_LEARNT = 0.96
_SHARP = math.radians(0.7)


@dataclass(frozen=True)
class Verdict:
    """The best hypothesis, and what the others say about it."""

    q: Floats
    drift: Floats
    covariance: Floats  # 6 x 6
    ambiguity: float  # rad^2 about the last vector, beyond that covariance
    settled: bool
    misfit: bool  # no hypothesis explains the window


def open_window(window: Record, bias: Floats) -> None:
    """Forget the nodes so far."""
    window.start, window.fit_at, window.due = window.stop, 0, 0
    window.turn, window.bias = rotations.IDENTITY, bias
    window.sensitivity = window.angle_variance = window.ambiguity = 0.0


def take_fix(belief: Belief, fix: Record, ambiguity: float) -> None:
    """Move a belief to a tracker's fix. One that was merely vague learns from how far it moved."""
    to_reference = rotations.to_matrix(fix.measured)
    noise, covariance = to_reference @ fix.noise @ to_reference.T, belief.covariance
    miss, spread = rotations.difference(fix.measured, belief.q), covariance[:BIAS, :BIAS] + noise
    belief.q = np.array(fix.measured)
    gain = covariance[BIAS:, :BIAS] @ np.linalg.pinv(spread, hermitian=True)
    is_linear = ambiguity == 0.0 and np.trace(spread) < math.pi**2
    if not (is_linear and miss @ np.linalg.pinv(spread, hermitian=True) @ miss < _RULED_OUT):
        gain[:] = 0.0
    correction = gain @ miss
    belief.bias = belief.bias + correction[: SCALE - BIAS]
    belief.scale[SCALE_ROW, SCALE_COLUMN] += correction[SCALE - BIAS : RATE - BIAS]
    belief.rate = belief.rate + correction[RATE - BIAS :]
    # The turn was too large for its linear model to be exact, so some of the variance stays.
    belief.replace_block(BIAS, covariance[BIAS:, BIAS:] - _LEARNT * gain @ spread @ gain.T)
    belief.replace_block(ATTITUDE, noise)


def window_nodes(window: Record, ring: Records) -> Records:
    """The nodes to fit now. Also sets when the next fit is."""
    window.start = max(window.start, window.stop - MAX_NODES)
    first, count = window.start % CAPACITY, window.stop - window.start
    nodes = ring[first : first + count]
    if len(nodes) < count:
        nodes = ring.take(first + np.arange(count), mode="wrap")
    window.fit_at = window.stop + min(max(1, int(len(nodes) * (_GROWTH - 1))), 60)
    return nodes


def first_guesses(last: Record, q: Floats, drift: Floats) -> Records:
    """The running guess, made to agree with the last vector, and turned about it in steps."""
    guesses = np.zeros(_STARTS, HYPOTHESIS)
    _spread(last.measured, last.reference, q, drift, guesses)
    return guesses


@compiled
def _spread(measured: Floats, model: Floats, q: Floats, drift: Floats, guesses: Records) -> None:
    reference, running = so3.vector_at(model, 0), so3.quaternion_at(q, 0)
    seen = so3.rotate(running, so3.vector_at(measured, 0))
    aligned = so3.multiply(so3.shortest_arc(seen, reference), running)
    for k in range(len(guesses)):
        turn = so3.scale(2 * math.pi * k / len(guesses), so3.unit(reference))
        so3.put_quaternion(guesses[k].q, 0, so3.multiply(so3.from_rotation_vector(turn), aligned))
        so3.put_vector(guesses[k].drift, 0, so3.vector_at(drift, 0))


def fit_attitude_and_bias(
    nodes: Records, q: Floats, bias: Floats, bias_variance: float, settings: Settings
) -> Verdict | None:
    """Fit the window, starting from the running guess."""
    wander = np.cumsum(nodes["angle_variance"][:0:-1])
    usable = 1 + int(np.searchsorted(wander, _MAX_WANDER))
    is_full = usable < len(nodes) or usable == MAX_NODES
    nodes = nodes[-usable:]
    # Once the gyro's noise over the window passes a sample's, more of the past adds little.
    is_full = is_full or (usable > 1 and wander[usable - 2] > _sample_sigma(nodes[-1]) ** 2)

    span = (nodes[-1].time - nodes[0].time) * 1e-9
    # An error that is fixed in the body changes when the body turns, too.
    turns = np.arccos(np.minimum(np.abs(nodes["turn"][1:, 3]), 1.0)).sum() / math.pi
    changes = span / max(settings.magnetometer.error_time, 1e-9) + turns / 3
    repeats = (len(nodes) - 1) / max(changes, 1.0)
    scale_variance = 0.0 if settings.gyro.calibrate == "bias" else settings.gyro.scale_sigma**2
    prior = np.array([(settings.initial.bias, bias_variance, scale_variance, repeats)], PRIOR)
    linear = np.zeros(1, MEMBER)
    linear["states"], linear["rrw_variance"] = SCALE, settings.gyro.rrw**2
    guesses = first_guesses(nodes[-1], q, bias)
    refine(nodes, prior, guesses, linear, np.empty(1, WORK))
    return judge(guesses, nodes, is_full)


def _sample_sigma(node: Record) -> float:
    return math.sqrt(node.variance / node.reference.dot(node.reference))


def judge(guesses: Records, nodes: Records, is_full: bool) -> Verdict | None:
    """Weigh refined hypotheses against each other. None if the arithmetic failed for all."""
    index, sigma, ambiguity, has_rival = _compare(guesses)
    if index < 0:
        return None
    best = guesses[index]
    # A filter takes over once the turn about the vector is known about as well as one sample
    # knows the other two, or as well as it ever will be.
    enough = _LINEAR if is_full else min(max(_SHARP, 2 * _sample_sigma(nodes[-1])), _LINEAR)
    fits = best.outliers <= 0.3 * len(nodes)
    settled = fits and best.converged and sigma < enough and not has_rival
    return Verdict(
        best.q, best.drift, best.P, ambiguity, bool(settled), not fits and len(nodes) >= 8
    )


@compiled
def _compare(guesses: Records) -> tuple[int, float, float, bool]:
    """The best hypothesis, its sigma and ambiguity, and whether another is still possible."""
    index, least = -1, math.inf
    for k in range(len(guesses)):
        guess = guesses[k]
        # The first is the running guess, which wins a tie, so that the output does not hop about.
        rank = guess.cost + (0.0 if guess.converged else 4.0) + (0.5 if k else 0.0)
        sound = is_positive_definite(so3.block_at(guess.P, 0, 0)) and abs(guess.q[3]) < 2.0
        if rank < least and sound and is_positive_definite(so3.block_at(guess.P, 3, 3)):
            index, least = k, rank
    best = guesses[max(index, 0)]
    variance = so3.trace(so3.block_at(best.P, 0, 0))
    scatter, total, has_rival = 0.0, 0.0, False
    for k in range(len(guesses)):
        excess = max(guesses[k].cost - best.cost, 0.0)
        apart = so3.difference(so3.quaternion_at(guesses[k].q, 0), so3.quaternion_at(best.q, 0))
        square = so3.dot(apart, apart)
        if math.isfinite(guesses[k].cost + square):
            has_rival |= excess < _RULED_OUT and square > 9.0 * variance
            weight = math.exp(-0.25 * excess)  # tempered: the costs are only approximate
            scatter, total = scatter + weight * square, total + weight
    ambiguity = scatter / total + (variance if variance > _LINEAR**2 else 0.0)
    return index, math.sqrt(variance), ambiguity, has_rival
