"""The errors of every measuring sensor, which all look like a turn: mounting, latency and drift."""

from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Quaternion, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common.description import Tuned
from attitude_estimation.state.blocks import Error
from attitude_estimation.state.layout import Offsets
from attitude_estimation.state.records import QUATERNION, Linearization, add_column

MOUNTING, LATENCY, DRIFT, FIRST_OWN = 0, 1, 2, 3  # slots


def errors(mounting: float, drift: float, jumps: bool = False) -> tuple[Error, ...]:
    """The first of a measuring sensor's errors, given their usual sizes in radians."""
    return (
        Error("mounting", "rad", usual=mounting, jumps=jumps),
        Error("latency", "s", ("time",), usual=0.1),
        Error("drift", "rad", usual=drift),
    )


@kernel
def block_vector(x: Floats, start: int) -> Vector:
    """The three values of a block; zeros if it is absent."""
    return so3.vector_at(x, start) if start else (0.0, 0.0, 0.0)


@kernel
def sensor_turn(tuned: Tuned, layout: Offsets, x: Floats, rate: Vector) -> Quaternion:
    """From the body axes that a sample is wrongly given in, to the true ones at its stamp."""
    at = layout.at[tuned.kind]
    own = so3.add(block_vector(x, at[MOUNTING]), block_vector(x, at[DRIFT]))
    askew = so3.from_rotation_vector(so3.apply(so3.block_at(tuned.to_body, 0, 0), own))
    latency = x[at[LATENCY]] if at[LATENCY] else 0.0
    return so3.multiply(so3.from_rotation_vector(so3.scale(-latency, rate)), askew)


@routine
def undo(tuned: Tuned, layout: Offsets, q: Quaternion, x: Floats, linear: Linearization) -> None:
    """The whole model of a sensor that has no other errors."""
    seen, at = linear.seen, layout.at[tuned.kind]
    rate, drift = so3.vector_at(seen.rate, 0), so3.vector_at(seen.reference_rate, 0)
    turn, reference = sensor_turn(tuned, layout, x, rate), so3.vector_at(seen.reference, 0)
    is_fix = seen.form == QUATERNION
    if is_fix:
        fix = so3.multiply(so3.quaternion_at(seen.measured, 0), so3.conjugate(turn))
        so3.put_quaternion(seen.measured, 0, fix)
    else:
        so3.put_vector(seen.measured, 0, so3.rotate(turn, so3.vector_at(seen.measured, 0)))
    if at[LATENCY]:
        column = so3.rotate(q, so3.scale(-1.0, rate))
        if not is_fix:
            reference = so3.subtract(reference, so3.scale(x[at[LATENCY]], drift))
            so3.put_vector(seen.reference, 0, reference)
            column = so3.subtract(so3.cross(reference, column), drift)
        add_column(linear, at[LATENCY], column)
    # The reference stands in for the reading, so that its noise cannot pass for information.
    to_reference = so3.to_matrix(so3.multiply(q, turn))
    axes = so3.transpose(so3.matrix_product(to_reference, so3.block_at(tuned.to_body, 0, 0)))
    for start in (at[MOUNTING], at[DRIFT]):
        for k in range(3 if start else 0):
            add_column(linear, start + k, axes[k] if is_fix else so3.cross(reference, axes[k]))
