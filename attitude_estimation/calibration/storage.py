"""calibration.yaml: a settings file, and a ROS parameter file for any node."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from attitude_estimation.calibration.result import GAIN_RANGE, Calibration, Level, is_plausible
from attitude_estimation.errors import InputError
from attitude_estimation.files import write_text
from attitude_estimation.settings import Settings, flatten, load_settings, override, specs
from attitude_estimation.settings.calibrator import Saved

# What belongs to the sensor as installed, and so travels with its b and D.
_INSTALLATION = ("magnetometer.dipole_coupling", "magnetometer.mounting")
_EXACT = np.repeat([1e-12, 1e-8], [3, 6])  # the sigmas of a calibration that states none
_HEADER = """\
# Magnetometer calibration: calibrated = (I + D) raw - b, in tesla.
# matrix is D11, D22, D33, D12, D13, D23; covariance is that of bias and matrix, by rows.
"""


def save(path: Path, calibration: Calibration, settings: Settings) -> None:
    """Write the file whole, with the coupling and the mounting of `settings`."""
    values, known = flatten(settings), specs(Settings)
    installation = {
        key.partition(".")[2]: list(values[key])
        for key in _INSTALLATION
        if values[key] != known[key].default
    }
    saved = {
        "format": Saved.format,  # not at the top, where a node would take it for a parameter
        "level": calibration.level.label,
        "bias": calibration.bias.tolist(),
        "matrix": calibration.parameters[3:].tolist(),
        "misfit": float(calibration.misfit),
        "covariance": calibration.covariance.ravel().tolist(),
    }
    parameters = {
        "magnetometer": {"calibration": "online", **installation},
        "calibrator": {"saved": saved},
    }
    document = {"/**": {"ros__parameters": parameters}}
    write_text(path, _HEADER + yaml.safe_dump(document, sort_keys=False, default_flow_style=None))


def load(path: str) -> tuple[Calibration, Mapping[str, Any]]:
    """The calibration in a file, and its coupling and mounting."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such calibration file. `calibrate` writes one.")
    stored = load_settings(path)
    calibration = from_settings(stored, origin=path)
    if calibration is None:
        raise InputError(f"{path}: holds no calibration (calibrator.saved.level is 'nothing').")
    return calibration, {key: flatten(stored)[key] for key in _INSTALLATION}


def completed(settings: Settings, installation: Mapping[str, Any]) -> Settings:
    """The settings, with a file's coupling and mounting wherever they state none themselves."""
    values, known = flatten(settings), specs(Settings)
    return override(
        settings, {k: v for k, v in installation.items() if values[k] == known[k].default}
    )


def from_settings(settings: Settings, origin: str = "The settings") -> Calibration | None:
    """The calibration under `calibrator.saved`, if there is one."""
    saved = settings.calibrator.saved
    level = Level[saved.level.upper()]
    if level == Level.NOTHING:
        return None
    theta = np.array([*saved.bias, *saved.matrix])
    if not is_plausible(theta):
        raise InputError(
            f"{origin}: calibrator.saved.matrix is no sensor's. The eigenvalues of I + D must lie "
            f"between {GAIN_RANGE[0]} and {GAIN_RANGE[1]}."
        )
    covariance = np.reshape(saved.covariance, (9, 9)) if saved.covariance else np.diag(_EXACT**2)
    sigma = np.sqrt(np.abs(np.diag(covariance))) + 1e-150
    correlation = covariance / np.outer(sigma, sigma)
    symmetric = np.allclose(correlation, correlation.T, atol=1e-6)
    if (
        not (symmetric and np.diag(covariance).min() > 0)
        or np.linalg.eigvalsh(correlation)[0] < -1e-9
    ):
        raise InputError(f"{origin}: calibrator.saved.covariance is not symmetric and positive.")
    return Calibration(level, theta, covariance, saved.misfit)
