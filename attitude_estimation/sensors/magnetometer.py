"""A magnetometer: (I + D) (raw - coupling dipole) - b - thermal warming = field + model error."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation import environment
from attitude_estimation.errors import InputError
from attitude_estimation.jit import kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Matrix, Quaternion
from attitude_estimation.samples import NEVER, Floats
from attitude_estimation.sensors.common import alignment, screening
from attitude_estimation.sensors.common.context import Context
from attitude_estimation.sensors.common.description import Sensor, Tuned
from attitude_estimation.sensors.common.screening import Status
from attitude_estimation.sensors.common.simulated import (
    Simulated,
    Truth,
    quantise,
)
from attitude_estimation.sensors.common.stated import (
    ZERO,
    Actual,
    Measuring,
    correlation_time,
    size,
    true,
)
from attitude_estimation.sensors.thermometer import true_warming
from attitude_estimation.settings.schema import setting
from attitude_estimation.state.blocks import AXES, SYMMETRIC, Error
from attitude_estimation.state.layout import Offsets
from attitude_estimation.state.records import Linearization, Observation, add_column
from attitude_estimation.structs import Array

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings

BIAS, MATRIX, THERMAL, COUPLING, MODEL = range(
    alignment.FIRST_OWN, alignment.FIRST_OWN + 5
)  # slots
_ERRORS = (
    *alignment.errors(mounting=0.02, drift=0.003),
    Error("bias", "T", usual=1e-6, jumps=True),
    Error("matrix", "", SYMMETRIC, usual=0.02),
    Error("thermal", "T/K", usual=2e-8),
    Error(
        "coupling", "T/(A m^2)", tuple(row + column for row in AXES for column in AXES), usual=1e-6
    ),
    Error("model", "T", usual=1e-7),
)
_SYMMETRIC = np.array(so3.SYMMETRIC_ELEMENT)

_STATED_COUPLING, _PRECALIBRATED = 0, 9  # in Tuned.numbers
_DIPOLE, _WARMING = 0, 3  # in Observation.inputs
_UNIT_RATIO = 30.0  # no calibration error makes a field this much too long or too short
_FIELD_TURN_RATE = 2.5e-3  # rad/s: about the most that the field turns along a low orbit
_FAR = 36.0  # chi-square from which a reading is better known than it was predicted


@dataclass(frozen=True)
class Magnetometer(Measuring):
    sigma: float = setting(5e-8, "Noise on each axis, model error included.", unit="T", above=0)
    calibration: str = setting("none", "none, online, or a calibration file.", path=True)
    error_time: float = setting(
        3600.0, "How long a misfit that no block explains stays alike.", unit="s", minimum=0
    )
    dipole_coupling: tuple[float, ...] = setting(
        (0.0,) * 9,
        "Field at the sensor, in its axes, for each unit of torque-rod dipole; by rows.",
        unit="T/(A m^2)",
        lengths=(9,),
    )
    range: float = setting(
        0.0, "Field at which an axis saturates; 0 if it does not.", unit="T", minimum=0
    )
    bias_sigma: float = size("Prior on the bias b.", "T")
    bias_walk: float = setting(0.0, "Random walk of that bias.", unit="T/s^0.5", minimum=0)
    matrix_sigma: float = size("Prior on each element of D.", "", maximum=0.5)
    thermal_sigma: float = size("Change of b with temperature.", "T/K")
    coupling_sigma: float = size("Error of each element of dipole_coupling.", "T/(A m^2)")
    model_sigma: float = size("Error of the model field, on each reference axis.", "T")
    model_time: float = correlation_time(200.0)

    @property
    def is_corrected(self) -> bool:
        """Whether a calibration or a block sees to its bias."""
        return self.calibration != "none" or self.bias_sigma > 0


@dataclass(frozen=True)
class TrueMagnetometer(Actual):
    sigma: float | None = true("noise on each axis", "T")
    bias: tuple[float, ...] = setting(ZERO, "b in field = (I + D) raw - b.", unit="T", lengths=(3,))
    D: tuple[float, ...] = setting(
        (0.0,) * 6, "D11, D22, D33, D12, D13, D23.", minimum=-0.9, maximum=10, lengths=(6,)
    )
    resolution: float = setting(0.0, "Step of the output; 0 for none.", unit="T", minimum=0)


def tune(tuned: Tuned, settings: "Settings", stated: Magnetometer) -> None:
    tuned.checks_length, tuned.error_time = True, stated.error_time
    if stated.calibration == "none":
        tuned.numbers[_STATED_COUPLING : _STATED_COUPLING + 9] = stated.dipole_coupling
    else:  # a calibrator has taken the rods' field off, and states the covariance
        tuned.numbers[_PRECALIBRATED], tuned.range, tuned.use_covariance = True, 0.0, True


@kernel
def _matrix_at(numbers: Floats, start: int) -> Matrix:
    row = so3.vector_at
    return row(numbers, start), row(numbers, start + 3), row(numbers, start + 6)


@kernel
def observe(
    tuned: Tuned, status: Status, context: Context, sample: Floats, made: Array[Observation]
) -> int:
    seen, dipole = made[0], so3.vector_at(context.dipole, 0)
    rods = so3.apply(_matrix_at(tuned.numbers, _STATED_COUPLING), dipole)
    reading = so3.subtract(so3.vector_at(sample, 0), rods)
    reference, staleness = so3.vector_at(context.field, 0), 0.0
    slope = so3.vector_at(context.field_rate, 0)
    if context.field_time != context.now and not context.on_ground:
        age = (context.now - context.field_time) * 1e-9
        reference = so3.add(reference, so3.scale(age, slope))
        staleness = _FIELD_TURN_RATE * age
        if context.field_interval > 0.0:
            staleness *= min(1.0, _FIELD_TURN_RATE * (age + context.field_interval))
    screening.put_vector(tuned, status, sample, reading, reference, seen)
    so3.put_vector(seen.reference_rate, 0, slope)
    so3.put_vector(seen.inputs, _DIPOLE, dipole)
    seen.inputs[_WARMING] = context.warming
    if context.has_gravity:
        return 1
    if context.field_time == NEVER or staleness > 0.1:
        status.unreferenced += 1
        return 0

    measured, expected = so3.dot(reading, reading), so3.dot(reference, reference)
    if measured > _UNIT_RATIO**2 * expected or expected > _UNIT_RATIO**2 * measured:
        status.wrong_unit += 1
        status.length_ratio = math.sqrt(measured / expected)
        return 0
    if tuned.numbers[_PRECALIBRATED]:  # the calibration's own error is shared by its readings
        variance = so3.trace(so3.block_at(seen.noise, 0, 0)) * (1 / 3)
        seen.systematic = max(variance - tuned.noise[0, 0], 0.0)
    stale = staleness * staleness * expected
    seen.systematic += stale
    for axis in range(3):
        seen.noise[axis, axis] += stale
    return 1


@routine
def model(tuned: Tuned, layout: Offsets, q: Quaternion, x: Floats, linear: Linearization) -> None:
    seen, at, to_body = linear.seen, layout.at[tuned.kind], so3.block_at(tuned.to_body, 0, 0)
    dipole, warming = so3.vector_at(seen.inputs, _DIPOLE), seen.inputs[_WARMING]
    raw = so3.apply(so3.transpose(to_body), so3.vector_at(seen.measured, 0))
    if at[COUPLING]:
        raw = so3.subtract(raw, so3.apply(_matrix_at(x, at[COUPLING]), dipole))
    gain = so3.diagonal(1.0, 1.0, 1.0)
    if at[MATRIX]:
        gain = so3.matrix_add(gain, so3.symmetric_at(x, at[MATRIX]))
    heat = so3.scale(warming, alignment.block_vector(x, at[THERMAL]))
    field = so3.subtract(so3.apply(gain, raw), so3.add(alignment.block_vector(x, at[BIAS]), heat))
    so3.put_vector(seen.measured, 0, so3.apply(to_body, field))
    reference = so3.add(so3.vector_at(seen.reference, 0), alignment.block_vector(x, at[MODEL]))
    so3.put_vector(seen.reference, 0, reference)
    alignment.undo(tuned, layout, q, x, linear)

    turn = alignment.sensor_turn(tuned, layout, x, so3.vector_at(seen.rate, 0))
    axes = so3.transpose(so3.matrix_product(so3.to_matrix(so3.multiply(q, turn)), to_body))
    # The predicted reading is free of this sample's noise, which would pull D towards -I.
    miss = so3.subtract(field, so3.apply(axes, so3.vector_at(seen.reference, 0)))
    if 3.0 * so3.dot(miss, miss) < _FAR * so3.trace(so3.block_at(seen.noise, 0, 0)):
        raw = so3.subtract(raw, so3.solve(gain, miss))
    gained = so3.matrix_product(gain, axes)
    for k in range(3):
        if at[BIAS]:
            add_column(linear, at[BIAS] + k, axes[k])
        if at[THERMAL]:
            add_column(linear, at[THERMAL] + k, so3.scale(warming, axes[k]))
        if at[MODEL]:
            add_column(linear, at[MODEL] + k, so3.diagonal(1.0, 1.0, 1.0)[k])
        for rod in range(3 if at[COUPLING] else 0):
            add_column(linear, at[COUPLING] + 3 * k + rod, so3.scale(dipole[rod], gained[k]))
    for k in range(6 if at[MATRIX] else 0):
        i, j = so3.SYMMETRIC_ROW[k], so3.SYMMETRIC_COLUMN[k]
        mirrored = so3.scale(0.0 if i == j else -raw[i], axes[j])
        add_column(linear, at[MATRIX] + k, so3.add(so3.scale(-raw[j], axes[i]), mirrored))


@lru_cache(maxsize=1)
def _is_positive(matrix: tuple[float, ...]) -> bool:
    return bool(np.linalg.eigvalsh(np.eye(3) + np.array(matrix)[_SYMMETRIC])[0] >= 1e-3)


class SimulatedMagnetometer(Simulated):
    def _check(self, settings: "Settings") -> None:
        if not environment.has_ephemeris(settings):
            environment.Ephemeris(settings)  # says what is missing
        if not _is_positive(settings.simulation.magnetometer.D):
            raise InputError("simulation.magnetometer.D must leave I + D positive definite.")

    def _measure(self, truth: Truth) -> tuple[Floats, None]:
        errors = self.errors
        field = truth.field + errors["model"] if "model" in errors else truth.field
        field = self._in_sensor_axes(truth.attitude, field)
        if "bias" in errors:
            field += errors["bias"]
        if "thermal" in errors:
            field += errors["thermal"] * true_warming(self._settings, truth.times)
        matrix = np.add(self._true.D, errors["matrix"][0] if "matrix" in errors else 0.0)
        coupling = np.add(
            self._stated.dipole_coupling, errors["coupling"][0] if "coupling" in errors else 0.0
        )
        if any(self._true.bias):
            field += self._true.bias
        field += self._white(len(field))
        if matrix.any():
            field = field @ np.linalg.inv(np.eye(3) + matrix[_SYMMETRIC])
        if coupling.any():
            field += truth.dipole @ coupling.reshape(3, 3).T
        return field, None

    def last_errors(self) -> dict[str, Floats]:
        errors = super().last_errors()
        given = {"bias": self._true.bias, "matrix": self._true.D}
        return errors | {name: np.add(own, errors.get(name, 0.0)) for name, own in given.items()}

    def _digitise(self, values: Floats) -> Floats:
        return quantise(values, self._true.resolution, self._stated.range)


MAGNETOMETER = Sensor(
    "mag",
    "magnetometer",
    Magnetometer,
    TrueMagnetometer,
    SimulatedMagnetometer,
    dimension="field",
    topic="imu/mag",
    message="sensor_msgs/msg/MagneticField",
    field="magnetic_field",
    errors=_ERRORS,
    observe=observe,
    model=model,
    tune=tune,
    strength=3e-5,
)
