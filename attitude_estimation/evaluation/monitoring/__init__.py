"""Private. What stands between drivers and a live estimator, without ROS.

`Intake` mends what drivers do to their samples. `Monitor` says what is still wrong, from the
estimator's health and the checks of `inspection`.
"""

from attitude_estimation.evaluation.monitoring.intake import Feed, Intake, Sample, input_keys
from attitude_estimation.evaluation.monitoring.monitor import Monitor

__all__ = ["Feed", "Intake", "Monitor", "Sample", "input_keys"]
