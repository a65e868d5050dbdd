"""The joint fit of attitude and rate to a window of vectors, for a body without a gyro.

As in `bias_fit`, a Gauss-Newton step is a linear Kalman filter along the last iterate's motion.
A wrong rate spoils a long window beyond repair, so each start is first fitted to the last few
nodes, then to twice as many, and so on, while its turn about the vector is held.
"""

import math

import numpy as np

from attitude_estimation.environment.rigid_body import Load, coast
from attitude_estimation.estimator.acquisition import hypotheses
from attitude_estimation.estimator.acquisition.bias_fit import fuse_node
from attitude_estimation.estimator.acquisition.hypotheses import Verdict
from attitude_estimation.estimator.acquisition.window import NODE
from attitude_estimation.filters import euler_model
from attitude_estimation.filters.euler_model import STATES
from attitude_estimation.filters.state import MEMBER, WORK
from attitude_estimation.jit import compiled, kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Quaternion, Vector
from attitude_estimation.settings import Settings
from attitude_estimation.structs import Record, Records, record

PRIOR = record(
    rate=3, rate_variance=float, noise_factor=float, repeats=float, slack=float, slackened=NODE
)

_FIRST_STAGE = 3  # nodes
_STAGE_ITERATIONS, _ITERATIONS = 5, 12
_HELD = 0.02**2  # rad^2: the prior on the attitude that holds it during a stage
_SLACK = 0.02  # rad of extra noise for each rad of the last step, lest all look like outliers
_MAX_WANDER = 0.2**2  # rad^2 of torque noise that one window may hold
_PATIENCE = 300.0  # s, after which a filter does better with every sample than a fit with its nodes
_FEWEST_NODES = 8  # that a window keeps, whatever the noise


def fit_attitude_and_rate(
    nodes: Records,
    running: Record,
    models: Records,
    rate_variance: float,
    noise_factor: float,
    settings: Settings,
) -> Verdict | None:
    """Fit the window, from the running guess and from fresh starts around the last vector."""
    ages = (nodes[-1].time - nodes["time"]) * 1e-9
    wander = noise_factor * np.trace(models[0].rate_noise) * ages**3 / 3
    usable = max(int(np.count_nonzero(wander < _MAX_WANDER)), min(len(nodes), _FEWEST_NODES))
    is_full = usable < len(nodes) or ages[0] > _PATIENCE
    nodes = nodes[-usable:]

    repeats = (usable - 1) * min(1.0, settings.magnetometer.error_time / max(ages[-usable], 1e-9))
    prior = np.zeros(1, PRIOR)
    prior[0].rate, prior[0].rate_variance = settings.initial.rate, rate_variance
    prior[0].noise_factor, prior[0].repeats = noise_factor, repeats
    starts = hypotheses.first_guesses(nodes[-1], running.q, running.rate)
    guesses = starts[[0, *range(len(starts)), *range(len(starts))]]
    guesses["drift"][-len(starts) :] = settings.initial.rate
    linear = np.zeros(1, MEMBER)
    linear["states"] = STATES
    _refine(models, nodes, prior, guesses, linear, np.empty(1, WORK))
    return hypotheses.judge(guesses, nodes, bool(is_full))


@kernel
def _load(start: Record, end: Record, later: Record) -> Load:
    """The mean load from one node to its neighbour. The later of the two has the mean dipole."""
    dt = (end.time - start.time) * 1e-9
    per_second = 1.0 / dt if dt else 0.0
    momentum, field = so3.vector_at(start.momentum, 0), so3.vector_at(start.field, 0)
    position, next_position = so3.vector_at(start.position, 0), so3.vector_at(end.position, 0)
    is_placed = 1.0 if so3.dot(position, next_position) > 0.0 else 0.0
    return Load(
        so3.scale(per_second, so3.subtract(momentum, so3.vector_at(end.momentum, 0))),
        momentum,
        so3.vector_at(later.dipole, 0),
        (0.0, 0.0, 0.0),
        field,
        so3.scale(per_second, so3.subtract(so3.vector_at(end.field, 0), field)),
        so3.scale(is_placed, position),
        so3.scale(is_placed * per_second, so3.subtract(next_position, position)),
    )


@routine
def _sweep(
    model: Record,
    nodes: Records,
    prior: Record,
    attitude_variance: float,
    guess: Record,
    linear: Record,
    work: Record,
) -> tuple[Quaternion, Vector]:
    """The state at the last node, with its errors to first order in `work.weights`."""
    q, rate = so3.quaternion_at(guess.q, 0), so3.vector_at(guess.drift, 0)
    for k in range(len(nodes) - 1, 0, -1):
        dt = (nodes[k - 1].time - nodes[k].time) * 1e-9
        q, rate = coast(model.body, _load(nodes[k], nodes[k - 1], nodes[k]), dt, q, rate)
    P, errors, transition = linear.P, work.weights, work.root
    for i in range(STATES):
        for j in range(STATES):
            P[i, j] = 0.0
        P[i, i] = attitude_variance if i < 3 else prior.rate_variance
        errors[i] = 0.0 if i < 3 else prior.rate[i - 3] - rate[i - 3]
    guess.cost, guess.outliers = 0.0, 0

    for k in range(len(nodes)):
        node = nodes[k]
        if k > 0:
            load, dt = _load(nodes[k - 1], node, node), (node.time - nodes[k - 1].time) * 1e-9
            q, rate = euler_model.linearised_step(model, load, dt, q, rate, transition)
            euler_model.carry_covariance(P, transition, work.points)
            euler_model.add_noise(model, load, prior.noise_factor, dt, q, P)
            # The wheels' torque may not have been as steady as its mean.
            ends = so3.add(load.momentum, so3.vector_at(node.momentum, 0))
            excess = so3.subtract(so3.vector_at(node.momentum_sum, 0), so3.scale(dt / 2, ends))
            unseen = so3.apply(so3.block_at(model.body.inverse, 0, 0), excess)
            for i in range(STATES):
                P[i, i] += so3.dot(unseen, unseen) if i < 3 else 0.0
                work.correction[i] = 0.0
                for j in range(STATES):
                    work.correction[i] += transition[j, i] * errors[j]
            for i in range(STATES):
                errors[i] = work.correction[i]
        slackened, reference = prior.slackened, so3.vector_at(node.reference, 0)
        so3.put_vector(slackened.reference, 0, reference)
        so3.put_vector(slackened.measured, 0, so3.vector_at(node.measured, 0))
        slackened.variance = node.variance + prior.slack**2 * so3.dot(reference, reference)
        slackened.systematic = node.systematic
        fuse_node(slackened, q, prior.repeats, guess, linear, work)
    return q, rate


@compiled
def _refine(
    models: Records,
    nodes: Records,
    priors: Records,
    guesses: Records,
    spare: Records,
    works: Records,
) -> None:
    """Move each hypothesis to the nearest maximum of the likelihood. The first skips the stages."""
    model, linear, work, last = models[0], spare[0], works[0], len(nodes) - 1
    for h in range(len(guesses)):
        guess, count, iteration = guesses[h], _FIRST_STAGE if h else len(nodes), 0
        prior, size = priors[0], 1.0
        while True:
            is_whole = count >= len(nodes)
            stage = nodes[max(len(nodes) - count, 0) :]
            span = (nodes[last].time - stage[0].time) * 1e-9
            load = _load(stage[0], nodes[last], nodes[last])
            if euler_model.is_beyond_reach(model, load, so3.vector_at(guess.drift, 0), span):
                guess.cost, guess.converged = math.inf, False
                break
            variance = math.pi**2 if is_whole else _HELD
            is_last = is_whole and (size < 0.1 or iteration == _ITERATIONS - 1)
            prior.slack = 0.0 if is_last else _SLACK * min(size, 1.0)
            q, rate = _sweep(model, stage, prior, variance, guess, linear, work)
            turn, spin = so3.vector_at(work.weights, 0), so3.vector_at(work.weights, 3)
            size = max(so3.norm(turn), span * so3.norm(spin))
            share = 1.0 / max(size, 1.0)  # the linear model holds for about a radian
            q = so3.multiply(so3.from_rotation_vector(so3.scale(share, turn)), q)
            so3.put_quaternion(guess.q, 0, so3.normalize(q))
            so3.put_vector(guess.drift, 0, so3.add(rate, so3.scale(share, spin)))

            sigma = math.sqrt(so3.trace(so3.block_at(linear.P, 0, 0)))
            guess.converged = is_last and size < min(0.2 * sigma, 0.01)
            iteration += 1
            if is_whole and (guess.converged or iteration == _ITERATIONS):
                break
            if not is_whole and (size < 0.1 or iteration == _STAGE_ITERATIONS):
                count, iteration = 2 * count, 0
                size = 1.0
        for i in range(STATES):
            for j in range(STATES):
                guess.P[i, j] = linear.P[i, j]
