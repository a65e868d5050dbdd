"""The vectors seen during acquisition, each with the gyro's turn since the one before."""

from attitude_estimation.filters import gyro_model
from attitude_estimation.jit import routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.structs import Record, Records, record

MAX_NODES = 600  # in one fit
CAPACITY = 4096  # of the ring, so that a rewind finds its nodes still there

NODE = record(
    time=int,
    measured=3,  # body axes
    reference=3,
    variance=float,  # on each axis of `measured`
    systematic=float,  # the part of it that neighbours share
    turn=4,  # q from this node's body axes to the previous node's, with the bias below
    bias=3,
    sensitivity=(3, 3),  # of that turn to the rate, in the previous node's axes
    angle_variance=float,  # of that turn
    # Without a gyro, in place of the turn:
    momentum=3,  # these three as in STEP, at this time
    field=3,
    position=3,
    dipole=3,  # the mean since the previous node
    momentum_sum=3,  # the integral since then
)

WINDOW = record(
    start=int,  # nodes are counted from the first ever
    stop=int,
    fit_at=int,
    opened=int,  # time
    due=[int, 16],  # by kind of event: when its next node is
    turn=4,  # these four as in NODE, so far
    bias=3,
    sensitivity=(3, 3),
    angle_variance=float,
    span=float,  # s, and the integrals over it
    dipole_sum=3,
    momentum_sum=3,
    ambiguity=float,  # rad^2 about `axis`, which the running guess cannot know that it lacks
    axis=3,
)


@routine
def accumulate(window: Record, member: Record, step: Record) -> None:
    """Add a step to the turn since the last node."""
    unbiased = so3.subtract(so3.vector_at(step.gyro, 0), so3.vector_at(window.bias, 0))
    turn = so3.scale(step.dt, gyro_model.body_rate(member, step, unbiased))
    so_far = so3.quaternion_at(window.turn, 0)
    sensitivity = gyro_model.rate_sensitivity(so_far, turn, step)
    so3.put_block(
        window.sensitivity,
        0,
        0,
        so3.matrix_add(so3.block_at(window.sensitivity, 0, 0), sensitivity),
    )
    so3.put_quaternion(window.turn, 0, so3.multiply(so_far, so3.from_rotation_vector(turn)))
    window.angle_variance += member.arw_variance * step.dt + step.angle_variance


@routine
def accumulate_torques(window: Record, step: Record) -> None:
    """Add a step to the torques since the last node."""
    window.span += step.dt
    for i in range(3):
        window.dipole_sum[i] += step.dt * step.dipole[i]
        window.momentum_sum[i] += step.dt * (step.momentum[i] - 0.5 * step.dt * step.torque[i])


@routine
def add_node(window: Record, nodes: Records, member: Record, step: Record, seen: Record) -> bool:
    """Keep a vector if one is due. Returns whether it is time for another fit."""
    so3.put_vector(window.axis, 0, so3.unit(so3.vector_at(seen.reference, 0)))
    due = window.due[seen.group]
    if due and seen.time < due:
        return False
    if window.stop == window.start:
        window.opened = seen.time
    # Nodes thin out as the window grows, so that a fast sensor cannot fill it.
    window.due[seen.group] = seen.time + max(190_000_000, (seen.time - window.opened) // 100)

    node = nodes[window.stop % CAPACITY]
    window.stop += 1
    node.time, node.systematic = seen.time, seen.systematic
    node.variance = so3.trace(so3.block_at(seen.noise, 0, 0)) / 3
    node.angle_variance = window.angle_variance
    so3.put_vector(node.measured, 0, so3.vector_at(seen.measured, 0))
    so3.put_vector(node.reference, 0, so3.vector_at(seen.reference, 0))
    so3.put_quaternion(node.turn, 0, so3.normalize(so3.quaternion_at(window.turn, 0)))
    so3.put_vector(node.bias, 0, so3.vector_at(window.bias, 0))
    so3.put_block(node.sensitivity, 0, 0, so3.block_at(window.sensitivity, 0, 0))
    for i in range(3):
        node.momentum[i], node.momentum_sum[i] = step.momentum[i], window.momentum_sum[i]
        node.field[i], node.position[i] = step.field[i], step.position[i]
        node.dipole[i] = window.dipole_sum[i] / max(window.span, 1e-9)
        window.dipole_sum[i] = window.momentum_sum[i] = 0.0

    so3.put_quaternion(window.turn, 0, (0.0, 0.0, 0.0, 1.0))
    so3.put_vector(window.bias, 0, so3.vector_at(member.bias, 0))
    so3.put_block(window.sensitivity, 0, 0, so3.diagonal(0.0, 0.0, 0.0))
    window.angle_variance = window.span = 0.0
    return bool(due == 0 or window.stop >= window.fit_at)
