"""The true motion under torques, and the limits of the actuators."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation.environment.rigid_body import Load, RigidBody, coast
from attitude_estimation.jit import compiled, kernel
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Vector
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings
from attitude_estimation.structs import Array


class Trajectory(NamedTuple):
    """A row for each step. What acts on the body is held from its row to the next."""

    attitude: Floats
    rate: Floats
    momentum: Floats  # of the wheels
    torque: Floats  # commanded on the way in, as limited on the way out
    dipole: Floats
    disturbance: Floats
    position: Floats
    field: Floats


def limit_torque(settings: Settings, torque: ArrayLike, momentum: ArrayLike, dt: float) -> Floats:
    """The torque on the body that wheels with this momentum can give for `dt` seconds."""
    most = settings.spacecraft
    wanted, stored = np.asarray(torque, dtype=float), np.asarray(momentum, dtype=float)
    limits = most.max_torque, most.max_momentum, dt
    return np.array(_wheel_torque(tuple(wanted.tolist()), tuple(stored.tolist()), *limits))


def limit_dipole(settings: Settings, dipole: ArrayLike) -> Floats:
    most = settings.spacecraft.max_dipole
    return np.minimum(np.maximum(np.asarray(dipole, dtype=float), -most), most)


@kernel
def _one_wheel(torque: float, momentum: float, most: float, full: float, dt: float) -> float:
    """The wheel's momentum changes by minus the torque on the body."""
    lowest = max(-most, min((momentum - full) / dt, 0.0))
    return min(max(torque, lowest), most, max((momentum + full) / dt, 0.0))


@kernel
def _wheel_torque(torque: Vector, momentum: Vector, most: float, full: float, dt: float) -> Vector:
    return (
        _one_wheel(torque[0], momentum[0], most, full, dt),
        _one_wheel(torque[1], momentum[1], most, full, dt),
        _one_wheel(torque[2], momentum[2], most, full, dt),
    )


@compiled
def fly(
    bodies: Array[RigidBody],
    trajectory: Trajectory,
    dt: float,
    max_torque: float,
    max_momentum: float,
) -> None:
    """Fill in attitude, rate and momentum from their first rows on."""
    q, rate = so3.quaternion_at(trajectory.attitude[0], 0), so3.vector_at(trajectory.rate[0], 0)
    for k in range(len(trajectory.attitude) - 1):
        momentum = so3.vector_at(trajectory.momentum[k], 0)
        wanted = so3.vector_at(trajectory.torque[k], 0)
        torque = _wheel_torque(wanted, momentum, max_torque, max_momentum, dt)
        field, position = (
            so3.vector_at(trajectory.field[k], 0),
            so3.vector_at(trajectory.position[k], 0),
        )
        load = Load(
            torque,
            momentum,
            so3.vector_at(trajectory.dipole[k], 0),
            so3.vector_at(trajectory.disturbance[k], 0),
            field,
            so3.scale(1 / dt, so3.subtract(so3.vector_at(trajectory.field[k + 1], 0), field)),
            position,
            so3.scale(1 / dt, so3.subtract(so3.vector_at(trajectory.position[k + 1], 0), position)),
        )
        q, rate = coast(bodies[0], load, dt, q, rate)
        so3.put_vector(trajectory.torque[k], 0, torque)
        so3.put_quaternion(trajectory.attitude[k + 1], 0, q)
        so3.put_vector(trajectory.rate[k + 1], 0, rate)
        so3.put_vector(trajectory.momentum[k + 1], 0, so3.subtract(momentum, so3.scale(dt, torque)))
