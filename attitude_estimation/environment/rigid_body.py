"""Euler's equations with wheels, torque rods and gravity: Sekhavat (6) to (8), (14) to (16).

The simulation's truth and the gyroless filter's model both come from here.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from attitude_estimation.environment.earth import GM, STANDARD_GRAVITY
from attitude_estimation.errors import InputError
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.structs import Struct, array

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings


class RigidBody(Struct):
    inertia: Floats = array(3, 3)  # kg m^2
    inverse: Floats = array(3, 3)
    gradient: float  # 3 GM, or zero to leave the gravity gradient out
    weight: Floats = array(3)  # N m, body axes: the imbalance on an air bearing, times g


_LONGEST_TURN = 0.05  # rad in one Runge-Kutta step
_MOST_STEPS = 100_000


class Load(NamedTuple):
    """What acts on the body during a step, as it is at the step's start."""

    torque: Vector  # N m, body axes, from the wheels
    momentum: Vector  # N m s, body axes, of the wheels
    dipole: Vector  # A m^2, body axes
    disturbance: Vector  # N m, body axes
    field: Vector  # T, reference axes
    field_rate: Vector
    position: Vector  # m, reference axes; zero if unknown
    velocity: Vector


def inertia_tensor(numbers: Sequence[float], key: str = "spacecraft.inertia") -> Floats:
    """The matrix of three moments or nine numbers."""
    if not len(numbers):
        raise InputError(f"{key} is needed: three principal moments, or nine numbers, in kg m^2.")
    tensor = np.diag(numbers) if len(numbers) == 3 else np.reshape(numbers, (3, 3))
    if np.abs(tensor - tensor.T).max() > 1e-6 * np.abs(tensor).max():
        raise InputError(f"{key} must be a symmetric matrix.")
    moments = np.linalg.eigvalsh(tensor)
    if moments[0] <= 1e-9 * moments[2] or moments[2] <= 0:
        listed = ", ".join(f"{moment:g}" for moment in moments)
        raise InputError(f"{key} must have positive principal moments, not {listed}.")
    return np.asarray((tensor + tensor.T) / 2)


def describe_body(body: RigidBody, inertia: Floats, settings: "Settings") -> None:
    body.inertia[:], body.inverse[:] = inertia, np.linalg.inv(inertia)
    in_orbit = settings.frame == "eci"
    body.gradient = 3 * GM if in_orbit and settings.spacecraft.gravity_gradient else 0.0
    body.weight = np.multiply(settings.spacecraft.imbalance, 0.0 if in_orbit else STANDARD_GRAVITY)


def gravity_gradient(inertia: Floats, position_body: Floats) -> Floats:
    """The torque, in body axes, at a position from the Earth's centre."""
    size = np.linalg.norm(position_body)
    return np.cross(position_body, inertia @ position_body) * (3 * GM / size**5 if size else 0.0)


@kernel
def gradient_strength(body: RigidBody, position: Vector) -> float:
    """The factor of r x I r in the gravity-gradient torque."""
    square = so3.dot(position, position)
    return body.gradient / (square * square * math.sqrt(square)) if square > 0.0 else 0.0


@kernel
def in_body_axes(load: Load, t: float, to_body: Matrix) -> tuple[Vector, Vector, Vector, Vector]:
    """The wheels' momentum, the field, the position and the vertical, `t` seconds into the step."""
    return (
        so3.subtract(load.momentum, so3.scale(t, load.torque)),
        so3.apply(to_body, so3.add(load.field, so3.scale(t, load.field_rate))),
        so3.apply(to_body, so3.add(load.position, so3.scale(t, load.velocity))),
        (to_body[0][2], to_body[1][2], to_body[2][2]),
    )


@routine
def angular_acceleration(
    body: RigidBody, load: Load, t: float, q: Quaternion, rate: Vector
) -> Vector:
    """In body axes, `t` seconds into the step."""
    inertia = so3.block_at(body.inertia, 0, 0)
    wheels, field, position, up = in_body_axes(load, t, so3.to_matrix(so3.conjugate(q)))
    gyroscopic = so3.cross(so3.add(so3.apply(inertia, rate), wheels), rate)
    gradient = so3.cross(position, so3.apply(inertia, position))
    gravity = so3.add(
        so3.scale(gradient_strength(body, position), gradient),
        so3.cross(up, so3.vector_at(body.weight, 0)),
    )
    applied = so3.add(so3.add(load.torque, load.disturbance), so3.cross(load.dipole, field))
    return so3.apply(
        so3.block_at(body.inverse, 0, 0), so3.add(so3.add(gyroscopic, gravity), applied)
    )


@routine
def quickest_rate(body: RigidBody, load: Load, rate: Vector, dt: float) -> float:
    """A bound, in rad/s, on spin, nutation and swinging during a step."""
    agility = so3.trace(so3.block_at(body.inverse, 0, 0))
    stiffness = so3.norm(so3.vector_at(body.weight, 0)) + so3.norm(
        so3.cross(load.dipole, load.field)
    )
    wheels = so3.norm(load.momentum) + so3.norm(load.torque) * abs(dt)
    return so3.norm(rate) + 0.5 * agility * wheels + math.sqrt(agility * stiffness)


@routine
def runge_kutta(
    body: RigidBody, load: Load, t: float, dt: float, q: Quaternion, rate: Vector
) -> tuple[Quaternion, Vector]:
    """A fourth-order step in the rotation vector from `q` (Munthe-Kaas); exact for a pure spin."""
    turn_rate = acceleration = turn_sum = rate_sum = (0.0, 0.0, 0.0)
    for stage in range(4):
        lead = dt * (0.0, 0.5, 0.5, 1.0)[stage]
        turn, stage_rate = so3.scale(lead, turn_rate), so3.add(rate, so3.scale(lead, acceleration))
        stage_q = so3.multiply(q, so3.from_rotation_vector(turn))
        acceleration = angular_acceleration(body, load, t + lead, stage_q, stage_rate)
        coning = so3.cross(turn, stage_rate)  # Bortz's equation, to the order needed
        turn_rate = so3.add(
            so3.add(stage_rate, so3.scale(0.5, coning)), so3.scale(1 / 12, so3.cross(turn, coning))
        )
        weight = dt * (1 / 6, 1 / 3, 1 / 3, 1 / 6)[stage]
        turn_sum = so3.add(turn_sum, so3.scale(weight, turn_rate))
        rate_sum = so3.add(rate_sum, so3.scale(weight, acceleration))
    turned = so3.multiply(q, so3.from_rotation_vector(turn_sum))
    return so3.renormalize(turned), so3.add(rate, rate_sum)


@routine
def coast(
    body: RigidBody, load: Load, dt: float, q: Quaternion, rate: Vector
) -> tuple[Quaternion, Vector]:
    """Attitude and rate after a step of any length."""
    turns = quickest_rate(body, load, rate, dt) * abs(dt) / _LONGEST_TURN
    count = 1 + int(turns) if turns < _MOST_STEPS else _MOST_STEPS
    for k in range(count):
        q, rate = runge_kutta(body, load, k * dt / count, dt / count, q, rate)
    return q, rate
