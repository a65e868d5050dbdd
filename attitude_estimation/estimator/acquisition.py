"""Finding the attitude from nothing: which hypotheses to try, and when to believe one."""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.estimator.bias_fit import HYPOTHESIS, PRIOR, refine
from attitude_estimation.estimator.window import CAPACITY, MAX_NODES
from attitude_estimation.filters.state import MEMBER, SCALE, WORK
from attitude_estimation.jit import Record, Records
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings

_STARTS = 6  # spread about the last vector, since it leaves that turn open
_GROWTH = 1.35  # of the window from one fit to the next
_MAX_WANDER = 0.1**2  # rad^2 of gyro noise that one window may hold
_RULED_OUT = 25.0  # in -2 log likelihood
_LINEAR = math.radians(10.0)  # beyond this a filter's covariance cannot be trusted
_SHARP = math.radians(0.7)


@dataclass(frozen=True)
class Verdict:
    """The best hypothesis, and what the others say about it."""

    q: Floats
    drift: Floats
    covariance: Floats  # 6 x 6
    doubt: float  # rad^2 about the last vector, beyond that covariance
    settled: bool
    misfit: bool  # no hypothesis explains the window


def open_window(window: Record, bias: Floats) -> None:
    """Forget the nodes so far."""
    window.start, window.fit_at, window.due = window.stop, 0, 0
    window.turn, window.bias = rotations.IDENTITY, bias
    window.sensitivity = window.angle_variance = window.doubt = 0.0


def window_nodes(window: Record, ring: Records) -> Records:
    """The nodes to fit now. Also sets when the next fit is."""
    window.start = max(window.start, window.stop - MAX_NODES)
    nodes = ring.take(np.arange(window.start, window.stop) % CAPACITY)
    window.fit_at = window.stop + min(max(1, int(len(nodes) * (_GROWTH - 1))), 60)
    return nodes


def first_guesses(last: Record, q: Floats, drift: Floats) -> Records:
    """The running guess, made to agree with the last vector, and turned about it in steps."""
    reference = so3.vector_at(last.reference, 0)
    running = so3.quaternion_at(q, 0)
    seen = so3.rotate(running, so3.vector_at(last.measured, 0))
    aligned = so3.multiply(so3.shortest_arc(seen, reference), running)
    guesses = np.zeros(_STARTS, HYPOTHESIS)
    step = so3.scale(2 * math.pi / _STARTS, so3.unit(reference))
    guesses["q"] = [
        so3.multiply(so3.from_rotation_vector(so3.scale(k, step)), aligned) for k in range(_STARTS)
    ]
    guesses["drift"] = drift
    return guesses


def fit_attitude_and_bias(
    nodes: Records, q: Floats, bias: Floats, bias_variance: float, settings: Settings
) -> Verdict | None:
    """Fit the window, starting from the running guess."""
    wander = np.cumsum(nodes["angle_variance"][:0:-1])
    usable = 1 + int(np.searchsorted(wander, _MAX_WANDER))
    is_full = usable < len(nodes) or usable == MAX_NODES
    nodes = nodes[-usable:]

    span = (nodes[-1].time - nodes[0].time) * 1e-9
    repeats = (len(nodes) - 1) * min(1.0, settings.magnetometer.error_time / max(span, 1e-9))
    scale_variance = 0.0 if settings.gyro.calibrate == "bias" else settings.gyro.scale_sigma**2
    prior = np.array([(settings.initial.bias, bias_variance, scale_variance, repeats)], PRIOR)
    linear = np.zeros(1, MEMBER)
    linear["states"], linear["rrw_variance"] = SCALE, settings.gyro.rrw**2
    guesses = first_guesses(nodes[-1], q, bias)
    refine(nodes, prior, guesses, linear, np.empty(1, WORK))
    return judge(guesses, nodes, is_full)


def judge(guesses: Records, nodes: Records, is_full: bool) -> Verdict | None:
    """Weigh refined hypotheses against each other. None if the arithmetic failed for all."""
    guesses = guesses[
        np.isfinite(guesses["cost"] + guesses["P"].sum(axis=(1, 2)) + guesses["q"][:, 3])
    ]
    if not len(guesses):
        return None
    # The first is the running guess, which wins a tie, so that the output does not hop about.
    ranking = guesses["cost"] + 4.0 * ~guesses["converged"] + 0.5 * (np.arange(len(guesses)) > 0)
    best = guesses[np.argmin(ranking)]
    variances = np.linalg.eigvalsh(best.P)
    if variances[0] <= 0.0:
        return None
    sigma = math.sqrt(np.linalg.eigvalsh(best.P[:3, :3])[-1])

    excess = guesses["cost"] - best.cost
    distance = 2 * np.arccos(np.minimum(np.abs(guesses["q"] @ best.q), 1.0))
    rivals = (excess < _RULED_OUT) & (distance > 3 * sigma)
    weights = np.exp(-0.25 * np.maximum(excess, 0.0))  # tempered: the costs are only approximate
    doubt = float(weights @ distance**2 / weights.sum()) + (sigma**2 if sigma > _LINEAR else 0.0)

    # A filter takes over once the turn about the vector is known about as well as a few samples
    # know the other two, or as well as it ever will be.
    last = nodes[-1]
    sample_sigma = math.sqrt(last.variance / (last.reference @ last.reference))
    enough = _LINEAR if is_full else min(max(_SHARP, 2 * sample_sigma), _LINEAR)
    misfit = best.outliers > 0.3 * len(nodes) and len(nodes) >= 8
    settled = best.converged and sigma < enough and not rivals.any()
    settled = settled and best.outliers <= 0.3 * len(nodes)
    return Verdict(best.q, best.drift, best.P, doubt, bool(settled), bool(misfit))
