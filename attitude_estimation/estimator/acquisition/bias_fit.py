"""The joint fit of the attitude and the sensors' errors to a window of vectors, with a gyro.

Each Gauss-Newton step is a linear Kalman filter along the last iterate's trajectory. That takes
the gyro's noise into account, and gives the likelihood by which the starts are compared.
"""

import math

import numpy as np

from attitude_estimation.estimator.acquisition import hypotheses
from attitude_estimation.estimator.acquisition.hypotheses import (
    Hypothesis,
    Problem,
    Verdict,
    Weighting,
)
from attitude_estimation.estimator.acquisition.window import MAX_NODES, Node
from attitude_estimation.filters import ekf
from attitude_estimation.filters.family import Work
from attitude_estimation.jit import compiled, kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Quaternion
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.state.layout import BIAS
from attitude_estimation.state.records import Member
from attitude_estimation.structs import Array

_ITERATIONS = 12
_MAX_WANDER = 0.1**2  # rad^2 of gyro noise that one window may hold


def fit(problem: Problem, scale_variance: float) -> Verdict | None:
    """`scale_variance` is that of the gyro's scale errors, if they are not fitted."""
    nodes = problem.nodes
    wander = np.cumsum(nodes["angle_variance"][:0:-1])
    usable = 1 + int(np.searchsorted(wander, _MAX_WANDER))
    is_full = usable < len(nodes) or usable == MAX_NODES
    nodes = nodes[-usable:]
    # Once the gyro's noise over the window passes a sample's, more of the past adds little.
    is_full = is_full or (
        usable > 1 and wander[usable - 2] > hypotheses.sample_sigma(nodes[-1]) ** 2
    )

    span = (nodes[-1].seen.time - nodes[0].seen.time) * 1e-9
    # An error that is fixed in the body changes when the body turns, too.
    turns = np.arccos(np.minimum(np.abs(nodes["turn"][1:, 3]), 1.0)).sum() / math.pi
    changes = span / np.maximum(problem.sensors["error_time"], 1e-9) + turns / 3
    weightings = Weighting.zeros()
    weightings[0].repeats = (len(nodes) - 1) / np.maximum(changes, 1.0)
    guesses = hypotheses.first_guesses(problem, list(range(hypotheses.STARTS)))
    prior = problem.x, problem.covariance, scale_variance
    _refine(problem.sensors, nodes, *prior, weightings, guesses, problem.works)
    return hypotheses.judge(guesses, nodes, problem.window, bool(is_full))


@kernel
def _turn(node: Node, state: Member) -> Quaternion:
    change = (0.0, 0.0, 0.0)
    for i in range(BIAS, state.layout.driving):
        change = so3.add(
            change, so3.scale(state.x[i] - node.x[i], so3.vector_at(node.sensitivity[i], 0))
        )
    return so3.multiply(so3.from_rotation_vector(change), so3.quaternion_at(node.turn, 0))


@routine
def _sweep(
    sensors: Array[Tuned],
    nodes: Array[Node],
    scale_variance: float,
    weighting: Weighting,
    guess: Hypothesis,
    work: Work,
) -> None:
    """Leave in `work.weights` the errors of a hypothesis, to first order."""
    state, errors, q = guess.state, work.weights, so3.quaternion_at(guess.state.q, 0)
    for k in range(len(nodes) - 1, 0, -1):
        q = so3.multiply(q, so3.conjugate(_turn(nodes[k], state)))
    for k in range(len(nodes)):
        node = nodes[k]
        if k > 0:
            turn, to_reference, drift = (
                _turn(node, state),
                so3.to_matrix(q),
                so3.vector_at(errors, 0),
            )
            for i in range(BIAS, state.layout.driving):
                coupling = so3.apply(to_reference, so3.vector_at(node.sensitivity[i], 0))
                so3.put_vector(work.coupling[i], 0, coupling)
                drift = so3.add(drift, so3.scale(errors[i], coupling))
            so3.put_vector(errors, 0, drift)
            # A scale error adds up over the window, instead of averaging out.
            noise = node.angle_variance + 4.0 * (1.0 - turn[3] ** 2) * scale_variance * k
            ekf.propagate_covariance(
                state, work, (node.seen.time - nodes[k - 1].seen.time) * 1e-9, noise
            )
            for i in range(BIAS, state.layout.states):
                errors[i] *= work.decay[i]
            q = so3.multiply(q, turn)
        hypotheses.fuse_node(sensors, node, q, weighting, guess, work)


@compiled
def _refine(
    sensors: Array[Tuned],
    nodes: Array[Node],
    x: Floats,
    covariance: Floats,
    scale_variance: float,
    weightings: Array[Weighting],
    guesses: Array[Hypothesis],
    works: Array[Work],
) -> None:
    """Move each hypothesis to the nearest maximum of the likelihood."""
    work, span = works[0], (nodes[len(nodes) - 1].seen.time - nodes[0].seen.time) * 1e-9
    for h in range(len(guesses)):
        guess = guesses[h]
        for _ in range(_ITERATIONS):
            hypotheses.begin_sweep(guess, x, covariance, math.pi**2, work.weights)
            _sweep(sensors, nodes, scale_variance, weightings[0], guess, work)
            hypotheses.improve(guess, so3.quaternion_at(guess.state.q, 0), work.weights, span)
            if guess.converged:
                break
