"""The rigid body as a filter's model: its errors, their transition and their noise.

The errors are a turn about the reference axes, q_true = exp(e) q, the body rate's, and those of the
body's blocks. The kinematic model is the same with a sphere for a body, on which only noise acts.
"""

import math

import numpy as np

from attitude_estimation.environment import rigid_body
from attitude_estimation.environment.rigid_body import Load, RigidBody
from attitude_estimation.filters import kalman
from attitude_estimation.filters.family import Work
from attitude_estimation.jit import kernel, loops_for, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import (
    SYMMETRIC_COLUMN,
    SYMMETRIC_ROW,
    Matrix,
    Quaternion,
    Vector,
)
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common import stated_blocks
from attitude_estimation.sensors.common.alignment import block_vector
from attitude_estimation.sensors.common.dispatch import BODY
from attitude_estimation.settings import Settings
from attitude_estimation.state.layout import BASIC, Offsets
from attitude_estimation.state.records import Member, Step
from attitude_estimation.structs import Array, Struct, array


class Model(Struct):
    body: RigidBody
    rate_noise: Floats = array(3, 3)  # rad^2/s^3, body axes
    gradient_noise: Floats = array(
        3, 3
    )  # added while the position, and so the gravity gradient, is unknown
    is_loaded: float  # 1, or 0 in the kinematic model
    manoeuvre: float  # rad/s^2 by which the acceleration of that model may jump


_RATE_WALK = 1e-6  # rad/s^1.5, unless a torque noise is stated
_KINEMATIC_WALK = 1e-5  # rad/s^1.5
_LOW_ORBIT_RATE = 1.1e-3  # rad/s
_GRADIENT_TIME = 300.0  # s for which a gravity gradient keeps its sense
_LONGEST_TURN = 0.1  # rad in one step of the transition matrix
_FASTEST = 10.0  # rad/s: a filter that says more has diverged, and would be slow to follow
_MOST_TURN = 2000.0  # rad in one prediction: beyond it the attitude is lost anyway


def describe_model(settings: Settings) -> Array[Model]:
    """Raises InputError without an inertia."""
    inertia = rigid_body.inertia_tensor(settings.spacecraft.inertia)
    models = Model.zeros()
    model = models[0]
    model.is_loaded = 1.0
    rigid_body.describe_body(model.body, inertia, settings)
    density = settings.gyroless.torque_noise or _RATE_WALK * np.trace(inertia) / 3
    agility = model.body.inverse @ model.body.inverse
    model.rate_noise = density**2 * agility
    if model.body.gradient:
        moments, axes = np.linalg.eigh(inertia)
        largest = 1.5 * _LOW_ORBIT_RATE**2 * (np.roll(moments, 1) - np.roll(moments, -1)) / moments
        model.gradient_noise = axes * (_GRADIENT_TIME * largest**2) @ axes.T
    return models


def describe_kinematics(settings: Settings) -> Array[Model]:
    models = Model.zeros()
    models[0].body.inertia = models[0].body.inverse = np.eye(3)
    models[0].manoeuvre = settings.timing.angular_acceleration / 2
    models[0].rate_noise = _KINEMATIC_WALK**2 * np.eye(3)
    return models


@kernel
def load_of(model: Model, step: Step) -> Load:
    return Load(
        so3.scale(model.is_loaded, so3.vector_at(step.torque, 0)),
        so3.scale(model.is_loaded, so3.vector_at(step.momentum, 0)),
        so3.scale(model.is_loaded, so3.vector_at(step.dipole, 0)),
        (0.0, 0.0, 0.0),
        so3.vector_at(step.field, 0),
        so3.vector_at(step.field_rate, 0),
        so3.vector_at(step.position, 0),
        so3.vector_at(step.velocity, 0),
    )


@routine
def with_errors(model: Model, layout: Offsets, x: Floats, load: Load, body: RigidBody) -> Load:
    """Describe the body as a state estimates it, and return the load with its dipole and torque."""
    at, nominal = layout.at[BODY], model.body
    body.gradient = nominal.gradient
    so3.put_vector(body.weight, 0, so3.vector_at(nominal.weight, 0))
    inertia, inverse = so3.block_at(nominal.inertia, 0, 0), so3.block_at(nominal.inverse, 0, 0)
    if at[stated_blocks.INERTIA]:
        estimated = so3.symmetric_at(x, at[stated_blocks.INERTIA])
        if so3.is_positive_definite(estimated):
            inertia = estimated
            inverse = so3.inverse(estimated)
    so3.put_block(body.inertia, 0, 0, inertia)
    so3.put_block(body.inverse, 0, 0, inverse)
    dipole = so3.add(load.dipole, block_vector(x, at[stated_blocks.DIPOLE]))
    slow = block_vector(x, at[stated_blocks.TORQUE])
    return Load(
        load.torque,
        load.momentum,
        dipole,
        slow,
        load.field,
        load.field_rate,
        load.position,
        load.velocity,
    )


@kernel
def is_beyond_reach(body: RigidBody, load: Load, rate: Vector, dt: float) -> bool:
    turn = rigid_body.quickest_rate(body, load, rate, dt) * abs(dt)
    return not (turn < _MOST_TURN and so3.norm(rate) < _FASTEST)


@routine
def add_noise(
    model: Model, load: Load, noise_factor: float, dt: float, q: Quaternion, P: Floats
) -> None:
    """A white torque over a step, `noise_factor` times as strong in variance as stated."""
    noise = so3.matrix_scale(noise_factor, so3.block_at(model.rate_noise, 0, 0))
    if so3.dot(load.position, load.position) == 0.0:
        noise = so3.matrix_add(noise, so3.block_at(model.gradient_noise, 0, 0))
    to_reference = so3.to_matrix(q)
    shared, attitude = so3.matrix_product(to_reference, noise), so3.sandwich(to_reference, noise)
    for i in range(3):
        for j in range(3):
            P[i, j] += attitude[i][j] * dt**3 / 3
            P[i, 3 + j] += shared[i][j] * dt**2 / 2
            P[3 + j, i] = P[i, 3 + j]
            P[3 + i, 3 + j] += noise[i][j] * dt


@kernel
def _spin_slope(inertia: Matrix, v: Vector, total: Vector) -> Matrix:
    """The derivative of (I v + h) x v by v, given I v + h."""
    return so3.matrix_add(
        so3.skew(total), so3.matrix_product(so3.skew(so3.scale(-1.0, v)), inertia)
    )


@routine
def _slopes(
    body: RigidBody, load: Load, t: float, q: Quaternion, rate: Vector
) -> tuple[Matrix, Matrix]:
    """The derivatives of the angular acceleration by the attitude error and by the rate."""
    inertia, inverse = so3.block_at(body.inertia, 0, 0), so3.block_at(body.inverse, 0, 0)
    to_body = so3.to_matrix(so3.conjugate(q))
    wheels, field, position, up = rigid_body.in_body_axes(load, t, to_body)

    # A turn of the body by a small e changes a vector v, in body axes, by v x e.
    strength = -rigid_body.gradient_strength(body, position)
    by_position = _spin_slope(inertia, position, so3.apply(inertia, position))
    by_turn = so3.matrix_product(by_position, so3.skew(so3.scale(strength, position)))
    by_turn = so3.matrix_add(by_turn, so3.matrix_product(so3.skew(load.dipole), so3.skew(field)))
    lift = so3.scale(-1.0, so3.vector_at(body.weight, 0))
    by_turn = so3.matrix_add(by_turn, so3.matrix_product(so3.skew(lift), so3.skew(up)))
    by_rate = _spin_slope(inertia, rate, so3.add(so3.apply(inertia, rate), wheels))
    return (
        so3.matrix_product(inverse, so3.matrix_product(by_turn, to_body)),
        so3.matrix_product(inverse, by_rate),
    )


@routine
def block_slopes(
    body: RigidBody,
    layout: Offsets,
    load: Load,
    t: float,
    q: Quaternion,
    rate: Vector,
    slopes: Floats,
) -> None:
    """Row j of `slopes` becomes the derivative of the angular acceleration by state j."""
    at, inverse = layout.at[BODY], so3.block_at(body.inverse, 0, 0)
    dipole, inertia, slow = (
        at[stated_blocks.DIPOLE],
        at[stated_blocks.INERTIA],
        at[stated_blocks.TORQUE],
    )
    _, field, position, _ = rigid_body.in_body_axes(load, t, so3.to_matrix(so3.conjugate(q)))
    if dipole:
        so3.put_block(slopes, dipole, 0, so3.times_transpose(so3.skew(field), inverse))
    if slow:
        so3.put_block(slopes, slow, 0, inverse)
    if inertia:
        acceleration = rigid_body.angular_acceleration(body, load, t, q, rate)
        pulled = so3.scale(rigid_body.gradient_strength(body, position), position)
        for k in range(6):
            axes = so3.diagonal(1.0, 1.0, 1.0)
            unit = so3.outer(axes[SYMMETRIC_ROW[k]], axes[SYMMETRIC_COLUMN[k]])
            unit = so3.matrix_add(unit, so3.transpose(unit)) if k > 2 else unit
            torque = so3.add(
                so3.cross(so3.apply(unit, rate), rate), so3.cross(pulled, so3.apply(unit, position))
            )
            so3.put_vector(
                slopes[inertia + k],
                0,
                so3.apply(inverse, so3.subtract(torque, so3.apply(unit, acceleration))),
            )


@routine
def linearised_step(
    layout: Offsets, load: Load, dt: float, q: Quaternion, rate: Vector, work: Work
) -> tuple[Quaternion, Vector]:
    """Attitude and rate of `work.body` after a step. Row j of `work.root` becomes the errors of
    those two that a unit error j has led to."""
    body, transition, forcing = work.body, work.root, work.coupling
    for j in range(layout.driving):
        so3.put_vector(forcing[j], 0, (0.0, 0.0, 0.0))
        for i in range(BASIC):
            transition[j, i] = 1.0 if i == j else 0.0
    if is_beyond_reach(body, load, rate, dt):
        return q, (math.nan, math.nan, math.nan)
    count = 1 + int(rigid_body.quickest_rate(body, load, rate, dt) * dt / _LONGEST_TURN)
    h = dt / count
    for k in range(count):
        before = rate
        middle = so3.multiply(q, so3.from_rotation_vector(so3.scale(h / 2, rate)))
        q, rate = rigid_body.runge_kutta(body, load, k * h, h, q, rate)
        mean_rate = so3.scale(0.5, so3.add(before, rate))
        by_turn, by_rate = _slopes(body, load, (k + 0.5) * h, middle, mean_rate)
        if layout.driving > BASIC:
            block_slopes(body, layout, load, (k + 0.5) * h, middle, mean_rate, forcing)
        to_reference = so3.to_matrix(middle)
        for j in range(layout.driving):
            first_turn, first_spin = (
                so3.vector_at(transition[j], 0),
                so3.vector_at(transition[j], 3),
            )
            turn, spin = first_turn, first_spin
            for order in (3.0, 2.0, 1.0):  # exp(F h) to third order, by Horner's rule
                change = so3.add(so3.apply(by_turn, turn), so3.apply(by_rate, spin))
                change = so3.add(change, so3.vector_at(forcing[j], 0))
                turn = so3.add(first_turn, so3.scale(h / order, so3.apply(to_reference, spin)))
                spin = so3.add(first_spin, so3.scale(h / order, change))
            so3.put_vector(transition[j], 0, turn)
            so3.put_vector(transition[j], 3, spin)
    return q, rate


def _carry_in_numpy(member: Member, work: Work) -> None:
    n, driving = member.layout.states, member.layout.driving
    P, F = np.asarray(member.P), np.asarray(work.root)[:driving, :BASIC].T
    rows = F @ P[:driving, :n]
    corner = rows[:, :driving] @ F.T
    rows[:, :BASIC] = 0.5 * (corner + corner.T)
    rows[:, BASIC:] *= work.decay[BASIC:n]
    P[:BASIC, :n], P[:n, :BASIC] = rows, rows.T


@loops_for(_carry_in_numpy)
def _carry_motion(member: Member, work: Work) -> None:
    """The covariance of the attitude and the rate with every state."""
    layout, P, transition, rows = member.layout, member.P, work.root, work.points
    for i in range(BASIC):
        for j in range(layout.states):
            rows[i, j] = 0.0
        for k in range(layout.driving):
            for j in range(layout.states):
                rows[i, j] += transition[k, i] * P[k, j]
    for i in range(BASIC):
        for j in range(i + 1):
            total = 0.0
            for k in range(layout.driving):
                total += rows[i, k] * transition[k, j]
            P[i, j] = P[j, i] = total
        for j in range(BASIC, layout.states):
            P[i, j] = P[j, i] = rows[i, j] * work.decay[j]


@kernel
def carry_covariance(member: Member, work: Work, dt: float) -> None:
    """P = F P F' after `linearised_step`, and the blocks' own processes."""
    kalman.plan_processes(member.layout, dt, work)
    _carry_motion(member, work)
    kalman.follow_processes(member, work, BASIC)
