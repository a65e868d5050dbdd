"""The paper's sequential methods."""

from typing import Protocol

import numpy as np

from attitude_estimation.calibration import model
from attitude_estimation.calibration.fitting import solve_normal
from attitude_estimation.samples import Floats

_ALPHA, _BETA = 0.1, 2.0  # with kappa = 3 - L


class Sequential(Protocol):
    """An estimate that improves one reading at a time."""

    def update(self, raw: Floats, strength: Floats, sigma: float) -> None:
        """Use one reading, the model field's strength there, and the noise on each axis."""

    def estimate(self) -> tuple[Floats, Floats]:
        """theta and its covariance; NaN if there is none."""


class _Filter:
    """A constant state theta' = (c, E), so there is nothing to propagate."""

    def __init__(self, primed: Floats, covariance: Floats) -> None:
        self.primed = primed
        self.covariance = covariance

    def estimate(self) -> tuple[Floats, Floats]:
        return model.convert(self.primed, self.covariance)

    def _correct(self, cross: Floats, variance: Floats, innovation: Floats) -> None:
        """(29) and (31)."""
        self.primed = self.primed + cross * (innovation / variance)
        self.covariance = self.covariance - np.outer(cross, cross) / variance


def _noise_variance(raw: Floats, predicted: Floats, sigma: float) -> Floats:
    """(5b) at the present estimate, where |calibrated|^2 = |raw|^2 - h."""
    return model.observation_variance(np.abs(raw @ raw - predicted), sigma)


class Ekf(_Filter):
    """(25) to (27)."""

    def update(self, raw: Floats, strength: Floats, sigma: float) -> None:
        predicted = model.predict(self.primed, raw)
        gradient = model.prediction_gradient(self.primed, raw)
        cross = self.covariance @ gradient
        variance = gradient @ cross + _noise_variance(raw, predicted, sigma)
        self._correct(cross, variance, model.observations(raw, strength, sigma) - predicted)


class Ukf(_Filter):
    """(33) to (46) with nine states, and the noise added to the innovation's variance."""

    size = 9

    def __init__(self, primed: Floats, covariance: Floats) -> None:
        super().__init__(primed, covariance)
        spread, axes = 3 * _ALPHA**2, np.eye(self.size)  # L + lambda
        self._unit_points = np.sqrt(spread) * np.concatenate([0 * axes[:1], axes, -axes])
        self._mean_weights = np.full(2 * self.size + 1, 0.5 / spread)
        self._mean_weights[0] = 1 - self.size / spread
        self._weights = self._mean_weights.copy()
        self._weights[0] += 1 - _ALPHA**2 + _BETA

    def update(self, raw: Floats, strength: Floats, sigma: float) -> None:
        offsets = self._unit_points[:, :9] @ np.linalg.cholesky(self.covariance).T
        predicted, added = self._with_noise(model.predict(self.primed + offsets, raw), raw, sigma)
        mean = predicted @ self._mean_weights
        weighted = self._weights * (predicted - mean)
        innovation = model.observations(raw, strength, sigma) - mean
        self._correct(weighted @ offsets, weighted @ (predicted - mean) + added, innovation)

    def _with_noise(self, predicted: Floats, raw: Floats, sigma: float) -> tuple[Floats, float]:
        """The observation at each sigma point, and the variance that the points leave out."""
        return predicted, float(_noise_variance(raw, predicted[0], sigma))


class AugmentedUkf(Ukf):
    """Twelve states: the reading's noise passes through (4c) with the sigma points, as in (47)."""

    size = 12

    def _with_noise(self, predicted: Floats, raw: Floats, sigma: float) -> tuple[Floats, float]:
        calibrated = model.calibrate(model.from_primed(self.primed), raw)
        noise = sigma * self._unit_points[:, 9:]
        effect = np.sum((2 * calibrated - noise) * noise, axis=1)
        return predicted + effect + 3 * sigma**2, 0.0  # the observation has lost its mean already


class Centered:
    """(19) to (22), in information form, which needs no first batch to start from.

    Each new row is taken about the mean of those before it, with its weight reduced to match, and
    so the result equals the batch one exactly.
    """

    def __init__(self) -> None:
        self._weight = 0.0
        self._mean = np.zeros(10)
        self._scatter = np.zeros((10, 10))

    def update(self, raw: Floats, strength: Floats, sigma: float) -> None:
        row = np.append(model.regressors(raw), model.observations(raw, strength, sigma))
        weight = 1 / float(model.observation_variance(strength**2, sigma))
        share, offset = weight / (self._weight + weight), row - self._mean
        self._scatter += self._weight * share * np.outer(offset, offset)
        self._mean += share * offset
        self._weight += weight

    def estimate(self) -> tuple[Floats, Floats]:
        covariance = solve_normal(self._scatter[:9, :9], np.eye(9))
        return model.convert(covariance @ self._scatter[:9, 9], covariance)


FILTERS: dict[str, type[Ekf | Ukf]] = {"ekf": Ekf, "ukf": Ukf, "ukf12": AugmentedUkf}
SEQUENTIAL = ("centered_sequential", *FILTERS)


def start(method: str, prior: tuple[float, ...]) -> Sequential:
    """A method at zero, with the sigmas `prior` on c and on E."""
    if method not in FILTERS:
        return Centered()
    return FILTERS[method](np.zeros(9), np.diag(np.repeat(prior, [3, 6]) ** 2))
