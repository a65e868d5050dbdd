"""A rate gyro: reading = (I + S) rate + bias + noise, with Farrenkopf's two random walks."""

import math

import numpy as np

from attitude_estimation import rotations
from attitude_estimation.samples import Floats, Stamps
from attitude_estimation.sensors.base import Sensor, Truth, quantise, random_numbers
from attitude_estimation.settings import Settings


class Gyro(Sensor):
    def __init__(self, group: str, settings: Settings) -> None:
        super().__init__(group, settings)
        self._drawn_bias = self._random.standard_normal(3)
        self._drawn_scale = self._random.standard_normal((3, 3))
        self._bias_walk = np.zeros((1, 3))
        self._scale_walk = np.zeros((1, 3, 3))
        self._scale_random: np.random.Generator | None = None
        self._last: tuple[int, Floats] | None = None  # time and attitude of the last sample
        self.bias = self._fixed_bias()  # the true one, at the last sample
        self._bias_history = np.empty(0, np.int64), self.bias[None]

    def bias_at(self, times: Stamps) -> Floats:
        """The true bias, held between samples, at steps of the last block."""
        stamps, biases = self._bias_history
        return biases.take(np.searchsorted(stamps, times, "right"), axis=0)

    def _measure(self, truth: Truth) -> tuple[Floats, None]:
        dt = self._period * 1e-9
        draws = self._random.standard_normal((len(truth.times), 2, 3))
        walk = _walk(self._bias_walk, draws[:, 0] * (self._actual("rrw") * math.sqrt(dt)))
        self._bias_walk = walk[-1:]
        bias = self._fixed_bias() + walk
        stepped = self._with_fault(bias[1:]) if self._true.fault == "bias_step" else bias[1:]
        self._bias_history = truth.times, np.concatenate([self.bias[None], stepped])
        self.bias = stepped[-1]

        is_mean = self._stated.sampling == "mean"
        rate = (self._mean_rate(truth) if is_mean else truth.rate) @ self._to_body
        self._last = int(truth.times[-1]), truth.attitude[-1:].copy()
        seen_bias = 0.5 * (bias[:-1] + bias[1:]) if is_mean else bias[1:]
        return rate + self._scale_error(rate, dt) + seen_bias + draws[:, 1] * self._noise(), None

    def _noise(self) -> float:
        dt = self._period * 1e-9
        return math.sqrt(self._actual("arw") ** 2 / dt + self._actual("rrw") ** 2 * dt / 12)

    def _digitise(self, values: Floats) -> Floats:
        return quantise(values, self._true.resolution, self._actual("range"))

    def _fixed_bias(self) -> Floats:
        return np.asarray(self._true.bias + self._true.bias_sigma * self._drawn_bias)

    def _mean_rate(self, truth: Truth) -> Floats:
        """The constant rate that gives each step's turn. The very first sample has no step."""
        time, attitude = self._last or (truth.times[0] - self._period, truth.attitude[:1])
        before = np.concatenate([attitude, truth.attitude[:-1]])
        dt = (truth.times - np.append(time, truth.times[:-1]))[:, None] * 1e-9
        step = rotations.multiply(rotations.conjugate(before), truth.attitude)
        turn = rotations.to_rotation_vector(step)
        if np.abs(truth.rate).max() * dt.max() > 1.5:  # attitudes do not show whole turns
            axis = rotations.normalize(turn + 1e-12 * truth.rate + 1e-100)
            missing = np.sum(axis * (truth.rate * dt - turn), axis=1, keepdims=True)
            turn += axis * math.tau * np.rint(missing / math.tau)
        rate = turn / dt
        if self._last is None:
            rate[0] = truth.rate[0]
        return np.asarray(rate)

    def _scale_error(self, rate: Floats, dt: float) -> Floats:
        true = self._true
        given = np.diag(true.scale) if len(true.scale) == 3 else np.reshape(true.scale, (3, 3))
        spread = np.where(np.eye(3), true.scale_sigma, true.misalignment_sigma)
        error = rate @ (given + spread * self._drawn_scale + self._scale_walk[0]).T
        if density := self._actual("scale_walk"):
            self._scale_random = self._scale_random or random_numbers(self._settings, "gyro scale")
            steps = self._scale_random.standard_normal((len(rate), 3, 3)) * density * math.sqrt(dt)
            walk = _walk(self._scale_walk, steps)
            error += np.einsum("nij,nj->ni", walk[1:] - walk[0], rate)
            self._scale_walk = walk[-1:]
        return np.asarray(error)


def _walk(start: Floats, steps: Floats) -> Floats:
    return np.cumsum(np.concatenate([start, steps]), axis=0)
