"""The rigid body as a filter's model: its errors, their transition and their noise.

The six errors are a turn about the reference axes, q_true = exp(e) q, and the body rate's.
"""

import math

import numpy as np

from attitude_estimation.environment import rigid_body
from attitude_estimation.environment.rigid_body import BODY, Load
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings
from attitude_estimation.structs import Record, Records, record

STATES = 6
MODEL = record(
    body=BODY,
    rate_noise=(3, 3),  # rad^2/s^3, body axes
    gradient_noise=(3, 3),  # added while the position, and so the gravity gradient, is unknown
)

_RATE_WALK = 1e-6  # rad/s^1.5, unless a torque noise is stated
_LOW_ORBIT_RATE = 1.1e-3  # rad/s
_GRADIENT_TIME = 300.0  # s for which a gravity gradient keeps its sense
_LONGEST_TURN = 0.1  # rad in one step of the transition matrix
_FASTEST = 10.0  # rad/s: a filter that says more has diverged, and would be slow to follow
_MOST_TURN = 2000.0  # rad in one prediction: beyond it the attitude is lost anyway


def describe_model(settings: Settings) -> Records:
    """One MODEL. Raises InputError without an inertia."""
    inertia = rigid_body.inertia_tensor(settings.spacecraft.inertia)
    models = np.zeros(1, MODEL)
    model = models[0]
    rigid_body.describe_body(model.body, inertia, settings)
    density = settings.gyroless.torque_noise or _RATE_WALK * np.trace(inertia) / 3
    agility = model.body.inverse @ model.body.inverse
    model.rate_noise = density**2 * agility
    if model.body.gradient:
        moments, axes = np.linalg.eigh(inertia)
        largest = 1.5 * _LOW_ORBIT_RATE**2 * (np.roll(moments, 1) - np.roll(moments, -1)) / moments
        model.gradient_noise = axes * (_GRADIENT_TIME * largest**2) @ axes.T
    return models


@kernel
def load_of(step: Record) -> Load:
    return Load(
        so3.vector_at(step.torque, 0),
        so3.vector_at(step.momentum, 0),
        so3.vector_at(step.dipole, 0),
        (0.0, 0.0, 0.0),
        so3.vector_at(step.field, 0),
        so3.vector_at(step.field_rate, 0),
        so3.vector_at(step.position, 0),
        so3.vector_at(step.velocity, 0),
    )


@kernel
def is_beyond_reach(model: Record, load: Load, rate: Vector, dt: float) -> bool:
    turn = rigid_body.quickest_rate(model.body, load, rate, dt) * abs(dt)
    return not (turn < _MOST_TURN and so3.norm(rate) < _FASTEST)


@routine
def add_noise(
    model: Record, load: Load, noise_factor: float, dt: float, q: Quaternion, P: Floats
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
    body: Record, load: Load, t: float, q: Quaternion, rate: Vector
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
def linearised_step(
    model: Record, load: Load, dt: float, q: Quaternion, rate: Vector, transition: Floats
) -> tuple[Quaternion, Vector]:
    """The state after a step. Row j of `transition` becomes what a unit error j has turned into."""
    for i in range(STATES):
        for j in range(STATES):
            transition[i, j] = 1.0 if i == j else 0.0
    if is_beyond_reach(model, load, rate, dt):
        return q, (math.nan, math.nan, math.nan)
    count = 1 + int(rigid_body.quickest_rate(model.body, load, rate, dt) * dt / _LONGEST_TURN)
    h = dt / count
    for k in range(count):
        before = rate
        middle = so3.multiply(q, so3.from_rotation_vector(so3.scale(h / 2, rate)))
        q, rate = rigid_body.runge_kutta(model.body, load, k * h, h, q, rate)
        mean_rate = so3.scale(0.5, so3.add(before, rate))
        by_turn, by_rate = _slopes(model.body, load, (k + 0.5) * h, middle, mean_rate)
        to_reference = so3.to_matrix(middle)
        for row in transition[:STATES]:
            first_turn, first_spin = so3.vector_at(row, 0), so3.vector_at(row, 3)
            turn, spin = first_turn, first_spin
            for order in (3.0, 2.0, 1.0):  # exp(F h) to third order, by Horner's rule
                change = so3.add(so3.apply(by_turn, turn), so3.apply(by_rate, spin))
                turn = so3.add(first_turn, so3.scale(h / order, so3.apply(to_reference, spin)))
                spin = so3.add(first_spin, so3.scale(h / order, change))
            so3.put_vector(row, 0, turn)
            so3.put_vector(row, 3, spin)
    return q, rate


@routine
def carry_covariance(P: Floats, transition: Floats, spare: Floats) -> None:
    """P = F P F', with F' in `transition`."""
    for i in range(STATES):
        for j in range(STATES):
            total = 0.0
            for k in range(STATES):
                total += transition[k, i] * P[k, j]
            spare[i, j] = total
    for i in range(STATES):
        for j in range(i + 1):
            total = 0.0
            for k in range(STATES):
                total += spare[i, k] * transition[k, j]
            P[i, j] = P[j, i] = total
