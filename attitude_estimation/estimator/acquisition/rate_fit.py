"""The joint fit of attitude, rate and errors to a window of vectors, for a body without a gyro.

As in `bias_fit`, a Gauss-Newton step is a linear Kalman filter along the last iterate's motion.
A wrong rate spoils a long window beyond repair, so each start is first fitted to the last few
nodes, then to twice as many, and so on, while its turn about the vector is held.
"""

import math

from attitude_estimation.environment.rigid_body import Load, coast
from attitude_estimation.estimator.acquisition import hypotheses
from attitude_estimation.estimator.acquisition.hypotheses import STARTS, Hypothesis, Problem
from attitude_estimation.estimator.acquisition.window import Node
from attitude_estimation.filters import euler_model
from attitude_estimation.filters.euler_model import Model
from attitude_estimation.filters.family import Work
from attitude_estimation.jit import compiled, kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Quaternion
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.state.layout import BASIC, RATE
from attitude_estimation.state.records import Member
from attitude_estimation.structs import Array

GUESSES = 1 + 2 * STARTS  # the running one; around the last vector with its rate, and the prior's
_FIRST_STAGE = 3  # nodes
_STAGE_ITERATIONS, _ITERATIONS = 5, 12
_HELD = 0.02**2  # rad^2: the prior on the attitude that holds it during a stage
_SLACK = 0.02  # rad of extra noise for each rad of the last step, lest all look like outliers
_MAX_WANDER = 0.2**2  # rad^2 of torque noise that one window may hold
_PATIENCE = 300.0  # s, after which a filter does better with every sample than a fit with its nodes
_FEWEST_NODES = 8  # that a window keeps, whatever the noise


@kernel
def _choose_nodes(
    problem: Problem, sensors: Array[Tuned], nodes: Array[Node], rate_noise: float
) -> None:
    """As many as the torque noise allows, and their weights."""
    end, usable = len(nodes), 0
    now = nodes[end - 1].seen.time
    for k in range(end):
        usable += rate_noise * ((now - nodes[k].seen.time) * 1e-9) ** 3 / 3 < _MAX_WANDER
    problem.nodes = usable = max(usable, min(end, _FEWEST_NODES))
    problem.is_full = usable < end or (now - nodes[0].seen.time) * 1e-9 > _PATIENCE
    span = max((now - nodes[end - usable].seen.time) * 1e-9, 1e-9)
    for kind in range(len(sensors)):
        problem.repeats[kind] = (usable - 1) * min(sensors[kind].error_time / span, 1.0)


@kernel
def _load(model: Model, start: Node, end: Node, later: Node) -> Load:
    """The mean load from one node to its neighbour. The later of the two has the mean dipole."""
    dt = (end.seen.time - start.seen.time) * 1e-9
    per_second = 1.0 / dt if dt else 0.0
    momentum, field = so3.vector_at(start.momentum, 0), so3.vector_at(start.field, 0)
    position, next_position = so3.vector_at(start.position, 0), so3.vector_at(end.position, 0)
    is_placed = 1.0 if so3.dot(position, next_position) > 0.0 else 0.0
    return Load(
        so3.scale(
            model.is_loaded * per_second, so3.subtract(momentum, so3.vector_at(end.momentum, 0))
        ),
        so3.scale(model.is_loaded, momentum),
        so3.scale(model.is_loaded, so3.vector_at(later.dipole, 0)),
        (0.0, 0.0, 0.0),
        field,
        so3.scale(per_second, so3.subtract(so3.vector_at(end.field, 0), field)),
        so3.scale(is_placed, position),
        so3.scale(is_placed * per_second, so3.subtract(next_position, position)),
    )


@routine
def _go_back(model: Model, nodes: Array[Node], state: Member, work: Work) -> Quaternion:
    """The attitude at the first node. The rate in `state` becomes that node's too."""
    q, rate = so3.quaternion_at(state.q, 0), so3.vector_at(state.x, RATE)
    for k in range(len(nodes) - 1, 0, -1):
        load = _load(model, nodes[k], nodes[k - 1], nodes[k])
        load = euler_model.with_errors(model, state.layout, state.x, load, work.body)
        q, rate = coast(
            work.body, load, (nodes[k - 1].seen.time - nodes[k].seen.time) * 1e-9, q, rate
        )
    so3.put_vector(state.x, RATE, rate)
    return q


@routine
def _step(
    model: Model,
    before: Node,
    node: Node,
    q: Quaternion,
    noise_factor: float,
    state: Member,
    work: Work,
) -> Quaternion:
    """Carry a hypothesis, and its errors in `work.weights`, from one node to the next."""
    layout, errors, dt = state.layout, work.weights, (node.seen.time - before.seen.time) * 1e-9
    load = euler_model.with_errors(
        model, layout, state.x, _load(model, before, node, node), work.body
    )
    q, rate = euler_model.linearised_step(layout, load, dt, q, so3.vector_at(state.x, RATE), work)
    so3.put_vector(state.x, RATE, rate)
    euler_model.carry_covariance(state, work, dt)
    euler_model.add_noise(model, load, noise_factor, dt, q, state.P)
    # The wheels' torque may not have been as steady as its mean.
    ends = so3.add(so3.vector_at(before.momentum, 0), so3.vector_at(node.momentum, 0))
    excess = so3.subtract(so3.vector_at(node.momentum_sum, 0), so3.scale(dt / 2, ends))
    unseen = so3.apply(so3.block_at(work.body.inverse, 0, 0), so3.scale(model.is_loaded, excess))
    for i in range(BASIC):
        state.P[i, i] += so3.dot(unseen, unseen) if i < 3 else 0.0
        work.correction[i] = 0.0
        for j in range(layout.driving):
            work.correction[i] += work.root[j, i] * errors[j]
    for i in range(layout.states):
        errors[i] = work.correction[i] if i < BASIC else errors[i] * work.decay[i]
    return q


@compiled
def refine(
    problems: Array[Problem],
    sensors: Array[Tuned],
    nodes: Array[Node],
    guesses: Array[Hypothesis],
    works: Array[Work],
    models: Array[Model],
    noise_factor: float,
) -> None:
    """Move each hypothesis to the nearest maximum of the likelihood. The first skips the stages."""
    model, problem, work, last = models[0], problems[0], works[0], nodes[len(nodes) - 1]
    rate_noise = noise_factor * so3.trace(so3.block_at(model.rate_noise, 0, 0))
    _choose_nodes(problem, sensors, nodes, rate_noise)
    nodes = nodes[len(nodes) - problem.nodes :]
    hypotheses.spread(sensors, last, problem.states, guesses, work)
    for h in range(GUESSES - STARTS, GUESSES):
        for i in range(problem.states):
            guesses[h].state.x[i] = problem.x[i]
    for h in range(len(guesses)):
        guess, state = guesses[h], guesses[h].state
        count, iteration, size = _FIRST_STAGE if h else len(nodes), 0, 1.0
        while True:
            is_whole = count >= len(nodes)
            stage = nodes[max(len(nodes) - count, 0) :]
            span = (last.seen.time - stage[0].seen.time) * 1e-9
            load = _load(model, stage[0], last, last)
            if euler_model.is_beyond_reach(model.body, load, so3.vector_at(state.x, RATE), span):
                hypotheses.give_up(guess)
                break
            is_last = is_whole and (size < 0.1 or iteration == _ITERATIONS - 1)
            problem.slack = 0.0 if is_last else _SLACK * min(size, 1.0)
            hypotheses.begin_sweep(guess, problem, math.pi**2 if is_whole else _HELD, work.weights)
            q = _go_back(model, stage, state, work)
            so3.put_vector(
                work.weights,
                RATE,
                so3.subtract(so3.vector_at(problem.x, RATE), so3.vector_at(state.x, RATE)),
            )
            for k in range(len(stage)):
                if k > 0:
                    q = _step(model, stage[k - 1], stage[k], q, noise_factor, state, work)
                hypotheses.fuse_node(sensors, stage[k], q, problem, guess, work)
            size = hypotheses.improve(guess, q, work.weights, span)
            guess.converged &= is_last
            iteration += 1
            if is_whole and (guess.converged or iteration == _ITERATIONS):
                break
            if not is_whole and (size < 0.1 or iteration == _STAGE_ITERATIONS):
                count, iteration, size = 2 * count, 0, 1.0
