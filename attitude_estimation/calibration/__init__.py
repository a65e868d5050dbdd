"""Private. The magnetometer's bias b and matrix D, from the length of its readings.

`factor` holds the data, `fitting` and `observability` solve on it, `segment` and `learner` keep
outliers and steps out of it, and `calibrator` applies the result to a stream. `batch` and
`sequential` are the methods of the paper.
"""

from attitude_estimation.calibration.calibrator import Calibrator, CalibratorHealth
from attitude_estimation.calibration.history import History
from attitude_estimation.calibration.result import Calibration, Level

__all__ = ["Calibration", "Calibrator", "CalibratorHealth", "History", "Level"]
