"""Estimates as CSV, as a bag and as a TUM file, block by block."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from attitude_estimation.recordings.bags.encoding import encode
from attitude_estimation.recordings.bags.writer import BODY_FRAME, DerivedBag, pose_covariance
from attitude_estimation.recordings.groups import IMU, POSE, VECTOR
from attitude_estimation.recordings.tables.writer import TableWriter
from attitude_estimation.settings import Settings

if TYPE_CHECKING:
    from attitude_estimation.estimator import Estimates

COLUMNS = (
    *("time", "qx", "qy", "qz", "qw", "wx", "wy", "wz", "bias_x", "bias_y", "bias_z"),
    *("cov_xx", "cov_xy", "cov_xz", "cov_yy", "cov_yz", "cov_zz", "status"),
)
_UPPER = [0, 1, 2, 4, 5, 8]
_MESSAGES = 8192  # of each topic, encoded at a time


class CsvEstimates(TableWriter):
    """estimate_FILTER.csv."""

    def __init__(self, path: Path, settings: Settings | None = None) -> None:
        super().__init__(path, COLUMNS)

    def write(self, block: "Estimates") -> None:
        upper = block.covariance.reshape(-1, 9)[:, _UPPER]
        status = block.status.astype(float)
        self.write_rows(block.times, block.quaternion, block.rate, block.bias, upper, status)


class TumEstimates(TableWriter):
    """The trajectory format of the TUM RGB-D benchmark, which evo reads. Positions are zero."""

    def __init__(self, path: Path, settings: Settings | None = None) -> None:
        super().__init__(path, ("#", "timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"), " ")

    def write(self, block: "Estimates") -> None:
        self.write_rows(block.times, np.zeros((len(block), 3)), block.quaternion)


class BagEstimates:
    """attitude/pose, imu/data and attitude/gyro_bias, as the estimator node publishes them."""

    def __init__(self, folder: Path, settings: Settings | None = None) -> None:
        self._bag = DerivedBag(folder)
        self._frame = (settings or Settings()).frame
        self.path = self._bag.path

    def __enter__(self) -> "BagEstimates":
        return self

    def __exit__(self, *failure: object) -> None:
        self._bag.__exit__(*failure)

    def write(self, block: "Estimates") -> None:
        for start in range(0, len(block), _MESSAGES):
            rows = slice(start, start + _MESSAGES)
            pose = {
                "header.frame_id": self._frame,
                "pose.pose.orientation": block.quaternion[rows],
                "pose.covariance": pose_covariance(block.covariance[rows]),
            }
            imu = {
                "header.frame_id": BODY_FRAME,
                "orientation": block.quaternion[rows],
                "orientation_covariance": block.covariance[rows],
                "angular_velocity": block.rate[rows],
                "linear_acceleration_covariance": (-1.0, *[0.0] * 8),
            }
            bias = {"header.frame_id": BODY_FRAME, "vector": block.bias[rows]}
            topics = {
                "/attitude/pose": (POSE, pose),
                "/imu/data": (IMU, imu),
                "/attitude/gyro_bias": (VECTOR, bias),
            }
            times = block.times[rows]
            self._bag.write_topics(
                {
                    topic: (kind, times, encode(kind, times, fields))
                    for topic, (kind, fields) in topics.items()
                }
            )
