"""The paper's batch methods, on readings held in memory. Each returns theta and its covariance."""

import numpy as np

from attitude_estimation.calibration import model
from attitude_estimation.calibration.fitting import solve_normal
from attitude_estimation.samples import Floats

_ITERATIONS = 50
_SETTLED = 1e-8  # the squared length of a step, in sigmas


def _weighted_solution(design: Floats, observed: Floats, weights: Floats) -> tuple[Floats, Floats]:
    covariance = solve_normal((design.T * weights) @ design, np.eye(9))
    return covariance @ ((design.T * weights) @ observed), covariance


def centered_primed(raw: Floats, strength: Floats, sigma: float) -> tuple[Floats, Floats]:
    """theta' and its covariance by (15) to (18)."""
    weights = 1 / model.observation_variance(strength**2, sigma)
    design, observed = model.regressors(raw), model.observations(raw, strength, sigma)
    design = design - np.average(design, axis=0, weights=weights)
    return _weighted_solution(design, observed - np.average(observed, weights=weights), weights)


def centered(raw: Floats, strength: Floats, sigma: float) -> tuple[Floats, Floats]:
    """The linear solution. In a field of constant strength it has no scale, and collapses."""
    return model.convert(*centered_primed(raw, strength, sigma))


def twostep(
    raw: Floats, strength: Floats, sigma: float, fallback: Floats | None = None
) -> tuple[Floats, Floats]:
    """Gauss-Newton from the centered solution, and from the theta `fallback` if that is better."""
    observed = model.observations(raw, strength, sigma)
    starts = [centered_primed(raw, strength, sigma)[0]]
    starts += [] if fallback is None else [model.coefficients(fallback)[:9]]

    def loss(start: Floats) -> float:
        theta = model.from_primed(start)
        return float(np.nan_to_num(np.mean(model.residuals(theta, raw, strength) ** 2), nan=np.inf))

    primed, covariance = min(starts, key=loss), np.full((9, 9), np.nan)
    for _ in range(_ITERATIONS):
        theta = model.from_primed(primed)
        if np.isnan(theta).any():
            break
        length_squared = np.sum(model.calibrate(theta, raw) ** 2, axis=1)
        weights = 1 / model.observation_variance(length_squared, sigma)
        design = model.prediction_gradient(primed, raw)
        errors = observed - model.predict(primed, raw)
        step, covariance = _weighted_solution(design, errors, weights)
        primed = primed + step
        if not weights @ (design @ step) ** 2 > _SETTLED:
            break
    return model.convert(primed, covariance)
