"""Attitude estimation and magnetometer calibration for spacecraft and robots.

The names in ``__all__`` and ``attitude_estimation.cli.main`` are the public Python interface.
Every other module is private and may change in any release.
"""

from attitude_estimation.errors import InputError, UndeterminedError
from attitude_estimation.samples import Stream
from attitude_estimation.settings import Settings, load_settings

__version__ = "0.1.0"
__all__ = ["InputError", "Settings", "Stream", "UndeterminedError", "load_settings"]
