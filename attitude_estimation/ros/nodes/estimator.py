"""The estimator node."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.health import Health
from attitude_estimation.ros.nodes.diagnostics import Watch
from attitude_estimation.ros.nodes.estimate_outputs import EstimateOutputs
from attitude_estimation.ros.nodes.estimating import EstimatingNode, needs_gyro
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
from attitude_estimation.sensors import BY_GROUP
from attitude_estimation.sensors.common.description import Sensor

_GYRO_PERIODS = 2.5  # of silence, before other sensors set the pace of the output


def _from_pose(numbers: Numbers) -> tuple[Numbers, Numbers] | None:
    covariance = angular_block(numbers[Pose.COVARIANCE])
    if numbers[Pose.COVARIANCE.start] == -1.0 and covariance == ZERO_COVARIANCE:
        return None  # the whole pose is marked as holding nothing
    return numbers[Pose.ORIENTATION], covariance


def _as_they_are(numbers: Numbers) -> tuple[Numbers, Numbers]:
    return numbers, ZERO_COVARIANCE


# By type of message: a sample's values and covariance, where they are not simply its numbers.
_SAMPLES: dict[str, Callable[[Numbers], tuple[Numbers, Numbers] | None]] = {
    topics.POSE_TYPE: _from_pose,
    topics.FIELD_TYPE: lambda numbers: (numbers[Field.VECTOR], numbers[Field.COVARIANCE]),
    "sensor_msgs/msg/Temperature": lambda numbers: (numbers[:1], ZERO_COVARIANCE),
}


class EstimatorNode(EstimatingNode):
    FIXED = (*EstimatingNode.FIXED, "ros.publish_tf", "ros.publish_position")
    LIVE = (*EstimatingNode.LIVE, "ros.parameters_file")

    def setup(self) -> None:
        super().setup()
        self._messages = EstimateOutputs(self, self.listener)
        self._last_stamp = self._gyro_stamp = self._gyro_due = NEVER

        self.gyro = self.listen(topics.GYRO, self._on_imu, needed=needs_gyro(self.settings))
        self._watches: dict[str, Watch] = {}
        for group, topic in topics.SENSOR_TOPICS.items():
            if topic != topics.GYRO:
                topic = topics.MAG_CALIBRATED if group in self.intake.calibrated else topic
                self._watches[group] = self.listen(topic, partial(self._on_sample, BY_GROUP[group]))
        self.aids = [watch for group, watch in self._watches.items() if BY_GROUP[group].model]
        self._reference = self.listen(topics.REFERENCE_FIELD, self._on_reference)
        self.listen(topics.ORBIT, self._on_orbit)
        self.listen(topics.DIPOLE, partial(self.push, "dipole"))
        self.listen(topics.TORQUE, self._on_torque)
        self.listen(topics.WHEEL_MOMENTUM, partial(self.push, "wheel_h"))
        self.serve("save_parameters", self._save_parameters)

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

    def _on_sample(self, sensor: Sensor, stamp: int, numbers: Numbers) -> None:
        if (sample := _SAMPLES.get(sensor.message, _as_they_are)(numbers)) is None:
            return
        if sensor.model and sensor.message != topics.POSE_TYPE:  # a pose names the reference
            self.note_frame(sensor.section, self._watches[sensor.group].source.frame)
        stamp = self.intake.take(sensor.group, stamp, *sample)
        # As a rule the next gyro sample brings it out.
        if stamp > self._gyro_due or self._last_stamp == NEVER:
            self.publish()

    def _on_reference(self, stamp: int, numbers: Numbers) -> None:
        self.push("ref", stamp, numbers[Field.VECTOR])

    def _on_orbit(self, stamp: int, numbers: Numbers) -> None:
        self.push("pos", stamp, numbers[Odometry.POSITION])
        if self.settings.ros.publish_position and math.isfinite(sum(numbers)):
            self._messages.orbit = stamp, numbers

    def _on_torque(self, stamp: int, numbers: Numbers) -> None:
        self.push("torque", stamp, numbers[Wrench.TORQUE])

    def _save_parameters(self) -> str:
        path = Path(self.settings.ros.parameters_file).absolute()
        if not (names := self.estimator.save_parameters(path)):
            raise InputError("Nothing to save: no error that outlasts a run is being estimated.")
        return f"Wrote {', '.join(names)} to {path}"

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
        self._reference.needed = health.waiting_for.startswith("the model field")
        if frame := self.frames.get("gyro"):
            self._messages.bias.set_frames([frame])
        return self._messages.problems()
