"""Photodiodes: each reads gain (cosine of the Sun's angle + the Earth's light), within its view.

The filter fuses the readings themselves, three at a time. Acquisition needs a direction, and gets
a coarse one.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation import environment, rotations
from attitude_estimation.environment import sunlight
from attitude_estimation.errors import InputError
from attitude_estimation.jit import compiled, kernel, routine
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.rotations.scalar import Quaternion, Vector
from attitude_estimation.samples import Floats
from attitude_estimation.sensors.common import alignment, screening
from attitude_estimation.sensors.common.context import Context, position_now, sun_direction
from attitude_estimation.sensors.common.description import MOST_OBSERVATIONS, Sensor, Tuned
from attitude_estimation.sensors.common.screening import Status
from attitude_estimation.sensors.common.simulated import Simulated, Truth, quantise
from attitude_estimation.sensors.common.stated import Actual, Measuring, correlation_time, true
from attitude_estimation.settings.schema import setting
from attitude_estimation.state.blocks import AXES, Error
from attitude_estimation.state.layout import Offsets
from attitude_estimation.state.records import READINGS, Linearization, Observation, add_column
from attitude_estimation.structs import Array

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings

GAIN, ALBEDO = alignment.FIRST_OWN, alignment.FIRST_OWN + 1  # slots
_MOST_DIODES = 3 * MOST_OBSERVATIONS
# In Tuned.numbers: four for all, then for each diode its normal in body axes and two more.
_SIGMA, _MEAN_ALBEDO, _COARSE_VARIANCE, _GAIN_SIGMA, _DIODES = range(5)
_LEAST_COSINE, _FULL_SUN, _STRIDE = 3, 4, 5
_POSITION, _FIRST_DIODE = 0, 3  # in Observation.inputs

_CLEAR_OF_AIR = 0.02  # rad above the limb: lower down, the air dims and bends the Sun
_NEAR_EDGE = 0.15  # of a cosine: within this, the reading may say on which side the Sun is
_DIRECTIONS = 1000  # tried for the coarse Sun, in a Fibonacci spiral
_TURN = math.cos(math.pi * (3.0 - math.sqrt(5.0))), math.sin(math.pi * (3.0 - math.sqrt(5.0)))
_GRID_SIGMA = 0.05  # half their spacing
_VAGUEST = 0.5  # rad on each axis, of a coarse Sun that is still of use


@dataclass(frozen=True)
class Photodiodes(Measuring):
    normals: tuple[float, ...] = setting(
        (),
        "Where each diode faces: x, y, z for each, in the order of the readings. Empty for none.",
    )
    half_angle: tuple[float, ...] = setting(
        (math.pi / 2,),
        "A diode sees this far from its normal. One value, or one for each.",
        unit="rad",
        above=0,
        maximum=1.571,
    )
    full_sun: tuple[float, ...] = setting(
        (1.0,), "The reading square-on to the Sun at 1 au. One value, or one for each.", above=0
    )
    sigma: float = setting(0.01, "Noise of a reading, as a share of full_sun.", above=0, maximum=1)
    gain_sigma: float = setting(
        0.02, "Error of full_sun, as a share of it.", minimum=0, maximum=0.5
    )
    albedo: float = setting(0.3, "The Earth's mean albedo.", minimum=0, maximum=1)
    albedo_sigma: float = setting(
        0.1,
        "How far the ground in view departs from that, as a whole and from side to side.",
        minimum=0,
        maximum=1,
    )
    albedo_time: float = correlation_time(300.0)


@dataclass(frozen=True)
class TruePhotodiodes(Actual):
    sigma: float | None = true("noise, as a share of full_sun", "")
    resolution: float = setting(0.0, "Step of the readings; 0 for none.", minimum=0)


def count(stated: Photodiodes) -> int:
    return len(stated.normals) // 3


def _gain_labels(stated: Photodiodes) -> tuple[str, ...]:
    return tuple(str(k + 1) for k in range(count(stated) * stated.enabled))


def _albedo_labels(stated: Photodiodes) -> tuple[str, ...]:
    """Its mean, and its slope across the Earth's disc along the reference axes."""
    return ("mean", *AXES) if _gain_labels(stated) else ()


def _table(stated: Photodiodes) -> Floats:
    """A row for each diode: its normal in body axes, its least cosine, and its full Sun."""
    diodes = count(stated)
    if len(stated.normals) % 3 or diodes > _MOST_DIODES:
        raise InputError(
            f"photodiodes.normals needs three numbers for each of up to {_MOST_DIODES} diodes, "
            f"not {len(stated.normals)} numbers."
        )
    normals, table = np.reshape(stated.normals, (-1, 3)), np.empty((diodes, _STRIDE))
    if (np.linalg.norm(normals, axis=1) < 1e-9).any():
        raise InputError("photodiodes.normals has a normal that is all zeros.")
    for name in ("half_angle", "full_sun"):
        if len(getattr(stated, name)) not in (1, diodes):
            raise InputError(
                f"photodiodes.{name} needs one value, or {diodes} as there are normals."
            )
    table[:, :3] = rotations.rotate(
        rotations.normalize(stated.mounting), rotations.normalize(normals)
    )
    table[:, _LEAST_COSINE], table[:, _FULL_SUN] = np.cos(stated.half_angle), stated.full_sun
    return table


def tune(tuned: Tuned, settings: "Settings", stated: Photodiodes) -> None:
    tuned.least, tuned.use_covariance, tuned.error_time = 0.0, False, stated.albedo_time
    if stated.normals:
        coarse = _GRID_SIGMA**2 + stated.sigma**2
        numbers = [stated.sigma, stated.albedo, coarse, stated.gain_sigma, *_table(stated).flat]
        tuned.numbers[: len(numbers)] = numbers


@routine
def _coarse_sun(
    tuned: Tuned, sample: Floats, brightness: float, glare: float, to_earth: float
) -> tuple[Vector, float]:
    """The mean of all directions in body axes, weighted by their likelihood, and its variance.

    A dark diode rules directions out, so two lit ones may do. Of the Earth only `to_earth`, the
    cosine of its angle from the Sun, is known yet. It adds up to `glare` to a diode that faces it.
    """
    numbers = tuned.numbers
    x, y, total, mean = 1.0, 0.0, 0.0, (0.0, 0.0, 0.0)
    for k in range(_DIRECTIONS):
        z = (2 * k + 1) / _DIRECTIONS - 1.0
        across, misfit = math.sqrt(1.0 - z * z), 0.0
        direction = (across * x, across * y, z)
        for diode in range(tuned.width):
            at = _DIODES + _STRIDE * diode
            cosine = so3.dot(direction, so3.vector_at(numbers, at))
            direct = cosine if cosine > numbers[at + _LEAST_COSINE] else 0.0
            share = sample[diode] / (brightness * numbers[at + _FULL_SUN])
            sines = math.sqrt(abs((1.0 - cosine**2) * (1.0 - to_earth**2)))
            facing = max(0.5 * (1.0 + cosine * to_earth + sines), 0.0)  # at most, from 0 to 1
            miss = max(direct - share, share - direct - glare * facing * math.sqrt(facing), 0.0)
            misfit += miss**2 / (numbers[_COARSE_VARIANCE] + (numbers[_GAIN_SIGMA] * direct) ** 2)
        if misfit < 20.0 + tuned.width:
            weight = math.exp(-0.5 * misfit)
            total, mean = total + weight, so3.add(mean, so3.scale(weight, direction))
        x, y = x * _TURN[0] - y * _TURN[1], x * _TURN[1] + y * _TURN[0]
    if total == 0.0:
        return mean, math.inf
    return so3.unit(mean), 1.0 - so3.norm(mean) / total + _GRID_SIGMA**2 + (0.2 * glare) ** 2


@routine
def observe(
    tuned: Tuned, status: Status, context: Context, sample: Floats, made: Array[Observation]
) -> int:
    position, sun, numbers = position_now(context), sun_direction(context), tuned.numbers
    if so3.dot(position, position) == 0.0:
        status.unreferenced += 1
        return 0
    if sunlight.sun_above_limb(position, sun) < _CLEAR_OF_AIR:
        return 0
    brightness = sunlight.brightness(position, so3.vector_at(context.sun, 0))
    brightest = 0.0
    for diode in range(tuned.width):
        share = sample[diode] / (brightness * numbers[_DIODES + _STRIDE * diode + _FULL_SUN])
        brightest = max(brightest, abs(share))
    if brightest > 3.0:  # the Sun and the Earth together give under 2
        status.wrong_unit, status.length_ratio = status.wrong_unit + 1, brightest
        return 0
    if brightest == 0.0:  # all face away, or they are switched off
        return 0

    if context.acquiring:
        down = so3.unit(so3.scale(-1.0, position))
        light, _ = sunlight.earthshine(
            position, sun, down, 0.0, numbers[_MEAN_ALBEDO], (0.0, 0.0, 0.0)
        )
        direction, variance = _coarse_sun(
            tuned, sample, brightness, so3.norm(light), so3.dot(down, sun)
        )
        # Its error stays alike while the Sun stands still, and is mostly new once that has moved.
        moved = so3.subtract(direction, so3.vector_at(status.direction, 0))
        shared = variance / 8 if so3.dot(moved, moved) > variance else variance
        so3.put_vector(status.direction, 0, direction)
        seen = made[0]
        so3.put_vector(seen.measured, 0, direction)
        so3.put_vector(seen.reference, 0, sun)
        so3.put_block(seen.noise, 0, 0, so3.diagonal(variance, variance, variance))
        seen.systematic, seen.modelled = shared, False
        return int(variance < _VAGUEST**2)

    groups, variance = (tuned.width + 2) // 3, numbers[_SIGMA] ** 2
    for group in range(groups):
        seen = made[group]
        screening.begin(seen, tuned, context.now)
        seen.form, seen.inputs[_FIRST_DIODE] = READINGS, 3 * group
        so3.put_vector(seen.measured, 0, (0.0, 0.0, 0.0))
        for diode in range(3 * group, min(3 * group + 3, tuned.width)):
            full = brightness * numbers[_DIODES + _STRIDE * diode + _FULL_SUN]
            seen.measured[diode % 3] = sample[diode] / full
        so3.put_vector(seen.reference, 0, sun)
        so3.put_vector(seen.inputs, _POSITION, position)
        so3.put_block(seen.noise, 0, 0, so3.diagonal(variance, variance, variance))
    return int(groups)


@kernel
def _sees_sun(cosine: float, edge: float, direct: float, sigma: float) -> bool:
    """As predicted, unless the Sun is near the edge and the `direct` light says otherwise."""
    if edge < cosine < edge + _NEAR_EDGE:
        return direct > min(0.5 * edge, cosine - 4.0 * sigma)
    return cosine > edge or (cosine > edge - _NEAR_EDGE and direct > max(0.5 * edge, 4.0 * sigma))


@routine
def model(tuned: Tuned, layout: Offsets, q: Quaternion, x: Floats, linear: Linearization) -> None:
    seen, at, numbers = linear.seen, layout.at[tuned.kind], tuned.numbers
    sun, position = so3.vector_at(seen.reference, 0), so3.vector_at(seen.inputs, _POSITION)
    rate, first = so3.vector_at(seen.rate, 0), int(seen.inputs[_FIRST_DIODE])
    rows = min(3, tuned.width - first)
    to_reference = so3.to_matrix(so3.multiply(q, alignment.sensor_turn(tuned, layout, x, rate)))
    albedo = numbers[_MEAN_ALBEDO] + (x[at[ALBEDO]] if at[ALBEDO] else 0.0)
    slope = alignment.block_vector(x, at[ALBEDO] + 1 if at[ALBEDO] else 0)

    # The columns: three of the attitude, four of the albedo if it has a block, then the gains.
    for state in range(3):
        add_column(linear, state, (0.0, 0.0, 0.0))
    for k in range(4 if at[ALBEDO] else 0):
        add_column(linear, at[ALBEDO] + k, (0.0, 0.0, 0.0))
    for row in range(rows):
        own = _DIODES + _STRIDE * (first + row)
        normal, edge = (
            so3.apply(to_reference, so3.vector_at(numbers, own)),
            numbers[own + _LEAST_COSINE],
        )
        gain = 1.0 + (x[at[GAIN] + first + row] if at[GAIN] else 0.0)
        light, by_albedo = sunlight.earthshine(position, sun, normal, edge, albedo, slope)
        direct = seen.measured[row] / gain - so3.dot(normal, light)
        if _sees_sun(so3.dot(normal, sun), edge, direct, numbers[_SIGMA]):
            light = so3.add(light, sun)
        predicted, by_turn = so3.dot(normal, light), so3.cross(normal, light)
        seen.measured[row] -= gain * predicted
        for k in range(3):
            linear.columns[k, row] = gain * by_turn[k]
        for k in range(4 if at[ALBEDO] else 0):
            linear.columns[3 + k, row] = gain * by_albedo[k]
        if at[GAIN]:
            add_column(
                linear, at[GAIN] + first + row, so3.diagonal(predicted, predicted, predicted)[row]
            )

    by_attitude = so3.transpose(so3.block_at(linear.columns, 0, 0))
    if at[alignment.LATENCY]:
        back = so3.rotate(q, so3.scale(-1.0, rate))
        add_column(linear, at[alignment.LATENCY], so3.apply(by_attitude, back))
    axes = so3.transpose(so3.matrix_product(to_reference, so3.block_at(tuned.to_body, 0, 0)))
    for start in (at[alignment.MOUNTING], at[alignment.DRIFT]):
        for k in range(3 if start else 0):
            add_column(linear, start + k, so3.apply(by_attitude, axes[k]))


class SimulatedPhotodiodes(Simulated):
    def _check(self, settings: "Settings") -> None:
        stated = getattr(settings, self._sensor.section)
        if not (environment.has_orbit(settings) and stated.normals):
            raise InputError("simulation.photodiodes needs an orbit, and photodiodes.normals.")
        self._table = _table(stated)

    def _measure(self, truth: Truth) -> tuple[Floats, None]:
        shares = np.empty((len(truth.times), len(self._table)))
        albedo = np.zeros((len(shares), 4)) + self.errors.get("albedo", 0.0)
        albedo[:, 0] = np.clip(albedo[:, 0] + self._stated.albedo, 0.0, 1.0)
        sun = environment.sun_position(truth.times, self._settings)
        places = np.concatenate([truth.attitude, truth.position, sun, albedo], axis=1)
        _illuminate(self._table, places, shares)
        shares *= 1.0 + self.errors.get("gain", 0.0)
        return (shares + self._white(*shares.shape)) * self._table[:, _FULL_SUN], None

    def _digitise(self, values: Floats) -> Floats:
        """A converter gives nothing below zero, and the message holds single precision."""
        return (
            quantise(np.maximum(values, 0.0), self._true.resolution, 0.0)
            .astype(np.float32)
            .astype(float)
        )


@compiled
def _illuminate(table: Floats, places: Floats, shares: Floats) -> None:
    """A row of `places` is the attitude, the position, the Sun's, and the albedo's four."""
    for row in range(len(places)):
        q, position = so3.quaternion_at(places[row], 0), so3.vector_at(places[row], 4)
        sun_position, slope = so3.vector_at(places[row], 7), so3.vector_at(places[row], 11)
        sun = so3.unit(so3.subtract(sun_position, position))
        unshaded = sunlight.unshaded_share(sunlight.sun_above_limb(position, sun))
        for diode in range(len(table)):
            normal, edge = (
                so3.rotate(q, so3.vector_at(table[diode], 0)),
                table[diode, _LEAST_COSINE],
            )
            light, _ = sunlight.earthshine(position, sun, normal, edge, places[row, 10], slope)
            direct = unshaded * so3.dot(normal, sun) * (so3.dot(normal, sun) > edge)
            shares[row, diode] = (direct + so3.dot(normal, light)) * sunlight.brightness(
                position, sun_position
            )


PHOTODIODES = Sensor(
    "css",
    "photodiodes",
    Photodiodes,
    TruePhotodiodes,
    SimulatedPhotodiodes,
    dimension="direction",
    topic="photodiodes/readings",
    message="sensor_msgs/msg/Joy",  # the standard message that is a stamp and a list of numbers
    field="axes",
    columns=(),
    width=count,
    errors=(
        *alignment.errors(mounting=0.02, drift=0.01),
        Error("gain", "", _gain_labels, usual=0.05),
        Error("albedo", "", _albedo_labels, usual=0.1),
    ),
    observe=observe,
    model=model,
    tune=tune,
    needs_sky=lambda stated: bool(stated.normals),
)
