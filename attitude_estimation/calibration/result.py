"""A calibration, how well it is known, and what it makes of a reading."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from attitude_estimation.calibration import model
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings

GAIN_RANGE = (0.5, 2.0)  # of the eigenvalues of I + D. Below it, a fit is collapsing


class Level(IntEnum):
    """What the data determine."""

    NOTHING = 0
    BIAS = 1
    SCALE = 2
    FULL = 3

    @property
    def size(self) -> int:
        """How many parameters that is, counted from the first."""
        return 3 * self.value

    @property
    def label(self) -> str:
        """The word in files and diagnostics."""
        return self.name.lower()

    @property
    def description(self) -> str:
        """The same in plain words."""
        return ("nothing", "b alone", "b and the scale factors", "all nine parameters")[self]


@dataclass(frozen=True)
class Calibration:
    """calibrated = (I + D) raw - b, in tesla.

    `parameters` are b, then D11, D22, D33, D12, D13, D23. Those beyond `level` are not determined,
    and `covariance` allows for that. `misfit` is the RMS error left in the field's magnitude.
    """

    level: Level
    parameters: Floats
    covariance: Floats
    misfit: float = 0.0

    @property
    def bias(self) -> Floats:
        """b."""
        return self.parameters[:3]

    @property
    def D(self) -> Floats:
        """The symmetric matrix of scale factors and non-orthogonality."""
        return model.unpack(self.parameters[3:])

    @property
    def sigma(self) -> Floats:
        """The standard deviation of each parameter."""
        return np.sqrt(np.diag(self.covariance))

    def apply(self, raw: Floats) -> Floats:
        """The calibrated readings."""
        return model.calibrate(self.parameters, np.asarray(raw, dtype=float))

    def error_covariance(self, raw: Floats) -> Floats:
        """What the uncertainty of b and D adds to the covariance of each calibrated reading."""
        sensitivity = model.sensitivity(np.asarray(raw, dtype=float))
        return np.asarray(sensitivity @ self.covariance @ np.swapaxes(sensitivity, -1, -2))

    def with_misfit(self, misfit: float) -> "Calibration":
        """The same b and D under a new misfit. As far as that has grown, b is less certain."""
        growth = max(misfit**2 - self.misfit**2, 0.0)
        covariance = self.covariance + np.diag(np.repeat([growth, 0.0], [3, 6]))
        return Calibration(self.level, self.parameters, covariance, misfit)


def uncalibrated(settings: Settings) -> Calibration:
    """The calibration that passes readings through, with the uncertainty of knowing nothing."""
    sigma = np.repeat([settings.calibrator.bias_sigma, settings.calibrator.scale_sigma], [3, 6])
    return Calibration(Level.NOTHING, np.zeros(9), np.diag(sigma**2))


def is_plausible(theta: Floats) -> bool:
    """Whether the parameters are numbers and I + D is far from collapse."""
    if not np.isfinite(theta).all():
        return False
    gains = np.linalg.eigvalsh(model.gain(theta))
    return bool(GAIN_RANGE[0] < gains[0] and gains[2] < GAIN_RANGE[1])
