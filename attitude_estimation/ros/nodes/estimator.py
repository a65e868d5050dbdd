"""The estimator node."""

import math
from functools import partial

from attitude_estimation.estimator.acquisition.calibration import is_joint
from attitude_estimation.estimator.health import Health
from attitude_estimation.ros.nodes.estimate_outputs import EstimateOutputs
from attitude_estimation.ros.nodes.estimating import EstimatingNode
from attitude_estimation.ros.transport import flow, topics
from attitude_estimation.ros.transport.wire import (
    ZERO_COVARIANCE,
    Field,
    Numbers,
    Odometry,
    Pose,
    Wrench,
    angular_block,
)
from attitude_estimation.samples import NANOSECONDS, NEVER

_GYRO_PERIODS = 2.5  # of silence, before other sensors set the pace of the output


class EstimatorNode(EstimatingNode):
    FIXED = (*EstimatingNode.FIXED, "ros.publish_tf", "ros.publish_position")

    def setup(self) -> None:
        super().setup()
        settings = self.settings
        self._messages = EstimateOutputs(self, self.listener)
        self._last_stamp = self._gyro_stamp = self._gyro_due = NEVER

        calibrated = settings.magnetometer.calibration != "none" and not is_joint(settings)
        self.gyro = self.listen(topics.GYRO, self._on_imu, needed=settings.filter != "gyroless")
        mag = topics.MAG_CALIBRATED if calibrated else topics.MAG
        self.aids = [
            self.listen(mag, self._on_field),
            self.listen(topics.SUN, self._on_sun),
            *(self.listen(t, partial(self._on_star, group)) for group, t in topics.STARS.items()),
        ]
        self._reference = self.listen(topics.REFERENCE_FIELD, self._on_reference)
        self.listen(topics.ORBIT, self._on_orbit)
        self.listen(topics.DIPOLE, partial(self.push, "dipole"))
        self.listen(topics.TORQUE, self._on_torque)

    @property
    def published(self) -> int:
        return self._messages.count

    def _on_imu(self, stamp: int, numbers: Numbers) -> None:
        gyro, accel = self.take_imu(stamp, numbers)
        if accel:
            mounting = self.estimator.settings.accelerometer.mounting
            self._messages.take_acceleration(accel[1], accel[2], mounting)
        if gyro:
            period = gyro[0] - self._gyro_stamp if self._gyro_stamp != NEVER else 0
            self._gyro_stamp, self._gyro_due = gyro[0], gyro[0] + int(_GYRO_PERIODS * period)
            self.publish()

    def _on_field(self, stamp: int, numbers: Numbers) -> None:
        self.note_frame("magnetometer", self.aids[0].source.frame)
        self._measure("mag", stamp, numbers[Field.VECTOR], numbers[Field.COVARIANCE])

    def _on_sun(self, stamp: int, numbers: Numbers) -> None:
        self.note_frame("sun_sensor", self.aids[1].source.frame)
        self._measure("sun", stamp, numbers, ZERO_COVARIANCE)

    def _on_star(self, group: str, stamp: int, numbers: Numbers) -> None:
        covariance = angular_block(numbers[Pose.COVARIANCE])
        if numbers[Pose.COVARIANCE.start] == -1.0 and covariance == ZERO_COVARIANCE:
            return  # the whole pose is marked as holding nothing
        self._measure(group, stamp, numbers[Pose.ORIENTATION], covariance)

    def _on_reference(self, stamp: int, numbers: Numbers) -> None:
        self.push("ref", stamp, numbers[Field.VECTOR])

    def _on_orbit(self, stamp: int, numbers: Numbers) -> None:
        self.push("pos", stamp, numbers[Odometry.POSITION])
        if self.settings.ros.publish_position and math.isfinite(sum(numbers)):
            self._messages.orbit = stamp, numbers

    def _on_torque(self, stamp: int, numbers: Numbers) -> None:
        self.push("torque", stamp, numbers[Wrench.TORQUE])

    def _measure(self, group: str, stamp: int, values: Numbers, covariance: Numbers) -> None:
        stamp = self.intake.take(group, stamp, values, covariance)
        # As a rule the next gyro sample brings it out.
        if stamp > self._gyro_due or self._last_stamp == NEVER:
            self.publish()

    def publish(self) -> None:
        # A simulation's last estimate waits for every sample of its stamp, to equal a replay's.
        if self.phase == flow.LAST or (estimate := self.latest()) is None:
            return
        # It goes back by more than the window only when the clock did.
        if not 0 <= self._last_stamp - estimate.time <= self.settings.timing.window * NANOSECONDS:
            self._last_stamp = estimate.time
            self._messages.send(estimate)

    def jumped_back(self) -> None:
        self._gyro_stamp = self._gyro_due = NEVER  # the estimator finds the jump by itself

    def finish(self) -> None:
        self.publish()

    def output_problems(self, health: Health) -> list[str]:
        self._reference.needed = "model field" in health.waiting_for
        if frame := self.frames.get("gyro"):
            self._messages.bias.set_frames([frame])
        return self._messages.problems()
