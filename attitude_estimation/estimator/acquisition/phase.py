"""The phase of acquisition: its start, its fits and its end."""

import numpy as np

from attitude_estimation.estimator.acquisition import bias_fit, calibration, hypotheses, rate_fit
from attitude_estimation.estimator.acquisition.window import open_window, window_nodes
from attitude_estimation.estimator.tracking import output, torques
from attitude_estimation.estimator.tracking.core import Core
from attitude_estimation.estimator.tracking.track import ACQUIRING, TRACKING, WAITING
from attitude_estimation.filters.gyroless import Gyroless
from attitude_estimation.state.belief import Belief
from attitude_estimation.state.layout import BASIC

LARGEST_BIAS = 0.2  # rad/s
_LARGEST_RATE = 1.0  # rad/s
_BEYOND_PRIOR = 5.0  # sigmas: a fitted bias this far out shows that the prior was wrong
_DENSE_FOR = 400 * 10**9  # ns: without a gyro, nodes thin out no further than in such a window
_NODES_BETWEEN_FITS = 25
_ATTITUDE = slice(0, 3)


def restart(core: Core, belief: Belief, forget: bool = True) -> None:
    """Acquire the attitude again."""
    track = core.track
    if track.phase != WAITING:
        track.phase = ACQUIRING
    if forget:
        belief.restate(_ATTITUDE, np.pi**2)
    core.hand_over(belief)
    core.start = belief
    open_window(track.window, core.members[0], fits_all=bool(core.setup.prior.given))


def settle(core: Core, belief: Belief) -> None:
    track = core.track
    track.phase = TRACKING
    track.tracking_since = track.recovery.last_fused = track.filter_time
    track.sensors["streak"] = 0
    core.hand_over(belief)


def take_fix(core: Core) -> None:
    track, belief, setup = core.track, core.belief(), core.setup
    fix = track.pending[track.pending_done]
    linear = hypotheses.modelled(setup.tunings[0].sensors, core.members[0], fix, fix.measured)
    states = setup.design.indices[0][linear.states[: linear.count]]
    hypotheses.take_fix(belief, linear, states, track.window.ambiguity)
    if not setup.design.uses_gyro:  # the guess's rate may rest on a wrong attitude
        belief.restate(belief.layout["body.rate"], rate_variance(core) + track.recovery.drift**2)
    status = track.sensors[fix.group]
    status.used += 1
    status.last_used = track.recovery.last_fix = fix.time
    if core.wants.tapes:
        output.tape_observation(track, fix, core.rings.tape)
    track.pending_done += 1
    settle(core, belief)


def fit(core: Core) -> None:
    """Fit the window, put the best hypothesis in the running guess, and perhaps settle on it."""
    track, setup, guess = core.track, core.setup, core.members[0]
    window, recovery, settings = track.window, track.recovery, setup.settings
    if calibrated := calibration.result_if_needed(core):
        restart(core, calibrated)
        window.calibrated = True
        return
    nodes = window_nodes(window, core.rings.nodes)
    uses_gyro, start = setup.design.uses_gyro, core.start.copy()
    name, variance = (
        ("gyro.bias", bias_variance(core)) if uses_gyro else ("body.rate", rate_variance(core))
    )
    start[name][:] = setup.prior.belief[name]
    start.restate(start.layout[name], variance)
    states = setup.design.indices[0][: None if window.fits_all or not uses_gyro else BASIC]
    problem = hypotheses.Problem(
        nodes,
        window,
        guess,
        start.x[states],
        start.covariance[states[:, None], states],
        setup.tunings[0].sensors,
        core.works,
    )

    if isinstance(family := setup.design.family, Gyroless):
        verdict = rate_fit.fit(problem, family.models, track.step.noise_factor)
        window.opened = max(window.opened, track.now - _DENSE_FOR)
        window.fit_at = min(window.fit_at, window.stop + _NODES_BETWEEN_FITS)
    else:
        unfitted = settings.gyro.calibrate != "bias" and not window.fits_all
        verdict = bias_fit.fit(problem, settings.gyro.scale_sigma**2 if unfitted else 0.0)
    if verdict is None:
        return
    # Something happened within the window, a prior is too tight, or the model lacks a torque.
    window.start += len(nodes) // 2 if verdict.misfit else 0
    if uses_gyro:
        excess = np.abs(verdict.x[3:BASIC] - start[name]).max() ** 2 / variance
        recovery.bias_widening *= 10 if verdict.misfit else 1
        recovery.bias_widening *= excess if excess > _BEYOND_PRIOR**2 else 1
    else:
        recovery.rate_widening *= 4 if verdict.misfit else 1
        torques.suspect(track.torques, torques.SURPRISE * (1 if verdict.misfit else -1 / 8))

    own, fitted = setup.design.indices[0], len(states)
    covariance = np.diag(np.diag(setup.prior.belief.covariance)[own])
    covariance[:fitted, :fitted] = verdict.covariance
    guess.q, guess.x[:fitted], window.ambiguity = verdict.q, verdict.x, verdict.ambiguity
    family.store(guess, covariance)
    window.x = guess.x[: len(window.x)]
    if not uses_gyro:
        guess.rate = verdict.x[3:BASIC]
    if verdict.settled:
        settle(core, core.belief())


def bias_variance(core: Core) -> float:
    recovery, stated = core.track.recovery, core.setup.settings.gyro.bias_sigma**2
    recovery.bias_widening = min(recovery.bias_widening, max(LARGEST_BIAS**2 / stated, 1.0))
    return float(stated * recovery.bias_widening)


def rate_variance(core: Core) -> float:
    """The prior on the rate, widened each time that no motion fitted."""
    recovery, stated = core.track.recovery, core.setup.settings.initial.rate_sigma**2
    recovery.rate_widening = min(recovery.rate_widening, max(_LARGEST_RATE**2 / stated, 1.0))
    return float(stated * recovery.rate_widening)
