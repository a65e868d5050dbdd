"""The attitude-independent measurement model of Crassidis, Lai and Harman.

calibrated = (I + D) raw - b has the length of the model field H. The paper's parameters are
theta = (b, D) and theta' = (c, E), nine numbers each; a symmetric matrix is stored as its elements
11, 22, 33, 12, 13, 23. Functions take leading batch axes where they index with `...`.
"""

import numpy as np

from attitude_estimation.rotations.scalar import SYMMETRIC_COLUMN, SYMMETRIC_ELEMENT, SYMMETRIC_ROW
from attitude_estimation.samples import Floats

NAMES = ("b_x", "b_y", "b_z", "D_11", "D_22", "D_33", "D_12", "D_13", "D_23")
COLUMNS = 11  # of a data row: nine for theta', one for |b|^2, one for the observation
IDENTITY = np.eye(3)

_ROW, _COLUMN, _ELEMENT = map(np.array, (SYMMETRIC_ROW, SYMMETRIC_COLUMN, SYMMETRIC_ELEMENT))
_MULTIPLICITY = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])
_BASIS = np.eye(6)[:, _ELEMENT]  # the derivative of a symmetric matrix by each of its elements


def unpack(elements: Floats) -> Floats:
    """The symmetric matrix of six elements."""
    return elements[..., _ELEMENT]


def pack(matrix: Floats) -> Floats:
    """The six elements of a symmetric matrix."""
    return matrix[..., _ROW, _COLUMN]


def gain(theta: Floats) -> Floats:
    """I + D."""
    return IDENTITY + unpack(theta[..., 3:])


def calibrate(theta: Floats, raw: Floats) -> Floats:
    """The calibrated readings."""
    return np.asarray(raw @ gain(theta) - theta[:3])


def residuals(theta: Floats, raw: Floats, strength: Floats) -> Floats:
    """How much longer each calibrated reading is than the model field."""
    return np.asarray(np.linalg.norm(calibrate(theta, raw), axis=-1) - strength)


def sensitivity(raw: Floats) -> Floats:
    """The derivative of the calibrated reading by theta, (..., 3, 9)."""
    derivative = np.zeros((*raw.shape, 9))
    derivative[..., :3] = -IDENTITY
    derivative[..., _ROW, 3 + np.arange(6)] = raw[..., _COLUMN]
    derivative[..., _COLUMN, 3 + np.arange(6)] = raw[..., _ROW]
    return derivative


def quadratic_terms(vector: Floats) -> Floats:
    """S of (2c), for which S @ pack(E) = v' E v."""
    return np.asarray(vector[..., _ROW] * vector[..., _COLUMN] * _MULTIPLICITY)


def quadratic_gradient(moment: Floats) -> Floats:
    """The sum of `quadratic_terms` over vectors whose outer products sum to `moment`."""
    return np.asarray(pack(moment) * _MULTIPLICITY)


def regressors(raw: Floats) -> Floats:
    """L of (4a)."""
    return np.concatenate([2 * raw, -quadratic_terms(raw)], axis=-1)


def observations(raw: Floats, strength: Floats, sigma: float) -> Floats:
    """z of (3a), less the mean of its noise.

    That mean is +tr(Sigma), not the -tr(Sigma) of (5a): the reading in (4c) holds the noise too.
    """
    return np.asarray(np.sum(raw * raw, axis=-1) - strength**2 - 3 * sigma**2)


def observation_variance(length_squared: Floats, sigma: float) -> Floats:
    """(5b) for isotropic noise, given the squared length of the calibrated reading."""
    return 4 * sigma**2 * length_squared + 6 * sigma**4


def data_rows(raw: Floats, strength: Floats, sigma: float) -> Floats:
    """Rows whose product with `coefficients(theta)` is the residual of (3b), scaled to tesla.

    The scale is 1 / 2|H|. It is the weight of (5b) with |H| for the calibrated length, so that a
    row does not depend on the parameters and never has to be weighted again.
    """
    rows = np.ones((len(raw), COLUMNS))
    rows[:, :9] = -regressors(raw)
    rows[:, 10] = observations(raw, strength, sigma)
    return np.asarray(rows / (2 * strength[:, None]))


def coefficients(theta: Floats) -> Floats:
    """(c, E, |b|^2, 1), by (2a) and (2b)."""
    bias, matrix = theta[:3], gain(theta)
    return np.concatenate([matrix @ bias, pack(matrix @ matrix - IDENTITY), (bias @ bias, 1.0)])


def coefficient_jacobian(theta: Floats) -> Floats:
    """The derivative of `coefficients`, (11, 9). Its first nine rows are (12) to (14)."""
    bias, matrix = theta[:3], gain(theta)
    half = _BASIS @ matrix
    jacobian = np.zeros((COLUMNS, 9))
    jacobian[:3, :3] = matrix
    jacobian[:3, 3:] = (_BASIS @ bias).T
    jacobian[3:9, 3:] = (half[:, _ROW, _COLUMN] + half[:, _COLUMN, _ROW]).T
    jacobian[9, :3] = 2 * bias
    return jacobian


def centre_of(primed: Floats) -> Floats:
    """(I + E)^-1 c: the raw reading in a field of zero."""
    return np.asarray(np.linalg.solve(gain(primed), primed[..., :3, None])[..., 0])


def predict(primed: Floats, raw: Floats) -> Floats:
    """h of (24): L theta' - |b|^2."""
    bias_squared = np.sum(primed[..., :3] * centre_of(primed), axis=-1)
    return np.asarray(np.sum(regressors(raw) * primed, axis=-1) - bias_squared)


def prediction_gradient(primed: Floats, raw: Floats) -> Floats:
    """H of (26). The derivative of |b|^2 in (27) is L at the centre."""
    return regressors(raw) - regressors(centre_of(primed))


def from_primed(primed: Floats) -> Floats:
    """theta from theta', by (6) to (9). NaN if I + E has no real root."""
    if not np.isfinite(primed).all():
        return np.full(9, np.nan)
    squares, axes = np.linalg.eigh(gain(primed))
    if squares[0] <= 1e-12 * abs(squares[2]):
        return np.full(9, np.nan)
    matrix = (axes * np.sqrt(squares)) @ axes.T
    return np.concatenate([np.linalg.solve(matrix, primed[:3]), pack(matrix - IDENTITY)])


def convert(primed: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """theta and its covariance, (11), from those of theta'."""
    theta = from_primed(primed)
    if np.isnan(theta).any():
        return theta, np.full((9, 9), np.nan)
    inverse = np.linalg.inv(coefficient_jacobian(theta)[:9])
    return theta, inverse @ covariance @ inverse.T
