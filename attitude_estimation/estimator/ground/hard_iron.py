"""On the ground: a field that turns with the body, told from the Earth's by the gyro alone.

In the gyro frame a reading is z = f + R b, with f the room's field and b the body's own. Once the
body has turned enough, least squares gives b. It is adopted only if it explains nearly all of
what z did, which a disturbance that is fixed in the room does not allow.
"""

from attitude_estimation.estimator.ground.records import HardIron
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Vector

_SHORTEST, _LONGEST = 3.0, 30.0  # s of one fit
_ENOUGH_TURN = 0.15  # 3 - |mean R|^2, about twice the variance of the angle in rad^2
_RIDGE = 0.003  # in the same unit: holds b along an axis that the body only turned about
_SAME_FIELD = 0.2  # of its horizontal part
_EXPLAINED = 6.0  # variance of z before the fit, over that after it


@routine
def follow(
    iron: HardIron,
    carried: Vector,
    frame: Matrix,
    up: Vector,
    known: float,
    dt: float,
    least_variance: float,
) -> bool:
    """Take a tick's field, already less `iron.offset`. Returns whether the offset has changed.

    `up` is in the gyro frame, and `known` is the horizontal part of the field learnt so far.
    """
    iron.ticks += 1
    iron.span += dt
    share = 1.0 / iron.ticks
    body = so3.apply(so3.transpose(frame), carried)
    iron.square += (so3.dot(carried, carried) - iron.square) * share
    for i in range(3):
        iron.carried[i] += (carried[i] - iron.carried[i]) * share
        iron.body[i] += (body[i] - iron.body[i]) * share
        for j in range(3):
            iron.frame[i, j] += (frame[i][j] - iron.frame[i, j]) * share

    back, mean = so3.transpose(so3.block_at(iron.frame, 0, 0)), so3.vector_at(iron.carried, 0)
    overlap = so3.matrix_scale(-1.0, so3.times_transpose(back, back))
    normal = so3.matrix_add(so3.diagonal(1.0, 1.0, 1.0), overlap)
    is_ready = iron.span >= _SHORTEST and iron.ticks >= 10 and so3.trace(normal) >= _ENOUGH_TURN
    if is_ready or iron.span > _LONGEST:
        iron.ticks, iron.span = 0, 0.0
    if not is_ready:
        return False

    pull = so3.subtract(so3.vector_at(iron.body, 0), so3.apply(back, mean))
    change = so3.solve(so3.matrix_add(normal, so3.diagonal(_RIDGE, _RIDGE, _RIDGE)), pull)
    before = iron.square - so3.dot(mean, mean)
    floor = least_variance * iron.square
    after = max(before + _gain(normal, pull, change), floor)
    if not before > _EXPLAINED * after:
        iron.confirmed |= before < _EXPLAINED**2 * floor
        return False
    offset = so3.vector_at(iron.offset, 0)
    undone = so3.scale(-1.0, offset)
    if before + _gain(normal, pull, undone) < 3.0 * after:  # the magnet has been taken off
        change = undone
    # A gyro that misreads a turn looks like an offset too, but leaves another field or none.
    left = so3.subtract(mean, so3.apply(so3.block_at(iron.frame, 0, 0), change))
    horizontal = so3.norm(so3.cross(left, up))
    is_other = iron.confirmed and abs(horizontal - known) > _SAME_FIELD * known
    if is_other or horizontal**2 < _EXPLAINED * after:
        return False
    so3.put_vector(iron.offset, 0, so3.add(offset, change))
    return True


@kernel
def _gain(normal: Matrix, pull: Vector, change: Vector) -> float:
    """What a change of the offset adds to the variance of z."""
    return so3.dot(change, so3.apply(normal, change)) - 2.0 * so3.dot(change, pull)
