"""Private. Hamilton quaternions (x, y, z, w) that turn body vectors into the reference frame.

The names here work on arrays of any leading shape. `scalar` has the same algebra on tuples,
for compiled code.
"""

from attitude_estimation.rotations.fitting import average, solve_wahba
from attitude_estimation.rotations.quaternions import (
    IDENTITY,
    angle_between,
    conjugate,
    difference,
    from_matrix,
    from_rotation_vector,
    multiply,
    normalize,
    rotate,
    skew,
    to_matrix,
    to_rotation_vector,
)

__all__ = [
    "IDENTITY",
    "angle_between",
    "average",
    "conjugate",
    "difference",
    "from_matrix",
    "from_rotation_vector",
    "multiply",
    "normalize",
    "rotate",
    "skew",
    "solve_wahba",
    "to_matrix",
    "to_rotation_vector",
]
