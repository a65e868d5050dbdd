"""Private. Order of samples, acquisition, gating, recovery and switching.

Start with `estimator`. `ordering` puts samples in order, `acquisition` finds the first attitude,
`tracking` runs a filter over the samples, and `ground` adds gravity and north.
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
