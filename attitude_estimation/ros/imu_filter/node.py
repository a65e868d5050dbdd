"""The node that stands where imu_filter_madgwick stood."""

import math
from typing import Any

from attitude_estimation.estimator.health import Health
from attitude_estimation.ros.imu_filter import conventions
from attitude_estimation.ros.imu_filter.parameters import LIVE, WITHOUT_EFFECT, FilterParameters
from attitude_estimation.ros.nodes.estimate_outputs import Transform
from attitude_estimation.ros.nodes.estimating import EstimatingNode
from attitude_estimation.ros.nodes.mountings import HAS_TF
from attitude_estimation.ros.transport import parameters, topics
from attitude_estimation.ros.transport.topics import Topic
from attitude_estimation.ros.transport.wire import ZERO_COVARIANCE, ZERO_VECTOR, Field, Imu, Numbers
from attitude_estimation.rotations import scalar as so3
from attitude_estimation.samples import NANOSECONDS
from attitude_estimation.settings import Settings, load_settings, override, specs

_OWN = tuple(specs(FilterParameters))
_RPY_FILTERED = Topic("imu/rpy/filtered", topics.VECTOR_TYPE)
_RPY_RAW = Topic("imu/rpy/raw", topics.VECTOR_TYPE)
# That filter reads no covariance, so a driver that served it may state anything there.
_AS_THAT_FILTER = {
    f"{section}.use_covariance": False for section in ("gyro", "accelerometer", "magnetometer")
}


class ImuFilterNode(EstimatingNode):
    """Answers each Imu message with a copy that holds the orientation of its own frame."""

    def initial_settings(self, base: Settings | None) -> Settings:
        given = parameters.given(self, (*self.FIXED, *self.LIVE, "ros"), _OWN)
        own = {key: given.pop(key) for key in _OWN if key in given}
        self.own = override(FilterParameters(), own)
        if idle := [key for key in WITHOUT_EFFECT if key in own]:
            self.get_logger().info(
                f"Without effect here: {', '.join(idle)}. A Kalman filter sets its own gain."
            )
        if self.own.world_frame not in conventions.WORLDS:
            self.get_logger().error(
                f"world_frame must be enu, ned or nwu, not '{self.own.world_frame}'. Using enu."
            )
            self.own = override(self.own, {"world_frame": "enu"})
        parameters.declare(self, self.own, [key for key in _OWN if key not in LIVE], LIVE)
        given |= {"frame": "map", "magnetometer.enabled": self.own.use_mag}
        base = base or load_settings("ground_imu", _AS_THAT_FILTER)
        return parameters.initial_settings(self, given, base)

    def change_parameters(self, changes: dict[str, Any]) -> None:
        own = override(self.own, {key: changes.pop(key) for key in LIVE if key in changes})
        super().change_parameters(changes)
        self.own = own

    def setup(self) -> None:
        super().setup()
        own = self.own
        self._world = conventions.World(own.world_frame)
        self._turned_world = conventions.World(own.world_frame, own.yaw_offset - own.declination)
        self._time = 0  # of the newest Imu message, by constant_dt
        self._force: Any = ZERO_VECTOR
        self._field: Any = None

        self._imu = self.advertise(topics.IMU)
        angles = (_RPY_FILTERED, _RPY_RAW) if own.publish_debug_topics else ()
        self._angles = [self.advertise(topic) for topic in angles]
        self._tf = None
        if own.publish_tf and HAS_TF:
            self._tf = Transform(self, self.listener, "publish_tf")
        elif own.publish_tf:
            self.get_logger().warning("publish_tf has no effect: tf2_msgs is not installed.")
        self._name_frames("")

        self.gyro = self.listen(topics.GYRO, self._on_imu, needed=True)
        self.aids = [self.listen(topics.MAG, self._on_field)] if own.use_mag else []
        for watch in self.watches:
            watch.needs_stamps = own.constant_dt <= 0

    @property
    def published(self) -> int:
        return self._imu.count

    def body_frame(self) -> str:
        return self._imu.frames[0]

    def output_problems(self, health: Health) -> list[str]:
        return self._tf.problems() if self._tf else []

    def _name_frames(self, frame: str) -> None:
        for output in (self._imu, *self._angles):
            output.set_frames([frame])
        if self._tf:
            link = [self.own.fixed_frame, frame]
            self._tf.output.set_frames(link[::-1] if self.own.reverse_tf else link)

    def _on_field(self, stamp: int, numbers: Numbers) -> None:
        if not self.gyro.source.count:
            return  # the body's frame is not known yet
        own, (x, y, z) = self.own, numbers[Field.VECTOR]
        field = x - own.mag_bias_x, y - own.mag_bias_y, z - own.mag_bias_z
        if math.isfinite(x + y + z):
            self._field = field
        self.note_frame("magnetometer", self.aids[0].source.frame)
        time = self._time if own.constant_dt > 0 else stamp
        self.intake.take("mag", time, field, numbers[Field.COVARIANCE])

    def _on_imu(self, stamp: int, numbers: Numbers) -> None:
        own = self.own
        if self.gyro.source.frame != self.body_frame():
            self._name_frames(self.gyro.source.frame)
        self._time += round(own.constant_dt * NANOSECONDS)
        gyro, accel = self.take_imu(self._time if own.constant_dt > 0 else stamp, numbers)
        self._force = accel[1] if accel else self._force
        if not gyro:
            return
        raw = None
        if (own.stateless or self._angles) and (self._field or not own.use_mag):
            raw = conventions.from_one_sample(self._force, self._field)
        if own.stateless:
            if raw:
                self._send(stamp, numbers, gyro[1], raw, ZERO_COVARIANCE)
        elif estimate := self.latest():
            covariance = self._turned_world.covariance(estimate.covariance).ravel().tolist()
            self._send(stamp, numbers, gyro[1], estimate.quaternion.tolist(), covariance)
        if raw and self._angles and own.use_mag:
            self._angles[1].send(stamp, *conventions.roll_pitch_yaw(self._world.orientation(raw)))

    def _send(self, stamp: int, numbers: Numbers, rate: Numbers, q: Any, covariance: Any) -> None:
        own, force, orientation = self.own, self._force, self._turned_world.orientation(q)
        if variance := own.orientation_stddev**2:
            covariance = (variance, 0.0, 0.0, 0.0, variance, 0.0, 0.0, 0.0, variance)
        if own.remove_gravity_vector:
            force = conventions.without_gravity(force, q)
        rate_part = *rate, *numbers[Imu.RATE_COVARIANCE]
        force_part = *force, *numbers[Imu.ACCELERATION_COVARIANCE]
        self._imu.send(stamp, *orientation, *covariance, *rate_part, *force_part)
        if self._angles:
            self._angles[0].send(stamp, *conventions.roll_pitch_yaw(orientation))
        if self._tf:  # without the yaw offset, as that filter has it
            link = self._world.orientation(q)
            self._tf.send(stamp, *ZERO_VECTOR, *(so3.conjugate(link) if own.reverse_tf else link))
