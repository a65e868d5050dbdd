"""An estimate as the messages of the estimator's topics."""

import math

from attitude_estimation import rotations
from attitude_estimation.estimator import Estimate
from attitude_estimation.ros.nodes.base import AttitudeNode
from attitude_estimation.ros.nodes.mountings import HAS_TF, TreeListener
from attitude_estimation.ros.transport import topics
from attitude_estimation.ros.transport.wire import (
    IGNORED,
    UNKNOWN_VARIANCE,
    ZERO_COVARIANCE,
    ZERO_VECTOR,
    Numbers,
    Odometry,
    six_by_six,
)
from attitude_estimation.samples import NANOSECONDS

_ORBIT_AGE = 30.0  # s: a straight line strays 4 km from a low orbit in this time
_GRAVITY = 9.0  # m/s^2, at most, in orbit


class Transform:
    """A link on /tf. It falls silent once its child has another parent, as REP 105 allows one."""

    def __init__(self, node: AttitudeNode, listener: TreeListener, switch: str) -> None:
        self.output = node.advertise(topics.TF)
        self._listener, self._switch = listener, switch
        self._rival = ""

    def send(self, stamp: int, *pose: float) -> None:
        if not self._rival:
            self.output.send(stamp, *pose)

    def problems(self) -> list[str]:
        self._listener.watch_other_publishers()
        parent, child = self.output.frames
        self._rival = self._listener.tree.other_parent(child, parent)
        return [
            f"{child} already has the parent {self._rival}, so {parent} to {child} is no longer "
            f"published on /tf. Set {self._switch} to false."
        ] * bool(self._rival)


class EstimateOutputs:
    def __init__(self, node: AttitudeNode, listener: TreeListener) -> None:
        self._pose = node.advertise(topics.POSE)
        self._odometry = node.advertise(topics.ODOMETRY)
        self._imu = node.advertise(topics.IMU)
        self.bias = node.advertise(topics.GYRO_BIAS)
        has_tf = node.settings.ros.publish_tf and HAS_TF
        self._tf = Transform(node, listener, "ros.publish_tf") if has_tf else None
        self.orbit: tuple[int, Numbers] | None = None  # the newest message of orbit/odometry
        self.acceleration = (*ZERO_VECTOR, *IGNORED)  # in body axes, with its covariance

    @property
    def count(self) -> int:
        return self._pose.count

    def problems(self) -> list[str]:
        return self._tf.problems() if self._tf else []

    def take_acceleration(self, vector: Numbers, stated: Numbers | None, mounting: Numbers) -> None:
        """Keep an accelerometer's sample, to pass it on in imu/data."""
        covariance = stated or ZERO_COVARIANCE
        if covariance[0] == -1.0 or not math.isfinite(sum(vector) + sum(covariance)):
            return
        self.acceleration = vector + covariance
        if mounting[:3] != ZERO_VECTOR:
            to_body = rotations.to_matrix(rotations.normalize(mounting))
            block = [covariance[:3], covariance[3:6], covariance[6:]]
            self.acceleration = (*(to_body @ vector), *(to_body @ block @ to_body.T).flat)

    def send(self, estimate: Estimate) -> None:
        stamp, q, rate = estimate.time, estimate.quaternion.tolist(), estimate.rate.tolist()
        covariance = estimate.covariance.ravel().tolist()
        x, y, z = estimate.rate_variance.tolist()
        rate_covariance = (x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z)
        position, variance = self._position(stamp)
        pose = (*position, *q, *six_by_six(variance, covariance))
        self._pose.send(stamp, *pose)
        twist_covariance = six_by_six(UNKNOWN_VARIANCE, rate_covariance)
        self._odometry.send(stamp, *pose, *ZERO_VECTOR, *rate, *twist_covariance)
        self._imu.send(stamp, *q, *covariance, *rate, *rate_covariance, *self.acceleration)
        self.bias.send(stamp, *estimate.bias.tolist())
        if self._tf:
            self._tf.send(stamp, *position, *q)

    def _position(self, stamp: int) -> tuple[Numbers, float]:
        """The orbit's position carried on to the stamp, and its variance."""
        if self.orbit:
            age, orbit = (stamp - self.orbit[0]) / NANOSECONDS, self.orbit[1]
            if abs(age) <= _ORBIT_AGE:
                (x, y, z), (u, v, w) = orbit[Odometry.POSITION], orbit[Odometry.VELOCITY]
                variance = orbit[Odometry.COVARIANCE.start] + (_GRAVITY * age * age / 2) ** 2
                return (x + u * age, y + v * age, z + w * age), variance
        return ZERO_VECTOR, UNKNOWN_VARIANCE
