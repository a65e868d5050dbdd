"""What is kept, and what is widened, when the filter is lost or changes its source."""

import numpy as np

from attitude_estimation.estimator.acquisition import phase
from attitude_estimation.estimator.tracking import torques
from attitude_estimation.estimator.tracking.core import Core
from attitude_estimation.estimator.tracking.track import (
    ACQUIRING,
    ADRIFT,
    LOST,
    TRACKING,
    WAITING,
)
from attitude_estimation.filters import catalog
from attitude_estimation.filters.state import BIAS, RATE, SCALE, Belief
from attitude_estimation.settings import Settings

_RELAPSE = 100  # measurement periods: being lost again this soon discredits the bias prior
_LARGEST_BIAS = 0.2  # rad/s
_SURPRISE = 2.0  # added to the suspicion of the dynamics when they fail to explain the data


def recover(core: Core, reason: int) -> None:
    track, settings = core.track, core.setup.settings
    track.recovery.restarts += 1
    belief = _salvage(core)
    if not core.setup.design.uses_gyro:
        if track.recovery.last_fix < track.tracking_since:  # a false start looks like a false model
            track.torques.suspicion = min(track.torques.suspicion, _SURPRISE)
        torques.suspect(track.torques, _SURPRISE if reason == LOST else 0.0)
        belief.replace_block(
            RATE, (phase.rate_variance(core) + track.recovery.drift**2) * np.eye(3)
        )
    elif reason == LOST:
        lasted = (track.now - track.tracking_since) * 1e-9
        relapse = track.recovery.restarts > 1 and lasted < _RELAPSE * max(
            track.recovery.fusing_period, 0.1
        )
        track.recovery.bias_widening = (
            track.recovery.bias_widening * 100 if relapse and not track.recovery.drift else 1.0
        )
        prior = catalog.prior(settings).covariance
        drift = min(track.recovery.drift, _LARGEST_BIAS)
        belief.replace_block(BIAS, (phase.bias_variance(core) + drift**2) * np.eye(3))
        belief.replace_block(SCALE, prior[SCALE:, SCALE:])
    if settings.acquisition.enabled:
        phase.restart(core, belief, forget=reason != ADRIFT)
    else:
        track.recovery.gate_armed, track.recovery.passes = False, 0
        core.hand_over(belief)


def _salvage(core: Core) -> Belief:
    """The belief, with the prior in place of whatever the arithmetic has spoilt."""
    prior = catalog.prior(core.setup.settings)
    fields = "q", "bias", "rate", "scale", "P"
    if not all(np.isfinite(core.members[name]).all() for name in fields):
        return prior
    belief = core.belief()
    try:
        np.linalg.cholesky(belief.covariance)
    except np.linalg.LinAlgError:
        belief.covariance = prior.covariance
    return belief


def change_source(core: Core, fallen_back: bool) -> None:
    """From a dead gyro to the dynamics, or back."""
    belief = core.belief()
    core.hand_over(belief, fallen_back=fallen_back)
    if core.track.phase == ACQUIRING:  # the window holds what the other fit needs
        phase.restart(core, belief)


def configure(core: Core, settings: Settings) -> None:
    before, track = core.setup, core.track
    if track.phase == WAITING:
        core.hand_over(catalog.prior(settings), settings)
        return
    if track.phase == ACQUIRING and not settings.acquisition.enabled:
        track.phase = TRACKING
    members, belief = core.members, core.belief()
    core.hand_over(belief, settings, before.fallen_back and catalog.falls_back(settings))
    catalog.carry_over(before.design, members, core.setup.design, core.members)
    if core.track.phase == ACQUIRING and before.design.uses_gyro != core.setup.design.uses_gyro:
        phase.restart(core, belief)
