"""Attitude estimation and magnetometer calibration for spacecraft and robots.

The names in ``__all__`` and ``attitude_estimation.cli.main`` are the public Python interface.
Every other module is private and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from attitude_estimation.errors import InputError, UndeterminedError

if TYPE_CHECKING:
    from attitude_estimation.calibration import Calibrator
    from attitude_estimation.estimator import Estimate, Estimates, Estimator, Status
    from attitude_estimation.samples import Stream
    from attitude_estimation.settings import Settings, load_settings

__version__ = "0.1.0"
__all__ = [
    "Calibrator",
    "Estimate",
    "Estimates",
    "Estimator",
    "InputError",
    "Settings",
    "Status",
    "Stream",
    "UndeterminedError",
    "load_settings",
]

# Name -> layer. Imported at the first use, so that a command or a node starts by handling Ctrl-C.
_LAZY = dict.fromkeys(("Estimate", "Estimates", "Estimator", "Status"), "estimator")
_LAZY |= dict.fromkeys(("Settings", "load_settings"), "settings")
_LAZY |= {"Calibrator": "calibration", "Stream": "samples"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
