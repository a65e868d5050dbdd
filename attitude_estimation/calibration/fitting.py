"""TWOSTEP on a factor: linear first guesses, then Gauss-Newton on the quartic loss."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from attitude_estimation.calibration import model
from attitude_estimation.calibration.factor import Factor
from attitude_estimation.calibration.result import Level
from attitude_estimation.samples import Floats

_ITERATIONS = 30
_HALVINGS = 8
_SETTLED = 1e-4  # the gain in chi-square that is not worth a step: a hundredth of a sigma
_RIDGE = 1e-13  # keeps a singular problem solvable; its covariance then says that it is singular


def solve_normal(normal: Floats, right: Floats) -> Floats:
    """Solve normal equations by Cholesky, which does not mind that b and D differ in scale."""
    from scipy.linalg import lapack  # slow to load, and most users of this module never get here

    _, solution, failed = lapack.dposv(normal + np.diag(_RIDGE * np.diag(normal)), right)
    return np.full(right.shape, np.nan) if failed else np.asarray(solution)


@dataclass(frozen=True)
class Prior:
    """What was known before the data.

    Parameters that a fit leaves alone stay at `mean`, and their `covariance` spreads to the others.
    Only above Level.NOTHING does the prior also count as a measurement.
    """

    level: Level
    mean: Floats
    covariance: Floats

    @cached_property
    def information(self) -> Floats:
        """The weight of the prior in a fit."""
        if self.level == Level.NOTHING:
            return np.zeros((9, 9))
        return solve_normal(self.covariance, np.eye(9))


def _noise_gain(theta: Floats, directions: Floats | None) -> tuple[float, Floats]:
    """By how much I + D scales the noise along `directions`, and the gradient of its logarithm."""
    slope = np.zeros(9)
    if directions is None:
        return 1.0, slope
    product = model.gain(theta) @ directions
    square = float(np.sum(product * model.gain(theta)))
    slope[3:] = model.quadratic_gradient(product + product.T) / (2 * square)
    return math.sqrt(square / np.trace(directions)), slope


def refine(
    factor: Factor, prior: Prior, noise: float, start: Floats, level: Level, raw: bool = False
) -> Floats:
    """The nearest minimum over the parameters of `level`: of the loss, or of the `raw` loss."""
    free, triangle, information = level.size, factor.triangle / noise, prior.information
    directions = factor.directions(start)[1] if raw else None

    def chi_square(theta: Floats) -> float:
        residual, offset = triangle @ model.coefficients(theta), theta - prior.mean
        scale = _noise_gain(theta, directions)[0]
        return float(residual @ residual / scale**2 + offset @ information @ offset)

    theta, cost = start, chi_square(start)
    for _ in range(_ITERATIONS):
        scale, slope = _noise_gain(theta, directions)
        residual = triangle @ model.coefficients(theta) / scale
        jacobian = triangle @ model.coefficient_jacobian(theta) / scale - residual[:, None] * slope
        jacobian = jacobian[:, :free]
        gradient = jacobian.T @ residual + information[:free] @ (theta - prior.mean)
        step = np.zeros(9)
        step[:free] = -solve_normal(jacobian.T @ jacobian + information[:free, :free], gradient)
        promise = -float(gradient @ step[:free])
        if not promise > _SETTLED:
            return theta + step if promise >= 0 else theta
        for _ in range(_HALVINGS):
            if (trial := chi_square(theta + step)) < cost:
                break
            step /= 2
        else:
            break
        theta, cost = theta + step, trial
        if theta[3:6].min() < -0.75:  # on its way to D = -I, from which nothing returns
            break
    return theta


def bias_guesses(factor: Factor, held: Floats) -> list[Floats]:
    """First guesses of b with D as in `held`, whatever the size of b.

    Within the two main axes of the cloud, the centered solution is sound. Along the third it may
    be noise, so there the field's strength places the centre, once on either side.
    """
    mean, spread, strength = factor.cloud()
    gain = model.gain(held)
    variances, axes = np.linalg.eigh(gain @ spread @ gain)
    known = model.coefficients(np.concatenate([np.zeros(3), held[3:]]))
    columns = factor.triangle[:, [0, 1, 2, 9]]
    lengths = np.linalg.norm(columns, axis=0) + 1e-300
    centered = np.linalg.lstsq(columns / lengths, -factor.triangle @ known, rcond=None)[0] / lengths
    offset = axes.T @ (np.linalg.solve(gain, centered[:3]) - gain @ mean)
    height = np.sqrt(max(strength**2 - variances.sum() - offset[1:] @ offset[1:], 0.0))
    return [
        np.concatenate([gain @ mean + axes @ (side * height, *offset[1:]), held[3:]])
        for side in (1.0, -1.0)
    ]


def centered(factor: Factor) -> tuple[Floats, Floats]:
    """theta' of (18), and its covariance for a noise of 1 T.

    To centre the rows is to let the column of |b|^2 have a free coefficient.
    """
    design, observed = factor.triangle[:, :10], factor.triangle[:, 10]
    covariance = solve_normal(design.T @ design, np.eye(10))
    return (-covariance @ design.T @ observed)[:9], covariance[:9, :9]
