"""The vectors seen during acquisition, each with the gyro's turn since the one before."""

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.estimator.ordering.events import SWITCH
from attitude_estimation.filters import gyro_model
from attitude_estimation.filters.family import Work
from attitude_estimation.jit import routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.state.layout import BASIC, BIAS
from attitude_estimation.state.records import Member, Observation, Step, copy_observation
from attitude_estimation.structs import Array, Struct, array

MAX_NODES = 600  # in one fit
CAPACITY = 4096  # of the ring, so that a rewind finds its nodes still there

_GROWTH = 1.35  # of the window from one fit to the next
_GYRO_STATES = 21  # at most, with the attitude's


class Node(Struct):
    seen: Observation
    turn: Floats = array(4)  # q from this node's body axes to the previous node's
    angle_variance: float  # of that turn
    x: Floats = array(_GYRO_STATES)  # the gyro's errors that it was worked out with
    sensitivity: Floats = array(_GYRO_STATES, 3)  # to each, in the previous node's axes
    # Without a gyro, in place of the turn:
    momentum: Floats = array(3)  # these three as in a Step, at this time
    field: Floats = array(3)
    position: Floats = array(3)
    dipole: Floats = array(3)  # the mean since the previous node
    momentum_sum: Floats = array(3)  # the integral since then


class Window(Struct):
    first: int  # node of this acquisition; they are counted from the first ever
    start: int
    stop: int
    fit_at: int
    opened: int  # time
    due: Stamps = array(SWITCH)  # by kind of event: when its next node is
    fits_all: bool  # of the states; else attitude and bias alone, with scale errors as noise
    turn: Floats = array(4)  # these four as in a Node, so far
    angle_variance: float
    x: Floats = array(_GYRO_STATES)
    sensitivity: Floats = array(_GYRO_STATES, 3)
    span: float  # s, and the integrals over it
    dipole_sum: Floats = array(3)
    momentum_sum: Floats = array(3)
    ambiguity: float  # rad^2 about `axis`, which the running guess cannot know that it lacks
    axis: Floats = array(3)
    unrivalled: bool  # the last fit found one sharp maximum
    fitted: Floats = array(3, 3)  # the attitude's covariance at the last fit of all the states
    marked_span: float  # s: of an earlier fit, to tell whether waiting still helps
    marked_sigma: float
    calibrated: bool  # the calibrator's result has been handed over
    calibrated_on: int  # readings, at the last attempt


def open_window(window: Window, guess: Member, fits_all: bool) -> None:
    """Forget the nodes so far."""
    window.first = window.start = window.stop
    window.fit_at = window.due[:] = window.calibrated_on = 0
    window.turn[:], window.x = rotations.IDENTITY, guess.x[:_GYRO_STATES]
    window.sensitivity[:] = window.angle_variance = window.ambiguity = window.marked_span = 0.0
    window.fitted[:] = 0.0
    window.fits_all, window.calibrated, window.unrivalled = fits_all, False, False


def window_nodes(window: Window, ring: Array[Node]) -> Array[Node]:
    """The nodes to fit now. Also sets when the next fit is."""
    stop = int(window.stop)
    window.start = start = max(int(window.start), stop - MAX_NODES)
    first, count = start % CAPACITY, stop - start
    nodes = ring[first : first + count]
    if len(nodes) < count:
        nodes = ring[(first + np.arange(count)) % CAPACITY]
    most = 15 if window.fits_all else 60
    window.fit_at = stop + min(max(1, int(count * (_GROWTH - 1))), most)
    return nodes  # type: ignore[no-any-return]


@routine
def widen(window: Window, covariance: Matrix) -> Matrix:
    """Add to the running guess's covariance what only a fit can know.

    Between fits the guess wanders about the vector, which turns the Jacobian of the blocks. It
    takes that for information, so the volume that it has lost since the fit is given back.
    """
    fitted, axis = so3.block_at(window.fitted, 0, 0), so3.vector_at(window.axis, 0)
    if 0.0 < so3.determinant(covariance) < so3.determinant(fitted):
        lost = 1.0 - (so3.determinant(covariance) / so3.determinant(fitted)) ** (1 / 3)
        covariance = so3.matrix_add(covariance, so3.matrix_scale(lost, fitted))
    return so3.symmetric(
        so3.matrix_add(covariance, so3.outer(so3.scale(window.ambiguity, axis), axis))
    )


@routine
def accumulate(window: Window, member: Member, step: Step, work: Work) -> None:
    """Add a step to the turn since the last node."""
    layout, fitted = member.layout, member.layout.driving if window.fits_all else BASIC
    for i in range(fitted, layout.driving):
        window.x[i] = member.x[i]
    turn = so3.scale(
        step.dt, gyro_model.body_rate(layout, window.x, step, so3.vector_at(step.gyro, 0))
    )
    so_far = so3.quaternion_at(window.turn, 0)
    by_rate = gyro_model.rate_sensitivity(so_far, turn, step)
    if fitted == BASIC:
        so3.put_block(work.coupling, BIAS, 0, so3.transpose(so3.matrix_scale(-1.0, by_rate)))
    else:
        gyro_model.couple(layout, window.x, step, by_rate, work.coupling)
    for i in range(BIAS, fitted):
        for axis in range(3):
            window.sensitivity[i, axis] += work.coupling[i, axis]
    so3.put_quaternion(window.turn, 0, so3.multiply(so_far, so3.from_rotation_vector(turn)))
    window.angle_variance += member.arw_variance * step.dt + step.angle_variance


@routine
def accumulate_torques(window: Window, step: Step) -> None:
    """Add a step to the torques since the last node."""
    window.span += step.dt
    for i in range(3):
        window.dipole_sum[i] += step.dt * step.dipole[i]
        window.momentum_sum[i] += step.dt * (step.momentum[i] - 0.5 * step.dt * step.torque[i])


@routine
def add_node(
    window: Window, nodes: Array[Node], member: Member, step: Step, seen: Observation
) -> bool:
    """Keep a vector if one is due. Returns whether it is time for another fit."""
    so3.put_vector(window.axis, 0, so3.unit(so3.vector_at(seen.reference, 0)))
    if window.angle_variance > 1.0:  # a gap in the gyro has cut the earlier nodes off
        window.start, window.fit_at, window.due[seen.group] = window.stop, 0, 0
    due = window.due[seen.group]
    if due and seen.time < due:
        return False
    if window.stop == window.start:
        window.opened = seen.time
    # Nodes thin out as the window grows, so that a fast sensor cannot fill it.
    # Errors that last make close nodes worth little, and their states make each one dear.
    spacing = (seen.time - window.opened) // (50 if window.fits_all else 100)
    window.due[seen.group] = seen.time + max(190_000_000, spacing)

    node = nodes[window.stop % CAPACITY]
    window.stop += 1
    copy_observation(node.seen, seen)
    node.angle_variance = window.angle_variance
    so3.put_quaternion(node.turn, 0, so3.normalize(so3.quaternion_at(window.turn, 0)))
    for i in range(BIAS, member.layout.driving):
        node.x[i], window.x[i] = window.x[i], member.x[i]
        so3.put_vector(node.sensitivity[i], 0, so3.vector_at(window.sensitivity[i], 0))
        so3.put_vector(window.sensitivity[i], 0, (0.0, 0.0, 0.0))
    for i in range(3):
        node.momentum[i], node.momentum_sum[i] = step.momentum[i], window.momentum_sum[i]
        node.field[i], node.position[i] = step.field[i], step.position[i]
        node.dipole[i] = window.dipole_sum[i] / max(window.span, 1e-9)
        window.dipole_sum[i] = window.momentum_sum[i] = 0.0

    so3.put_quaternion(window.turn, 0, (0.0, 0.0, 0.0, 1.0))
    window.angle_variance = window.span = 0.0
    return bool(due == 0 or window.stop >= window.fit_at)
