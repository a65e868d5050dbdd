"""All that any number of readings say about b and D, in two 11 x 11 triangles."""

import math

import numpy as np

from attitude_estimation.calibration import model
from attitude_estimation.samples import Floats, Stamps

_MOMENT_COLUMNS = [0, 1, 2, 9]  # -2 raw, and 1


def _absorb(triangle: Floats, rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(np.concatenate([triangle, rows]), mode="r"))


class Factor:
    """R of the QR decomposition of the data rows, so that |R coefficients|^2 is the batch loss.

    A second triangle holds the differences of successive rows, which tell white noise from a
    misfit that lasts. With a `memory` in seconds, a sample's weight decays exponentially.
    """

    def __init__(self, memory: float = 0.0) -> None:
        self.memory = memory
        self.count = 0.0  # the sum of the weights
        self.triangle = np.zeros((model.COLUMNS, model.COLUMNS))
        self._differences = np.zeros((model.COLUMNS, model.COLUMNS))
        self._last_row = np.zeros((1, model.COLUMNS))
        self._last_time = 0

    def add(self, times: Stamps, rows: Floats) -> None:
        """Take in rows of `model.data_rows`."""
        if not len(rows):
            return
        first = not self.count
        differences = np.diff(rows, axis=0, prepend=rows[:1] if first else self._last_row)
        decay, weights = 1.0, np.ones(len(rows))
        if self.memory:
            steps = np.diff(times, prepend=times[0] if first else self._last_time)
            # A gap wipes out no more than one memory: what is old is still better than nothing.
            elapsed = np.cumsum(np.clip(steps * (1e-9 / self.memory), 0.0, 1.0))
            decay, weights = math.exp(-elapsed[-1]), np.exp(elapsed - elapsed[-1])
        old, new = math.sqrt(decay), np.sqrt(weights)[:, None]
        self.triangle = _absorb(old * self.triangle, new * rows)
        self._differences = _absorb(old * self._differences, new * differences)
        self.count = decay * self.count + float(weights.sum())
        self._last_row, self._last_time = rows[-1:].copy(), int(times[-1])

    def loss(self, theta: Floats) -> float:
        """The sum of the squared residuals."""
        residual = self.triangle @ model.coefficients(theta)
        return float(residual @ residual)

    def misfit(self, theta: Floats, fitted: int = 0) -> float:
        """The RMS residual, allowing for the `fitted` parameters."""
        return math.sqrt(self.loss(theta) / max(self.count - fitted, 1.0))

    def raw_loss(self, theta: Floats) -> float:
        """The loss in the sensor's own scale, which a smaller I + D does nothing to lower.

        Minima are compared by this: on real data, a half-collapsed one can have the least loss.
        """
        gain, second = model.gain(theta), self.directions(theta)[1]
        return self.loss(theta) * float(np.trace(second) / np.sum(gain @ gain * second))

    def lasting_share(self, theta: Floats) -> float:
        """The share of the loss that neighbours have in common, beyond what chance gives."""
        change, loss = self._differences @ model.coefficients(theta), self.loss(theta)
        if loss <= 0.0:
            return 0.0
        correlation = 1.0 - float(change @ change) / (2.0 * loss)
        return max(correlation - 3.0 / math.sqrt(self.count), 0.0)

    def cloud(self) -> tuple[Floats, Floats, float]:
        """The mean and covariance of the raw readings, and the typical field strength."""
        columns = self.triangle[:, _MOMENT_COLUMNS] * (-0.5, -0.5, -0.5, 1.0)
        moments = columns.T @ columns
        mean = moments[:3, 3] / moments[3, 3]
        spread = moments[:3, :3] / moments[3, 3] - np.outer(mean, mean)
        return mean, spread, math.sqrt(self.count / (4.0 * moments[3, 3]))

    def directions(self, theta: Floats) -> tuple[Floats, Floats]:
        """The mean of u and of u u', where u is the direction of a calibrated reading."""
        mean, spread, strength = self.cloud()
        gain, middle = model.gain(theta), model.calibrate(theta, mean) / strength
        return middle, gain @ spread @ gain / strength**2 + np.outer(middle, middle)
