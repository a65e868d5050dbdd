"""The field that torque rods add at the sensor: raw = the sensor's own reading + C dipole."""

from dataclasses import dataclass

import numpy as np

from attitude_estimation.calibration import model
from attitude_estimation.calibration.fitting import solve_normal
from attitude_estimation.calibration.result import is_plausible
from attitude_estimation.samples import Floats

_MOST_SAMPLES = 20_000
_FEWEST_SAMPLES = 100
_LARGEST_ERROR = 0.03  # of the rods' field, as a share of the Earth's
_MATRIX_SIGMA = 0.3  # keeps D in place where the motion leaves it open


@dataclass(frozen=True)
class Coupling:
    """C in T / (A m^2). The column of a rod whose dipole never changed is zero, with NaN sigma."""

    matrix: Floats
    sigma: Floats

    @property
    def is_significant(self) -> bool:
        """Whether any element is clearly not zero."""
        return bool(np.any(np.abs(self.matrix) > 4 * self.sigma))


def _linear_guess(raw: Floats, strength: Floats, dipole: Floats) -> tuple[Floats, Floats]:
    """b and C for D = 0. As in centering, products of unknowns get their own coefficients."""
    drive = np.column_stack([np.ones(len(raw)), dipole])
    count = drive.shape[1]
    products = [
        (vector[:, :, None] * drive[:, None, :]).reshape(len(raw), -1)
        for vector in (2 * raw, drive)
    ]
    observed = np.sum(raw**2, axis=1) - strength**2
    solution = np.linalg.lstsq(np.hstack(products), observed, rcond=1e-8)[0]
    offsets = solution[: 3 * count].reshape(3, count)
    return offsets[:, 0], offsets[:, 1:]


def fit_coupling(raw: Floats, strength: Floats, dipole: Floats) -> Coupling | None:
    """Fit C together with b and D to the field's strength. None if the data do not determine it."""
    from scipy.optimize import least_squares

    if len(raw) < _FEWEST_SAMPLES or not (active := np.ptp(dipole, axis=0) > 0).any():
        return None
    rows = np.random.default_rng(0).permutation(len(raw))[:_MOST_SAMPLES]  # no beat with the rods
    field, drive = float(np.median(strength)), np.std(dipole[:, active], axis=0)
    raw, strength, dipole = (
        raw[rows] / field,
        strength[rows] / field,
        dipole[rows][:, active] / drive,
    )

    def errors(unknowns: Floats, noise: float) -> Floats:
        own = raw - dipole @ unknowns[9:].reshape(3, -1).T
        misses = model.residuals(unknowns[:9], own, strength)
        return np.concatenate([misses / noise, unknowns[3:9] / _MATRIX_SIGMA])

    bias, coupling = _linear_guess(raw, strength, dipole)
    unknowns = np.concatenate([bias, np.zeros(6), coupling.ravel()])
    for _ in range(3):
        noise = max(1.4826 * float(np.median(np.abs(errors(unknowns, 1.0)))), 1e-9)
        fit = least_squares(
            errors, unknowns, args=(noise,), loss="cauchy", f_scale=5.0, max_nfev=50
        )
        unknowns = fit.x
    covariance = solve_normal(fit.jac.T @ fit.jac, np.eye(len(unknowns)))
    sigma = np.sqrt(np.abs(np.diag(covariance)[9:]))
    if not (is_plausible(unknowns[:9]) and sigma.max() < _LARGEST_ERROR):
        return None
    matrix, sigmas = np.zeros((3, 3)), np.full((3, 3), np.nan)
    matrix[:, active] = unknowns[9:].reshape(3, -1) * field / drive
    sigmas[:, active] = sigma.reshape(3, -1) * field / drive
    return Coupling(matrix, sigmas)
