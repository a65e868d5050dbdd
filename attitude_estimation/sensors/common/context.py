"""What a sample is compared with: the model field, the orbit, the sky, and the commands."""

from attitude_estimation.jit import kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Vector
from attitude_estimation.samples import NEVER, Floats
from attitude_estimation.structs import Struct, array

REACH = 120.0  # s for which a position or a field is carried along its last line
_LIGHT = 299_792_458.0  # m/s
_FASTEST = 12e3  # m/s: no orbit is quicker, so a position that moves so has jumped
_SHORTEST = 0.01  # s between two positions that show a velocity


class Context(Struct):
    now: int
    acquiring: bool
    on_ground: bool
    has_gravity: bool  # an accelerometer has been heard there, so the compass reads the field
    field: Floats = array(3)  # T, reference frame
    field_time: int
    field_rate: Floats = array(3)
    field_interval: float  # s between the two samples that gave that rate
    position: Floats = array(3)  # m; zero if unknown
    position_time: int
    velocity: Floats = array(3)
    sun: Floats = array(3)  # m from the Earth's centre
    earth_velocity: Floats = array(3)  # m/s about the barycentre
    dipole: Floats = array(3)  # A m^2 of the rods, body axes
    warming: float  # K above the reference temperature


@kernel
def note_field(context: Context, field: Vector) -> None:
    if context.field_time != NEVER:
        context.field_interval = (context.now - context.field_time) * 1e-9
        change = so3.subtract(field, so3.vector_at(context.field, 0))
        so3.put_vector(context.field_rate, 0, so3.scale(1.0 / context.field_interval, change))
    context.field_time = context.now
    so3.put_vector(context.field, 0, field)


@kernel
def note_position(context: Context, position: Vector) -> None:
    last, age = so3.vector_at(context.position, 0), (context.now - context.position_time) * 1e-9
    is_line = 0.0 < age < REACH and so3.dot(last, position) > 0.0
    velocity = so3.scale(1.0 / age if is_line else 0.0, so3.subtract(position, last))
    if age > _SHORTEST and so3.dot(velocity, velocity) < _FASTEST**2:
        so3.put_vector(context.velocity, 0, velocity)
    so3.put_vector(context.position, 0, position)
    context.position_time = context.now


@kernel
def position_now(context: Context) -> Vector:
    """Zero if the last position is too old."""
    age = (context.now - context.position_time) * 1e-9
    if not age < REACH:
        return 0.0, 0.0, 0.0
    travel = so3.scale(age, so3.vector_at(context.velocity, 0))
    return so3.add(so3.vector_at(context.position, 0), travel)


@kernel
def aberration(context: Context) -> Vector:
    """The observer's velocity over that of light. Whatever it sees is shifted by this."""
    velocity = so3.add(so3.vector_at(context.earth_velocity, 0), so3.vector_at(context.velocity, 0))
    return so3.scale(1.0 / _LIGHT, velocity)


@kernel
def sun_direction(context: Context) -> Vector:
    """The apparent Sun, from where the body is."""
    place = position_now(context)
    if so3.dot(place, place) == 0.0:  # far out, an old position is still better than none
        place = so3.vector_at(context.position, 0)
    geometric = so3.unit(so3.subtract(so3.vector_at(context.sun, 0), place))
    return so3.unit(so3.add(geometric, aberration(context)))
