"""When to believe a hypothesis, and when a filter can take over from it."""

import math
from typing import NamedTuple

from attitude_estimation.estimator.acquisition.hypotheses import (
    LINEAR,
    RULED_OUT,
    Hypothesis,
    angle_between,
    attitude_sigma,
    sample_sigma,
)
from attitude_estimation.estimator.acquisition.window import Node, Window
from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.structs import Array

_ROUGH = math.radians(30.0)  # from this, a filter finds its way if its readings show every axis
_COARSE_NODES = 12
_SHARP = math.radians(0.7)
_STALLED = 0.8  # of its sigma, that is left once a window has doubled in length


class Verdict(NamedTuple):
    """The best hypothesis, and what the others say about it."""

    best: int  # negative if the arithmetic failed for all
    ambiguity: float  # rad^2 about the last vector, beyond its covariance
    unrivalled: bool
    settled: bool
    misfit: bool  # no hypothesis explains the window


@kernel
def judge(guesses: Array[Hypothesis], nodes: Array[Node], window: Window, is_full: bool) -> Verdict:
    """Weigh refined hypotheses against each other."""
    index = _best(guesses)
    if index < 0:
        return Verdict(index, 0.0, False, False, False)
    best, sigma = guesses[index], attitude_sigma(guesses[index])
    scatter, total, has_rival = 0.0, 0.0, False
    for k in range(len(guesses)):
        excess, apart = max(guesses[k].cost - best.cost, 0.0), angle_between(guesses[k], best)
        if math.isfinite(guesses[k].cost + apart):
            has_rival |= excess < RULED_OUT and apart > 3.0 * sigma
            weight = math.exp(-0.25 * excess)  # tempered: the costs are only approximate
            scatter, total = scatter + weight * apart * apart, total + weight
    ambiguity = scatter / total + (sigma * sigma if sigma > LINEAR else 0.0)

    enough, is_mark = _sharp_enough(nodes, window, is_full, sigma)
    if is_mark:
        span = (nodes[len(nodes) - 1].seen.time - nodes[0].seen.time) * 1e-9
        window.marked_span, window.marked_sigma = span, sigma
    fits = best.outliers <= 0.3 * len(nodes)
    stands = fits and best.converged and not has_rival
    misfit = not fits and len(nodes) >= 8
    return Verdict(index, ambiguity, stands and sigma < LINEAR, stands and sigma < enough, misfit)


@kernel
def needs_no_search(guess: Hypothesis, nodes: Array[Node], window: Window, is_full: bool) -> bool:
    """Whether a guess without a rival still explains every node, but is too vague to hand over."""
    sigma = attitude_sigma(guess)
    holds = window.unrivalled and guess.converged and guess.outliers == 0 and sigma < LINEAR
    return bool(holds and sigma >= _sharp_enough(nodes, window, is_full, sigma)[0])


@kernel
def _best(guesses: Array[Hypothesis]) -> int:
    index, least = -1, math.inf
    for k in range(len(guesses)):
        guess, P = guesses[k], guesses[k].state.P
        # The first is the running guess, which wins a tie, so that the output does not hop about.
        rank = guess.cost + (0.0 if guess.converged else 4.0) + (0.5 if k else 0.0)
        sound = rank < least and so3.is_positive_definite(so3.block_at(P, 0, 0))
        if (
            sound
            and abs(guess.state.q[3]) < 2.0
            and so3.is_positive_definite(so3.block_at(P, 3, 3))
        ):
            index, least = k, rank
    return index


@kernel
def _sharp_enough(
    nodes: Array[Node], window: Window, is_full: bool, sigma: float
) -> tuple[float, bool]:
    """The sigma at which a filter takes over, and whether this fit is the next to compare with."""
    last = nodes[len(nodes) - 1]
    span, white = (last.seen.time - nodes[0].seen.time) * 1e-9, so3.block_at(last.seen.noise, 0, 0)
    has_floor = window.fits_all or last.seen.systematic > so3.trace(white) / 6
    is_mark = has_floor and not window.marked_span < span < 2.0 * window.marked_span
    if is_mark:
        has_stalled = 0.0 < window.marked_span < span and sigma > _STALLED * window.marked_sigma
        is_full = is_full or (has_stalled and window.marked_sigma < LINEAR)
    # The turn about the vector is known about as well as one sample knows the other two, or as
    # well as it ever will be.
    enough = LINEAR if is_full else min(max(_SHARP, 2 * sample_sigma(last)), LINEAR)
    return _ROUGH if _has_coarse_vectors(nodes) else enough, is_mark


@kernel
def _has_coarse_vectors(nodes: Array[Node]) -> bool:
    """Whether, in the last minute, vectors stood in for readings that a filter makes more of."""
    since, count = nodes[len(nodes) - 1].seen.time - 60_000_000_000, 0
    for k in range(len(nodes)):
        seen = nodes[k].seen
        count += seen.time > since and not seen.modelled and sample_sigma(nodes[k]) > LINEAR
    return count >= _COARSE_NODES
