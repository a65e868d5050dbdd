"""The phase of acquisition: its start, its fits and its end."""

import numpy as np

from attitude_estimation.estimator.acquisition import hypotheses, rate_fit
from attitude_estimation.estimator.tracking import output, torques
from attitude_estimation.estimator.tracking.core import Core
from attitude_estimation.estimator.tracking.track import (
    ACQUIRING,
    TRACKING,
    WAITING,
)
from attitude_estimation.filters.gyroless import Gyroless
from attitude_estimation.filters.state import ATTITUDE, RATE, SCALE, Belief
from attitude_estimation.samples import Floats
from attitude_estimation.structs import Records

_BEYOND_PRIOR = 5.0  # sigmas: a fitted bias this far out shows that the prior was wrong
_LARGEST_BIAS = 0.2  # rad/s
_LARGEST_RATE = 1.0  # rad/s
_DENSE_FOR = 400 * 10**9  # ns: without a gyro, nodes thin out no further than in such a window
_NODES_BETWEEN_FITS = 25
_SURPRISE = 2.0  # added to the suspicion of the dynamics when they fail to explain the data


def restart(core: Core, belief: Belief, forget: bool = True) -> None:
    """Acquire the attitude again."""
    if core.track.phase != WAITING:
        core.track.phase = ACQUIRING
    if forget:
        belief.replace_block(ATTITUDE, np.pi**2 * np.eye(3))
    core.hand_over(belief)
    hypotheses.open_window(core.track.window, belief.bias)


def settle(core: Core, belief: Belief) -> None:
    track = core.track
    track.phase, track.tracking_since = TRACKING, track.filter_time
    track.recovery.last_fused = track.filter_time
    track.sensors["streak"] = 0
    core.hand_over(belief)


def take_fix(core: Core) -> None:
    track, belief = core.track, core.belief()
    fix = track.pending[track.pending_done]
    hypotheses.take_fix(belief, fix, track.window.ambiguity)
    if not core.setup.design.uses_gyro:  # the guess's rate may rest on a wrong attitude
        belief.replace_block(RATE, (rate_variance(core) + track.recovery.drift**2) * np.eye(3))
    sensor = track.sensors[fix.group]
    sensor.used += 1
    sensor.last_used = track.recovery.last_fix = fix.time
    if core.setup.tunings[0].tapes:
        output.tape_observation(
            track, fix, core.rings.tape[track.written.tape % len(core.rings.tape)]
        )
        track.written.tape += 1
    track.pending_done += 1
    settle(core, belief)


def fit(core: Core) -> None:
    track, guess = core.track, core.members[0]
    nodes = hypotheses.window_nodes(track.window, core.rings.nodes)
    if not core.setup.design.uses_gyro:
        _fit_rate(core, nodes)
        return
    variance = bias_variance(core)
    verdict = hypotheses.fit_attitude_and_bias(
        nodes, guess.q, guess.bias, variance, core.setup.settings
    )
    if verdict is None:
        return
    if verdict.misfit:  # something happened within the window, or the bias is beyond its prior
        track.window.start += len(nodes) // 2
        track.recovery.bias_widening *= 10
    excess = np.abs(verdict.drift - core.setup.settings.initial.bias).max() ** 2 / variance
    if excess > _BEYOND_PRIOR**2:
        track.recovery.bias_widening *= excess
    guess.q, guess.bias = verdict.q, verdict.drift
    track.window.bias, track.window.ambiguity = verdict.drift, verdict.ambiguity
    _restate(guess.P, verdict.covariance, core.setup.settings.gyro.scale_sigma)
    if verdict.settled:
        settle(core, core.belief())


def _fit_rate(core: Core, nodes: Records) -> None:
    track, guess, settings = core.track, core.members[0], core.setup.settings
    family = core.setup.design.family
    assert isinstance(family, Gyroless)
    verdict = rate_fit.fit_attitude_and_rate(
        nodes, guess, family.models, rate_variance(core), track.step.noise_factor, settings
    )
    track.window.opened = max(track.window.opened, track.now - _DENSE_FOR)
    track.window.fit_at = min(track.window.fit_at, track.window.stop + _NODES_BETWEEN_FITS)
    if verdict is None:
        return
    if verdict.misfit:  # the rate is beyond its prior, or the model lacks a torque
        track.window.start += len(nodes) // 2
        track.recovery.rate_widening *= 4
    torques.suspect(track.torques, _SURPRISE if verdict.misfit else -_SURPRISE / 8)
    guess.q, guess.rate, track.window.ambiguity = verdict.q, verdict.drift, verdict.ambiguity
    family.store(guess, verdict.covariance)
    if verdict.settled:
        settle(core, core.belief())


def bias_variance(core: Core) -> float:
    stated = core.setup.settings.gyro.bias_sigma**2
    core.track.recovery.bias_widening = min(
        core.track.recovery.bias_widening, max(_LARGEST_BIAS**2 / stated, 1.0)
    )
    return float(stated * core.track.recovery.bias_widening)


def rate_variance(core: Core) -> float:
    """The prior on the rate, widened each time that no motion fitted."""
    stated = core.setup.settings.initial.rate_sigma**2
    core.track.recovery.rate_widening = min(
        core.track.recovery.rate_widening, max(_LARGEST_RATE**2 / stated, 1.0)
    )
    return float(stated * core.track.recovery.rate_widening)


def _restate(covariance: Floats, fitted: Floats, scale_sigma: float) -> None:
    """Put a fit's covariance in place of the running guess's."""
    covariance[:] = 0.0
    covariance[:SCALE, :SCALE] = fitted
    np.fill_diagonal(covariance[SCALE:, SCALE:], scale_sigma**2)
