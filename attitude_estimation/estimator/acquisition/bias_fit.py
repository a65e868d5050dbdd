"""The joint fit of the attitude and the sensors' errors to a window of vectors, with a gyro.

Each Gauss-Newton step is a linear Kalman filter along the last iterate's trajectory. That takes
the gyro's noise into account, and gives the likelihood by which the starts are compared.
"""

import math

from attitude_estimation.estimator.acquisition import hypotheses
from attitude_estimation.estimator.acquisition.hypotheses import Hypothesis, Problem
from attitude_estimation.estimator.acquisition.verdict import needs_no_search
from attitude_estimation.estimator.acquisition.window import MAX_NODES, Node
from attitude_estimation.estimator.tracking.track import Track
from attitude_estimation.filters import ekf
from attitude_estimation.filters.family import Work
from attitude_estimation.jit import compiled, kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Quaternion
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.state.layout import BASIC, BIAS
from attitude_estimation.state.records import Member
from attitude_estimation.structs import Array

_ITERATIONS = 12
_FEW_ITERATIONS = 2  # in which new nodes that agree with a guess are taken in
_MAX_WANDER = 0.1**2  # rad^2 of gyro noise that one window may hold


@kernel
def _choose_nodes(problem: Problem, sensors: Array[Tuned], nodes: Array[Node]) -> None:
    """As many as the gyro's noise allows, and their weights."""
    end, usable, wander, turns = len(nodes), 1, 0.0, 0.0
    while usable < end and wander + nodes[end - usable].angle_variance < _MAX_WANDER:
        wander += nodes[end - usable].angle_variance
        turns += math.acos(min(abs(nodes[end - usable].turn[3]), 1.0)) / math.pi
        usable += 1
    # Once the gyro's noise over the window passes a sample's, more of the past adds little.
    is_noisy = wander > hypotheses.sample_sigma(nodes[end - 1]) ** 2
    problem.nodes, problem.is_full = usable, usable < end or usable == MAX_NODES or is_noisy

    span = (nodes[end - 1].seen.time - nodes[end - usable].seen.time) * 1e-9
    for kind in range(len(sensors)):
        # An error that is fixed in the body changes when the body turns, too.
        changes = span / max(sensors[kind].error_time, 1e-9) + turns / 3
        problem.repeats[kind] = (usable - 1) / max(changes, 1.0)


@kernel
def _turn(node: Node, state: Member) -> Quaternion:
    bias = so3.subtract(so3.vector_at(state.x, BIAS), so3.vector_at(node.x, BIAS))
    change = so3.apply(so3.transpose(so3.block_at(node.sensitivity, BIAS, 0)), bias)
    for i in range(BASIC, state.layout.driving):
        change = so3.add(
            change, so3.scale(state.x[i] - node.x[i], so3.vector_at(node.sensitivity[i], 0))
        )
    return so3.multiply(so3.from_rotation_vector(change), so3.quaternion_at(node.turn, 0))


@kernel
def _sweep(
    sensors: Array[Tuned],
    nodes: Array[Node],
    scale_variance: float,
    problem: Problem,
    guess: Hypothesis,
    work: Work,
) -> None:
    """Leave in `work.weights` the errors of a hypothesis, to first order."""
    state, errors, q = guess.state, work.weights, so3.quaternion_at(guess.state.q, 0)
    for k in range(len(nodes) - 1, 0, -1):
        turn = _turn(nodes[k], state)
        so3.put_quaternion(problem.turns[k], 0, turn)
        q = so3.multiply(q, so3.conjugate(turn))
    for k in range(len(nodes)):
        node = nodes[k]
        if k > 0:
            turn, to_reference = so3.quaternion_at(problem.turns[k], 0), so3.to_matrix(q)
            by_bias = so3.times_transpose(to_reference, so3.block_at(node.sensitivity, BIAS, 0))
            so3.put_block(work.coupling, BIAS, 0, so3.transpose(by_bias))
            drift = so3.add(
                so3.vector_at(errors, 0), so3.apply(by_bias, so3.vector_at(errors, BIAS))
            )
            for i in range(BASIC, state.layout.driving):
                coupling = so3.apply(to_reference, so3.vector_at(node.sensitivity[i], 0))
                so3.put_vector(work.coupling[i], 0, coupling)
                drift = so3.add(drift, so3.scale(errors[i], coupling))
            so3.put_vector(errors, 0, drift)
            # A scale error adds up over the window, instead of averaging out.
            noise = node.angle_variance + 4.0 * (1.0 - turn[3] ** 2) * scale_variance * k
            ekf.propagate_covariance(
                state, work, (node.seen.time - nodes[k - 1].seen.time) * 1e-9, noise
            )
            for i in range(BASIC, state.layout.states):
                errors[i] *= work.decay[i]
            q = so3.multiply(q, turn)
        hypotheses.fuse_node(sensors, node, q, problem, guess, work)


@compiled
def refine(
    problems: Array[Problem],
    sensors: Array[Tuned],
    nodes: Array[Node],
    guesses: Array[Hypothesis],
    works: Array[Work],
    tracks: Array[Track],
    scale_variance: float,
) -> None:
    """Move each hypothesis to the nearest maximum of the likelihood.

    `scale_variance` is that of the gyro's scale errors, if they are not fitted.
    """
    problem, work, last = problems[0], works[0], nodes[len(nodes) - 1]
    _choose_nodes(problem, sensors, nodes)
    nodes = nodes[len(nodes) - problem.nodes :]
    span = (last.seen.time - nodes[0].seen.time) * 1e-9
    hypotheses.spread(sensors, last, problem.states, guesses, work)
    for h in range(len(guesses)):
        hypotheses.give_up(guesses[h])
    for h in range(len(guesses)):
        guess, iterations = guesses[h], 0
        while iterations < _ITERATIONS and not guess.converged:
            if hypotheses.is_captured(guess, guesses[:h], span):
                hypotheses.give_up(guess)
                break
            hypotheses.begin_sweep(guess, problem, math.pi**2, work.weights)
            _sweep(sensors, nodes, scale_variance, problem, guess, work)
            hypotheses.improve(guess, so3.quaternion_at(guess.state.q, 0), work.weights, span)
            iterations += 1
        is_confirmed = h == 0 and iterations <= _FEW_ITERATIONS
        if is_confirmed and needs_no_search(guess, nodes, tracks[0].window, problem.is_full):
            return
