"""The phase of acquisition: its start, its fits and its end."""

import numpy as np

from attitude_estimation.estimator.acquisition import bias_fit, calibration, hypotheses, rate_fit
from attitude_estimation.estimator.acquisition.hypotheses import STARTS, Hypothesis, Problem
from attitude_estimation.estimator.acquisition.verdict import judge
from attitude_estimation.estimator.acquisition.window import Node, open_window, window_nodes
from attitude_estimation.estimator.tracking import output, torques
from attitude_estimation.estimator.tracking.core import Core
from attitude_estimation.estimator.tracking.track import ACQUIRING, TRACKING, WAITING, Track
from attitude_estimation.filters.gyroless import Gyroless
from attitude_estimation.jit import compiled
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.state.belief import Belief
from attitude_estimation.state.layout import BASIC, BIAS, RATE
from attitude_estimation.state.records import Member
from attitude_estimation.structs import Array

LARGEST_BIAS = 0.2  # rad/s
_LARGEST_RATE = 1.0  # rad/s
_BEYOND_PRIOR = 5.0  # sigmas: a fitted bias this far out shows that the prior was wrong
_DENSE_FOR = 400 * 10**9  # ns: without a gyro, nodes thin out no further than in such a window
_NODES_BETWEEN_FITS = 25
_SMALL = 0.05  # rad
_NEGLIGIBLE = 0.2  # of a sample's noise
_LONGEST_WAIT = 6000 * 10**9  # ns: in an orbit the field has shown all that it will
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
    hypotheses.take_fix(belief, linear, states, track.window.stop > track.window.first)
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
    track, setup = core.track, core.setup
    window, design, prior = track.window, setup.design, setup.prior.belief
    if calibrated := calibration.result_if_needed(core):
        restart(core, calibrated)
        window.calibrated = True
        return
    nodes, own, problems = window_nodes(window, core.rings.nodes), design.indices[0], core.problems
    family, fits_all = design.family, window.fits_all or not design.uses_gyro
    variance = bias_variance(core) if design.uses_gyro else rate_variance(core)
    fitted = own if fits_all else own[:BASIC]
    if core.guesses is None:
        count = STARTS if design.uses_gyro else rate_fit.GUESSES
        core.guesses = hypotheses.copies(core.members[0], count)
    guesses, start = core.guesses, core.start
    _pose(problems, guesses, core.members, fitted, start.x, start.covariance, prior.x, variance)

    given = problems, setup.tunings[0].sensors, nodes, guesses, core.works
    if isinstance(family, Gyroless):
        rate_fit.refine(*given, family.models, track.step.noise_factor)
        window.opened = max(window.opened, track.now - _DENSE_FOR)
        window.fit_at = min(window.fit_at, window.stop + _NODES_BETWEEN_FITS)
    else:
        gyro = setup.settings.gyro
        scale_variance = 0.0 if fits_all or gyro.calibrate == "bias" else gyro.scale_sigma**2
        bias_fit.refine(*given, core.tracks, scale_variance)
    running = core.tracks, core.members, design.uses_gyro
    if _adopt(problems, nodes, guesses, *running, own, prior.covariance) and _is_linear(
        core, nodes[-1]
    ):
        settle(core, core.belief())


def _is_linear(core: Core, last: Node) -> bool:
    """Whether a filter may neglect the product of the attitude's error and those of the blocks."""
    if not last.seen.modelled or last.seen.time - core.track.window.opened > _LONGEST_WAIT:
        return True
    guess = core.members[0]
    linear = hypotheses.modelled(core.setup.tunings[0].sensors, guess, last.seen, guess.q)
    states, columns = linear.states[: linear.count], linear.columns[: linear.count]
    blocks = np.trace(columns.T @ guess.P[states[:, None], states] @ columns)
    attitude = np.trace(guess.P[:3, :3])
    return bool(
        attitude < _SMALL**2 or attitude * blocks < _NEGLIGIBLE**2 * last.seen.noise.trace()
    )


@compiled
def _pose(
    problems: Array[Problem],
    guesses: Array[Hypothesis],
    members: Array[Member],
    states: Stamps,
    x: Floats,
    covariance: Floats,
    stated_x: Floats,
    variance: float,
) -> None:
    """Start each hypothesis from the running guess. Some states of a belief are the prior, but
    the bias, or the rate, starts afresh."""
    problem, running = problems[0], members[0]
    for k in range(len(guesses)):
        so3.put_quaternion(guesses[k].state.q, 0, so3.quaternion_at(running.q, 0))
        for i in range(running.layout.states):
            guesses[k].state.x[i] = running.x[i]
    problem.states, problem.slack = len(states), 0.0
    for i in range(len(states)):
        problem.x[i] = stated_x[states[i]] if 3 <= i < BASIC else x[states[i]]
        for j in range(len(states)):
            is_afresh = 3 <= i < BASIC or 3 <= j < BASIC
            problem.covariance[i, j] = (
                variance * (i == j) if is_afresh else covariance[states[i], states[j]]
            )


@compiled
def _adopt(
    problems: Array[Problem],
    nodes: Array[Node],
    guesses: Array[Hypothesis],
    tracks: Array[Track],
    members: Array[Member],
    uses_gyro: bool,
    states: Stamps,
    stated_covariance: Floats,
) -> bool:
    """Put the best hypothesis in the running guess. Returns whether a filter can take over."""
    problem, track, guess, window = problems[0], tracks[0], members[0], tracks[0].window
    fitted = nodes[len(nodes) - problem.nodes :]
    verdict = judge(guesses, fitted, window, problem.is_full)
    window.unrivalled = verdict.unrivalled
    if verdict.best < 0:
        return False
    best = guesses[verdict.best].state
    # Something happened within the window, a prior is too tight, or the model lacks a torque.
    window.start += len(nodes) // 2 if verdict.misfit else 0
    if uses_gyro:
        x, y, z = so3.subtract(so3.vector_at(best.x, BIAS), so3.vector_at(problem.x, BIAS))
        excess = max(x * x, y * y, z * z) / problem.covariance[BIAS, BIAS]
        track.recovery.bias_widening *= 10 if verdict.misfit else 1
        track.recovery.bias_widening *= excess if excess > _BEYOND_PRIOR**2 else 1
    else:
        track.recovery.rate_widening *= 4 if verdict.misfit else 1
        torques.suspect(track.torques, torques.SURPRISE * (1 if verdict.misfit else -1 / 8))
        so3.put_vector(guess.rate, 0, so3.vector_at(best.x, RATE))

    so3.put_quaternion(guess.q, 0, so3.quaternion_at(best.q, 0))
    for i in range(len(states)):  # the guess's family keeps its covariance as it is
        guess.x[i] = best.x[i] if i < problem.states else guess.x[i]
        for j in range(len(states)):
            stated = stated_covariance[states[i], states[i]] * (i == j)
            guess.P[i, j] = best.P[i, j] if max(i, j) < problem.states else stated
    for i in range(len(window.x)):
        window.x[i] = guess.x[i]
    window.ambiguity = verdict.ambiguity
    if window.fits_all:
        so3.put_block(window.fitted, 0, 0, so3.block_at(best.P, 0, 0))
    return verdict.settled


def bias_variance(core: Core) -> float:
    """The prior on the bias, widened each time that no motion fitted."""
    stated = core.setup.settings.gyro.bias_sigma
    return _widened(stated, core.track.recovery.bias_widening, LARGEST_BIAS)


def rate_variance(core: Core) -> float:
    stated = core.setup.settings.initial.rate_sigma
    return _widened(stated, core.track.recovery.rate_widening, _LARGEST_RATE)


def _widened(sigma: float, factor: float, largest: float) -> float:
    return min(sigma**2 * float(factor), max(largest, sigma) ** 2)
