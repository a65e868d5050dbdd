"""The estimate, the truth and the field, moved to the origin for RViz."""

import math

from attitude_estimation.ros.nodes.base import AttitudeNode
from attitude_estimation.ros.transport import topics, wire
from attitude_estimation.ros.transport.topics import Topic

_POSE_TYPE = "geometry_msgs/msg/PoseStamped"
ESTIMATE = Topic("view/estimate", topics.POSE_TYPE, ("reference",))
TRUTH = Topic("view/truth", _POSE_TYPE, ("reference",))
FIELD = Topic("view/field", _POSE_TYPE, ("reference",))


class ViewNode(AttitudeNode):
    """RViz has no stock display for an Imu or a MagneticField, so both become poses."""

    def setup(self) -> None:
        self._estimate = self.advertise(ESTIMATE)
        self._truth = self.advertise(TRUTH)
        self._field = self.advertise(FIELD)
        self.listen(topics.POSE, self._on_estimate, needed=True)
        self.listen(topics.TRUTH, self._on_truth)
        self.listen(topics.REFERENCE_FIELD, self._on_field)

    def _on_estimate(self, stamp: int, numbers: wire.Numbers) -> None:
        covariance = wire.six_by_six(0.0, wire.angular_block(numbers[wire.Pose.COVARIANCE]))
        self._estimate.send(stamp, *wire.ZERO_VECTOR, *numbers[wire.Pose.ORIENTATION], *covariance)

    def _on_truth(self, stamp: int, numbers: wire.Numbers) -> None:
        self._truth.send(stamp, *wire.ZERO_VECTOR, *numbers[wire.Imu.ORIENTATION])

    def _on_field(self, stamp: int, numbers: wire.Numbers) -> None:
        self._field.send(stamp, *wire.ZERO_VECTOR, *_arrow(*numbers[wire.Field.VECTOR]))


def _arrow(x: float, y: float, z: float) -> wire.Numbers:
    """The attitude, a yaw and then a pitch, whose x axis lies along the vector."""
    half_yaw, half_pitch = math.atan2(y, x) / 2, math.atan2(-z, math.hypot(x, y)) / 2
    sin_yaw, cos_yaw = math.sin(half_yaw), math.cos(half_yaw)
    sin_pitch, cos_pitch = math.sin(half_pitch), math.cos(half_pitch)
    return -sin_yaw * sin_pitch, cos_yaw * sin_pitch, sin_yaw * cos_pitch, cos_yaw * cos_pitch
