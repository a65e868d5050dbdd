"""What is kept, and what is widened, when the filter is lost or changes its source."""

import numpy as np

from attitude_estimation.estimator.acquisition import phase
from attitude_estimation.estimator.ground import restarts as ground_restarts
from attitude_estimation.estimator.tracking import torques
from attitude_estimation.estimator.tracking.core import Core
from attitude_estimation.estimator.tracking.gate import forget_misfit
from attitude_estimation.estimator.tracking.track import ACQUIRING, ADRIFT, LOST, TRACKING, WAITING
from attitude_estimation.filters import catalog
from attitude_estimation.filters.prior import Prior
from attitude_estimation.state.belief import Belief

_RELAPSE = 100  # measurement periods: being lost again this soon discredits the bias prior


def configure(core: Core, prior: Prior) -> None:
    before, track, settings = core.setup, core.track, prior.settings
    if track.phase == WAITING:
        core.hand_over(prior.belief, prior)
        core.start = prior.belief
        return
    if track.phase == ACQUIRING and not settings.acquisition.enabled:
        track.phase = TRACKING
    members, belief = core.members, core.belief()
    core.hand_over(belief, prior, before.fallen_back and bool(catalog.fall_back_of(settings)))
    core.start, design = core.start.within(prior.belief), core.setup.design
    catalog.carry_over(before.design, members, design, core.members)
    is_other_fit = before.design.uses_gyro != design.uses_gyro or before.prior.given != prior.given
    if track.phase == ACQUIRING and is_other_fit:
        phase.restart(core, core.belief())


def change_source(core: Core, fallen_back: bool) -> None:
    """From a dead gyro to the dynamics, or back."""
    belief = core.belief()
    core.hand_over(belief, fallen_back=fallen_back)
    if core.track.phase == ACQUIRING:  # the window holds what the other fit needs
        phase.restart(core, belief)


def recover(core: Core, reason: int) -> None:
    track, recovery, prior = core.track, core.track.recovery, core.setup.prior
    recovery.restarts += 1
    belief = _salvage(core)
    if track.context.has_gravity and prior.settings.acquisition.enabled:
        ground_restarts.recover(core, belief, reason)
        return
    if reason == LOST:  # a filter that was wrong has learnt wrong errors too
        belief.take(prior.belief, prior.given)
    if not core.setup.design.uses_gyro:
        if recovery.last_fix < track.tracking_since:  # a false start looks like a false model
            track.torques.suspicion = min(track.torques.suspicion, torques.SURPRISE)
        torques.suspect(track.torques, torques.SURPRISE if reason == LOST else 0.0)
        belief.restate(belief.layout["body.rate"], phase.rate_variance(core) + recovery.drift**2)
    elif reason == LOST:
        lasted = (track.now - track.tracking_since) * 1e-9
        relapse = recovery.restarts > 1 and lasted < _RELAPSE * max(recovery.fusing_period, 0.1)
        recovery.bias_widening = (
            float(recovery.bias_widening) * 100 if relapse and not recovery.drift else 1.0
        )
        drift = min(recovery.drift, phase.LARGEST_BIAS)
        belief.restate(belief.layout["gyro.bias"], phase.bias_variance(core) + drift**2)
        for name in ("gyro.scale", "gyro.misalignment", "body.rate"):
            belief.restate(belief.layout[name], prior.belief.covariance_of(name))
    if prior.settings.acquisition.enabled:
        phase.restart(core, belief, forget=reason != ADRIFT)
    else:
        recovery.gate_armed, recovery.passes = False, 0
        core.hand_over(belief)


def relearn(core: Core) -> None:
    """An error of one sensor has jumped, by its stated size or by as much as was seen."""
    kind = core.track.recovery.jumped
    status, belief = core.track.sensors[kind], core.belief()
    name = core.setup.prior.jumping[kind]
    seen = max(3.0 * status.length_miss**2, status.misfit, float(status.miss @ status.miss))
    variance = np.maximum(np.square(belief.layout.blocks[name].sigma), seen)
    belief.covariance_of(name)[:] += np.diag(variance)
    status.jumps, status.jump_time = status.jumps + 1, core.track.now
    forget_misfit(status)
    core.hand_over(belief)


def _salvage(core: Core) -> Belief:
    """The belief, with the prior in place of whatever the arithmetic has spoilt."""
    prior = core.setup.prior.belief
    for member in core.members:
        n = member.layout.states
        if not np.isfinite([*member.q, *member.rate, *member.x[:n], member.P[:n, :n].sum()]).all():
            return prior.copy()
    belief = core.belief()
    try:
        np.linalg.cholesky(belief.covariance)
    except np.linalg.LinAlgError:
        belief.covariance = prior.covariance.copy()
    return belief
