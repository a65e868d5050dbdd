"""The paper's sequential methods. Leading axes of the readings are independent runs."""

import numpy as np

from attitude_estimation.calibration import model
from attitude_estimation.calibration.fitting import solve_normal
from attitude_estimation.samples import Floats

_ALPHA, _BETA = 0.1, 2.0  # with kappa = 3 - L


def _outer(a: Floats, b: Floats) -> Floats:
    return a[..., :, None] * b[..., None, :]


class Sequential:
    """An estimate of theta' = (c, E) and its covariance, improved one reading at a time."""

    def __init__(self, primed: Floats, covariance: Floats) -> None:
        self.primed = primed
        self.covariance = covariance

    def update(self, raw: Floats, strength: Floats, sigma: float) -> None:
        """Use one reading of each run."""
        raise NotImplementedError

    def estimate(self, run: int | tuple[()] = ()) -> tuple[Floats, Floats]:
        """theta and its covariance; NaN if there is none."""
        return model.convert(self.primed[run], self.covariance[run])

    def _variance(self, raw: Floats, strength: Floats, sigma: float) -> Floats:
        """(5b) at the present estimate, where |calibrated|^2 = |raw|^2 - h."""
        length_squared = np.sum(raw * raw, axis=-1) - model.predict(self.primed, raw)
        return model.observation_variance(np.abs(length_squared), sigma)

    def _correct(self, cross: Floats, variance: Floats, innovation: Floats) -> None:
        """(29) and (31)."""
        self.primed = self.primed + cross * (innovation / variance)[..., None]
        self.covariance = self.covariance - _outer(cross, cross) / variance[..., None, None]


class Ekf(Sequential):
    """(25) to (27)."""

    def update(self, raw: Floats, strength: Floats, sigma: float) -> None:
        gradient = model.prediction_gradient(self.primed, raw)
        cross = (self.covariance @ gradient[..., None])[..., 0]
        variance = np.sum(gradient * cross, axis=-1) + self._variance(raw, strength, sigma)
        innovation = model.observations(raw, strength, sigma) - model.predict(self.primed, raw)
        self._correct(cross, variance, innovation)


class Ukf(Sequential):
    """(33) to (46) with nine states, and the noise added to the innovation's variance."""

    size = 9

    def update(self, raw: Floats, strength: Floats, sigma: float) -> None:
        spread = 3 * _ALPHA**2  # L + lambda
        mean_weights = np.full(2 * self.size + 1, 0.5 / spread)
        mean_weights[0] = 1 - self.size / spread
        weights = mean_weights.copy()
        weights[0] += 1 - _ALPHA**2 + _BETA

        root = np.zeros((*self.primed.shape[:-1], self.size, self.size))
        root[..., :9, :9] = np.swapaxes(np.linalg.cholesky(self.covariance), -1, -2)
        root[..., 9:, 9:] = sigma * np.eye(self.size - 9)
        offsets = np.sqrt(spread) * np.concatenate([0 * root[..., :1, :], root, -root], axis=-2)
        predicted, added = self._predict(offsets, raw, strength, sigma)
        mean = predicted @ mean_weights
        deviations = predicted - mean[..., None]
        cross = np.sum(offsets[..., :9] * (weights * deviations)[..., None], axis=-2)
        innovation = model.observations(raw, strength, sigma) - mean
        self._correct(cross, deviations**2 @ weights + added, innovation)

    def _predict(
        self, offsets: Floats, raw: Floats, strength: Floats, sigma: float
    ) -> tuple[Floats, Floats | float]:
        """The observation at each sigma point, and the variance that the points leave out."""
        points = self.primed[..., None, :] + offsets[..., :9]
        return model.predict(points, raw[..., None, :]), self._variance(raw, strength, sigma)


class AugmentedUkf(Ukf):
    """Twelve states: the reading's noise passes through (4c) with the sigma points, as in (47)."""

    size = 12

    def _predict(
        self, offsets: Floats, raw: Floats, strength: Floats, sigma: float
    ) -> tuple[Floats, Floats | float]:
        predicted, _ = super()._predict(offsets, raw, strength, sigma)
        squares, axes = np.linalg.eigh(model.gain(self.primed))
        gain = (axes * np.sqrt(np.abs(squares))[..., None, :]) @ np.swapaxes(axes, -1, -2)
        calibrated = (gain @ (raw - model.centre_of(self.primed))[..., None])[..., 0]
        noise = offsets[..., 9:]
        effect = np.sum((2 * calibrated[..., None, :] - noise) * noise, axis=-1)
        return predicted + effect + 3 * sigma**2, 0.0  # the observation has lost its mean already


class Centered(Sequential):
    """(19) to (22), in information form, which needs no first batch to start from.

    Each new row is taken about the mean of those before it, with its weight reduced to match, and
    so the result equals the batch one exactly.
    """

    def __init__(self, runs: tuple[int, ...] = ()) -> None:
        self._weight = np.zeros(runs)
        self._mean = np.zeros((*runs, 10))
        self._scatter = np.zeros((*runs, 10, 10))

    def update(self, raw: Floats, strength: Floats, sigma: float) -> None:
        observed = model.observations(raw, strength, sigma)
        row = np.concatenate([model.regressors(raw), observed[..., None]], axis=-1)
        weight = np.asarray(1 / model.observation_variance(strength**2, sigma))
        share, offset = weight / (self._weight + weight), row - self._mean
        self._scatter += (self._weight * share)[..., None, None] * _outer(offset, offset)
        self._mean += share[..., None] * offset
        self._weight = self._weight + weight

    def estimate(self, run: int | tuple[()] = ()) -> tuple[Floats, Floats]:
        covariance = solve_normal(self._scatter[run][:9, :9], np.eye(9))
        return model.convert(covariance @ self._scatter[run][:9, 9], covariance)


FILTERS = {"ekf": Ekf, "ukf": Ukf, "ukf12": AugmentedUkf}
SEQUENTIAL = ("centered_sequential", *FILTERS)


def start(method: str, prior: tuple[float, ...], runs: tuple[int, ...] = ()) -> Sequential:
    """A method at zero, with the sigmas `prior` on c and on E."""
    if method not in FILTERS:
        return Centered(runs)
    covariance = np.diag(np.repeat(prior, [3, 6]) ** 2)
    return FILTERS[method](np.zeros((*runs, 9)), np.tile(covariance, (*runs, 1, 1)))
