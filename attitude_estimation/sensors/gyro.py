"""A rate gyro: reading = (I + S) rate + bias + noise, with Farrenkopf's two random walks.

It drives the filters rather than measuring: `filters.gyro_model` follows it. The default is Lam's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation.environment.randomness import random_numbers
from attitude_estimation.jit import compiled
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.sensors.common.description import Sensor, Tuned
from attitude_estimation.sensors.common.simulated import Simulated, Truth, quantise
from attitude_estimation.sensors.common.stated import (
    ZERO,
    Actual,
    Mounted,
    correlation_time,
    size,
    true,
)
from attitude_estimation.sensors.thermometer import true_warming
from attitude_estimation.settings.schema import setting
from attitude_estimation.state.blocks import Block, Error

if TYPE_CHECKING:
    from attitude_estimation.settings import Settings

BIAS, SCALE, MISALIGNMENT, INSTABILITY, THERMAL = range(5)  # slots
# Where the states of scale and misalignment lie in the filters' S: rate = (I - S) (reading - bias).
SCALE_ROW, SCALE_COLUMN = (0, 1, 2, 0, 0, 1, 1, 2, 2), (0, 1, 2, 1, 2, 2, 0, 0, 1)
_ERRORS = (
    Error("bias", "rad/s", usual=1e-3),
    Error("scale", "", usual=1e-3),
    Error("misalignment", "rad", ("xy", "xz", "yz", "yx", "zx", "zy"), usual=1e-3),  # Lam, Table 1
    Error("instability", "rad/s", usual=2e-5),
    Error("thermal", "rad/s/K", usual=1e-5),
)


@dataclass(frozen=True)
class Gyro(Mounted):
    arw: float = setting(2.908882e-5, "Angle random walk.", unit="rad/s^0.5", minimum=0)
    rrw: float = setting(3.162278e-10, "Rate random walk.", unit="rad/s^1.5", minimum=0)
    scale_walk: float = setting(
        0.0, "Random walk of the scale and misalignment errors.", unit="1/s^0.5", minimum=0
    )
    bias_sigma: float = setting(1e-3, "Prior on the bias.", unit="rad/s", above=0)
    scale_sigma: float = setting(1e-3, "Prior on scale and misalignment.", above=0, maximum=0.5)
    calibrate: str = setting(
        "bias",
        "What to estimate: 6, 9 or 15 states.",
        choices=("bias", "scale", "full"),
    )
    sampling: str = setting(
        "mean",
        "A sample is the mean rate over the step that ends at its stamp, or the rate at its stamp.",
        choices=("mean", "instantaneous"),
    )
    range: float = setting(
        0.0, "Rate at which an axis saturates; 0 if it does not.", unit="rad/s", minimum=0
    )
    misalignment_sigma: float = setting(
        0.0,
        "Prior on misalignment, which is then estimated; 0 leaves it to calibrate and scale_sigma.",
        unit="rad",
        minimum=0,
        maximum=0.5,
    )
    instability_sigma: float = size("Bias instability.", "rad/s")
    instability_time: float = correlation_time(300.0)
    thermal_sigma: float = size("Change of the bias with temperature.", "rad/s/K")


@dataclass(frozen=True)
class TrueGyro(Actual):
    enabled: bool = setting(True, "The sensor is fitted.")
    arw: float | None = true("angle random walk", "rad/s^0.5")
    rrw: float | None = true("rate random walk", "rad/s^1.5")
    scale_walk: float | None = true("random walk of scale and misalignment", "1/s^0.5")
    range: float | None = true("rate of saturation", "rad/s")
    resolution: float = setting(0.0, "Step of the output; 0 for none.", unit="rad/s", minimum=0)
    bias: tuple[float, ...] = setting(ZERO, "First bias.", unit="rad/s", lengths=(3,))
    bias_sigma: float = setting(0.0, "Spread of a drawn bias, added.", unit="rad/s", minimum=0)
    scale: tuple[float, ...] = setting(
        ZERO, "S in reading = (I + S) rate: its diagonal, or nine numbers by rows.", lengths=(3, 9)
    )
    scale_sigma: float = setting(0.0, "Spread of a drawn diagonal of S, added.", minimum=0)
    misalignment_sigma: float = setting(0.0, "The same, off the diagonal.", unit="rad", minimum=0)


def tune(tuned: Tuned, settings: "Settings", stated: Gyro) -> None:
    tuned.least, tuned.most = 0.0, 1e3  # rad/s


class SimulatedGyro(Simulated):
    def __init__(self, sensor: Sensor, settings: "Settings", blocks: Sequence[Block]) -> None:
        super().__init__(sensor, settings, blocks)
        self._drawn_bias = self._random.standard_normal(3)
        self._drawn_scale = self._random.standard_normal((3, 3))
        self._bias_walk = np.zeros(3)
        self._scale_walk = np.zeros((1, 3, 3))
        self._scale_random: np.random.Generator | None = None
        self._last: tuple[int, Floats] | None = None  # time and attitude of the last sample
        self.bias = self._fixed_bias()  # the true one, at the last sample
        self._bias_history = np.empty(0, np.int64), self.bias[None]

    def bias_at(self, times: Stamps) -> Floats:
        """The true bias, held between samples, at steps of the last block."""
        stamps, biases = self._bias_history
        if np.array_equal(stamps, times):
            return biases[1:]
        return biases.take(np.searchsorted(stamps, times, "right"), axis=0)

    def last_errors(self) -> dict[str, Floats]:
        gain = np.eye(3) + self._scale_error(np.eye(3), 0.0).T
        scale = (np.eye(3) - np.linalg.inv(gain))[SCALE_ROW, SCALE_COLUMN]
        own = {"bias": self._fixed_bias() + self._bias_walk}
        return {**super().last_errors(), **own, "scale": scale[:3], "misalignment": scale[3:]}

    def _measure(self, truth: Truth) -> tuple[Floats, None]:
        dt, count, true = self._period * 1e-9, len(truth.times), self._true
        is_mean = self._stated.sampling == "mean"
        reading = (self._mean_rate(truth) if is_mean else truth.rate) @ self._to_body
        self._last = int(truth.times[-1]), truth.attitude[-1].copy()
        is_scaled = any(true.scale) or true.scale_sigma or true.misalignment_sigma
        if is_scaled or self._scale_random or self._actual("scale_walk"):
            reading += self._scale_error(reading, dt)

        history = np.empty((count + 1, 3))
        history[0], bias = self.bias, history[1:]
        draws = self._random.standard_normal((count, 2, 3))
        sigmas = self._actual("rrw") * math.sqrt(dt), self._noise()
        _add_noise(draws, *sigmas, is_mean, self._fixed_bias(), self._bias_walk, bias, reading)
        slow = [self.errors["instability"]] if "instability" in self.errors else []
        if "thermal" in self.errors:
            slow.append(self.errors["thermal"] * true_warming(self._settings, truth.times))
        for error in slow:
            bias += error
            reading += error
        if true.fault == "bias_step":
            bias[:] = self._with_fault(bias)
        self._bias_history, self.bias = (truth.times, history), bias[-1].copy()
        return reading, None

    def _noise(self) -> float:
        dt = self._period * 1e-9
        return math.sqrt(self._actual("arw") ** 2 / dt + self._actual("rrw") ** 2 * dt / 12)

    def _digitise(self, values: Floats) -> Floats:
        return quantise(values, self._true.resolution, self._actual("range"))

    def _fixed_bias(self) -> Floats:
        return np.asarray(self._true.bias + self._true.bias_sigma * self._drawn_bias)

    def _mean_rate(self, truth: Truth) -> Floats:
        """The constant rate that gives each step's turn. The very first sample has no step."""
        time, attitude = self._last or (
            int(truth.times[0]) - self._period,
            truth.attitude[0].copy(),
        )
        mean = truth.rate.copy()
        times, attitudes = np.ascontiguousarray(truth.times), np.ascontiguousarray(truth.attitude)
        _average_rates(time, attitude, times, attitudes, mean)
        if self._last is None:
            mean[0] = truth.rate[0]
        return mean

    def _scale_error(self, rate: Floats, dt: float) -> Floats:
        true = self._true
        given = np.diag(true.scale) if len(true.scale) == 3 else np.reshape(true.scale, (3, 3))
        spread = np.where(np.eye(3), true.scale_sigma, true.misalignment_sigma)
        error = rate @ (given + spread * self._drawn_scale + self._scale_walk[0]).T.copy()
        if density := dt and self._actual("scale_walk"):
            self._scale_random = self._scale_random or random_numbers(self._settings, "gyro scale")
            steps = self._scale_random.standard_normal((len(rate), 3, 3)) * density * math.sqrt(dt)
            walk = np.cumsum(np.concatenate([self._scale_walk, steps]), axis=0)
            error += np.einsum("nij,nj->ni", walk[1:] - walk[0], rate)
            self._scale_walk = walk[-1:]
        return np.asarray(error)


@compiled
def _average_rates(
    time: int, attitude: Floats, times: Stamps, attitudes: Floats, rates: Floats
) -> None:
    """Put in place of each rate the mean since the attitude before it."""
    last = so3.quaternion_at(attitude, 0)
    for k in range(len(times)):
        q, dt = so3.quaternion_at(attitudes[k], 0), (times[k] - time) * 1e-9
        turn = so3.to_rotation_vector(so3.multiply(so3.conjugate(last), q))
        rough = so3.scale(dt, so3.vector_at(rates[k], 0))
        if so3.dot(rough, rough) > 1.5**2:  # attitudes do not show whole turns
            axis = so3.unit(so3.add(turn, so3.scale(1e-12, rough)))
            missing = math.floor(so3.dot(axis, so3.subtract(rough, turn)) / math.tau + 0.5)
            turn = so3.add(turn, so3.scale(math.tau * missing, axis))
        so3.put_vector(rates[k], 0, so3.scale(1.0 / dt, turn))
        time, last = times[k], q


@compiled
def _add_noise(
    draws: Floats,
    step_sigma: float,
    white_sigma: float,
    is_mean: bool,
    fixed: Floats,
    walk: Floats,
    biases: Floats,
    readings: Floats,
) -> None:
    """Go on with the bias's `walk`, note the `biases`, and add them and white noise to readings."""
    for k in range(len(draws)):
        for axis in range(3):
            step = step_sigma * draws[k, 0, axis]
            walk[axis] += step
            biases[k, axis] = bias = fixed[axis] + walk[axis]
            readings[k, axis] += bias - 0.5 * is_mean * step + white_sigma * draws[k, 1, axis]


GYRO = Sensor(
    "gyro",
    "gyro",
    Gyro,
    TrueGyro,
    SimulatedGyro,
    dimension="rate",
    topic="imu/data_raw",
    message="sensor_msgs/msg/Imu",
    field="angular_velocity",
    errors=_ERRORS,
    tune=tune,
)
