"""Private. Order of samples, acquisition, gating, recovery and switching.

`timeline` puts samples in order, `loop` runs a filter over them, `core` answers the loop's rare
requests, and `estimator` rewinds all of that when a sample comes late.
"""

from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.estimator.health import Health, SensorHealth
from attitude_estimation.estimator.results import Estimate, Estimates, Innovations, Status
from attitude_estimation.estimator.smoother import smooth

__all__ = [
    "Estimate",
    "Estimates",
    "Estimator",
    "Health",
    "Innovations",
    "SensorHealth",
    "Status",
    "smooth",
]
