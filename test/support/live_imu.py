"""A log of ground_motion, played message by message as the node takes it."""

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimator, load_settings
from attitude_estimation.evaluation.monitoring import Intake, Monitor

UNSTATED, NOTHING = (0.0,) * 9, (0.0,) * 3


class Live:
    def __init__(self, changes=None):
        self.settings = load_settings("ground_imu", changes)
        self.estimator = Estimator(self.settings)
        self.intake = Intake(self.settings, self.estimator.push)
        self.monitor = Monitor(self.intake)
        self.said = []  # the problems of each second, as one text

    def play(self, log, stamps=None, covariance=UNSTATED, split=False, field_rows=None):
        times = log["gyro"].times
        stamps, rate = times if stamps is None else stamps, round(1e9 / (times[1] - times[0]))
        for row, stamp in enumerate(stamps.tolist()):
            gyro, accel = (tuple(log[group].values[row].tolist()) for group in ("gyro", "accel"))
            if split:
                self.intake.take_imu(stamp, gyro, covariance, NOTHING, covariance)
                self.intake.take_imu(stamp + 1000, NOTHING, covariance, accel, covariance)
            else:
                self.intake.take_imu(stamp, gyro, covariance, accel, covariance)
            if "mag" in log and row < (field_rows or len(stamps)):
                self.intake.take("mag", stamp, tuple(log["mag"].values[row].tolist()))
            if row % rate == rate - 1:
                problems = self.monitor.problems(self.estimator.health(), self.settings)
                self.said.append(" ".join(problems))
        self._truth = Rotation.from_quat(log["true"].values[-1])
        return self

    @property
    def error(self):
        """Of the last estimate, in degrees about east, north and up."""
        estimate = Rotation.from_quat(self.estimator.latest().quaternion)
        return np.degrees((estimate * self._truth.inv()).as_rotvec())
