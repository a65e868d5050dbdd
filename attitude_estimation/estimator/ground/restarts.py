"""On the ground: what is kept when the attitude is lost. A calibration outlives the attitude."""

import math

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.estimator.acquisition import phase
from attitude_estimation.estimator.ground import contradiction, gyro_frame
from attitude_estimation.estimator.ground.records import Ground
from attitude_estimation.estimator.tracking.core import Core
from attitude_estimation.estimator.tracking.track import ADRIFT, GAP, LOST, NORTH_LOST
from attitude_estimation.state.belief import Belief

_PLAUSIBLE = 3.0  # sigmas of the prior on the bias
_RELAPSE = 30.0  # s: a contradiction this soon after the start, or another, discredits the prior
_WIDE_BIAS = 0.1  # rad/s
_DRIFT_TIME = 12.0  # s in which a wrong bias is taken to have made a lasting miss
_LEVEL = np.diag([1.0, 1.0, 0.0])  # as the body turns, the miss moves about these axes
_HEADING = slice(2, 3)


def recover(core: Core, belief: Belief, reason: int) -> None:
    """Acquire again what the reason may have spoilt."""
    track, ground = core.track, core.track.ground
    if reason == GAP:
        _skip_gap(core, belief)
    elif reason in (LOST, NORTH_LOST):
        _restart_bias(core, belief)
    if reason in (GAP, LOST):
        gyro_frame.start_over(track)
        contradiction.forget(ground.vertical.contradiction)
    elif reason != ADRIFT:
        miss = ground.vertical.contradiction.miss  # what misled the heading may have tilted it too
        belief.covariance[:2, :2] += float(miss @ miss) * np.eye(2)
        belief.restate(_HEADING, math.pi**2)
    _forget_north(ground)
    phase.restart(core, belief, forget=reason in (GAP, LOST))


def widen(core: Core) -> None:
    """A small miss of gravity that lasts is the filter's own error, most likely from its bias."""
    own, belief = core.track.ground.vertical.contradiction, core.belief()
    spread = np.outer(own.miss, own.miss) + 0.5 * (own.miss @ own.miss) * _LEVEL
    to_map = rotations.to_matrix(belief.q) @ core.track.step.mounting
    belief.covariance[:3, :3] += spread
    belief.covariance_of("gyro.bias")[:] += to_map.T @ spread @ to_map / _DRIFT_TIME**2
    own.drifting = 0.0
    core.hand_over(belief)


def _forget_north(ground: Ground) -> None:
    contradiction.forget(ground.compass.contradiction)
    ground.compass.iron.span = ground.compass.age = ground.compass.disturbance = 0.0
    ground.compass.iron.ticks, ground.held.is_held = 0, False


def _skip_gap(core: Core, belief: Belief) -> None:
    """Nothing is known of the turn since the last sample, so none is assumed."""
    track, gyro = core.track, core.setup.settings.gyro
    wander = gyro.rrw**2 * max(track.now - track.filter_time, 0) * 1e-9
    belief.covariance_of("gyro.bias")[:] += min(wander, gyro.bias_sigma**2) * np.eye(3)
    track.filter_time = track.gyro.time = track.now
    track.gyro.interval, track.gyro.change[:] = track.gyro.period, 0.0
    track.pending_count = track.pending_done = 0
    track.catching_up = False


def _restart_bias(core: Core, belief: Belief) -> None:
    """A filter that was wrong has learnt a wrong bias, or a wrong bias has misled it."""
    track, prior, sigma = core.track, core.setup.prior, core.setup.settings.gyro.bias_sigma
    ground = track.ground
    is_soon = track.now - max(ground.bias_restarted, track.first_time) < _RELAPSE * 1e9
    is_wide, ground.bias_restarted = is_soon and not ground.was_steady, track.now
    if np.abs(belief["gyro.bias"] - prior.belief["gyro.bias"]).max() > _PLAUSIBLE * sigma:
        belief["gyro.bias"][:] = prior.belief["gyro.bias"]
    belief.take(prior.belief, prior.given)
    belief.restate(belief.layout["gyro.bias"], max(sigma, _WIDE_BIAS * is_wide) ** 2)
    for name in ("gyro.scale", "gyro.misalignment"):
        belief.restate(belief.layout[name], prior.belief.covariance_of(name))


def carry_over(old: Core, new: Core) -> None:
    """Give what is known of the sensors to the core that starts when the clock has stepped back."""
    was, now = old.track.ground.compass, new.track.ground.compass
    now.learnt, now.former, now.usual_disturbance = was.learnt, was.former, was.usual_disturbance
    now.delay_sum, now.delay_weight = was.delay_sum, was.delay_weight
    now.iron.offset, now.iron.confirmed = was.iron.offset, was.iron.confirmed
    phase.restart(new, old.belief())
