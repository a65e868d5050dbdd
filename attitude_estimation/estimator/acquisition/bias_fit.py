"""The joint fit of attitude and gyro bias to a window of vectors, from several starts.

Each Gauss-Newton step is a linear Kalman filter along the last iterate's trajectory. That takes
the gyro's noise into account, and gives the likelihood by which the starts are compared.
"""

import math

from attitude_estimation.filters import ekf, kalman
from attitude_estimation.filters.state import BIAS, SCALE
from attitude_estimation.jit import compiled, kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Quaternion, Vector
from attitude_estimation.structs import Record, Records, record

HYPOTHESIS = record(
    q=4,  # at the last node
    drift=3,  # the gyro's bias; in a fit without a gyro, the body's rate
    P=(6, 6),
    cost=float,  # -2 log likelihood
    outliers=int,
    converged=bool,
)
PRIOR = record(bias=3, bias_variance=float, scale_variance=float, repeats=float)

_ITERATIONS = 12
_OUTLIER = 20.0  # chi-square of two degrees of freedom


@kernel
def _turn(node: Record, bias: Vector) -> Quaternion:
    change = so3.subtract(so3.vector_at(node.bias, 0), bias)
    correction = so3.from_rotation_vector(so3.apply(so3.block_at(node.sensitivity, 0, 0), change))
    return so3.multiply(correction, so3.quaternion_at(node.turn, 0))


@routine
def fuse_node(
    node: Record, q: Quaternion, repeats: float, guess: Record, linear: Record, work: Record
) -> None:
    """Update the errors in `work.weights` by one vector, and add its cost to the hypothesis."""
    reference, errors = so3.vector_at(node.reference, 0), work.weights
    seen = so3.rotate(q, so3.vector_at(node.measured, 0))
    across = so3.scale(1.0 / so3.dot(reference, reference), so3.cross(reference, seen))
    residual = so3.cross(so3.add(across, so3.vector_at(errors, 0)), reference)
    variance = node.variance + node.systematic * repeats
    covariance = ekf.project(reference, so3.block_at(linear.P, 0, 0))
    covariance = so3.matrix_add(covariance, so3.diagonal(variance, variance, variance))

    lower, precision = kalman.factor(covariance)
    kalman.note_innovation(linear, kalman.decorrelate(lower, residual), precision)
    nis = linear.nis if so3.dot(seen, reference) > 0.0 else linear.nis + _OUTLIER
    guess.cost -= math.log(precision[0] * precision[1] * precision[2] * variance**3)
    guess.cost += nis if nis <= _OUTLIER else _OUTLIER * (1.0 + math.log(nis / _OUTLIER))
    across_variance = 0.5 * (so3.trace(covariance) - variance)
    alone = across_variance - variance + node.variance  # as if its error were its own
    guess.outliers += nis * across_variance > _OUTLIER * alone
    # An outlier still pulls, but ever less, so that a poor start can move.
    for i in range(SCALE):
        so3.put_vector(work.cross[i], 0, so3.cross(reference, so3.vector_at(linear.P[i], 0)))
    kalman.update(linear, work, residual, so3.matrix_scale(max(nis / _OUTLIER, 1.0), covariance))
    for i in range(SCALE):
        errors[i] += work.correction[i]


@routine
def _sweep(
    nodes: Records, prior: Record, guess: Record, linear: Record, work: Record
) -> tuple[Vector, Vector]:
    """The errors of a hypothesis's attitude and bias, to first order."""
    P, bias, q = linear.P, so3.vector_at(guess.drift, 0), so3.quaternion_at(guess.q, 0)
    for k in range(len(nodes) - 1, 0, -1):
        q = so3.multiply(q, so3.conjugate(_turn(nodes[k], bias)))
    for i in range(SCALE):
        for j in range(SCALE):
            P[i, j] = 0.0
        P[i, i] = math.pi**2 if i < BIAS else prior.bias_variance
    errors = work.weights
    so3.put_vector(errors, 0, (0.0, 0.0, 0.0))
    so3.put_vector(errors, BIAS, so3.subtract(so3.vector_at(prior.bias, 0), bias))
    guess.cost, guess.outliers = 0.0, 0

    for k in range(len(nodes)):
        node = nodes[k]
        if k > 0:
            turn = _turn(node, bias)
            coupling = so3.matrix_product(so3.to_matrix(q), so3.block_at(node.sensitivity, 0, 0))
            so3.put_block(work.coupling, BIAS, 0, so3.transpose(so3.matrix_scale(-1.0, coupling)))
            drift = so3.apply(coupling, so3.vector_at(errors, BIAS))
            so3.put_vector(errors, 0, so3.subtract(so3.vector_at(errors, 0), drift))
            # A scale error adds up over the window, instead of averaging out.
            noise = node.angle_variance + 4.0 * (1.0 - turn[3] ** 2) * prior.scale_variance * k
            dt = (node.time - nodes[k - 1].time) * 1e-9
            ekf.propagate_covariance(linear, work, dt, noise, SCALE)
            q = so3.multiply(q, turn)

        fuse_node(node, q, prior.repeats, guess, linear, work)
    return so3.vector_at(errors, 0), so3.vector_at(errors, BIAS)


@compiled
def refine(
    nodes: Records, priors: Records, guesses: Records, spare: Records, works: Records
) -> None:
    """Move each hypothesis to the nearest maximum of the likelihood."""
    linear, span = spare[0], (nodes[len(nodes) - 1].time - nodes[0].time) * 1e-9
    for h in range(len(guesses)):
        guess = guesses[h]
        for _ in range(_ITERATIONS):
            error, bias_error = _sweep(nodes, priors[0], guess, linear, works[0])
            size = max(so3.norm(error), span * so3.norm(bias_error))
            share = 1.0 / max(size, 1.0)  # the linear model holds for about a radian
            turn = so3.from_rotation_vector(so3.scale(share, error))
            q = so3.normalize(so3.multiply(turn, so3.quaternion_at(guess.q, 0)))
            so3.put_quaternion(guess.q, 0, q)
            bias = so3.add(so3.vector_at(guess.drift, 0), so3.scale(share, bias_error))
            so3.put_vector(guess.drift, 0, bias)
            sigma = math.sqrt(so3.trace(so3.block_at(linear.P, 0, 0)))
            guess.converged = size < min(0.2 * sigma, 0.01)
            if guess.converged:
                break
        for i in range(SCALE):
            for j in range(SCALE):
                guess.P[i, j] = linear.P[i, j]
