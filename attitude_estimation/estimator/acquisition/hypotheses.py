"""Finding the attitude from nothing: which hypotheses to try, and the steps of their fit."""

import math

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.estimator.acquisition.window import MAX_NODES, Node
from attitude_estimation.estimator.ordering.events import SWITCH
from attitude_estimation.filters import ekf, kalman
from attitude_estimation.filters.family import Work
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Quaternion
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.sensors.common.dispatch import linearize
from attitude_estimation.state.belief import Belief
from attitude_estimation.state.layout import MAX_STATES
from attitude_estimation.state.records import Linearization, Member, Observation
from attitude_estimation.structs import Array, Struct, array, as_bytes

STARTS = 6  # spread about the last vector, since it leaves that turn open
RULED_OUT = 25.0  # in -2 log likelihood
_OUTLIER = 20.0  # chi-square of two degrees of freedom
LINEAR = math.radians(10.0)  # beyond this a filter's covariance cannot be trusted
_LEARNT = 0.96
_CAPTURED = 0.2  # rad from a sharp maximum: the next steps would only lead to it


class Hypothesis(Struct):
    cost: float  # -2 log likelihood
    density: float  # a factor of the likelihood that is not in `cost` yet, to save logarithms
    outliers: int
    converged: bool
    state: Member  # at the last node


class Problem(Struct):
    """What a fit is given, and what it finds."""

    states: int  # that are fitted
    x: Floats = array(MAX_STATES)  # their prior
    covariance: Floats = array(MAX_STATES, MAX_STATES)
    repeats: Floats = array(SWITCH)  # by kind: how many nodes share a systematic error
    slack: float  # rad of extra noise
    nodes: int  # the last ones of the window, that are fitted
    is_full: bool  # more of the past would not help
    turns: Floats = array(MAX_NODES, 4)  # room for those of the nodes, under one hypothesis


def modelled(sensors: Array[Tuned], member: Member, seen: Observation, q: Floats) -> Linearization:
    """An observation as a member would see it at an attitude."""
    linear = Linearization.zeros()[0]
    if seen.modelled:
        linearize(
            sensors[seen.group], member.layout, so3.quaternion_at(q, 0), member.x, seen, linear
        )
    else:
        linear.seen = seen
    return linear


def take_fix(belief: Belief, linear: Linearization, states: Stamps, is_fitted: bool) -> None:
    """Move a belief to a tracker's fix. One that was merely vague learns from how far it moved."""
    fix, covariance = linear.seen, belief.covariance
    to_reference = rotations.to_matrix(fix.measured)
    noise, H = to_reference @ fix.noise @ to_reference.T, np.eye(3, len(covariance))
    H[:, states] = linear.columns[: linear.count].T
    miss, spread = rotations.difference(fix.measured, belief.q), H @ covariance @ H.T + noise
    precision = np.linalg.pinv(spread, hermitian=True)
    is_linear = not is_fitted and np.trace(spread) < math.pi**2
    estimated = [
        not block.considered for block in belief.layout.blocks.values() for _ in block.labels
    ]
    gain = covariance[3:] @ H.T @ precision * np.c_[estimated]
    gain *= is_linear and miss @ precision @ miss < RULED_OUT
    belief.x[3:] += gain @ miss
    belief.q = rotations.multiply(
        rotations.from_rotation_vector(-H[:, 3:] @ gain @ miss), fix.measured
    )
    # The turn was too large for its linear model to be exact, so some of the variance stays.
    covariance[3:, 3:] -= _LEARNT * gain @ spread @ gain.T
    covariance[:3, 3:] = -H[:, 3:] @ covariance[3:, 3:]  # the fix is off by its own blocks' errors
    covariance[3:, :3] = covariance[:3, 3:].T
    covariance[:3, :3] = noise - covariance[:3, 3:] @ H[:, 3:].T


def copies(running: Member, count: int) -> Array[Hypothesis]:
    """Hypotheses with the layout and the noises of the running guess."""
    guesses, head = Hypothesis.empty(count), Member.DTYPE.fields["P"][1]  # type: ignore[index]
    as_bytes(guesses)[:, -Member.DTYPE.itemsize :][:, :head] = np.frombuffer(
        running.data, np.uint8, head
    )
    return guesses


@routine
def spread(
    sensors: Array[Tuned], last: Node, states: int, guesses: Array[Hypothesis], work: Work
) -> None:
    """Make the copies agree with the last vector, and turn them about it in steps.

    The first stays unturned, as do any others that a whole number of rounds leaves over.
    """
    running, seen = guesses[0].state, last.seen
    q = so3.quaternion_at(running.q, 0)
    if seen.modelled:
        linearize(sensors[seen.group], running.layout, q, running.x, seen, work.linear)
        seen = work.linear.seen
    reference = so3.vector_at(seen.reference, 0)
    turned = so3.rotate(q, so3.vector_at(seen.measured, 0))
    aligned = so3.multiply(so3.shortest_arc(turned, reference), q)
    for k in range(len(guesses)):
        state, steps = guesses[k].state, max(k - len(guesses) % STARTS, 0) % STARTS
        turn = so3.scale(2 * math.pi * steps / STARTS, so3.unit(reference))
        so3.put_quaternion(state.q, 0, so3.multiply(so3.from_rotation_vector(turn), aligned))
        state.layout.states, state.layout.driving = states, min(states, state.layout.driving)


@kernel
def begin_sweep(guess: Hypothesis, problem: Problem, attitude: float, errors: Floats) -> None:
    """Put the prior, as errors of a hypothesis, into its linear filter."""
    state = guess.state
    for i in range(problem.states):
        if state.layout.decay_rate[i] > 0.0:  # it has no one value over the window
            state.x[i] = 0.0
        errors[i] = problem.x[i] - state.x[i] if i >= 3 else 0.0
        for j in range(problem.states):
            state.P[i, j] = problem.covariance[i, j] if min(i, j) >= 3 else attitude * (i == j)
    guess.cost, guess.density, guess.outliers = 0.0, 1.0, 0


@kernel
def fuse_node(
    sensors: Array[Tuned],
    node: Node,
    q: Quaternion,
    problem: Problem,
    guess: Hypothesis,
    work: Work,
) -> None:
    """Update the errors in `work.weights` by one vector, and add its cost to the hypothesis."""
    state, seen, linear, errors = guess.state, node.seen, work.linear, work.weights
    linear.count = 0
    if seen.modelled:
        linearize(sensors[seen.group], state.layout, q, state.x, seen, linear)
        seen = linear.seen
    reference, turned = (
        so3.vector_at(seen.reference, 0),
        so3.rotate(q, so3.vector_at(seen.measured, 0)),
    )
    square = so3.dot(reference, reference)
    across = so3.scale(1.0 / square, so3.cross(reference, turned))
    residual = so3.cross(so3.add(across, so3.vector_at(errors, 0)), reference)
    white = so3.trace(so3.block_at(seen.noise, 0, 0)) / 3 + problem.slack**2 * square
    variance = white + seen.systematic * problem.repeats[seen.group]
    covariance = ekf.project(reference, so3.block_at(state.P, 0, 0))
    ekf.cross_by_attitude(state, seen, work)
    if linear.count:  # then the length tells of the blocks, whatever the attitude
        residual = so3.add(
            residual, so3.scale(so3.norm(turned) / math.sqrt(square) - 1.0, reference)
        )
        for k in range(linear.count):
            expected = so3.scale(errors[linear.states[k]], so3.vector_at(linear.columns[k], 0))
            residual = so3.subtract(residual, expected)
        covariance = kalman.add_columns(state, work, covariance)
    covariance = so3.matrix_add(covariance, so3.diagonal(variance, variance, variance))

    lower, precision = so3.factor(covariance)
    innovation = kalman.decorrelate(lower, residual)
    kalman.note_innovation(state, innovation, precision)
    nis = state.nis if so3.dot(turned, reference) > 0.0 else state.nis + _OUTLIER
    guess.density *= (
        abs(precision[0] * precision[1] * precision[2]) * variance * variance * variance
    )
    if guess.density < 1e-200:
        _add_density(guess)
    guess.cost += nis if nis <= _OUTLIER else _OUTLIER * (1.0 + math.log(nis / _OUTLIER))
    across_variance = 0.5 * (so3.trace(covariance) - variance)
    alone = across_variance - variance + white  # as if its error were its own
    guess.outliers += nis * across_variance > _OUTLIER * alone
    # An outlier still pulls, but ever less, so that a poor start can move.
    if nis > _OUTLIER:
        precision = so3.scale(_OUTLIER / nis, precision)
    kalman.update_factored(state, work, lower, precision, innovation)
    for i in range(state.layout.states):
        errors[i] += work.correction[i]


@kernel
def _add_density(guess: Hypothesis) -> None:
    guess.cost, guess.density = guess.cost - math.log(guess.density), 1.0


@kernel
def improve(guess: Hypothesis, q: Quaternion, errors: Floats, span: float) -> float:
    """Take a Gauss-Newton step from the attitude at the last node. Returns its size in radians."""
    _add_density(guess)
    state, turn = guess.state, so3.vector_at(errors, 0)
    size = max(so3.norm(turn), span * so3.norm(so3.vector_at(errors, 3)))
    share = 1.0 / max(size, 1.0)  # the linear model holds for about a radian
    so3.put_quaternion(
        state.q, 0, so3.normalize(so3.multiply(so3.from_rotation_vector(so3.scale(share, turn)), q))
    )
    for i in range(3, state.layout.states):
        state.x[i] += share * errors[i]
    guess.converged = size < min(0.2 * attitude_sigma(guess), 0.01)
    return size


@kernel
def attitude_sigma(guess: Hypothesis) -> float:
    return math.sqrt(abs(so3.trace(so3.block_at(guess.state.P, 0, 0))))


@kernel
def angle_between(one: Hypothesis, other: Hypothesis) -> float:
    turn = so3.difference(so3.quaternion_at(one.state.q, 0), so3.quaternion_at(other.state.q, 0))
    return so3.norm(turn)


@kernel
def give_up(guess: Hypothesis) -> None:
    guess.cost, guess.converged = math.inf, False


@kernel
def is_captured(guess: Hypothesis, earlier: Array[Hypothesis], span: float) -> bool:
    """Whether it is about to find a maximum again."""
    for k in range(len(earlier)):
        other = earlier[k]
        if (
            other.converged
            and attitude_sigma(other) < LINEAR
            and angle_between(guess, other) < _CAPTURED
        ):
            rate = so3.subtract(so3.vector_at(guess.state.x, 3), so3.vector_at(other.state.x, 3))
            if span * so3.norm(rate) < _CAPTURED:
                return True
    return False


@kernel
def sample_sigma(node: Node) -> float:
    reference = so3.vector_at(node.seen.reference, 0)
    noise = so3.trace(so3.block_at(node.seen.noise, 0, 0)) / 3
    return math.sqrt(noise / so3.dot(reference, reference))
